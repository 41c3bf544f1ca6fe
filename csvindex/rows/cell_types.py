"""Reading cells as values, and finding the narrowest type that loses nothing.

A column is read under one type and spelling. What its cells showed says whether that was right; if it was
not, the column is read again under the next. The result does not depend on how the rows were cut up.
"""

import dataclasses
import enum
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.dialect.file_format import FileFormat
from csvindex.errors import CsvFormatError
from csvindex.keys.text import text_keys
from csvindex.keys.typed import parse_ints
from csvindex.native.memory import Spans, picked
from csvindex.native.primitives import Int64s
from csvindex.values.cells import BAD, LEADING_ZEROS, NULL, POWERS_OF_TEN, WIDE
from csvindex.values.dates import check_date_format, parse_dates
from csvindex.values.number_syntax import TRUNCATED
from csvindex.values.numbers import parse_decimals, parse_floats, read_numbers
from csvindex.values.spelling import Spelling, leaves_mark_open, likely, settle

TYPES = ("int", "decimal", "float", "date", "text")
EXACT, FLOAT, DATE, TEXT = "exact", "float", "date", "text"  # An exact number is an int64 and a scale.

_KINDS = {"int": EXACT, "decimal": EXACT, "float": FLOAT, "date": DATE, "text": TEXT, None: EXACT}
_INT64_MAX = 2**63 - 1
_FLOAT_INTEGERS, _FLOAT_DIGITS = 2**53, 10**17


class Sign(enum.IntFlag):
    """These values are saved."""

    UNREADABLE = 1  # Under this type and spelling.
    NOT_A_DATE = 2  # Under any spelling.
    TOO_WIDE = 4  # For an int64.
    NEEDS_TEXT = 8  # A number such as 007, or one with more digits than a float keeps.


@dataclass(frozen=True)
class Findings:
    signs: int = 0
    evidence: int = 0
    scale: int = 0
    magnitude: int = 0  # The largest, at that scale.

    def __or__(self, other: "Findings") -> "Findings":
        scale = max(self.scale, other.scale)
        magnitude = max(found.magnitude * 10 ** (scale - found.scale) for found in (self, other))
        return Findings(self.signs | other.signs, self.evidence | other.evidence, scale, magnitude)


class Parsed(NamedTuple):
    values: Any  # At `findings.scale`. For text, the cells themselves.
    nulls: NDArray[np.bool_] | None  # Unreadable cells too.
    unreadable: NDArray[np.bool_] | None
    findings: Findings


@dataclass(frozen=True)
class CellType:
    declared: str | None
    kind: str
    spelling: Spelling

    @staticmethod
    def first_kind(declared: str | None) -> str:
        return _KINDS[declared]

    @classmethod
    def first_guess(cls, declared: str | None, file_format: FileFormat) -> "CellType":
        if file_format.options.date_format is not None:
            check_date_format(file_format.options.date_format)
        return cls(
            declared,
            _KINDS[declared],
            Spelling(file_format.options.decimal or ".", file_format.options.date_format),
        )

    def parse(self, cells: Spans) -> Parsed:
        if self.kind == TEXT:
            return Parsed(cells, None, None, Findings())
        values: Any
        if self.kind == EXACT:
            parse = parse_ints if self.declared == "int" else parse_decimals
            values, scales, statuses, seen, evidence = parse(cells, self.spelling)
            findings = _align(values, scales) | Findings(Sign.TOO_WIDE * bool(seen & WIDE))
        else:
            values, statuses, seen, evidence = (parse_floats if self.kind == FLOAT else parse_dates)(
                cells, self.spelling
            )
            findings = Findings()
        signs = Sign.UNREADABLE * bool(seen & BAD)
        if self.declared is None and self.kind != DATE:
            signs |= Sign.NOT_A_DATE * bool(seen & BAD and self._has_no_date(cells))
            loses = seen & LEADING_ZEROS or (self.kind == FLOAT and self._floats_lose_digits(cells))
            signs |= Sign.NEEDS_TEXT * bool(loses)
        is_blank = self.declared is None and not len(statuses)
        nulls = statuses & (NULL | BAD) != 0 if seen & (NULL | BAD) or is_blank else None
        unreadable = statuses & BAD != 0 if seen & BAD else None
        return Parsed(values, nulls, unreadable, findings | Findings(int(signs), int(evidence)))

    def _has_no_date(self, cells: Spans) -> bool:
        orders = (dataclasses.replace(self.spelling, day_first=day_first) for day_first in (False, True))
        return all(parse_dates(cells, spelling).seen & BAD for spelling in orders)

    def _floats_lose_digits(self, cells: Spans) -> bool:
        """With an exponent, a number was a float when it was written, however many digits it has."""
        numbers = read_numbers(cells, self.spelling)[0]
        limits = np.where(numbers.scales > 0, _FLOAT_DIGITS - 1, _FLOAT_INTEGERS)
        is_long = (
            (numbers.mantissas > limits) | (numbers.mantissas < -limits) | (numbers.details & TRUNCATED != 0)
        )
        long = picked(cells, np.flatnonzero(is_long & (numbers.statuses & (NULL | BAD) == 0)))
        last_bytes = long.data[np.maximum(long.ends[:, None] - np.arange(1, 7), long.starts[:, None])]
        return not (last_bytes | 0x20 == ord("e")).any(axis=1).all()

    def next_for(
        self, findings: Findings, file_format: FileFormat, name: str, *, is_final: bool
    ) -> "CellType":
        """The type to read under, given what reading under this one showed. Equal to it, if it was right."""
        if self.kind == TEXT:
            return self
        options, place = file_format.options, f"column {name!r} of {file_format.file_name}"
        key_type = "date" if self.kind == DATE else "int" if self.declared == "int" else "float"
        context: dict[str, Any] = {"decimal": options.decimal, "date_format": options.date_format}
        context |= {"delimiter": file_format.head.dialect.delimiter, "place": place}
        spelling = likely(findings.evidence, key_type, **context)
        if (spelling.decimal, spelling.day_first) != (self.spelling.decimal, self.spelling.day_first):
            return dataclasses.replace(self, spelling=spelling)
        # While 1.250 may yet be a thousand and more, the decimals that it adds make no number too wide.
        is_mark_open = not (is_final or options.decimal) and leaves_mark_open(findings.evidence)
        if kind := self._wider_kind(
            dataclasses.replace(findings, magnitude=0) if is_mark_open else findings, place
        ):
            return CellType(
                None, kind, self.spelling if kind == FLOAT else Spelling(".", options.date_format)
            )
        if is_final:
            try:
                settle(findings.evidence, key_type, **context)
            except CsvFormatError as error:
                raise CsvFormatError(f"{error} Or name its type as 'text' in types=.") from None
        return self

    def _wider_kind(self, findings: Findings, place: str) -> str | None:
        is_too_wide = findings.signs & Sign.TOO_WIDE or findings.magnitude > _INT64_MAX
        if self.declared:
            if is_too_wide:
                raise CsvFormatError(
                    f"{place} has a number that a 64-bit {self.declared} cannot hold. "
                    "Give it the type 'float' or 'text' in types=."
                )
            return None
        if findings.signs & Sign.NEEDS_TEXT:
            return TEXT
        if findings.signs & Sign.UNREADABLE:
            return TEXT if self.kind == DATE or findings.signs & Sign.NOT_A_DATE else DATE
        return FLOAT if is_too_wide else None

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
    """Bring all to the largest scale, in place. If the magnitude is past an int64, they are spoiled."""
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
    """The least int64 fits too, although its magnitude does not."""
    return min(max(int(mantissas.max()), -int(mantissas.min())), _INT64_MAX)


def parse_whole(
    cells: Spans, declared: str | None, file_format: FileFormat, name: str
) -> tuple[CellType, Parsed]:
    """For cells that are all at hand."""
    cell_type = CellType.first_guess(declared, file_format)
    while True:
        parsed = cell_type.parse(cells)
        following = cell_type.next_for(parsed.findings, file_format, name, is_final=True)
        if following == cell_type:
            return cell_type, parsed
        cell_type = following
