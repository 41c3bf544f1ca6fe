"""The `date_format` option: a `strptime` pattern, and the kernel that follows it."""

import functools
import re

import numpy as np

from csvindex.errors import OptionError, OptionTypeError, option
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes, Int64s
from csvindex.values.cells import (
    BAD,
    NULL,
    OK,
    SPACE,
    TAB,
    ZERO,
    Statuses,
    byte_at,
    is_digit,
    is_null,
    trim,
)
from csvindex.values.clock import (
    NO_ZONE,
    read_fraction,
    read_half_day,
    read_seconds_since_1970,
    read_zone,
    time_of_day,
    timestamp_of,
)
from csvindex.values.gregorian import NO_DATE, days_since_1970, read_month_name
from csvindex.values.spelling import Evidence

_YEAR, _MONTH, _DAY, _HOUR, _MINUTE, _SECOND, _SHORT_YEAR, _SHORT_HOUR = range(8)
_FRACTION, _MONTH_NAME, _HALF_DAY, _ZONE, _BLANKS, _BYTE, _SINCE_1970 = range(8, 15)
_WITH_ZONE = int(Evidence.ZONE | Evidence.TIME_OF_DAY)
_WITHOUT_ZONE = int(Evidence.NO_ZONE | Evidence.TIME_OF_DAY)

# A step is four numbers: a kind, its fewest and most digits, and its highest value.
# A _BYTE step matches either of two bytes.
_DIRECTIVES = {
    "%Y": (_YEAR, 4, 4, 9999),
    "%y": (_SHORT_YEAR, 2, 2, 99),
    "%m": (_MONTH, 1, 2, 12),
    "%b": (_MONTH_NAME, 0, 0, 0),
    "%B": (_MONTH_NAME, 0, 0, 0),
    "%d": (_DAY, 1, 2, 31),
    "%H": (_HOUR, 1, 2, 23),
    "%M": (_MINUTE, 1, 2, 59),
    "%S": (_SECOND, 1, 2, 60),
    "%f": (_FRACTION, 0, 0, 0),
    "%I": (_SHORT_HOUR, 1, 2, 12),
    "%p": (_HALF_DAY, 0, 0, 0),
    "%z": (_ZONE, 0, 0, 0),
}
_SAME_FIELD = {_SHORT_YEAR: _YEAR, _MONTH_NAME: _MONTH, _SHORT_HOUR: _HOUR}
_FIRST_SHORT_YEAR = 69  # POSIX: 69 is 1969, and 68 is 2068.


def check_date_format(date_format: object) -> None:
    """Raise unless `date_format` is None or a pattern that can be followed."""
    if isinstance(date_format, str):
        steps_of(date_format)
    elif date_format is not None:
        raise OptionTypeError(
            option("date_format", date_format) + " is not text. Give a pattern such as '%d/%m/%Y'."
        )


@functools.lru_cache(maxsize=64)
def steps_of(date_format: str) -> Int64s:
    if date_format.strip(" \t") == "%s":
        return np.array([_SINCE_1970, 0, 0, 0], np.int64)
    steps: list[tuple[int, int, int, int]] = []
    given, fields = option("date_format", date_format), set()
    for token in re.findall(r"%.?|[ \t]+|.", date_format.strip(" \t"), re.DOTALL):
        if step := _DIRECTIVES.get(token):
            field = _SAME_FIELD.get(step[0], step[0])
            if field in fields:
                remedy = "Name each once: %m is the month and %M the minute."
                raise OptionError(given + f" reads a field again with {token}. {remedy}")
            fields.add(field)
            steps.append(step)
        elif token[0] in " \t":
            steps.append((_BLANKS, 0, 0, 0))
        elif token[0] != "%" or token == "%%":
            literal = token[0].encode(errors="surrogatepass")
            steps += [(_BYTE, *cases, 0) for cases in zip(literal.lower(), literal.upper(), strict=True)]
        else:
            raise OptionError(
                given
                + f" has {token!r}, which is not supported there. Use {' '.join(_DIRECTIVES)} %% and literal "
                "text, or %s alone for seconds since 1970 with any fraction."
            )
    if _YEAR not in fields or (_DAY in fields and _MONTH not in fields):
        missing = "month (%m, %b or %B)" if _YEAR in fields else "year (%Y or %y)"
        raise OptionError(given + f" has no {missing}. Give a pattern such as '%d/%m/%Y'.")
    if (_DIRECTIVES["%I"] in steps) != (_HALF_DAY in fields):
        raise OptionError(given + " has only one of %I and %p. Use both for 1:30 PM, or %H for 13:30.")
    return np.array(steps, np.int64).ravel()


def is_for_timestamps(date_format: str | None) -> bool:
    """Whether the pattern is %s, or has a zone or AM and PM. Inference then takes no column for dates."""
    kinds = [] if date_format is None else steps_of(date_format)[::4].tolist()
    return not {_SINCE_1970, _ZONE, _HALF_DAY}.isdisjoint(kinds)


@kernel
def read_formatted(
    cells: Spans, steps: Int64s, keeps_time: bool, values: Int64s, statuses: Statuses
) -> tuple[int, int]:
    """Read the cells as timestamps or as days. Returns the OR of the statuses, and the evidence."""
    seen = evidence = 0
    for cell in range(len(values)):
        start, end = trim(cells.data, cells.starts[cell], cells.ends[cell])
        found, time, offset = _follow(steps, cells.data, start, end)
        if keeps_time:
            found = timestamp_of(found, time, offset)
        status = OK if found != NO_DATE else NULL if is_null(cells.data, start, end) else BAD
        if status == OK:
            evidence |= _WITHOUT_ZONE if offset == NO_ZONE else _WITH_ZONE
        values[cell] = found if status == OK else 0
        statuses[cell] = status
        seen |= status
    return seen, evidence


@helper
def _follow(steps: Int64s, data: Bytes, position: int, end: int) -> tuple[int, int, int]:
    """Read one cell by the pattern. Returns the days or NO_DATE, the time of day, and the zone's offset."""
    if steps[0] == _SINCE_1970:
        days, time = read_seconds_since_1970(data, position, end)
        return days, time, 0
    year = month = day = 1
    hour = half_day = minute = second = fraction = 0
    offset = NO_ZONE
    for step in range(0, len(steps), 4):
        kind, start = steps[step], position
        if kind == _BYTE:
            position += byte_at(data, position, end) in (steps[step + 1], steps[step + 2])
        elif kind == _BLANKS:
            position = _skip_blanks(data, position, end)
        elif kind == _MONTH_NAME:
            month, position = read_month_name(data, position, end)
        elif kind == _FRACTION:
            fraction, position = read_fraction(data, position, min(end, position + 9))
        elif kind == _HALF_DAY:
            half_day, position = read_half_day(data, position, end)
        elif kind == _ZONE:
            offset, position = read_zone(data, position, end)
        else:
            value, position = _read_numeric_field(steps, step, data, position, end)
            if kind == _YEAR:
                year = value
            elif kind == _SHORT_YEAR:
                year = value + (1900 if value >= _FIRST_SHORT_YEAR else 2000)
            elif kind == _MONTH:
                month = value
            elif kind == _DAY:
                day = value
            elif kind == _MINUTE:
                minute = value
            elif kind == _SECOND:
                second = value
            else:
                hour = value if kind == _HOUR else value % 12
        if position == start:  # A step that does not match reads nothing.
            return NO_DATE, 0, 0
    days = days_since_1970(year, month, day) if position == end else NO_DATE
    return days, time_of_day(hour + half_day, minute, second, fraction), offset


@helper
def _skip_blanks(data: Bytes, position: int, end: int) -> int:
    while byte_at(data, position, end) in (SPACE, TAB):
        position += 1
    return position


@helper
def _read_numeric_field(steps: Int64s, step: int, data: Bytes, start: int, end: int) -> tuple[int, int]:
    """The value of as many digits as one step allows, and their end, which is `start` if they do not fit."""
    kind, fewest, most, highest = steps[step], steps[step + 1], steps[step + 2], steps[step + 3]
    first = start + 1 if kind == _DAY and byte_at(data, start, end) == SPACE else start
    value, stop, limit = 0, first, min(end, first + most)
    while is_digit(byte_at(data, stop, limit)):
        longer = value * 10 + byte_at(data, stop, limit) - ZERO
        if longer > highest:
            break
        value, stop = longer, stop + 1
    if stop - first < fewest or (kind == _SHORT_HOUR and value == 0):
        return 0, start
    return value, stop
