"""What the number and date parsers share: a cell's status, trimming, null markers and runs of digits."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import helper
from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes, bit_width, load_byte, load_word, shift_right, trailing_zeros
from csvindex.values.spelling import Evidence

Statuses = NDArray[np.uint8]

# A status is a set of these bits, so one OR sums up many cells. A null or bad cell has the value 0.
OK = 0
NULL = 1
BAD = 2
WIDE = 4  # A number that an int64 with up to 18 decimals cannot hold exactly, or inf or nan.
LEADING_ZEROS = 8  # A number such as 007, which may be WIDE too.
UNREAD = 128  # The kernel for plain cells leaves this cell to the general one. No caller sees it.

SPACE, TAB, PLUS, MINUS, POINT, COMMA, SLASH, COLON, ZERO = b" \t+-.,/:0"
POWERS_OF_TEN = 10 ** np.arange(19, dtype=np.int64)

_EACH_BYTE = 0x0101010101010101


class Values(NamedTuple):
    """Cells as floats, days or microseconds. A float that is WIDE has its value."""

    values: NDArray[Any]
    statuses: Statuses
    seen: int  # The OR of the statuses.
    evidence: Evidence


def room_for(cells: Spans) -> tuple[NDArray[np.int64], Statuses]:
    return np.empty(len(cells.starts), np.int64), np.empty(len(cells.starts), np.uint8)


def word_of(text: str) -> int:
    """Up to eight bytes of UTF-8, as `load_word` sees them."""
    return int.from_bytes(text.encode(), "little")


NO_BREAK_SPACE, NARROW_SPACE = word_of("\xa0"), word_of("\u202f")
_NA, _N_A, _NULL, _ESCAPED_N = map(word_of, ("na", "n/a", "null", "\\N"))


@helper
def byte_at(data: Bytes, position: int, end: int) -> int:
    """The byte at `position`, or -1 at the end of the cell."""
    return load_byte(data, position) if position < end else -1


@helper
def skip(data: Bytes, position: int, end: int, byte: int) -> int:
    while byte_at(data, position, end) == byte:
        position += 1
    return position


@helper
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@helper
def skip_digits(data: Bytes, position: int, end: int) -> int:
    while is_digit(byte_at(data, position, end)):
        position += 1
    return position


@helper
def lower_case(word: int) -> int:
    """Lower the case of ASCII letters, for comparing only. Digits stay, but some other bytes change."""
    return word | (word & 0x40 * _EACH_BYTE) >> 1


@helper
def _length(word: int) -> int:
    return (bit_width(word) + 7) >> 3


@helper
def has_bytes(data: Bytes, position: int, end: int, word: int) -> bool:
    """Whether the bytes of `word` stand at `position`."""
    differences = (load_word(data, position) ^ word) << (64 - 8 * _length(word))
    return position + _length(word) <= end and differences == 0


@helper
def is_word(data: Bytes, start: int, end: int, word: int) -> bool:
    """Whether the span is just `word`, in any case."""
    differences = (lower_case(load_word(data, start)) ^ word) << (64 - 8 * _length(word))
    return end - start == _length(word) and differences == 0


@helper
def trim(data: Bytes, start: int, end: int) -> tuple[int, int]:
    while start < end:
        byte = load_byte(data, start)
        if byte in (SPACE, TAB):
            start += 1
        elif has_bytes(data, start, end, NO_BREAK_SPACE):
            start += 2
        elif has_bytes(data, start, end, NARROW_SPACE):
            start += 3
        else:
            break
    while start < end:
        byte = load_byte(data, end - 1)
        if byte in (SPACE, TAB):
            end -= 1
        elif has_bytes(data, max(end - 2, start), end, NO_BREAK_SPACE):
            end -= 2
        elif has_bytes(data, max(end - 3, start), end, NARROW_SPACE):
            end -= 3
        else:
            break
    return start, end


@helper
def is_null(data: Bytes, start: int, end: int) -> bool:
    return (
        start == end
        or is_word(data, start, end, _NA)
        or is_word(data, start, end, _N_A)
        or is_word(data, start, end, _NULL)
        or (end - start == 2 and has_bytes(data, start, end, _ESCAPED_N))
    )


@helper
def non_digits(values: int) -> int:
    """Set a bit in each of eight bytes that is not a digit. The bytes must first be XORed with "0"."""
    return (values | (values & 0x0F * _EACH_BYTE) + 6 * _EACH_BYTE) & ~(0x0F * _EACH_BYTE)


@helper
def read_digits(data: Bytes, position: int, end: int) -> tuple[int, int]:
    """The value and the length of a run of digits, eight at most, without a branch.

    text       2 1 1 6 8 . 2 3
    shifted    0 0 0 2 1 1 6 8
    pairs      0   2   11  68
    fours      2       1168
    """
    values = load_word(data, position) ^ ZERO * _EACH_BYTE
    num_digits = min(trailing_zeros(non_digits(values)) >> 3, end - position)
    half_shift = 32 - 4 * num_digits  # One shift by 64 bits would be undefined.
    values = values << half_shift << half_shift
    pairs = (values * 10 + shift_right(values, 8)) & 0x00FF00FF00FF00FF
    fours = (pairs * 100 + (pairs >> 16)) & 0x0000FFFF0000FFFF
    return (fours & 0xFFFF) * 10_000 + (fours >> 32), num_digits
