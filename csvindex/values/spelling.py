"""How a column spells its numbers, dates and times, and whether its cells leave any doubt about that."""

from enum import IntFlag

from csvindex.errors import CsvFormatError, option, phrase
from csvindex.records import record

# The type of a column of times is TIMESTAMP until its cells show which of the other two it is.
TIMESTAMP, ZONED, NAIVE = TIME_TYPES = ("timestamp", "timestamp in UTC", "timestamp without a zone")

# Each sign has a bit of the evidence, which is saved. So a new one goes at the end.
CURRENCY_SIGNS = (
    *"$£¥₹€₩₽₺₪₫₴₦₱฿₡₲₵₸₼₾￥",
    "R$",
    "US$",
    "A$",
    "C$",
    "CA$",
    "HK$",
    "NZ$",
    "CHF",
    "kr",
    "zł",
    "Kč",
)
FIRST_CURRENCY = 1 << 16
CURRENCIES = (FIRST_CURRENCY << len(CURRENCY_SIGNS)) - FIRST_CURRENCY
_POINT_CURRENCIES = 0b1111 * FIRST_CURRENCY  # With the first four signs, a comma separates thousands.


@record()
class Spelling:
    decimal: str = "."  # A point or a comma. The other of the two may separate thousands.
    date_format: str | None = None
    day_first: bool = False  # How to read 01/02/2024 when there is no `date_format`.
    null_values: tuple[str, ...] = ()
    time_type: str = TIMESTAMP

    def __post_init__(self) -> None:
        object.__setattr__(self, "null_values", tuple(self.null_values))  # Saving makes it a list.


class MixedCellsError(CsvFormatError):
    """A column has cells of two kinds. A caller that has the file restates this with a line of each."""

    def __init__(self, fault: str, remedy: str, signs: tuple[int, int]) -> None:
        super().__init__(fault, remedy, signs)
        self.fault, self.remedy, self.signs = fault, remedy, signs
        self.column_name = ""

    def __str__(self) -> str:
        return self.fault + ". " + self.remedy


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
    ZONE = 512  # 2024-01-31T10:00Z
    NO_ZONE = 1024  # 2024-01-31T10:00, or a date alone among times
    TIME_OF_DAY = 2048  # A time with or without a zone, and not a date alone
    LEDGER_MINUS = 4096  # (1.50) or 1.50-
    LEADING_ZEROS = 8192  # 007. Only int keys show this.


AMBIGUOUS = Evidence.AMBIGUOUS_COMMA | Evidence.AMBIGUOUS_POINT | Evidence.AMBIGUOUS_DATE
MONEY = CURRENCIES | int(Evidence.LEDGER_MINUS)
ZONES = Evidence.ZONE | Evidence.NO_ZONE
MARKS = Evidence.POINT_ONLY | Evidence.COMMA_ONLY
ORDERS = Evidence.DAY_FIRST_ONLY | Evidence.MONTH_FIRST_ONLY
DECISIVE = int(MARKS | ORDERS)  # What settles a cell with two readings.


def likely(
    evidence: int, key_type: str, *, decimal: str | None, date_format: str | None, delimiter: str
) -> Spelling:
    """The likeliest spelling so far. It is what `settle` gives for the same arguments, unless that raises."""
    is_dated = key_type in ("date", TIMESTAMP)
    if decimal is None:
        if evidence & MARKS:
            is_comma = evidence & MARKS == Evidence.COMMA_ONLY
        else:
            is_comma = bool(evidence & Evidence.AMBIGUOUS_COMMA) and delimiter == ";"
        decimal = "," if is_comma and not is_dated else "."
    day_first = is_dated and date_format is None and evidence & ORDERS == Evidence.DAY_FIRST_ONLY
    time_type = ZONED if evidence & Evidence.ZONE else NAIVE if evidence & Evidence.NO_ZONE else TIMESTAMP
    return Spelling(decimal, date_format, day_first, time_type=time_type)


def settle(
    evidence: int, key_type: str, *, decimal: str | None, date_format: str | None, delimiter: str, place: str
) -> Spelling:
    """The spelling that a whole column leaves no doubt about. `place` is like "column 'x' of a.csv"."""
    _refuse_mixture(evidence, place)
    if key_type in ("date", TIMESTAMP):
        if date_format is None:
            _refuse_open_order(evidence, " %H:%M" * (key_type == TIMESTAMP), place)
    elif decimal is None and (doubt := _number_doubt(evidence, key_type, delimiter)):
        remedy = phrase("Name the decimal mark with `decimal='.'` or `decimal=','`.")
        if evidence & MARKS == MARKS:
            raise MixedCellsError(f"{place} {doubt}", remedy, (Evidence.POINT_ONLY, Evidence.COMMA_ONLY))
        raise CsvFormatError(f"{place} {doubt}. " + remedy)
    return likely(evidence, key_type, decimal=decimal, date_format=date_format, delimiter=delimiter)


def _refuse_mixture(evidence: int, place: str) -> None:
    if evidence & ZONES == ZONES:
        raise MixedCellsError(
            f"{place} has times with a zone and times without one",
            "Give all of them a zone or none, or read the column as text.",
            (Evidence.ZONE, Evidence.NO_ZONE),
        )
    shown = [at for at in range(len(CURRENCY_SIGNS)) if evidence & FIRST_CURRENCY << at]
    if len(shown) > 1:
        one, other = shown[:2]
        raise MixedCellsError(
            f"{place} has amounts in {CURRENCY_SIGNS[one]} and in {CURRENCY_SIGNS[other]}",
            "Convert them to one currency, or read the column as text.",
            (FIRST_CURRENCY << one, FIRST_CURRENCY << other),
        )


def spelling_option(type_name: str) -> str:
    return option("date_format" if type_name in ("date", TIMESTAMP) else "decimal")


def leaves_mark_open(evidence: int) -> bool:
    """Whether some numbers have two readings, and none has shown the decimal mark."""
    return bool(evidence & (Evidence.AMBIGUOUS_COMMA | Evidence.AMBIGUOUS_POINT)) and not evidence & MARKS


def _number_doubt(evidence: int, key_type: str, delimiter: str) -> str | None:
    if evidence & MARKS == MARKS:
        return "has some numbers that need a decimal point (like 1.5) and some a decimal comma (like 1,5)"
    if evidence & MARKS:
        return None
    # Semicolons separate the fields where the comma is the decimal mark, so they cast doubt on both.
    groups_by_comma = key_type == "int" or evidence & _POINT_CURRENCIES
    if evidence & Evidence.AMBIGUOUS_COMMA and (not groups_by_comma or delimiter == ";"):
        return "has numbers like 1,234, and none that shows whether the comma marks decimals or thousands"
    if evidence & Evidence.AMBIGUOUS_POINT and (
        delimiter == ";" or evidence & CURRENCIES & ~_POINT_CURRENCIES
    ):
        return "has numbers like 1.234, and none that shows whether the point marks decimals or thousands"
    return None


def _refuse_open_order(evidence: int, time: str, place: str) -> None:
    day_first, month_first = (option("date_format", day + time) for day in ("%d/%m/%Y", "%m/%d/%Y"))
    remedy = "Give a pattern such as " + day_first + " or " + month_first + "."
    if evidence & Evidence.SHORT_YEAR:
        example = phrase("Give a pattern such as `date_format={}`.", f"%d/%m/%y{time}")
        raise CsvFormatError(f"{place} has dates with two-digit years. " + example)
    if evidence & ORDERS == ORDERS:
        fault = f"{place} has some dates with the day first and some with the month first"
        raise MixedCellsError(fault, remedy, (Evidence.DAY_FIRST_ONLY, Evidence.MONTH_FIRST_ONLY))
    if evidence & Evidence.AMBIGUOUS_DATE and not evidence & ORDERS:
        fault = f"{place} has dates like 01/02/2024, and none that shows whether the day comes first. "
        raise CsvFormatError(fault + remedy)
