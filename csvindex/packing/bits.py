"""Bit packing: values of one width, low bits first, with no gaps between them."""

from typing import Any

from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, Int64s, item, load_word, shift_right, store_word
from csvindex.native.wrapping import wrapping_multiply

# One unaligned load holds any value up to this width. A wider one is stored in 64 bits.
MAX_PACKED_WIDTH = 56
EACH_BYTE = 0x0101010101010101

_Cursor = tuple[int, int, int]  # A position, and the bits that are pending there with their number.


@helper
def storable_width(width: int) -> int:
    return width if width <= MAX_PACKED_WIDTH else 64


@helper
def packed_size(count: int, width: int) -> int:
    return (count * width + 7) >> 3


@helper
def low_mask(width: int) -> int:
    return -1 if width == 64 else (1 << width) - 1


@helper
def zigzag(values: Any) -> Any:
    """0, -1, 1, -2 become 0, 1, 2, 3, so that a small negative number has leading zeros too."""
    return values << 1 ^ values >> 63


def unzigzag(values: Any) -> Any:
    """The inverse of `zigzag`. Both take a number or an array."""
    return (values >> 1 & 2**63 - 1) ^ -(values & 1)


@helper
def _pack_groups(
    values: Int64s, first: int, stop: int, width: int, group_size: int, out: Bytes, cursor: _Cursor
) -> tuple[int, _Cursor]:
    """Pack `group_size` values with each store. Returns the first value that is left, and the cursor."""
    (position, pending, num_pending), mask = cursor, (1 << width) - 1
    while first + group_size <= stop:
        group = 0
        for number in range(group_size):
            group |= (item(values, first + number) & mask) << number * width
        pending |= group << num_pending
        num_pending += group_size * width
        store_word(out, position, pending)
        position += num_pending >> 3
        pending, num_pending = shift_right(pending, num_pending & 56), num_pending & 7
        first += group_size
    return first, (position, pending, num_pending)


@helper
def pack(values: Int64s, first: int, count: int, width: int, out: Bytes, position: int) -> int:
    """Write the low `width` bits of `count` values. Returns their end, and overwrites up to 8 bytes more."""
    stop, cursor = first + count, (position, 0, 0)
    if width == 64:
        for number in range(count):
            store_word(out, position + 8 * number, item(values, first + number))
        return position + 8 * count
    if 4 * width <= MAX_PACKED_WIDTH:
        first, cursor = _pack_groups(values, first, stop, width, 4, out, cursor)
    elif 2 * width <= MAX_PACKED_WIDTH:
        first, cursor = _pack_groups(values, first, stop, width, 2, out, cursor)
    _pack_groups(values, first, stop, width, 1, out, cursor)
    return position + packed_size(count, width)


@helper
def packed_value(data: Bytes, position: int, width: int, index: int) -> int:
    first_bit = index * width
    return (load_word(data, position + (first_bit >> 3)) >> (first_bit & 7)) & low_mask(width)


@helper
def squeezed(word: int, bits: int) -> int:
    """The low `bits` of each byte, side by side."""
    word &= wrapping_multiply(low_mask(bits), EACH_BYTE)
    word = word & 0x00FF00FF00FF00FF | (word >> 8 & 0x00FF00FF00FF00FF) << bits
    word = word & 0x0000FFFF0000FFFF | (word >> 16 & 0x0000FFFF0000FFFF) << 2 * bits
    return word & 0xFFFFFFFF | shift_right(word, 32) << 4 * bits
