"""Times of day and zones, in microseconds, for kernels."""

from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes
from csvindex.values.cells import (
    COLON,
    COMMA,
    MINUS,
    PLUS,
    POINT,
    POWERS_OF_TEN,
    SPACE,
    byte_at,
    is_digit,
    is_word,
    lower_case,
    read_digits,
    skip,
    skip_digits,
    word_of,
)
from csvindex.values.gregorian import NO_DATE
from csvindex.values.moments import DAY_MICROS, FIRST_MICROS, LAST_MICROS

NO_TIME = NO_DATE
NO_ZONE = 2**62

_SECOND, _MINUTE = 10**6, 60 * 10**6
_MOST_SECONDS_DIGITS = 12  # They reach past the year 9999, so a count of milliseconds is refused.
_LETTER_T, _LETTER_Z, _AM, _PM, _UTC, _GMT = map(word_of, ("t", "z", "am", "pm", "utc", "gmt"))


@helper
def time_of_day(hour: int, minute: int, second: int, fraction: int) -> int:
    """Microseconds since midnight. A leap second is its minute's last microsecond, and 24:00 ends the day."""
    micros = (hour * 60 + minute) * _MINUTE + min(second * _SECOND + fraction, _MINUTE - 1)
    return micros if minute < 60 and second <= 60 and micros <= DAY_MICROS else NO_TIME


@helper
def timestamp_of(days: int, time: int, offset: int) -> int:
    """The timestamp, in UTC if there is a zone. It is NO_TIME outside the years 1 to 9999."""
    if days == NO_DATE or time == NO_TIME:
        return NO_TIME
    micros = days * DAY_MICROS + time - (0 if offset == NO_ZONE else offset)
    return micros if FIRST_MICROS <= micros <= LAST_MICROS else NO_TIME


@helper
def read_fraction(data: Bytes, position: int, end: int) -> tuple[int, int]:
    """The microseconds of the digits after a second's point, and their end. Finer digits are dropped."""
    value, num_digits = read_digits(data, position, min(end, position + 6))
    return value * POWERS_OF_TEN[6 - num_digits], skip_digits(data, position + num_digits, end)


@helper
def read_half_day(data: Bytes, position: int, end: int) -> tuple[int, int]:
    """Read AM or PM. Returns 0 or 12 hours, and the word's end, which is `position` if there is no word."""
    stop = min(end, position + 2)
    if is_word(data, position, stop, _PM):
        return 12, stop
    return 0, stop if is_word(data, position, stop, _AM) else position


@helper
def read_zone(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """Read a zone such as Z, +02:00 or GMT+2. Returns its offset and its end, or NO_ZONE and `start`."""
    if lower_case(byte_at(data, start, end)) == _LETTER_Z:
        return 0, start + 1
    stop = min(end, start + 3)
    position = stop if is_word(data, start, stop, _UTC) or is_word(data, start, stop, _GMT) else start
    sign = byte_at(data, position, end)
    if sign not in (PLUS, MINUS):
        return 0 if position > start else NO_ZONE, position
    hours, width = read_digits(data, position + 1, end)
    is_sound = width in (2, 4) or (width == 1 and position > start)
    position += 1 + width
    minutes = 0
    if width == 4:
        hours, minutes = hours // 100, hours % 100
    elif byte_at(data, position, end) == COLON:
        minutes, width = read_digits(data, position + 1, end)
        position += 1 + width
        is_sound &= width == 2
    if not is_sound or hours > 23 or minutes > 59:
        return NO_ZONE, start
    return (hours * 60 + minutes) * (_MINUTE if sign == PLUS else -_MINUTE), position


@helper
def _read_clock(data: Bytes, position: int, end: int, is_iso: bool) -> tuple[int, int, int]:
    """Read the hour, and any minute and second, as the number HHMMSS.

    Returns that number, how many of the three fields were there, and their end. A malformed clock has none.
    """
    hour, width = read_digits(data, position, end)
    position += width
    if is_iso and width in (4, 6):  # The basic form of ISO 8601 has no colons.
        return hour * (100 if width == 4 else 1), width >> 1, position
    if not 1 <= width <= 2:
        return 0, 0, position
    digits, num_fields = hour * 10_000, 1
    while num_fields < 3 and byte_at(data, position, end) == COLON:
        value, width = read_digits(data, position + 1, end)
        if width != 2:
            return 0, 0, position
        digits += value * (100 if num_fields == 1 else 1)
        position, num_fields = position + 3, num_fields + 1
    return digits, num_fields, position


@helper
def _starts_fraction(data: Bytes, position: int, end: int) -> bool:
    return byte_at(data, position, end) in (POINT, COMMA) and is_digit(byte_at(data, position + 1, end))


@helper
def read_seconds_since_1970(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """The days or NO_DATE, and the time of day in UTC, of a cell such as 1709294400 or -1.25."""
    sign = byte_at(data, start, end)
    first = start + (sign in (PLUS, MINUS))
    high, num_high = read_digits(data, first, end)
    low, num_low = read_digits(data, first + num_high, min(end, first + _MOST_SECONDS_DIGITS))
    position, fraction = first + num_high + num_low, 0
    if _starts_fraction(data, position, end):
        fraction, position = read_fraction(data, position + 1, end)
    micros = (high * POWERS_OF_TEN[num_low] + low) * _SECOND + fraction
    micros = -micros if sign == MINUS else micros
    if not num_high or position < end or not FIRST_MICROS <= micros <= LAST_MICROS:
        return NO_DATE, 0
    return micros // DAY_MICROS, micros % DAY_MICROS


@helper
def read_time(data: Bytes, position: int, end: int) -> tuple[int, int]:
    """The time and the zone's offset in what follows a date, such as "T10:30:00.5Z" or " 1:30 PM"."""
    gap = byte_at(data, position, end)
    is_iso = lower_case(gap) == _LETTER_T
    if not is_iso and gap not in (SPACE, COMMA, COLON):
        return NO_TIME, NO_ZONE
    digits, num_fields, position = _read_clock(data, skip(data, position + 1, end, SPACE), end, is_iso)
    if not num_fields:
        return NO_TIME, NO_ZONE
    hour, fraction, offset, is_sound = digits // 10_000, 0, NO_ZONE, num_fields > 1
    if num_fields == 3 and _starts_fraction(data, position, end):
        fraction, position = read_fraction(data, position + 1, end)
    if position < end:
        word = skip(data, position, end, SPACE)
        half_day, position = read_half_day(data, word, end)
        if position > word:  # With AM or PM, an hour from 1 to 12 is sound even if it has no minutes.
            hour, is_sound = hour % 12 + half_day, 1 <= hour <= 12
        offset, position = read_zone(data, skip(data, position, end, SPACE), end)
    if position < end or not is_sound:
        return NO_TIME, NO_ZONE
    return time_of_day(hour, digits // 100 % 100, digits % 100, fraction), offset
