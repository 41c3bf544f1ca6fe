"""PForDelta blocks of up to 32 values, read as unsigned 64-bit numbers.

    block      header | low bits of every value, packed | exceptions
    header     1 byte:   bits 0-4 width (to 30), bits 5-6 exceptions (to 3), bit 7 exception size - 1
               4 bytes:  0x1F, width, exceptions, exception size
    exception  1 to 8 bytes, little-endian: bits 0-4 its lane, the rest its bits above `width`

The thesis chains its exceptions through their slots. Naming each one's lane needs no forced extra
exceptions at small widths, and lets a vector or a GPU warp patch them all at once.
A block does not store how many values it has; its reader knows.
"""

import numpy as np

from csvindex.native.jit import helper, rare_helper
from csvindex.native.primitives import (
    MAX_NARROW_WIDTH,
    Bytes,
    Int64s,
    bit_width,
    count_ones,
    has_block_vectors,
    item,
    load_byte,
    load_word,
    set_item,
    shift_right,
    stack_words,
    store_byte,
    store_word,
    trailing_zeros,
    unpack_32,
    unpack_narrow_running_sums,
    unpack_running_sums,
    widened_patches,
    wider_than,
)
from csvindex.packing.bits import MAX_PACKED_WIDTH, low_mask, pack, packed_size, packed_value

BLOCK_VALUES = 32
LANE_BITS = 5
LONG_HEADER = 0x1F
MAX_BLOCK_BYTES = 4 + BLOCK_VALUES * (7 + 8)  # Every value 56 bits wide, and an 8-byte exception as well.
_WIDE_EXCEPTIONS = 0x80  # In a short header.
_MAX_NARROW_BITS = MAX_NARROW_WIDTH + 8 - LANE_BITS
_FEWEST_FOR_VECTORS = 4
MAX_HIGH_BITS = 64 - LANE_BITS
_MAX_SUMMED_BITS = 32 - LANE_BITS  # Then a block's sum fits a 32-bit lane.


@helper
def widest(values: Int64s, first: int, count: int) -> int:
    union = 0
    for lane in range(count):
        union |= item(values, first + lane)
    return bit_width(union)


@helper
def _exception_lanes(values: Int64s, first: int, count: int, width: int) -> int:
    if count == BLOCK_VALUES:
        return wider_than(values, first, width)
    lanes = 0
    for lane in range(count):
        lanes |= (shift_right(item(values, first + lane), width) != 0) << lane
    return lanes


@helper
def count_exceptions(values: Int64s, first: int, count: int, width: int) -> int:
    return count_ones(_exception_lanes(values, first, count, width))


@helper
def exception_bytes(high_bits: int) -> int:
    """The size of an exception that holds its lane and this many bits of its value."""
    return (high_bits + LANE_BITS + 7) >> 3


@helper
def has_short_header(width: int, num_exceptions: int, exception_size: int) -> bool:
    return width < LONG_HEADER and num_exceptions <= 3 and exception_size <= 2


@helper
def probe_width(values: Int64s, first: int, count: int, threshold: float) -> int:
    """The smallest width that leaves at most a `threshold` share of exceptions.

    It writes nothing. It counts the exceptions at each width from the widest down, until there are too many.
    """
    allowed = int(threshold * count)
    full_width = widest(values, first, count)
    width = full_width
    while allowed and width > max(0, full_width - MAX_HIGH_BITS):
        if count_exceptions(values, first, count, width - 1) > allowed:
            break
        width -= 1
    return width if width <= MAX_PACKED_WIDTH else 64


@helper
def _write_header(out: Bytes, position: int, width: int, num_exceptions: int, exception_size: int) -> int:
    if has_short_header(width, num_exceptions, exception_size):
        store_byte(out, position, width | num_exceptions << 5 | (exception_size - 1) << 7)
        return position + 1
    store_word(out, position, LONG_HEADER | width << 8 | num_exceptions << 16 | exception_size << 24)
    return position + 4


@helper
def write_block_at_width(
    values: Int64s, first: int, count: int, width: int, out: Bytes, position: int
) -> int:
    """Returns the block's end; up to 8 bytes after it are overwritten."""
    lanes = unvisited = _exception_lanes(values, first, count, width) if width < 64 else 0
    num_exceptions, high_union = count_ones(lanes), 0
    while unvisited:
        high_union |= shift_right(item(values, first + trailing_zeros(unvisited)), width)
        unvisited &= unvisited - 1
    exception_size = exception_bytes(bit_width(high_union))
    position = _write_header(out, position, width, num_exceptions, exception_size)
    position = pack(values, first, count, width, out, position)
    while lanes:
        lane = trailing_zeros(lanes)
        store_word(out, position, lane | shift_right(item(values, first + lane), width) << LANE_BITS)
        position += exception_size
        lanes &= lanes - 1
    return position


@helper
def write_block(values: Int64s, first: int, count: int, threshold: float, out: Bytes, position: int) -> int:
    return write_block_at_width(
        values, first, count, probe_width(values, first, count, threshold), out, position
    )


@helper
def read_header(data: Bytes, position: int) -> tuple[int, int, int, int]:
    """The width, the number of exceptions, the size of each, and where the packed bits start."""
    header = load_byte(data, position)
    if header != LONG_HEADER:
        return header & 31, header >> 5 & 3, (header >> 7) + 1, position + 1
    fields = load_word(data, position)
    return fields >> 8 & 0xFF, fields >> 16 & 0xFF, fields >> 24 & 0xFF, position + 4


@helper
def block_end(data: Bytes, position: int, count: int) -> int:
    width, num_exceptions, exception_size, position = read_header(data, position)
    return position + packed_size(count, width) + num_exceptions * exception_size


def _short_headers() -> tuple[Int64s, Int64s, Int64s]:
    """Three tables, indexed by the header byte of a full block.

    They give the most bits that a value can have, the block's size, and a mask for its exceptions' bytes.
    """
    header = np.arange(256)
    width, num_exceptions, exception_size = header & 31, header >> 5 & 3, (header >> 7) + 1
    patch_bytes = num_exceptions * exception_size
    return (
        width + 8 * exception_size - LANE_BITS,
        1 + 4 * width + patch_bytes,
        (1 << 8 * patch_bytes) - 1,
    )


_MAX_BITS, _BLOCK_SIZES, _PATCH_MASKS = _short_headers()  # A long header shows as more than 32 bits.


@helper
def _is_for_vectors(header: int, count: int, max_bits: int) -> bool:
    return has_block_vectors() and count == BLOCK_VALUES and item(_MAX_BITS, header) <= max_bits


@helper
def _patches(data: Bytes, position: int, header: int) -> tuple[int, int]:
    """The exceptions under a short header, in one word, and the block's end."""
    word = load_word(data, position + 1 + 4 * (header & 31))
    return word & item(_PATCH_MASKS, header), position + item(_BLOCK_SIZES, header)


@helper
def _wide_patches(data: Bytes, position: int, header: int) -> tuple[int, int]:
    """Like `_patches`, with each exception in two bytes."""
    patches, end = _patches(data, position, header)
    return patches if header >= _WIDE_EXCEPTIONS else widened_patches(patches), end


@helper
def _read_one_by_one(data: Bytes, position: int, count: int, out: Int64s, at: int) -> int:
    width, num_exceptions, exception_size, position = read_header(data, position)
    for lane in range(count):
        set_item(out, at + lane, packed_value(data, position, width, lane))
    position += packed_size(count, width)
    for _ in range(num_exceptions):
        exception = load_word(data, position) & low_mask(8 * exception_size)
        out[at + (exception & 31)] |= shift_right(exception, LANE_BITS) << width
        position += exception_size
    return position


@helper
def read_lanes(data: Bytes, start: int, end: int, first: int, count: int, out: Int64s, at: int) -> None:
    """Write `count` values of the block from `start` to `end`, from lane `first` on, to `out[at:]`."""
    width, num_exceptions, exception_size, position = read_header(data, start)
    for lane in range(count):
        set_item(out, at + lane, packed_value(data, position, width, first + lane))
    for _ in range(num_exceptions):
        end -= exception_size
        exception = load_word(data, end) & low_mask(8 * exception_size)
        lane = (exception & 31) - first
        if lane >= 0 and lane < count:
            set_item(out, at + lane, item(out, at + lane) | shift_right(exception, LANE_BITS) << width)


@helper
def _read_narrow_part(data: Bytes, position: int, count: int, base: int, out: Int64s, at: int) -> int:
    """A list's last block is decoded as if it were full, and only the sums that it has are kept."""
    header, sums = load_byte(data, position), stack_words()
    end = position + 1 + packed_size(count, header & 31)
    patches = load_word(data, end) & item(_PATCH_MASKS, header)
    unpack_narrow_running_sums(data, position + 1, header & 31, patches, base, sums, 0)
    for first in range(0, BLOCK_VALUES, _FEWEST_FOR_VECTORS):  # The last copies overlap, and need no branch.
        start = min(first, count - _FEWEST_FOR_VECTORS)
        for lane in range(_FEWEST_FOR_VECTORS):
            set_item(out, at + start + lane, item(sums, start + lane))
    return end + (header >> 5)


@rare_helper
def _read_wide_running_sums(data: Bytes, position: int, count: int, base: int, out: Int64s, at: int) -> int:
    header = load_byte(data, position)
    if _is_for_vectors(header, count, _MAX_SUMMED_BITS):
        patches, end = _wide_patches(data, position, header)
        unpack_running_sums(data, position + 1, header & 31, patches, base, out, at)
        return end
    is_narrow = header < _WIDE_EXCEPTIONS and _is_for_vectors(header, BLOCK_VALUES, _MAX_NARROW_BITS)
    if is_narrow and count >= _FEWEST_FOR_VECTORS:
        return _read_narrow_part(data, position, count, base, out, at)
    end = _read_one_by_one(data, position, count, out, at)
    for lane in range(count):
        base += item(out, at + lane)
        set_item(out, at + lane, base)
    return end


@helper
def read_block(data: Bytes, position: int, count: int, out: Int64s, at: int) -> int:
    """Write the block's values to `out[at : at + count]`. Returns the block's end."""
    header = load_byte(data, position)
    if not _is_for_vectors(header, count, 32):
        return _read_one_by_one(data, position, count, out, at)
    patches, end = _wide_patches(data, position, header)
    unpack_32(data, position + 1, header & 31, patches, out, at)
    return end


@helper
def read_running_sums(data: Bytes, position: int, count: int, base: int, out: Int64s, at: int) -> int:
    """Like `read_block` for a block of gaps: writes `base` plus the sum of the gaps so far."""
    header = load_byte(data, position)
    if header < _WIDE_EXCEPTIONS and _is_for_vectors(header, count, _MAX_NARROW_BITS):
        patches, end = _patches(data, position, header)
        unpack_narrow_running_sums(data, position + 1, header & 31, patches, base, out, at)
        return end
    return _read_wide_running_sums(data, position, count, base, out, at)
