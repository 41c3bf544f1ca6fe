"""One thread's share of a build: cells to keys, keys to list numbers, offsets onto lists."""

import numpy as np

from csvindex.btree.intern import Interner
from csvindex.dialect.file_format import FileFormat
from csvindex.errors import CsvFormatError
from csvindex.index.segment import Run
from csvindex.keys.format import KeyFormat
from csvindex.keys.text import text_keys
from csvindex.lists.growing import GrowingLists
from csvindex.native.memory import Spans, picked, strings_of
from csvindex.scan.chunks import Rows
from csvindex.snapshot.bad_rows import BadRows, Fault, too_short, unreadable
from csvindex.values.spelling import Spelling

MAX_KEY_BYTES = 16 << 20


class CellKeys:
    """Turns the cells of a chunk into key bytes, and remembers what they showed."""

    def __init__(
        self,
        file_format: FileFormat,
        columns: tuple[int, ...],
        keys: KeyFormat,
        spellings: tuple[Spelling, ...],
    ) -> None:
        self._file_format = file_format
        self._columns = columns
        self._keys = keys
        self.match = keys.match
        self._spellings = spellings
        self.evidence = [0] * len(columns)
        self.has_invalid_text = False

    def text_cells(self, rows: Rows) -> Spans | None:
        """The cells, if they may well be their own keys."""
        column = self._columns[0]
        if self._keys.is_composite or self._keys.types != ("text",) or column in rows.missing:
            return None
        self._check_lengths(rows, rows.cells[column], self._file_format.head.columns[column])
        return rows.cells[column]

    def encode(self, rows: Rows) -> tuple[Spans, list[Fault]]:
        faults: list[Fault] = []
        parts = [self._encode_part(rows, part, faults) for part in range(len(self._columns))]
        if not self._keys.is_composite:
            return parts[0], faults
        from csvindex.keys.composite import join_parts

        return join_parts(parts), faults

    def _encode_part(self, rows: Rows, part: int, faults: list[Fault]) -> Spans:
        column, key_type = self._columns[part], self._keys.types[part]
        cells, name = rows.cells[column], self._file_format.head.columns[column]
        if column in rows.missing:
            faults.append(too_short(rows.missing[column], name))
        if key_type == "text":
            self._check_lengths(rows, cells, name)
            keys, has_invalid = text_keys(cells, self._keys.match, self._file_format.decode_cells)
            self.has_invalid_text |= has_invalid and self._file_format.guesses_text
            if has_invalid and not self._file_format.guesses_text:
                is_invalid = np.array([self._file_format.decode_cells(cell)[1] for cell in strings_of(cells)])
                encoding = self._file_format.head.dialect.encoding
                faults.append(
                    Fault(is_invalid, f"has a {name!r} that is not valid {encoding} (see encoding=)")
                )
            return keys
        from csvindex.keys.typed import encode_cells  # The parsers' tables are slow to import.

        keys, is_bad, evidence = encode_cells(cells, key_type, self._spellings[part])
        if is_bad is not None and self._file_format.guesses_text:  # A no-break space may be in Windows-1252.
            decoded, has_invalid = text_keys(cells, "exact", self._file_format.decode_cells)
            if has_invalid:
                keys, is_bad, evidence = encode_cells(decoded, key_type, self._spellings[part])
                self.has_invalid_text = True
        self.evidence[part] |= int(evidence)
        if is_bad is not None:
            faults.append(unreadable(is_bad, cells, name, key_type))
        return keys

    def _check_lengths(self, rows: Rows, cells: Spans, name: str) -> None:
        if len(cells.data) > MAX_KEY_BYTES and (is_long := cells.ends - cells.starts > MAX_KEY_BYTES).any():
            raise CsvFormatError(
                f"{self._file_format.file_name}: the {name!r} of the row at byte "
                f"{rows.offsets[is_long][0]:,} is longer than a key can be ({MAX_KEY_BYTES:,} bytes). "
                "Look for a stray quote, or index another column."
            )


class IndexSink:
    def __init__(self, cell_keys: CellKeys, lists: GrowingLists) -> None:
        self.cell_keys = cell_keys
        self.bad_rows = BadRows()
        self.run: Run | None = None
        self._interner = Interner()
        self._lists = lists
        self._num_rows = 0

    @property
    def has_invalid_text(self) -> bool:
        return self.cell_keys.has_invalid_text

    def add(self, rows: Rows) -> None:
        offsets = rows.offsets
        if not len(offsets):
            return
        cells = self.cell_keys.text_cells(rows)
        ids = cells and self._interner.intern_cells(cells, self.cell_keys.match)
        if ids is None:
            keys, faults = self.cell_keys.encode(rows)
            if (is_bad := self.bad_rows.add(offsets, faults)) is not None:
                good = np.flatnonzero(~is_bad)
                keys, offsets = picked(keys, good), offsets[good]
            ids = self._interner.intern(keys)
        self._lists.append(ids, offsets, self._interner.num_keys)
        self._num_rows += len(offsets)

    def seal(self) -> None:
        keys = self._interner.keys()
        del self._interner  # Its table goes before the packed lists come.
        if self._num_rows:
            self.run = Run(keys, self._lists.pack(), self._num_rows)
        del self._lists
