"""The type and spelling of a column that is not stored, which the whole column decides."""

import dataclasses
import functools
import operator
from dataclasses import dataclass
from typing import NamedTuple

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.options import Head
from csvindex.errors import CsvFormatError
from csvindex.scan.chunks import Rows
from csvindex.snapshot.snapshot import Snapshot
from csvindex.table.cell_types import TEXT, CellType, Findings
from csvindex.table.cells import CellReader
from csvindex.table.column_scan import scan_column

_PREVIEW_BYTES = 128 << 10


class ColumnType(NamedTuple):
    cell_type: CellType
    scale: int
    last_row_doubt: str | None = None  # Why a last row that may be half written cannot be read with the rest.


class _FindingsSink:
    def __init__(self, file_format: FileFormat, column: int, cell_type: CellType) -> None:
        self._reader = CellReader(file_format, column)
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

    def through(self, snapshot: Snapshot, end: int, *, is_final: bool) -> "_Survey":
        """A final survey takes in a last row without a line break, and refuses a doubtful spelling."""
        survey, name = self, self.head.columns[self.column]
        while survey.cell_type.kind != TEXT:
            survey = survey._read_on(snapshot, end, is_final)
            following = survey.cell_type.next_for(
                survey.findings, snapshot.file_format, name, is_final=is_final
            )
            if following == survey.cell_type:
                break
            # Text is the end of the search, so it holds for all that was read.
            start = survey.resume if following.kind == TEXT else self.head.data_start
            survey = _Survey(self.head, self.column, following, start)
        return survey

    def _read_on(self, snapshot: Snapshot, end: int, takes_last_row: bool) -> "_Survey":
        if end <= self.resume:
            return self
        new_sink = functools.partial(_FindingsSink, snapshot.file_format, self.column, self.cell_type)
        sinks, resume = scan_column(snapshot, self.column, self.resume, end, new_sink, takes_last_row)
        findings = functools.reduce(operator.or_, (sink.findings for sink in sinks), self.findings)
        return dataclasses.replace(self, findings=findings, resume=resume)


class Surveys:
    """They outlive a refresh, so that only the new rows are read for the next question."""

    def __init__(self) -> None:
        self._of_finished_rows: dict[int, _Survey] = {}

    def column_type(self, snapshot: Snapshot, column: int, declared: str | None) -> ColumnType:
        head, survey = snapshot.file_format.head, self._of_finished_rows.get(column)
        if survey is None or survey.head != head or survey.resume > snapshot.resume:
            survey = _Survey(
                head, column, CellType.first_guess(declared, snapshot.file_format), head.data_start
            )
            survey = survey.through(
                snapshot, min(head.data_start + _PREVIEW_BYTES, snapshot.resume), is_final=False
            )
        survey = self._of_finished_rows[column] = survey.through(snapshot, snapshot.resume, is_final=False)
        try:
            whole, doubt = survey.through(snapshot, snapshot.rows_end, is_final=True), None
        except CsvFormatError as error:
            whole, doubt = survey.through(snapshot, snapshot.resume, is_final=True), str(error)
        return ColumnType(whole.cell_type, whole.findings.scale, doubt)
