"""Bit packing: values of one width, low bits first, with no gaps between them."""

from typing import Any

from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, Int64s, item, load_word, shift_right, store_word
from csvindex.native.wrapping import wrapping_multiply

# One unaligned load holds any value up to this width. A wider one is stored in 64 bits.
MAX_PACKED_WIDTH = 56
EACH_BYTE = 0x0101010101010101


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
def pack(values: Int64s, first: int, count: int, width: int, out: Bytes, position: int) -> int:
    """Write the low `width` bits of `count` values. Returns their end, and overwrites up to 8 bytes more."""
    end = position + packed_size(count, width)
    mask = low_mask(width)
    pending = num_pending = 0
    stop, step = first + count, 2 if 2 * width <= MAX_PACKED_WIDTH else 1
    while first < stop:
        value, num_bits = item(values, first) & mask, width
        if step == 2 and first + 1 < stop:  # Storing two values at once halves the dependent shifts.
            value, num_bits = value | (item(values, first + 1) & mask) << width, 2 * width
        pending |= value << num_pending
        num_pending += num_bits
        store_word(out, position, pending)
        position += num_pending >> 3
        pending = 0 if width == 64 else shift_right(pending, num_pending & 56)
        num_pending &= 7
        first += step
    return end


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
