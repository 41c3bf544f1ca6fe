"""One thread's share of a build: cells to keys, and keys with their offsets to sorted runs."""

import numpy as np

from csvindex.dialect.file_format import FileFormat
from csvindex.errors import CsvFormatError, phrase
from csvindex.index.runs import HashedRows, PairedRows, run_of, sorted_pages
from csvindex.index.segment import Segment
from csvindex.keys.format import KeyFormat
from csvindex.keys.text import text_keys
from csvindex.lists.layout import Layout
from csvindex.lists.pieces import together
from csvindex.native.memory import Spans, concatenated, picked, strings_of
from csvindex.native.threads import run_pooled
from csvindex.scan.chunks import Rows
from csvindex.snapshot.bad_rows import BadRows, Fault, too_short, unreadable
from csvindex.storage.budget import Budget
from csvindex.values.spelling import Spelling

MAX_KEY_BYTES = 16 << 20
# Up to these sizes, joining the sinks' lists in one thread is faster than merging runs in several.
_FEW_BYTES = 4 << 20  # In each sink.
_FEW_ROWS = 1 << 19  # In all the sinks together.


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

    def of_texts(self, cells: Spans) -> Spans | None:
        """Their keys, or None if one has bytes that make its row a bad one."""
        keys, has_invalid = text_keys(cells, self.match, self._file_format.decode_cells)
        if has_invalid and not self._file_format.guesses_text:
            return None
        self.has_invalid_text |= has_invalid
        return keys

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
            if (keys := self.of_texts(cells)) is not None:
                return keys
            is_invalid = np.array([self._file_format.decode_cells(cell)[1] for cell in strings_of(cells)])
            encoding = self._file_format.head.dialect.encoding
            faults.append(
                Fault(is_invalid, phrase("has a {!r} that is not valid {} (see `encoding`)", name, encoding))
            )
            return text_keys(cells, self.match, self._file_format.decode_cells)[0]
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
    """It hashes while keys repeat and sorts while they do not. Each time it is full, it makes a run."""

    def __init__(self, cell_keys: CellKeys, layout: Layout, threshold: float, budget: Budget) -> None:
        self.cell_keys = cell_keys
        self.bad_rows = BadRows()
        self.runs: list[Segment] = []
        self._layout = layout
        self._threshold = threshold
        self._budget = budget
        self._rows: HashedRows | PairedRows | None = None

    @property
    def has_invalid_text(self) -> bool:
        return self.cell_keys.has_invalid_text

    def add(self, rows: Rows) -> None:
        offsets = rows.offsets
        if not len(offsets):
            return
        collected = self._rows = self._rows or HashedRows(self._layout, self._threshold)
        cells = self.cell_keys.text_cells(rows)
        if not (cells and collected.add_cells(cells, self.cell_keys.match, offsets, self.cell_keys.of_texts)):
            keys, faults = self.cell_keys.encode(rows)
            if (is_bad := self.bad_rows.add(offsets, faults)) is not None:
                good = np.flatnonzero(~is_bad)
                keys, offsets = picked(keys, good), offsets[good]
            collected.add(keys, offsets)
        if collected.is_full or collected.nbytes >= self._budget.sink_bytes:
            self._rows = collected.successor(self._make_run())

    def _make_run(self) -> int:
        """Returns its number of keys."""
        if not self._rows or not (num_rows := self._rows.num_rows):  # All its rows may have been bad.
            return 0
        pages = sorted_pages(self._layout, self._threshold, *self._rows.entries())
        self.runs.append(run_of(self._layout, pages, num_rows, self._budget))
        return self.runs[-1].sizes.num_keys

    def seal(self) -> None:
        """Make the last run. A small hash table is instead left for `all_runs`, which may join it."""
        few_bytes = _FEW_BYTES if self._budget.limit is None else 0
        if self.runs or not isinstance(self._rows, HashedRows) or self._rows.nbytes > few_bytes:
            self._finish()

    def _finish(self) -> None:
        self._make_run()
        self._rows = None

    @staticmethod
    def all_runs(sinks: "list[IndexSink]") -> list[Segment]:
        """Use up sealed sinks, and return their runs in file order. A small file makes a single run."""
        waiting = [sink._rows for sink in sinks if sink._rows and sink._rows.num_rows]
        num_rows = sum(rows.num_rows for rows in waiting)
        if len(waiting) > 1 and num_rows <= _FEW_ROWS and not any(sink.runs for sink in sinks):
            keys, pieces = zip(*(rows.entries() for rows in waiting), strict=True)
            first = sinks[0]
            pages = sorted_pages(first._layout, first._threshold, concatenated(keys), together(pieces))
            return [run_of(first._layout, pages, num_rows, first._budget)]
        if waiting:
            run_pooled(IndexSink._finish, [sink for sink in sinks if sink._rows], sinks[0]._budget.threads)
        return [run for sink in sinks for run in sink.runs]
