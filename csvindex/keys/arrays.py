"""Arrays of numbers, dates and times as the key bytes that `codec.py` specifies, and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.keys.codec import ABSENT_KEY, DAYS, ZERO_TAG
from csvindex.keys.typed import float_keys, int_keys
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s, load_byte, load_word, shift_right, swap_bytes
from csvindex.native.wrapping import wrapping_add
from csvindex.values.cells import BAD, NULL, UNREAD
from csvindex.values.dates import plain_dates
from csvindex.values.digits import spelled
from csvindex.values.moments import FIRST_MICROS, LAST_MICROS, span_of
from csvindex.values.numbers import nearest_floats, plain_numbers
from csvindex.values.rounding import SIGN_BIT
from csvindex.values.spelling import NAIVE, TIME_TYPES, TIMESTAMP, Evidence, Spelling
from csvindex.values.times import parse_times

_EXACT_FLOATS = 2**53
_DTYPES = {"int": "int64", "float": "float64", "date": "datetime64[D]"}


def encode_array(array: NDArray[Any], key_type: str) -> Spans | None:
    """Encode a whole array. Returns None if some key might differ from that of `codec.encode_value`."""
    values = np.asarray(array)
    is_null = np.zeros(len(values), np.bool_) | getattr(array, "mask", False)
    if key_type in TIME_TYPES:
        return _time_keys(values, is_null | np.isnat(values)) if values.dtype.kind == "M" else None
    if values.dtype.kind == "M":
        return _date_keys(values, is_null | np.isnat(values)) if key_type == "date" else None
    values = np.where(is_null, 0, values) if is_null.any() else values
    statuses, is_whole = is_null * np.uint8(NULL), values.dtype.kind in "iu"
    if key_type == "date" or values.dtype.itemsize > 8:
        return None
    if key_type == "float":
        fits = not is_whole or max(int(values.max()), -int(values.min())) <= _EXACT_FLOATS
        return float_keys(values.astype(np.float64), statuses) if fits else None
    if is_whole and int(values.max()) < 2**63:
        ints = np.ascontiguousarray(values, np.int64)
        return int_keys(ints, statuses) if key_type == "int" else None if is_null.any() else spelled(ints)
    if is_whole or key_type == "text":
        return None
    floats = values.astype(np.float64)
    is_absent = (floats != np.floor(floats)) | np.isinf(floats)
    floats[is_absent] = 0
    fits = abs(floats).max() < 2**63
    return _with_absent(int_keys(floats.astype(np.int64), statuses), is_absent) if fits else None


def _date_keys(moments: NDArray[Any], is_null: NDArray[np.bool_]) -> Spans:
    dates = moments.astype("datetime64[D]")
    days = np.where(is_null, 0, dates.astype(np.int64))
    is_absent = ~is_null & ((dates != moments) | (days < DAYS.start) | (days >= DAYS.stop))
    return _with_absent(int_keys(days, is_null * np.uint8(NULL)), is_absent)


def _time_keys(moments: NDArray[Any], is_null: NDArray[np.bool_]) -> Spans | None:
    known = moments[~is_null] if is_null.any() else moments
    for end in (known.min(), known.max()) if len(known) else ():
        if not FIRST_MICROS <= span_of(end, TIMESTAMP)[0] <= LAST_MICROS:
            return None
    micros = np.where(is_null, 0, moments.astype("datetime64[us]").view(np.int64))
    return int_keys(micros, is_null * np.uint8(NULL))


def _with_absent(keys: Spans, is_absent: NDArray[np.bool_]) -> Spans:
    """Overwrite the marked keys with ABSENT_KEY. It fits, as each key has a wider slot of its own."""
    starts = keys.starts[is_absent]
    for place, byte in enumerate(ABSENT_KEY):
        keys.data[starts + place] = byte
    keys.ends[is_absent] = starts + len(ABSENT_KEY)
    return keys


def encode_plain_texts(texts: Spans, key_type: str) -> Spans | None:
    """Encode keys written like 42, 1.5 or 2024-01-31. Returns None if any is written in another way."""
    if key_type in TIME_TYPES:
        micros, statuses, seen, evidence = parse_times(texts, Spelling())
        doubts = Evidence.AMBIGUOUS_DATE | Evidence.ZONE * (key_type == NAIVE)
        return None if seen & BAD or evidence & doubts else int_keys(micros, statuses)
    if key_type == "date":
        days, statuses, seen = plain_dates(texts)
        return None if seen & UNREAD else int_keys(days, statuses)
    numbers, seen, _ = plain_numbers(texts, ".")
    if seen & UNREAD or (key_type == "int" and numbers.scales.any()):
        return None
    if key_type == "int":
        return int_keys(numbers.mantissas, numbers.statuses)
    return float_keys(nearest_floats(numbers, texts, Spelling()), numbers.statuses)


@kernel
def _read_keys(keys: Spans, are_floats: bool, words: Int64s) -> bool:
    """Write each key's int, or its float's bits, to `words`. Returns False if an int is too wide.

    The word of a null key is arbitrary.
    """
    for key in range(len(words)):
        start, size = keys.starts[key], keys.ends[key] - keys.starts[key]
        if are_floats:
            signed = swap_bytes(load_word(keys.data, start)) & -1 << 64 - 8 * size ^ SIGN_BIT
            words[key] = wrapping_add(~signed, 1) | SIGN_BIT if signed < 0 else signed
            continue
        inverter = -(load_byte(keys.data, start) < ZERO_TAG)
        magnitude = shift_right(
            swap_bytes(load_word(keys.data, start + 1) ^ inverter), 72 - 8 * size & 63
        ) * (size > 1)
        is_least = inverter != 0 and magnitude == SIGN_BIT  # -2**63 is its own magnitude, as a word.
        if size > 9 or (magnitude < 0 and not is_least):
            return False
        words[key] = wrapping_add(magnitude ^ inverter, -inverter)
    return True


def decode_array(keys: Spans, key_type: str) -> NDArray[Any] | None:
    """The keys' values, masked at the null key. Returns None if one does not fit 64 bits."""
    words = np.empty(len(keys.starts), np.int64)
    if not _read_keys(keys, key_type == "float", words):
        return None
    values = words.view("datetime64[us]" if key_type in TIME_TYPES else _DTYPES[key_type])
    is_null = (keys.ends - keys.starts == 1) & (keys.data[keys.starts] == 0)
    words[is_null] = 0
    return np.ma.masked_array(values, is_null) if is_null.any() else values
