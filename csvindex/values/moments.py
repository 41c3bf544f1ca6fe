"""Conversions between Python's dates and times and a timestamp's microseconds since 1970-01-01."""

from datetime import MAXYEAR, MINYEAR, UTC, date, datetime, timedelta

import numpy as np

from csvindex.errors import OptionTypeError
from csvindex.values.spelling import NAIVE, ZONED

DAY_MICROS = 86_400 * 10**6

_EPOCH, _UTC_EPOCH = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
FIRST_MICROS, LAST_MICROS = ((moment - _EPOCH) // _MICROSECOND for moment in (datetime.min, datetime.max))
_DAY_UNITS = ("Y", "M", "W", "D")
_PER_MICROSECOND = {"ns": 10**3, "ps": 10**6, "fs": 10**9, "as": 10**12}

Moment = date | np.datetime64


def datetime_of(micros: int, time_type: str) -> datetime:
    return (_UTC_EPOCH if time_type == ZONED else _EPOCH) + timedelta(microseconds=micros)


def is_day(moment: object) -> bool:
    if isinstance(moment, np.datetime64):
        return np.datetime_data(moment.dtype)[0] in _DAY_UNITS
    return isinstance(moment, date) and not isinstance(moment, datetime)


def span_of(moment: Moment, time_type: str) -> tuple[int, int]:
    """The moment's first microsecond, and the one after its last. Among zoned times, a naive one is UTC."""
    if isinstance(moment, np.datetime64):
        first = _micros_of(moment)
    elif not isinstance(moment, datetime):
        first = (moment - _EPOCH.date()).days * DAY_MICROS
    else:
        has_zone = moment.utcoffset() is not None
        if has_zone and time_type == NAIVE:
            raise OptionTypeError(
                f"{moment} has a zone, and the column's times have none, so they cannot be compared. "
                "Give the time without a zone, as the file's clock showed it."
            )
        if not MINYEAR <= moment.year <= MAXYEAR:  # To `datetime`, pandas shows another year instead.
            first = (moment.year - _EPOCH.year) << 62
        else:  # A subclass, such as that of pandas, would subtract in its own way.
            first = datetime.__sub__(moment, _UTC_EPOCH if has_zone else _EPOCH) // _MICROSECOND
    return first, first + (DAY_MICROS if is_day(moment) else 1)


def _micros_of(moment: np.datetime64) -> int:
    """NumPy's own conversion overflows for the earliest times of a fine unit, and far beyond the calendar."""
    unit, step = np.datetime_data(moment.dtype)
    if unit in _PER_MICROSECOND:
        return int(moment.astype(np.int64)) * step // _PER_MICROSECOND[unit]
    year = int(moment.astype("datetime64[Y]").astype(np.int64))
    return int(moment.astype("datetime64[us]").astype(np.int64)) if abs(year) < 10**5 else year << 62
