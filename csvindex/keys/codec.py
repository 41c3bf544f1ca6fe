"""The bytes of typed and composite keys, in plain Python. They compare bytewise as their values do.

These bytes are saved, so they never change. A value has one key. In hexadecimal:

    None    00
    int     80+n, then the magnitude in n big-endian bytes, n <= 8       0: 80    300: 82 01 2C
            89, then n in 2 big-endian bytes, then the magnitude, n > 8
            Below zero: the key of the magnitude with every bit inverted.         -300: 7D FE D3
    date    The int key of its days since 1970-01-01.
    time    The int key of its microseconds since 1970-01-01, in UTC if it has a zone.
    float   2**63 plus the IEEE 754 bits of the magnitude (minus, below zero), in 8 big-endian bytes,
            without trailing zero bytes.    -inf: 00 10    0.0, -0.0: 80    inf: FF F0    NaN: FF F8
    tuple   Each part's key, with 00 written as 01 01 and 01 as 01 02, and then 00.
"""

import math
import re
import struct
from collections.abc import Sequence
from datetime import date, datetime, time
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from csvindex.errors import OptionError, OptionTypeError, phrase
from csvindex.regexes import regex
from csvindex.values.moment_text import read_moment
from csvindex.values.moments import DAY_MICROS, FIRST_MICROS, LAST_MICROS, datetime_of, is_day, span_of
from csvindex.values.spelling import TIME_TYPES

NULL_KEY = b"\x00"
NAN_KEY = b"\xff\xf8"
ABSENT_KEY = b"\xff\xff"  # No value of any type has this key, not even text.
MAX_INT_DIGITS = 1000

ZERO_TAG = 0x80
LONG_TAG = 0x89
PART_END = 0
PART_ESCAPE = 1

_INT_LIMIT = 10**MAX_INT_DIGITS
_EPOCH = date(1970, 1, 1).toordinal()
DAYS = range(date.min.toordinal() - _EPOCH, date.max.toordinal() - _EPOCH + 1)
_INVERTED = bytes(range(255, -1, -1))
_DOUBLE = struct.Struct(">d")
_PLAIN_NUMBER = regex(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.ASCII | re.I)
_EXAMPLES = {
    "int": "a number such as 42",
    "float": "a number such as 1.5",
    "date": "a date such as 2024-01-31",
    **dict.fromkeys(TIME_TYPES, "a time such as 2024-01-31T10:30:00"),
}

# Where a value lies from the key that is nearest to it.
_BELOW, _AT, _ABOVE = -1, 0, 1


def is_null(value: object) -> bool:
    """Whether `value` is None, or a null of pandas or NumPy. NaN is a float, not a null."""
    if isinstance(value, np.datetime64):
        return bool(np.isnat(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def encode_value(value: object, key_type: str) -> bytes:
    """The key that equals `value`, or `ABSENT_KEY` if none can."""
    key, side = _locate(value, key_type)
    return key if side == _AT else ABSENT_KEY


def decode_value(key: bytes, key_type: str) -> int | float | date | None:
    if key == NULL_KEY:
        return None
    if key_type == "float":
        bits = int.from_bytes(key.ljust(8, b"\0")) - 2**63
        return math.copysign(_DOUBLE.unpack(abs(bits).to_bytes(8))[0], bits)
    number = _int_of(key)
    if key_type in TIME_TYPES:
        return datetime_of(number, key_type)
    return date.fromordinal(number + _EPOCH) if key_type == "date" else number


def value_bounds(key_type: str) -> tuple[bytes, bytes]:
    """A half-open range of bytes that holds every key but None and NaN."""
    return NULL_KEY + b"\0", NAN_KEY if key_type == "float" else b"\xff"


def encode_bound(value: object, key_type: str, *, is_low: bool, inclusive: bool) -> bytes:
    """One end of the half-open range `low <= key < high`. None leaves that end open."""
    if value is None:
        return value_bounds(key_type)[0 if is_low else 1]
    key, side = _locate(value, key_type)
    if key in (NULL_KEY, NAN_KEY, ABSENT_KEY):
        raise OptionError(
            f"{_shown(value)} cannot bound a range, as nulls and NaN are outside every range. "
            f"Give {_EXAMPLES[key_type]}, or leave that end open."
        )
    if is_low != inclusive and side == _AT and is_whole_day(value, key_type):
        return _int_key(_int_of(key) + DAY_MICROS)
    is_past_key = is_low != inclusive if side == _AT else side == _ABOVE
    return key + b"\0" if is_past_key else key


def is_whole_day(value: object, key_type: str) -> bool:
    """Whether `value` is a day that bounds a range of timestamps, and so stands for all of its times."""
    return key_type in TIME_TYPES and is_day(_read_text(value, key_type) if isinstance(value, str) else value)


def join_key(parts: Sequence[bytes]) -> bytes:
    """The key of a tuple. The key of its first parts is a prefix of just the tuples with those parts."""
    return b"".join([part.replace(b"\1", b"\1\2").replace(b"\0", b"\1\1") + b"\0" for part in parts])


def split_key(key: bytes) -> list[bytes]:
    return [part.replace(b"\1\1", b"\0").replace(b"\1\2", b"\1") for part in key.split(b"\0")[:-1]]


def _int_key(number: int) -> bytes:
    magnitude = abs(number)
    num_bytes = (magnitude.bit_length() + 7) >> 3
    if num_bytes <= 8:
        key = ((ZERO_TAG + num_bytes) << 8 * num_bytes | magnitude).to_bytes(num_bytes + 1)
    else:
        key = (LONG_TAG << 16 | num_bytes).to_bytes(3) + magnitude.to_bytes(num_bytes)
    return key.translate(_INVERTED) if number < 0 else key


def _int_of(key: bytes) -> int:
    is_negative = key[0] < ZERO_TAG
    if is_negative:
        key = key.translate(_INVERTED)
    magnitude = int.from_bytes(key[3:] if key[0] == LONG_TAG else key[1:])
    return -magnitude if is_negative else magnitude


def _float_key(number: float) -> bytes:
    if number != number:
        return NAN_KEY
    bits = int.from_bytes(_DOUBLE.pack(abs(number)))
    return (2**63 - bits if number < 0 else 2**63 + bits).to_bytes(8).rstrip(b"\0")


def _locate(value: Any, key_type: str) -> tuple[bytes, int]:
    """A key with no other between it and `value`, and the side of it on which `value` lies."""
    if type(value) is int and key_type == "int" and value.bit_length() <= 64:
        return _int_key(value), _AT
    if isinstance(value, str):
        value = _read_text(value, key_type)
    if is_null(value):
        return NULL_KEY, _AT
    if key_type == "date":
        if isinstance(value, date | np.datetime64):
            return _locate_date(value)
    elif key_type in TIME_TYPES:
        if isinstance(value, date | np.datetime64):
            micros = span_of(value, key_type)[0]
            return _int_key(micros), _AT if FIRST_MICROS <= micros <= LAST_MICROS else _ABOVE
    elif isinstance(value, float | np.floating | Decimal):
        if key_type == "int":
            return _locate_int(value if isinstance(value, Decimal) else Decimal.from_float(float(value)))
        # A Decimal is rounded as a cell of the same digits is.
        return NAN_KEY if isinstance(value, Decimal) and value.is_nan() else _float_key(float(value)), _AT
    elif isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64):
        return _locate_int(int(value)) if key_type == "int" else _locate_int_among_floats(int(value))
    raise OptionTypeError(f"a key of type {type(value).__name__} cannot work with " + _remedy(key_type) + ".")


def _locate_int(number: int | Decimal) -> tuple[bytes, int]:
    if isinstance(number, Decimal):
        if number.is_nan():
            return ABSENT_KEY, _ABOVE
        is_huge = number.is_infinite() or (number != 0 and number.adjusted() >= MAX_INT_DIGITS)
    else:
        is_huge = abs(number) >= _INT_LIMIT
    if is_huge:
        return _int_key(_INT_LIMIT if number > 0 else -_INT_LIMIT), _ABOVE
    floor = math.floor(number)
    return _int_key(floor), _AT if floor == number else _ABOVE


def _locate_int_among_floats(number: int) -> tuple[bytes, int]:
    try:
        nearest = float(number)
    except OverflowError:
        nearest = math.inf if number > 0 else -math.inf
    return _float_key(nearest), _AT if number == nearest else _ABOVE if number > nearest else _BELOW


def _locate_date(moment: date | np.datetime64) -> tuple[bytes, int]:
    if isinstance(moment, np.datetime64):
        day = moment.astype("datetime64[D]")
        days = int(day.astype(np.int64))
        return _int_key(days), _AT if day == moment and days in DAYS else _ABOVE
    nanosecond = getattr(moment, "nanosecond", 0)  # A pandas Timestamp is finer than its time().
    has_time = isinstance(moment, datetime) and (moment.time() != time() or nanosecond != 0)
    return _int_key(moment.toordinal() - _EPOCH), _ABOVE if has_time else _AT


def _read_text(text: str, key_type: str) -> Decimal | date | None:
    trimmed = text.strip(" \t\xa0\u202f")
    if trimmed.lower() in ("", "na", "n/a", "null") or trimmed == "\\N":
        return None
    try:
        if key_type == "date":
            return datetime.fromisoformat(trimmed)
        if key_type in TIME_TYPES:
            if moment := read_moment(trimmed):
                return moment
        elif _PLAIN_NUMBER.fullmatch(trimmed := trimmed.replace("\u2212", "-")):
            return Decimal(trimmed)
    except (ValueError, InvalidOperation):
        pass
    remedy = _remedy(key_type) + ", spelled that way whatever the file's own spelling."
    raise OptionError(f"{_shown(text)} cannot be read as a key with " + remedy)


def _remedy(key_type: str) -> str:
    return phrase("`key_type={}`. Give {}", as_given(key_type), _EXAMPLES[key_type])


def as_given(key_type: str) -> str:
    return TIME_TYPES[0] if key_type in TIME_TYPES else key_type


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
