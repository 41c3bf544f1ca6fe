"""Checking that gathered rows are UTF-8."""

from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import Bytes, below_mask, load_byte, trailing_zeros


@helper
def _character_bytes(text: Bytes, position: int) -> int:
    """The size of the character that is not ASCII at `position`, or 0 if it is invalid. See RFC 3629."""
    lead, second = load_byte(text, position), load_byte(text, position + 1)
    low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
    high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
    if not (0xC2 <= lead <= 0xF4 and low <= second <= high):
        return 0
    size = 2 + (lead >= 0xE0) + (lead >= 0xF0)
    for following in range(position + 2, position + size):
        if load_byte(text, following) & 0xC0 != 0x80:
            return 0
    return size


@kernel
def first_invalid(text: Bytes, size: int) -> int:
    """The position of the first byte that is not valid UTF-8, or `size`. The text ends in a line break."""
    position = 0
    while position < size:
        others = ~below_mask(text, position, 0x80)
        position += trailing_zeros(others)
        while others and position < size and load_byte(text, position) >= 0x80:
            num_bytes = _character_bytes(text, position)
            if not num_bytes:
                return position
            position += num_bytes
    return size
