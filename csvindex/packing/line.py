"""A column of integers as a straight line and each value's distance from it: FOR with a delta built in.

    column   width | size of the base, size of the slope (4 bits each) | base | slope | distances, packed

Value i is `base + (slope * i >> 8) + distance[i]`, so any one is read without the others. A counter takes no
bits at all. The base and the slope are zigzagged and little-endian, and values lie within 2**60 of zero.
"""

from csvindex.native.jit import helper, rare_helper
from csvindex.native.primitives import Bytes, Int64s, bit_width, item, load_word, set_item, store_word
from csvindex.packing.bits import low_mask, pack, packed_value, storable_width, zigzag

MAX_VALUE_BITS = 60
MAX_HEADER_BYTES = 18
_FRACTION_BITS = 8
_MAX_SLOPED_SPAN = 2**52  # Then `slope * i` cannot overflow.

Line = tuple[int, int, int, int]  # The position of the distances, their width, the base and the slope.


@helper
def _read_zigzag(data: Bytes, position: int, num_bytes: int) -> int:
    value = load_word(data, position) & low_mask(8 * num_bytes)
    return value >> 1 ^ -(value & 1)


@rare_helper
def fit_line(values: Int64s, count: int) -> tuple[int, int, int]:
    """The width, base and slope of a line through the first and last values, or a flat one if as good."""
    first = item(values, 0)
    span = item(values, count - 1) - first
    slope = (span << _FRACTION_BITS) // (count - 1) if count > 2 and abs(span) < _MAX_SLOPED_SPAN else 0
    low = high = least = most = first
    height = 0
    for index in range(count):
        value = item(values, index)
        distance = value - (height >> _FRACTION_BITS)
        low, high, least, most = min(low, value), max(high, value), min(least, distance), max(most, distance)
        height += slope
    if bit_width(most - least) < bit_width(high - low):
        return storable_width(bit_width(most - least)), least, slope
    return storable_width(bit_width(high - low)), low, 0


@rare_helper
def write_line(values: Int64s, count: int, fit: tuple[int, int, int], out: Bytes, position: int) -> int:
    """Returns the column's end. It overwrites `values`, and up to 8 bytes of `out` after that end."""
    width, base, slope = fit
    base_bytes, slope_bytes = (bit_width(zigzag(base)) + 7) >> 3, (bit_width(zigzag(slope)) + 7) >> 3
    store_word(out, position, width | base_bytes << 8 | slope_bytes << 12)
    store_word(out, position + 2, zigzag(base))
    store_word(out, position + 2 + base_bytes, zigzag(slope))
    position += 2 + base_bytes + slope_bytes
    if not width:
        return position
    height = 0
    for index in range(count):
        set_item(values, index, item(values, index) - base - (height >> _FRACTION_BITS))
        height += slope
    return pack(values, 0, count, width, out, position)


@helper
def open_line(data: Bytes, position: int) -> Line:
    header = load_word(data, position)
    base_bytes, slope_bytes = header >> 8 & 15, header >> 12 & 15
    base = _read_zigzag(data, position + 2, base_bytes)
    slope = _read_zigzag(data, position + 2 + base_bytes, slope_bytes)
    return position + 2 + base_bytes + slope_bytes, header & 0xFF, base, slope


@helper
def line_value(data: Bytes, line: Line, index: int) -> int:
    position, width, base, slope = line
    return base + (slope * index >> _FRACTION_BITS) + packed_value(data, position, width, index)
