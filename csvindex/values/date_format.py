"""The `date_format` option: a `strptime` pattern, and the kernel that follows it."""

import functools
import re

import numpy as np

from csvindex.errors import OptionError, OptionTypeError
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes, Int64Grid, Int64s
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
from csvindex.values.gregorian import NO_DATE, days_since_1970, read_month_name

_YEAR, _MONTH, _DAY, _HOUR, _MINUTE, _SECOND, _FRACTION, _SHORT_YEAR, _MONTH_NAME, _BLANKS, _BYTE = range(11)

# A step is a kind, its fewest and most digits, and its highest value. A _BYTE is either of two values.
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
    "%f": (_FRACTION, 1, 9, 10**9 - 1),
}
_SAME_FIELD = {_SHORT_YEAR: _YEAR, _MONTH_NAME: _MONTH}
_FIRST_SHORT_YEAR = 69  # POSIX: 69 is 1969, and 68 is 2068.


def check_date_format(date_format: object) -> None:
    """Raise unless this is None or a pattern that can be followed."""
    if isinstance(date_format, str):
        steps_of(date_format)
    elif date_format is not None:
        raise OptionTypeError(f"date_format={date_format!r} is not text. Give a pattern such as '%d/%m/%Y'.")


@functools.lru_cache(maxsize=64)
def steps_of(date_format: str) -> Int64s:
    steps: list[tuple[int, int, int, int]] = []
    fields = set()
    for token in re.findall(r"%.?|[ \t]+|.", date_format.strip(" \t"), re.DOTALL):
        if step := _DIRECTIVES.get(token):
            field = _SAME_FIELD.get(step[0], step[0])
            if field in fields:
                raise OptionError(
                    f"date_format={date_format!r} reads a field again with {token}. "
                    "Name each once: %m is the month and %M the minute."
                )
            fields.add(field)
            steps.append(step)
        elif token[0] in " \t":
            steps.append((_BLANKS, 0, 0, 0))
        elif token[0] != "%" or token == "%%":
            literal = token[0].encode(errors="surrogatepass")
            steps += [(_BYTE, *cases, 0) for cases in zip(literal.lower(), literal.upper(), strict=True)]
        else:
            raise OptionError(
                f"date_format={date_format!r} has {token!r}, which is not supported. "
                f"Use {' '.join(_DIRECTIVES)} %% and literal text."
            )
    if _YEAR not in fields or (_DAY in fields and _MONTH not in fields):
        missing = "month (%m, %b or %B)" if _YEAR in fields else "year (%Y or %y)"
        raise OptionError(f"date_format={date_format!r} has no {missing}. Give a pattern such as '%d/%m/%Y'.")
    return np.array(steps, np.int64)


@kernel
def read_formatted_dates(cells: Spans, steps: Int64Grid, days: Int64s, statuses: Statuses) -> int:
    """Returns the OR of the statuses."""
    seen = 0
    for cell in range(len(days)):
        start, end = trim(cells.data, cells.starts[cell], cells.ends[cell])
        found = _follow(steps, cells.data, start, end)
        status = OK if found != NO_DATE else NULL if is_null(cells.data, start, end) else BAD
        days[cell] = found if status == OK else 0
        statuses[cell] = status
        seen |= status
    return seen


@helper
def _follow(steps: Int64Grid, data: Bytes, position: int, end: int) -> int:
    year = month = day = 1
    for step in range(len(steps)):
        kind = steps[step, 0]
        start = position
        if kind == _BYTE:
            position += byte_at(data, position, end) in (steps[step, 1], steps[step, 2])
        elif kind == _BLANKS:
            while byte_at(data, position, end) in (SPACE, TAB):
                position += 1
        elif kind == _MONTH_NAME:
            month, position = read_month_name(data, position, end)
        else:
            if kind == _DAY and byte_at(data, position, end) == SPACE:
                start = position = position + 1
            value = 0
            while position - start < steps[step, 2] and is_digit(byte_at(data, position, end)):
                longer = value * 10 + byte_at(data, position, end) - ZERO
                if longer > steps[step, 3]:
                    break
                value, position = longer, position + 1
            if position - start < steps[step, 1]:
                return NO_DATE
            if kind == _YEAR:
                year = value
            elif kind == _SHORT_YEAR:
                year = value + (1900 if value >= _FIRST_SHORT_YEAR else 2000)
            elif kind == _MONTH:
                month = value
            elif kind == _DAY:
                day = value
        if position == start:
            return NO_DATE
    return days_since_1970(year, month, day) if position == end else NO_DATE
