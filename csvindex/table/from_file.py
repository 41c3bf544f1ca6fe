"""The values of a column that is not stored, for some rows, read from the file."""

import functools
from collections.abc import Callable

import numpy as np

from csvindex.columns.bitmaps import Mask
from csvindex.dialect.encodings import invalid_text_message
from csvindex.errors import warn
from csvindex.keys.text import compacted
from csvindex.native.memory import Spans, concatenated, packed, picked, spans_of
from csvindex.native.primitives import Int64s
from csvindex.rows.cell_types import CellType, parse_whole
from csvindex.rows.cells import Batch, Projection
from csvindex.rows.column_scan import scan_column
from csvindex.rows.reader import RowReader
from csvindex.rows.survey import ColumnType
from csvindex.scan.chunks import Rows
from csvindex.snapshot.bad_rows import BadRows
from csvindex.snapshot.snapshot import Snapshot
from csvindex.table.cells import CellReader
from csvindex.table.vectors import Vector
from csvindex.values.spelling import TIMESTAMP

_ROWS_SCANNED_PER_FETCH = 8  # Fetching a row costs about as much as scanning this many.
_MIN_SCANNED_ROWS = 4096


def read_column(
    snapshot: Snapshot,
    column: int,
    declared: str | None,
    offsets: Int64s,
    column_type: Callable[[], ColumnType],
) -> Vector:
    """Read and parse the column's cells in the rows at `offsets`.

    `column_type` may cost a pass over the file, so it is called only if these rows cannot settle the type.
    """
    file_format = snapshot.file_format
    reader, bad_rows = CellReader(file_format, column), BadRows("given a null")
    is_dense = len(offsets) > max(_MIN_SCANNED_ROWS, snapshot.num_rows // _ROWS_SCANNED_PER_FETCH)
    pieces = _scanned(snapshot, column, offsets) if is_dense else _fetched(snapshot, column, offsets)
    cells = reader.valid(concatenated([cells for cells, _ in pieces]))
    missing = np.concatenate([missing for _, missing in pieces])
    name = file_format.head.columns[column]
    cell_type, scale = CellType.first_guess(declared, file_format), 0
    parsed = cell_type.parse(cells)
    # The whole column decides a type that was not named, a count of decimals, zones, and a doubtful spelling.
    if declared in (None, "decimal", TIMESTAMP) or cell_type.needs_whole_column(parsed.findings, file_format):
        whole = column_type()
        whole.check_rows(snapshot, [offsets])
        cell_type, scale = whole.cell_type, whole.findings.scale
        parsed = cell_type.parse(cells)
    elif cell_type.next_for(parsed.findings, file_format, name, is_final=True) != cell_type:
        cell_type, parsed = parse_whole(cells, declared, file_format, name)
    vector = reader.vector(cell_type, parsed, cells, missing if missing.any() else None, offsets, bad_rows)
    if bad_rows.count:
        with snapshot.location.open(snapshot.fingerprint) as source:
            bad_rows.report(
                source, file_format.head.dialect.encoding, file_format.options.on_bad_row, counts_lines=False
            )
    if reader.has_invalid_text:
        guessed = file_format.options.encoding is None
        warn(
            invalid_text_message(
                file_format.file_name, f"column {name!r}", file_format.head.dialect.encoding, guessed
            )
        )
    return vector.rescaled(scale)


def _fetched(snapshot: Snapshot, column: int, offsets: Int64s) -> list[tuple[Spans, Mask]]:
    def copied(batch: Batch) -> tuple[Spans, Mask]:
        cells = batch.column(0)
        return packed(cells), cells.starts == batch.size

    file_format = snapshot.file_format
    projection = Projection(file_format, [file_format.field_names[column]], keeps_extras=False)
    with RowReader(snapshot) as reader:
        pieces = [piece for _, piece in reader.batches([offsets], projection, copied)]
    return pieces or [(spans_of([]), np.empty(0, np.bool_))]


class _Picker:
    def __init__(self, column: int, offsets: Int64s) -> None:
        self._column = column
        self._offsets = offsets
        self.pieces: list[tuple[Spans, Mask]] = []

    def add(self, rows: Rows) -> None:
        if len(rows.offsets):
            first, stop = np.searchsorted(self._offsets, [rows.offsets[0], rows.offsets[-1] + 1])
            # After a wrong guess of a row's start the offsets do not match, but this picker is then dropped.
            chosen = np.searchsorted(rows.offsets, self._offsets[first:stop])
            missing = rows.missing.get(self._column, np.zeros(len(rows.offsets), np.bool_))
            self.pieces.append((compacted(picked(rows.cells[self._column], chosen)), missing[chosen]))


def _scanned(snapshot: Snapshot, column: int, offsets: Int64s) -> list[tuple[Spans, Mask]]:
    new_picker = functools.partial(_Picker, column, offsets)
    pickers, _ = scan_column(snapshot, column, int(offsets[0]), snapshot.rows_end, new_picker, True)
    return [piece for picker in pickers for piece in picker.pieces]
