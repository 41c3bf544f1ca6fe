"""How a column spells its numbers and dates, and whether its cells leave any doubt about that."""

from dataclasses import dataclass
from enum import IntFlag

from csvindex.errors import CsvFormatError


@dataclass(frozen=True)
class Spelling:
    decimal: str = "."  # Or ",". The other of the two may separate thousands.
    date_format: str | None = None
    day_first: bool = False  # How to read 01/02/2024 when there is no `date_format`.


class Evidence(IntFlag):
    """What cells showed, whichever decimal mark and day order read them. These values are saved."""

    POINT_ONLY = 1  # 1.5 or 1,234,567
    COMMA_ONLY = 2  # 1,5 or 1.234,5
    AMBIGUOUS_COMMA = 4  # 1,234
    AMBIGUOUS_POINT = 8  # 1.234
    DAY_FIRST_ONLY = 16  # 31/01/2024
    MONTH_FIRST_ONLY = 32  # 01/31/2024
    AMBIGUOUS_DATE = 64  # 01/02/2024
    SHORT_YEAR = 128  # 31/01/24
    LONG_NUMBER = 256  # It has more digits than a float tells apart. Only float keys show this.


AMBIGUOUS = Evidence.AMBIGUOUS_COMMA | Evidence.AMBIGUOUS_POINT | Evidence.AMBIGUOUS_DATE
_MARKS = Evidence.POINT_ONLY | Evidence.COMMA_ONLY
_ORDERS = Evidence.DAY_FIRST_ONLY | Evidence.MONTH_FIRST_ONLY


def likely(
    evidence: int,
    key_type: str,
    *,
    decimal: str | None,
    date_format: str | None,
    delimiter: str,
    place: str = "",
) -> Spelling:
    """The best guess so far. It is what `settle` gives for the same arguments, unless that raises."""
    if decimal is None:
        if evidence & _MARKS:
            is_comma = evidence & _MARKS == Evidence.COMMA_ONLY
        else:
            is_comma = bool(evidence & Evidence.AMBIGUOUS_COMMA) and delimiter == ";"
        decimal = "," if is_comma and key_type != "date" else "."
    day_first = key_type == "date" and date_format is None and evidence & _ORDERS == Evidence.DAY_FIRST_ONLY
    return Spelling(decimal, date_format, day_first)


def settle(
    evidence: int, key_type: str, *, decimal: str | None, date_format: str | None, delimiter: str, place: str
) -> Spelling:
    """The spelling that a whole column leaves no doubt about. `place` is like "column 'x' of a.csv"."""
    if key_type == "date":
        if date_format is None and (doubt := _date_doubt(evidence)):
            raise CsvFormatError(f"{place} {doubt}.")
    elif decimal is None and (doubt := _number_doubt(evidence, key_type, delimiter)):
        raise CsvFormatError(f"{place} {doubt}. Name the decimal mark with decimal='.' or decimal=','.")
    return likely(evidence, key_type, decimal=decimal, date_format=date_format, delimiter=delimiter)


def leaves_mark_open(evidence: int) -> bool:
    """Whether some numbers have two readings, and none has shown the decimal mark."""
    return bool(evidence & (Evidence.AMBIGUOUS_COMMA | Evidence.AMBIGUOUS_POINT)) and not evidence & _MARKS


def _number_doubt(evidence: int, key_type: str, delimiter: str) -> str | None:
    if evidence & _MARKS == _MARKS:
        return "has some numbers that need a decimal point (like 1.5) and some a decimal comma (like 1,5)"
    if evidence & _MARKS:
        return None
    # Semicolons separate the fields where the comma is the decimal mark, so they cast doubt on both.
    if evidence & Evidence.AMBIGUOUS_COMMA and (key_type != "int" or delimiter == ";"):
        return "has numbers like 1,234, and none that shows whether the comma marks decimals or thousands"
    if evidence & Evidence.AMBIGUOUS_POINT and delimiter == ";":
        return "has numbers like 1.234, and none that shows whether the point marks decimals or thousands"
    return None


def _date_doubt(evidence: int) -> str | None:
    remedy = "Give a pattern such as date_format='%d/%m/%Y' or date_format='%m/%d/%Y'"
    if evidence & Evidence.SHORT_YEAR:
        return "has dates with two-digit years. Give a pattern such as date_format='%d/%m/%y'"
    if evidence & _ORDERS == _ORDERS:
        return f"has some dates with the day first and some with the month first. {remedy}"
    if evidence & Evidence.AMBIGUOUS_DATE and not evidence & _ORDERS:
        return f"has dates like 01/02/2024, and none that shows whether the day comes first. {remedy}"
    return None
