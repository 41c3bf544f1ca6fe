"""The proleptic Gregorian calendar and its English month names, for kernels."""

import numpy as np

from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes
from csvindex.values.cells import byte_at, lower_case

NO_DATE = -(2**62)

_NAMES = "january february march april may june july august september october november december"
_LETTERS = np.array([list(name.encode().ljust(10, b"\0")) for name in _NAMES.split()], np.uint8)
_LENGTHS = np.array([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
# Years are counted from March, which puts the leap day last.
_DAYS_SINCE_MARCH = np.array([0, 306, 337, 0, 31, 61, 92, 122, 153, 184, 214, 245, 275])
_EPOCH = 719_469  # What the sum in `days_since_1970` comes to on 1970-01-01.
_SEPTEMBER = 9


@helper
def days_since_1970(year: int, month: int, day: int) -> int:
    """The day's number, or NO_DATE unless there is such a day in the years 1 to 9999."""
    if not (1 <= year <= 9999 and 1 <= month <= 12 and 1 <= day <= _LENGTHS[month]):
        return NO_DATE
    if (month == 2) & (day == 29) and (year & 3 or (year % 100 == 0 and year % 400)):
        return NO_DATE
    year -= month <= 2
    centuries = year * 5243 >> 19  # year // 100
    return 365 * year + (year >> 2) - centuries + (centuries >> 2) + _DAYS_SINCE_MARCH[month] + day - _EPOCH


@helper
def read_month_name(data: Bytes, position: int, end: int) -> tuple[int, int]:
    """The month whose name, first three letters or "Sept" stands here, or else 0; and the word's end."""
    for month in range(1, 13):
        length = 0
        while True:
            letter = _LETTERS[month - 1, length]
            if not letter or lower_case(byte_at(data, position + length, end)) != letter:
                break
            length += 1
        if not letter or (month == _SEPTEMBER and length == 4):
            return month, position + length
        if length >= 3:
            return month, position + 3
    return 0, position
