"""Non-negative integers in seven bits a byte, low bits first; the top bit says that more follows."""

from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, load_byte, store_byte

MAX_VARINT_BYTES = 9


@helper
def write_varint(out: Bytes, position: int, value: int) -> int:
    """Returns the position after it."""
    while value > 0x7F:
        store_byte(out, position, value | 0x80)
        value >>= 7
        position += 1
    store_byte(out, position, value)
    return position + 1


@helper
def read_varint(data: Bytes, position: int) -> tuple[int, int]:
    """Returns the value, and the position after it."""
    byte = load_byte(data, position)
    value = byte & 0x7F
    shift = 7
    while byte > 0x7F:
        position += 1
        byte = load_byte(data, position)
        value |= (byte & 0x7F) << shift
        shift += 7
    return value, position + 1
