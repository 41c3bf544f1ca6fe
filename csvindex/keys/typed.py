"""Turns number, date and time cells into the key bytes that `codec.py` specifies."""

import numpy as np
from numpy.typing import NDArray

from csvindex.keys.codec import LONG_TAG, MAX_INT_DIGITS, ZERO_TAG
from csvindex.keys.ints import int_key_parts
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, picked
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64s,
    load_byte,
    store_byte,
    store_word,
    swap_bytes,
    trailing_zeros,
)
from csvindex.values.cells import (
    BAD,
    LEADING_ZEROS,
    NULL,
    POWERS_OF_TEN,
    WIDE,
    ZERO,
    Statuses,
    is_digit,
    lower_case,
)
from csvindex.values.dates import parse_dates
from csvindex.values.number_syntax import INFINITE, LETTER_E, NOT_A_NUMBER, ROUNDED, Numbers
from csvindex.values.numbers import Decimals, has_long_numbers, nearest_floats, read_numbers
from csvindex.values.rounding import INFINITY_BITS, NAN_BITS, SIGN_BIT
from csvindex.values.spelling import TIMESTAMP, Evidence, Spelling
from csvindex.values.times import parse_times

_SLOT_BYTES = 9  # The longest key of an int64 or a float.
_STEP = 10**15  # A byte times this, plus a carry, fits an int64.


def encode_cells(
    cells: Spans, key_type: str, spelling: Spelling
) -> tuple[Spans, NDArray[np.bool_] | None, Evidence]:
    """Each cell's key, a mask of the bad cells if any, and the evidence. A bad cell has the null key."""
    if key_type == "float":
        numbers, seen, evidence = read_numbers(cells, spelling)
        values, statuses = nearest_floats(numbers, cells, spelling), numbers.statuses
        evidence |= Evidence.LONG_NUMBER * has_long_numbers(numbers)
        keys = float_keys(values, statuses)
    elif key_type in ("date", TIMESTAMP):
        parse = parse_dates if key_type == "date" else parse_times
        moments, statuses, seen, evidence = parse(cells, spelling)
        keys = int_keys(moments, statuses)
    else:
        numbers, seen, evidence = read_numbers(cells, spelling)
        statuses = numbers.statuses
        seen |= _make_whole(numbers)
        evidence |= Evidence.LEADING_ZEROS * bool(seen & LEADING_ZEROS)
        wide = np.flatnonzero(statuses & WIDE) if seen & WIDE else None
        # A wide int's key is shorter than its digits, which are all written out.
        num_extra_bytes = 0 if wide is None else int((cells.ends[wide] - cells.starts[wide]).sum())
        keys = int_keys(numbers.mantissas, statuses, num_extra_bytes)
        if wide is not None:
            seen |= _write_wide_keys(cells, numbers, wide, np.empty(MAX_INT_DIGITS, np.uint8), keys)
    return keys, statuses & BAD != 0 if seen & BAD else None, evidence


def parse_ints(cells: Spans, spelling: Spelling) -> Decimals:
    """Cells as an int key reads them. One that is WIDE is a sound int of more than 64 bits."""
    numbers, seen, evidence = read_numbers(cells, spelling)
    seen |= _make_whole(numbers)
    statuses = numbers.statuses
    if seen & WIDE:
        wide = np.flatnonzero(statuses & WIDE)
        if (is_bad := encode_cells(picked(cells, wide), "int", spelling)[1]) is not None:
            statuses[wide[is_bad]] = BAD
        numbers.mantissas[statuses & (WIDE | BAD) != 0] = 0
        seen = int(np.bitwise_or.reduce(statuses))
    return Decimals(numbers.mantissas, np.zeros_like(numbers.scales), statuses, seen, evidence)


def int_keys(values: Int64s, statuses: Statuses, num_extra_bytes: int = 0) -> Spans:
    keys = _empty_keys(len(values), num_extra_bytes)
    _write_int_keys(values, statuses, keys)
    return keys


def float_keys(values: NDArray[np.float64], statuses: Statuses) -> Spans:
    keys = _empty_keys(len(values))
    _write_float_keys(values.view(np.int64), statuses, keys)
    return keys


def _empty_keys(count: int, num_extra_bytes: int = 0) -> Spans:
    data = np.empty(count * _SLOT_BYTES + num_extra_bytes + PADDING, np.uint8)
    return Spans(data, np.empty(count, np.int64), np.empty(count, np.int64))


@kernel
def _write_float_keys(bits: Int64s, statuses: Statuses, keys: Spans) -> None:
    for cell in range(len(bits)):
        magnitude = bits[cell] & ~SIGN_BIT
        signed = NAN_BITS if magnitude > INFINITY_BITS else -magnitude if bits[cell] < 0 else magnitude
        word = 0 if statuses[cell] & (NULL | BAD) else signed ^ SIGN_BIT
        store_word(keys.data, 8 * cell, swap_bytes(word))
        keys.starts[cell] = 8 * cell
        keys.ends[cell] = 8 * cell + max(8 - (trailing_zeros(word) >> 3), 1)


@kernel
def _write_int_keys(values: Int64s, statuses: Statuses, keys: Spans) -> None:
    """Null and bad cells must have the value 0."""
    for cell in range(len(values)):
        tag, word, size = int_key_parts(values[cell])
        start = _SLOT_BYTES * cell
        store_byte(keys.data, start, 0 if statuses[cell] & (NULL | BAD) else tag)
        store_word(keys.data, start + 1, word)
        keys.starts[cell], keys.ends[cell] = start, start + size


@kernel
def _make_whole(numbers: Numbers) -> int:
    """Turn mantissas into ints, or mark their cells BAD. WIDE ones are left. Returns BAD if any is."""
    unusual = 0
    for cell in range(len(numbers.scales)):
        unusual |= numbers.scales[cell] | numbers.details[cell]
    if not unusual:
        return 0
    seen = 0
    for cell in range(len(numbers.scales)):
        is_bad = numbers.details[cell] & (INFINITE | NOT_A_NUMBER) != 0
        if not numbers.statuses[cell] & WIDE:
            whole, rest = divmod(numbers.mantissas[cell], POWERS_OF_TEN[numbers.scales[cell]])
            is_bad = rest != 0 or numbers.details[cell] & ROUNDED != 0
            numbers.mantissas[cell] = 0 if is_bad else whole
        if is_bad:
            numbers.statuses[cell] = seen = BAD
    return seen


@kernel
def _write_wide_keys(cells: Spans, numbers: Numbers, wide: Int64s, scratch: Bytes, keys: Spans) -> int:
    """Write the keys of the `wide` cells after all the slots. Returns BAD if any is not an int."""
    seen = 0
    position = _SLOT_BYTES * len(keys.starts)
    for cell in wide:
        num_digits = -numbers.scales[cell]
        rest = numbers.mantissas[cell]
        inverter = rest >> 63
        while rest:
            rest = rest // 10 if rest > 0 else (rest + 9) // 10
            num_digits += 1
        num_bytes = 0
        if 0 < num_digits <= MAX_INT_DIGITS:
            num_bytes = _read_magnitude(cells.data, cells.starts[cell], cells.ends[cell], num_digits, scratch)
        if not num_bytes:
            numbers.statuses[cell] = seen = BAD
            store_byte(keys.data, keys.starts[cell], 0)
            keys.ends[cell] = keys.starts[cell] + 1
            continue
        keys.starts[cell] = position
        store_byte(keys.data, position, min(ZERO_TAG + num_bytes, LONG_TAG) ^ inverter)
        position += 1
        if num_bytes > 8:
            store_word(keys.data, position, swap_bytes(num_bytes << 48) ^ inverter)
            position += 2
        for place in range(num_bytes):
            store_byte(keys.data, position + place, load_byte(scratch, num_bytes - 1 - place) ^ inverter)
        position += num_bytes
        keys.ends[cell] = position
    return seen


@helper
def _read_magnitude(data: Bytes, start: int, end: int, num_digits: int, out: Bytes) -> int:
    """Write a number's first `num_digits` significant digits in base 256, low byte first.

    Returns how many bytes that takes: 0 if the cell has fewer digits, or more that are not 0.
    """
    num_bytes = num_read = pending = 0
    factor = 1
    for position in range(start, end):
        byte = load_byte(data, position)
        if lower_case(byte) == LETTER_E:
            break
        if not is_digit(byte) or (byte == ZERO and num_read in (0, num_digits)):
            continue
        if num_read == num_digits:
            return 0
        pending, factor, num_read = pending * 10 + byte - ZERO, factor * 10, num_read + 1
        if factor == _STEP or num_read == num_digits:
            place = 0
            while place < num_bytes or pending:
                if place < num_bytes:
                    pending += load_byte(out, place) * factor
                store_byte(out, place, pending)
                pending >>= 8
                place += 1
            num_bytes, factor = place, 1
    return num_bytes if num_read == num_digits else 0
