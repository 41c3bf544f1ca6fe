"""Finding the cells that an error is about. It takes another pass, so it is done only for an error."""

import bisect
import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

from csvindex.dialect.file_format import ColumnFormat, FileFormat
from csvindex.dialect.names import shown
from csvindex.errors import CsvFormatError, FileError, OptionTypeError, StaleIndexError, option, phrase
from csvindex.keys.text import text_keys
from csvindex.native.memory import Spans, concatenated, packed, picked, spans_of, strings_of
from csvindex.scan.chunks import Rows, ScanJob
from csvindex.scan.lines import line_numbers
from csvindex.scan.ranges import scan
from csvindex.schema.cell_types import AS_NUMBERS, FLOAT, CellType
from csvindex.source.base import Source
from csvindex.source.location import Location
from csvindex.values.spelling import MARKS, ORDERS, TIMESTAMP, ZONES, MixedCellsError

_STEP_BYTES = 16 << 20
TOP_BYTES = 64 << 10

HasOne = Callable[[Spans], object]  # Whether any of these cells is of the kind that is sought.


class Cell(NamedTuple):
    text: str
    file_name: str
    line: int  # 0 for the value of a folder above the file.

    def told(self, *, names_file: bool = True) -> str:
        if not self.line:
            return f"a folder above {self.file_name} has {shown(self.text)}"
        return f"line {self.line}{f' of {self.file_name}' * names_file} has {shown(self.text)}"


CellFinder = Callable[[HasOne], Cell | None]  # It gives the first such cell of one column, in any file.


class _FirstSink:
    def __init__(self, file_format: FileFormat, column: int, has_one: HasOne) -> None:
        self._decode = file_format.decode_cells
        self._column = column
        self._has_one = has_one
        self.found: tuple[int, str] | None = None

    def add(self, rows: Rows) -> None:
        if self.found or not len(rows.offsets):
            return
        cells = text_keys(rows.cells[self._column], "exact", self._decode)[0]
        if self._has_one(cells):
            row = bisect.bisect_left(
                range(len(rows.offsets)),
                True,
                key=lambda last: bool(self._has_one(picked(cells, slice(last + 1)))),
            )
            self.found = int(rows.offsets[row]), strings_of(picked(cells, slice(row, row + 1)))[0].decode()


def first_cell(source: Source, file_format: FileFormat, column: int, has_one: HasOne) -> Cell | None:
    dialect = file_format.head.dialect
    job = ScanJob(source, dialect, (column,), file_format.options.max_row_bytes)
    start = stop = file_format.head.data_start
    while stop < source.size:
        stop = source.reach(stop + _STEP_BYTES)
        scanned = scan(job, start, stop, lambda: _FirstSink(file_format, column, has_one))
        if stop == source.size:
            scanned.take_last_row()
        for offset, text in (sink.found for sink in scanned.sinks if sink.found):
            return Cell(text, source.name, line_numbers(source, dialect.encoding, [offset])[0])
        start = scanned.resume
    return None


class _CopyingSink:
    def __init__(self, file_format: FileFormat, columns: tuple[int, ...]) -> None:
        self._decode = file_format.decode_cells
        self.cells = {column: [spans_of([])] for column in columns}

    def add(self, rows: Rows) -> None:
        for column, own in self.cells.items() if len(rows.offsets) else ():
            own.append(packed(text_keys(rows.cells[column], "exact", self._decode)[0]))


def top_cells(
    source: Source, file_format: FileFormat, columns: tuple[int, ...], end: int, num_bytes: int = TOP_BYTES
) -> dict[int, Spans]:
    """The cells of the first finished rows."""
    head, sink = file_format.head, _CopyingSink(file_format, columns)
    job = ScanJob(source, head.dialect, columns, file_format.options.max_row_bytes)
    if head.data_start < (end := source.reach(min(end, head.data_start + num_bytes))):
        with contextlib.suppress(CsvFormatError):  # A pass says what is wrong, or finds a way to read them.
            scan(job, head.data_start, end, lambda: sink)
    return {column: concatenated(own) for column, own in sink.cells.items()}


def cells_at_top(
    location: Location, file_format: FileFormat, columns: Iterable[int], num_bytes: int = TOP_BYTES
) -> dict[int, Spans]:
    """The same, for a file that no pass has read yet."""
    with location.open() as source:
        return top_cells(source, file_format, tuple(sorted(columns)), source.size, num_bytes)


def _one_of_each(find: CellFinder, column: ColumnFormat, signs: int) -> str | None:
    """Words for the first cell that shows each of two bits of evidence."""
    cell_type = CellType.first_guess(TIMESTAMP if signs & (ZONES | ORDERS) else "float", column)

    def shows(sign: int, cells: Spans) -> int:
        return sign & cell_type.parse(cells).findings.evidence

    lower = signs & -signs
    one, other = (find(functools.partial(shows, sign)) for sign in (lower, signs - lower))
    if not (one and other):
        return None
    cells = sorted((one, other), key=lambda cell: (cell.file_name, cell.line))
    names_file = {one.file_name, other.file_name} != {column.source}
    return ", and ".join(cell.told(names_file=names_file) for cell in cells)


def with_lines(error: MixedCellsError, find: CellFinder, column: ColumnFormat) -> CsvFormatError:
    """The error, which now also names the first cell of each kind."""
    cells = _one_of_each(find, column, sum(error.signs))
    return CsvFormatError(error.fault + (f": {cells}. " if cells else ". ") + error.remedy)


def misfit_error(find: CellFinder, column: ColumnFormat, reading: str, refusal: str) -> OptionTypeError:
    """The error for a column that cannot be read so. It starts with `refusal`, such as "qty has no sum"."""
    is_number, cell_type = reading == AS_NUMBERS, CellType.first_guess(reading, column)
    noun, spelled_by = ("number", "decimal") if is_number else ("date or time", "date_format")
    fault = f"its cells in {column.source} are not all {'numbers' if is_number else 'times'} of one spelling"
    widest = dataclasses.replace(cell_type, kind=FLOAT if is_number else TIMESTAMP)
    try:
        if cell := find(widest.finds_misfit if not is_number else cell_type.finds_misfit):
            fault = f"{cell.told()}, which is no plain {noun}"
        elif cells := _one_of_each(find, column, MARKS if is_number else ORDERS):
            fault += f": {cells}"
        elif cell := find(widest.finds_misfit):
            fault = f"{cell.told()}, which is too long for a number here"
    except (FileError, StaleIndexError):  # A stored column can be queried when its file is gone.
        pass
    return OptionTypeError(
        f"{refusal}: {column.name} is text, as {fault}. "
        + phrase(
            "Name a spelling of a missing value in `null_values`, check {}, or name the column's type in "
            "`types` to make nulls of the cells that do not fit.",
            option(spelled_by),
        )
    )
