"""Reading cells as values, and finding the narrowest type that loses nothing.

A column is read under one type and spelling. What its cells showed says whether that was right; if it was
not, the column is read again under the next. The result does not depend on how the rows were cut up.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.dialect.file_format import ColumnFormat, FileFormat
from csvindex.errors import CsvFormatError, message_of, option, phrase
from csvindex.keys.text import text_keys
from csvindex.keys.typed import parse_ints
from csvindex.native.memory import Spans, picked
from csvindex.native.primitives import Int64s
from csvindex.records import record
from csvindex.schema.findings import Findings, Sign
from csvindex.values.cells import BAD, LEADING_ZEROS, NULL, POWERS_OF_TEN, WIDE
from csvindex.values.date_format import check_date_format, is_for_timestamps
from csvindex.values.dates import parse_dates
from csvindex.values.number_syntax import TRUNCATED
from csvindex.values.numbers import parse_decimals, parse_floats, read_numbers
from csvindex.values.spelling import (
    AMBIGUOUS,
    CURRENCIES,
    MARKS,
    MONEY,
    ORDERS,
    TIME_TYPES,
    TIMESTAMP,
    Evidence,
    MixedCellsError,
    Spelling,
    leaves_mark_open,
)
from csvindex.values.times import parse_times

TYPES = ("int", "decimal", "float", "date", TIMESTAMP, "text")
# These and TIME_TYPES are the kinds of values. An exact number is an int64 and a scale.
EXACT, FLOAT, DATE, TEXT = "exact", "float", "date", "text"
# A column's reading is a type that was named, None for inference, or what a question needs the cells to be.
# Inference leaves money, times and 007 as text, and these read them. AS_DATES goes on to times if it must.
AS_NUMBERS, AS_DATES, AS_TIMES = "numbers", "dates", "times"
# To tell nulls from values, no doubt about a spelling need be settled. But 007 is no amount.
NULLS_OF_AMOUNTS, NULLS_OF_TIMES = NULL_READINGS = ("amounts or nulls", "times or nulls")
QUESTION_READINGS = (AS_NUMBERS, AS_DATES, AS_TIMES, *NULL_READINGS)

_KINDS = {"int": EXACT, "decimal": EXACT, "float": FLOAT, "date": DATE, "text": TEXT, None: EXACT}
_KINDS |= {TIMESTAMP: TIMESTAMP, AS_TIMES: TIMESTAMP, AS_DATES: DATE, AS_NUMBERS: EXACT}
_KINDS |= {NULLS_OF_AMOUNTS: EXACT, NULLS_OF_TIMES: TIMESTAMP}
_INT64_MAX = 2**63 - 1
_FLOAT_INTEGERS, _FLOAT_DIGITS = 2**53, 10**17


class Parsed(NamedTuple):
    values: Any  # Exact numbers are times 10**findings.scale. For text, these are the cells themselves.
    nulls: NDArray[np.bool_] | None  # Unreadable cells count as nulls too.
    unreadable: NDArray[np.bool_] | None
    findings: Findings


@record()
class CellType:
    declared: str | None
    kind: str
    spelling: Spelling
    is_for_question: bool = False  # Whether its reading is one of QUESTION_READINGS.

    @classmethod
    def first_guess(cls, reading: str | None, column: ColumnFormat) -> "CellType":
        date_format, is_for_question = column.options.date_format, reading in QUESTION_READINGS
        if date_format is not None:
            check_date_format(date_format)
        kind = _KINDS[AS_TIMES if reading == AS_DATES and is_for_timestamps(date_format) else reading]
        spelling = column.spelling("float", 0, is_final=False)
        return cls(None if is_for_question else reading, kind, spelling, is_for_question)

    @property
    def is_dated(self) -> bool:
        return self.kind == DATE or self.kind in TIME_TYPES

    @property
    def key_type(self) -> str:
        """The type of the keys that are spelled as these cells are."""
        if self.is_dated:
            return DATE if self.kind == DATE else TIMESTAMP
        return "int" if self.declared == "int" else "float"

    def reads_as(self, spelling: Spelling, evidence: int) -> bool:
        """Whether cells that showed this under another spelling have the same values under this one."""
        if self.is_dated:
            return spelling.day_first == self.spelling.day_first or not evidence & (ORDERS | AMBIGUOUS)
        return spelling.decimal == self.spelling.decimal or not evidence & (MARKS | AMBIGUOUS)

    def needs_whole_column(self, findings: Findings, column: ColumnFormat) -> bool:
        """Whether other rows may decide how these are read, or have another currency."""
        is_open = self.is_dated or not column.options.decimal
        return bool(findings.evidence & CURRENCIES or (is_open and findings.evidence & AMBIGUOUS))

    def parse(self, cells: Spans) -> Parsed:
        if self.kind == TEXT:
            return Parsed(cells, None, None, Findings())
        values: Any
        if self.kind == EXACT:
            parse = parse_ints if self.declared == "int" else parse_decimals
            values, scales, statuses, seen, evidence = parse(cells, self.spelling)
            findings = _align(values, scales) | Findings(Sign.TOO_WIDE * bool(seen & WIDE))
        else:
            read = {FLOAT: parse_floats, DATE: parse_dates}.get(self.kind, parse_times)
            values, statuses, seen, evidence = read(cells, self.spelling)
            findings = Findings()
        signs = Sign.UNREADABLE * bool(seen & BAD)
        if self.declared is None and not self.is_dated:
            signs |= Sign.NOT_A_DATE * bool(seen & BAD and self._has_no_date(cells))
            stays_text = (seen & LEADING_ZEROS or int(evidence) & MONEY) and not self.is_for_question
            signs |= Sign.NEEDS_TEXT * bool(
                stays_text or (self.kind == FLOAT and self._floats_lose_digits(cells))
            )
            evidence |= Evidence.LEADING_ZEROS * bool(seen & LEADING_ZEROS)
        nulls = statuses & (NULL | BAD) != 0 if seen & (NULL | BAD) else None
        signs |= Sign.HAS_VALUE * bool(len(statuses) if nulls is None else not nulls.all())
        unreadable = statuses & BAD != 0 if seen & BAD else None
        return Parsed(values, nulls, unreadable, findings | Findings(int(signs), int(evidence)))

    def _has_no_date(self, cells: Spans) -> bool:
        if self.is_for_question or is_for_timestamps(self.spelling.date_format):
            return True
        orders = (dataclasses.replace(self.spelling, day_first=day_first) for day_first in (False, True))
        return all(parse_dates(cells, spelling).seen & BAD for spelling in orders)

    def _floats_lose_digits(self, cells: Spans) -> bool:
        """Whether a float would round a cell. One with an exponent came from a float, so it is safe."""
        numbers = read_numbers(cells, self.spelling)[0]
        limits = np.where(numbers.scales > 0, _FLOAT_DIGITS - 1, _FLOAT_INTEGERS)
        is_long = (
            (numbers.mantissas > limits) | (numbers.mantissas < -limits) | (numbers.details & TRUNCATED != 0)
        )
        long = picked(cells, np.flatnonzero(is_long & (numbers.statuses & (NULL | BAD) == 0)))
        last_bytes = long.data[np.maximum(long.ends[:, None] - np.arange(1, 7), long.starts[:, None])]
        return not (last_bytes | 0x20 == ord("e")).any(axis=1).all()

    def next_for(self, findings: Findings, column: ColumnFormat, *, is_final: bool) -> "CellType":
        """The type to try next, given the findings under this one. It equals this one if that was right."""
        if self.kind == TEXT:
            return self
        options, place = column.options, str(column)
        spelling = column.spelling(self.key_type, findings.evidence, is_final=False)
        if spelling != self.spelling:
            kind_now = spelling.time_type if self.kind in TIME_TYPES else self.kind
            return dataclasses.replace(self, kind=kind_now, spelling=spelling)
        # While 1.250 may still turn out to mean 1250, its three decimals must not count as too wide.
        is_mark_open = not (is_final or options.decimal) and leaves_mark_open(findings.evidence)
        if kind := self._wider_kind(
            dataclasses.replace(findings, magnitude=0) if is_mark_open else findings, place
        ):
            if kind != FLOAT:
                spelling = dataclasses.replace(spelling, decimal=options.decimal or ".", day_first=False)
            return dataclasses.replace(self, kind=kind, spelling=spelling)
        if is_final:
            try:
                column.spelling(self.key_type, findings.evidence, is_final=True)
            except CsvFormatError as error:
                if self.declared or isinstance(error, MixedCellsError):
                    raise
                raise CsvFormatError(
                    message_of(error) + " Or name its type as 'text' in " + option("types") + "."
                ) from None
        return self

    def _wider_kind(self, findings: Findings, place: str) -> str | None:
        is_too_wide = findings.signs & Sign.TOO_WIDE or findings.magnitude > _INT64_MAX
        if self.declared:
            if is_too_wide:
                raise CsvFormatError(
                    f"{place} has a number that a 64-bit {self.declared} cannot hold. "
                    + phrase("Give it the type 'float' or 'text' in `types`.")
                )
            return None
        if findings.signs & Sign.NEEDS_TEXT:
            return TEXT
        if findings.signs & Sign.UNREADABLE and self.kind == DATE and self.is_for_question:
            return TIMESTAMP
        if findings.signs & Sign.UNREADABLE:
            return TEXT if self.is_dated or findings.signs & Sign.NOT_A_DATE else DATE
        return FLOAT if is_too_wide else None

    def finds_misfit(self, cells: Spans) -> bool:
        """Whether one of the cells keeps the column from being read so, under either spelling."""
        spelling = self.spelling
        other = dataclasses.replace(
            spelling, decimal="," if spelling.decimal == "." else ".", day_first=not spelling.day_first
        )
        one, two = self.parse(cells), dataclasses.replace(self, spelling=other).parse(cells)
        if one.findings.signs & Sign.NEEDS_TEXT:
            return True
        return (
            one.unreadable is not None
            and two.unreadable is not None
            and bool((one.unreadable & two.unreadable).any())
        )

    def least_kind(self, cells: Spans) -> str:
        """The kind that inference has to reach from its first guess, whatever the other cells are."""
        if not self.finds_misfit(cells):
            return self.kind
        if dataclasses.replace(self, kind=DATE).finds_misfit(cells):
            return TEXT
        return DATE if self.parse(cells).findings.signs == Sign.UNREADABLE else self.kind

    def name(self, scale: int) -> str:
        return self.declared or (self.kind if self.kind != EXACT else "decimal" if scale else "int")


class CellParser:
    """Parses cells as the scanner gives them, which may hold bytes that are not UTF-8."""

    def __init__(self, file_format: FileFormat) -> None:
        self._file_format = file_format
        self.has_invalid_text = False

    def valid(self, cells: Spans) -> Spans:
        texts, has_invalid = text_keys(cells, "exact", self._file_format.decode_cells)
        self.has_invalid_text |= has_invalid
        return texts

    def parse(self, cell_type: CellType, cells: Spans) -> Parsed:
        """A number may hold a no-break space in Windows-1252, which reads only once it is decoded."""
        if cell_type.kind != TEXT and (parsed := cell_type.parse(cells)).unreadable is None:
            return parsed
        return cell_type.parse(self.valid(cells))


def _align(mantissas: Int64s, scales: Int64s) -> Findings:
    """Bring all mantissas to the largest scale, in place. If the magnitude exceeds int64, they overflowed."""
    if not len(scales):
        return Findings()
    scale = int(scales.max())
    if scales.min() == scale:
        return Findings(scale=scale, magnitude=_magnitude(mantissas))
    factors = POWERS_OF_TEN[scale - scales]
    limits = (_INT64_MAX // POWERS_OF_TEN)[scale - scales]
    overflows = ((mantissas > limits) | ((mantissas < -limits) & (factors > 1))).any()
    mantissas *= factors
    magnitude = _INT64_MAX + 1 if overflows else _magnitude(mantissas)
    return Findings(scale=scale, magnitude=magnitude)


def _magnitude(mantissas: Int64s) -> int:
    """The largest absolute value. It is capped so that -2**63, which fits an int64, is not too wide."""
    return min(max(int(mantissas.max()), -int(mantissas.min())), _INT64_MAX)
