"""Non-negative integers in seven bits a byte, low bits first; the top bit says that more follows."""

from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, load_byte, store_byte

MAX_VARINT_BYTES = 9


@helper
def write_varint(out: Bytes, position: int, value: int) -> int:
    """Returns the position after the varint."""
    while value > 0x7F:
        store_byte(out, position, value | 0x80)
        value >>= 7
        position += 1
    store_byte(out, position, value)
    return position + 1


@helper
def read_varint(data: Bytes, position: int) -> tuple[int, int]:
    """Returns the value, and the position after it."""
    value = load_byte(data, position)
    if value < 0x80:
        return value, position + 1
    value += (load_byte(data, position + 1) << 7) - 0x80
    if value < 0x4000:
        return value, position + 2
    value += (load_byte(data, position + 2) << 14) - 0x4000
    shift, position = 21, position + 3
    while value >> shift:  # That is the top bit of the byte just read, so more follows.
        value += (load_byte(data, position) - 1) << shift
        shift, position = shift + 7, position + 1
    return value, position
