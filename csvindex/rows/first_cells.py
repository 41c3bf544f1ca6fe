"""Finding the cell that an error is about. It takes another pass, so it is done only for an error."""

import bisect
import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.names import shown
from csvindex.errors import CsvFormatError, message_of
from csvindex.keys.text import text_keys
from csvindex.native.memory import Spans, picked, strings_of
from csvindex.rows.file import IndexedFile
from csvindex.scan.chunks import Rows, ScanJob
from csvindex.scan.lines import line_numbers
from csvindex.scan.ranges import scan
from csvindex.source.base import Source
from csvindex.values.spelling import MixedCellsError, Spelling

_STEP_BYTES = 16 << 20

HasOne = Callable[[Spans], object]  # Whether any of these cells is of the kind that is sought.


class Cell(NamedTuple):
    text: str
    line: int

    def __str__(self) -> str:
        return f"line {self.line} has {shown(self.text)}"


class _Finder:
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


def first_cell(
    source: Source, file_format: FileFormat, column: int, end: int, has_one: HasOne
) -> Cell | None:
    dialect = file_format.head.dialect
    job = ScanJob(source, dialect, (column,), file_format.options.max_row_bytes)
    start = stop = file_format.head.data_start
    while stop < end:
        stop = min(end, stop + _STEP_BYTES)
        scanned = scan(job, start, stop, lambda: _Finder(file_format, column, has_one))
        if stop == end:
            scanned.take_last_row()
        for offset, text in (finder.found for finder in scanned.sinks if finder.found):
            return Cell(text, line_numbers(source, dialect.encoding, [offset])[0])
        start = scanned.resume
    return None


def with_lines(error: CsvFormatError, source: Source, file_format: FileFormat, end: int) -> CsvFormatError:
    """If the error is about cells of two kinds, it also names the first of each."""
    if not isinstance(error, MixedCellsError):
        return error
    from csvindex.values.numbers import read_numbers  # The parsers are slow to import.
    from csvindex.values.times import parse_times

    spelling = Spelling(
        ".", file_format.options.date_format, null_values=file_format.options.null_values or ()
    )

    def shows(sign: int, cells: Spans) -> int:
        return sign & (parse_times if error.is_about_zones else read_numbers)(cells, spelling)[-1]

    for column, names in enumerate(zip(file_format.head.columns, file_format.field_names, strict=False)):
        if error.column_name in names:
            one, other = (
                first_cell(source, file_format, column, end, functools.partial(shows, sign))
                for sign in error.signs
            )
            if one and other:
                first, second = sorted((one, other), key=lambda cell: cell.line)
                return CsvFormatError(f"{error.fault}: {first}, and {second}. {error.remedy}")
    return CsvFormatError(message_of(error))


@contextlib.contextmanager
def naming_lines(file: IndexedFile) -> Iterator[None]:
    try:
        yield
    except MixedCellsError as error:
        with file.open() as source:
            raise with_lines(error, source, file.file_format, file.rows_end) from None
