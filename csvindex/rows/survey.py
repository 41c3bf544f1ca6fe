"""The type and spelling of a column that is not stored, which the whole column decides."""

import copy
import dataclasses
import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.options import Head
from csvindex.errors import CsvFormatError
from csvindex.native.primitives import Int64s
from csvindex.rows.cell_types import TEXT, CellParser, CellType, Findings
from csvindex.rows.column_scan import scan_column
from csvindex.rows.file import IndexedFile
from csvindex.scan.chunks import Rows

_PREVIEW_BYTES = 128 << 10


class ColumnType(NamedTuple):
    cell_type: CellType
    findings: Findings
    last_row_doubt: CsvFormatError | None  # Why a half-written last row cannot be read with the rest.

    def check_rows(self, file: IndexedFile, offsets: Iterable[Int64s]) -> None:
        """Raise `last_row_doubt` if the half-written last row is among these offsets."""
        if self.last_row_doubt and any((piece >= file.resume).any() for piece in offsets):
            raise copy.copy(self.last_row_doubt)


class _FindingsSink:
    def __init__(self, file_format: FileFormat, column: int, cell_type: CellType) -> None:
        self._reader = CellParser(file_format)
        self._column = column
        self._cell_type = cell_type
        self.findings = Findings()

    def add(self, rows: Rows) -> None:
        if len(rows.offsets):
            self.findings |= self._reader.parse(self._cell_type, rows.cells[self._column]).findings


@dataclass(frozen=True)
class _Survey:
    """What a column's cells show, in the rows before `resume`."""

    head: Head
    column: int
    cell_type: CellType
    resume: int
    findings: Findings = dataclasses.field(default_factory=Findings)

    def through(self, file: IndexedFile, end: int, *, is_final: bool) -> "_Survey":
        """A final survey takes in a last row without a line break, and refuses a doubtful spelling."""
        survey, name = self, self.head.columns[self.column]
        while survey.cell_type.kind != TEXT:
            survey = survey._read_on(file, end, is_final)
            following = survey.cell_type.next_for(survey.findings, file.file_format, name, is_final=is_final)
            if following == survey.cell_type:
                break
            # Any cell fits text, so the rows that were read need no second reading. For another type they do.
            start = survey.resume if following.kind == TEXT else self.head.data_start
            survey = _Survey(self.head, self.column, following, start)
        return survey

    def _read_on(self, file: IndexedFile, end: int, takes_last_row: bool) -> "_Survey":
        if end <= self.resume:
            return self
        new_sink = functools.partial(_FindingsSink, file.file_format, self.column, self.cell_type)
        sinks, resume = scan_column(file, self.column, self.resume, end, new_sink, takes_last_row)
        findings = functools.reduce(operator.or_, (sink.findings for sink in sinks), self.findings)
        return dataclasses.replace(self, findings=findings, resume=resume)


class Surveys:
    """The surveys of one file's columns. They outlive a refresh, so the next query reads only new rows."""

    def __init__(self) -> None:
        self._of_finished_rows: dict[tuple[int, str | None], _Survey] = {}

    def column_type(self, file: IndexedFile, column: int, declared: str | None) -> ColumnType:
        head, survey = file.file_format.head, self._of_finished_rows.get((column, declared))
        if survey is None or survey.head != head or survey.resume > file.resume:
            survey = _Survey(head, column, CellType.first_guess(declared, file.file_format), head.data_start)
            survey = survey.through(file, min(head.data_start + _PREVIEW_BYTES, file.resume), is_final=False)
        survey = self._of_finished_rows[column, declared] = survey.through(file, file.resume, is_final=False)
        try:
            whole, doubt = survey.through(file, file.rows_end, is_final=True), None
        except CsvFormatError as error:
            whole, doubt = survey.through(file, file.resume, is_final=True), copy.copy(error)
        return ColumnType(whole.cell_type, whole.findings, doubt)
