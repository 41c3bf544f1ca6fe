"""The one rule that gives a column its type and spelling, from what its cells have shown."""

import dataclasses
from collections.abc import Callable, Iterable

from csvindex.dialect.file_format import ColumnFormat, FileFormat
from csvindex.errors import CsvFormatError
from csvindex.native.memory import Spans
from csvindex.schema.cell_types import NULL_READINGS, NULLS_OF_AMOUNTS, TEXT, CellType
from csvindex.schema.findings import Findings, Shown, Sign
from csvindex.values.spelling import AMBIGUOUS, ORDERS, Evidence, leaves_mark_open


class Resolver:
    """Cells are read under `cell_type`, which is a guess until their findings are accepted as final."""

    def __init__(self, column: ColumnFormat, reading: str | None) -> None:
        self.column = column
        self.reading = reading
        self.trusts_last_rows = True
        self._start()

    def _start(self) -> None:
        self.cell_type = CellType.first_guess(self.reading, self.column)
        self.findings = Findings()

    @property
    def is_text(self) -> bool:
        """Any cell fits text, so no later finding can change that."""
        return self.cell_type.kind == TEXT

    @property
    def is_blank(self) -> bool:
        has_value = self.findings.signs & Sign.HAS_VALUE or not self.trusts_last_rows
        return not (self.is_text or self.cell_type.declared or has_value)

    @property
    def has_two_readings(self) -> bool:
        """Whether cells that were not seen yet may decide what 1.250 or 01/02/2024 means."""
        evidence = self.findings.evidence
        if self.cell_type.is_dated:
            return bool(evidence & Evidence.AMBIGUOUS_DATE) and not evidence & ORDERS
        return not self.column.options.decimal and leaves_mark_open(evidence)

    def accepts(self, shown: Shown, *, is_final: bool) -> bool:
        """Take in what cells showed under `cell_type`. Returns False if they must be read again."""
        findings = shown.certain | shown.last_row if self.trusts_last_rows else shown.certain
        findings |= Findings(self.findings.signs & (Sign.SEMICOLONS | Sign.HAS_VALUE), self.findings.evidence)
        column = dataclasses.replace(self.column, delimiter=";" if findings.signs & Sign.SEMICOLONS else ",")
        if self.reading == NULLS_OF_AMOUNTS and findings.evidence & Evidence.LEADING_ZEROS:
            findings |= Findings(Sign.NEEDS_TEXT)
        try:
            following = self.cell_type.next_for(
                findings, column, is_final=is_final and self.reading not in NULL_READINGS
            )
        except CsvFormatError:
            if not self.trusts_last_rows or shown.last_row == Findings():
                raise
            self.trusts_last_rows = False  # Half of 31/01/2024 is a date in another spelling.
            self._start()
            return False
        tried, self.cell_type = self.cell_type, following
        # Evidence holds under any spelling, but that of numbers says nothing of dates.
        self.findings = findings if following.is_dated == tried.is_dated else Findings(Sign.HAS_VALUE)
        return following == tried

    def settle(self, show: Callable[[CellType], Shown], *, is_final: bool) -> None:
        """`show` reads the same cells under each type that is tried."""
        while not self.is_text and not self.accepts(show(self.cell_type), is_final=is_final):
            pass


def shown_in(file_format: FileFormat, shown: Shown) -> Shown:
    """Add what the file's delimiter says about its numbers."""
    if file_format.head.dialect.delimiter != ";":
        return shown
    return Shown(*(one | Findings(Sign.SEMICOLONS * bool(one.evidence & AMBIGUOUS)) for one in shown))


def shown_by(batches: Iterable[Spans], cell_type: CellType) -> Shown:
    """What these cells show. It stops at the first batch that only text can hold."""
    findings = Findings()
    for cells in batches:
        findings |= cell_type.parse(cells).findings
        if only_fits_text(findings):
            break
    return Shown(findings)


def only_fits_text(findings: Findings) -> bool:
    """Whether no other cell, and no other spelling, can make these cells values."""
    return bool(
        findings.signs & Sign.NEEDS_TEXT or (findings.signs & Sign.NOT_A_DATE and not findings.evidence)
    )
