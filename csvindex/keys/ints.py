"""The key of an int64 in compiled code. `codec.py` specifies the bytes."""

from csvindex.keys.codec import ZERO_TAG
from csvindex.native.jit import helper
from csvindex.native.primitives import bit_width, swap_bytes
from csvindex.native.wrapping import unsigned_magnitude


@helper
def int_key_parts(value: int) -> tuple[int, int, int]:
    """The key's first byte, the bytes after it as a little-endian word, and its size."""
    inverter, magnitude = value >> 63, unsigned_magnitude(value)
    num_bytes = (bit_width(magnitude) + 7) >> 3
    word = swap_bytes(magnitude << (-8 * num_bytes & 63))
    return (ZERO_TAG + num_bytes) ^ inverter, word ^ inverter, 1 + num_bytes
