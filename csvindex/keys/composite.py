"""Joins the keys of several columns into the tuple keys that `codec.py` specifies."""

from collections.abc import Sequence

import numpy as np

from csvindex.keys.codec import PART_END, PART_ESCAPE
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    load_byte,
    load_word,
    store_byte,
    store_word,
    trailing_zeros,
)
from csvindex.native.wrapping import wrapping_add

_LOW_SEVEN_BITS = 0x7F7F7F7F7F7F7F7F
_MIDDLE_SIX_BITS = 0x7E7E7E7E7E7E7E7E


def join_parts(parts: Sequence[Spans]) -> Spans:
    """Make tuple keys, of which the i-th joins key i of each part. Unused bytes lie between them."""
    # Room for every byte to be escaped, and for a whole word to be stored at the end.
    room = np.full(len(parts[0].starts), len(parts) + 8, np.int64)
    for part in parts:
        room += 2 * (part.ends - part.starts)
    starts = np.cumsum(room) - room
    keys = Spans(np.empty(int(room.sum()) + PADDING, np.uint8), starts, starts.copy())
    for part in parts:
        _append_part(part, keys)
    return keys


@kernel
def _append_part(part: Spans, keys: Spans) -> None:
    for row in range(len(keys.ends)):
        end = _copy_escaped(keys.data, keys.ends[row], part.data, part.starts[row], part.ends[row])
        store_byte(keys.data, end, PART_END)
        keys.ends[row] = end + 1


@helper
def _copy_escaped(target: Bytes, at: int, data: Bytes, position: int, end: int) -> int:
    while position < end:
        word = load_word(data, position)
        store_word(target, at, word)
        # Set the top bit of each byte that is 0 or 1. Any other byte has that bit or carries into it.
        to_escape = ~(wrapping_add(word & _MIDDLE_SIX_BITS, _MIDDLE_SIX_BITS) | word | _LOW_SEVEN_BITS)
        num_plain = min(trailing_zeros(to_escape) >> 3, end - position)
        position += num_plain
        at += num_plain
        if num_plain < 8 and position < end:
            store_byte(target, at, PART_ESCAPE)
            store_byte(target, at + 1, load_byte(data, position) + 1)
            position += 1
            at += 2
    return at
