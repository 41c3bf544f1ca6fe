"""Sorting keys that fit a word once their shared prefix is dropped, as most numbers, dates and times do.

Each offset travels through the sort beside its key's word. So keys and offsets both come out in order, and
nothing is fetched from scattered places afterwards.

    first word     the key's bytes after the prefix, the first on top, less 2**63
    second word    the offset times 16, plus the number of those bytes
"""

from typing import NamedTuple

import numpy as np

from csvindex.lists.pieces import Pieces
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, copy_bytes
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64s,
    item,
    load_word,
    set_item,
    store_word,
    swap_bytes,
)
from csvindex.native.sorting import sort_pairs
from csvindex.packing.bits import low_mask

_SIZE_BITS = 4
_TOP_BIT = -(2**63)
_MOST_OFFSETS_PER_KEY = 2  # On average. Above that, it is cheaper to sort the keys and fetch their lists.
_UNSUITED = -1


class SortedKeys(NamedTuple):
    """Distinct keys in order. Key i has `offsets[bounds[i]:bounds[i + 1]]`."""

    keys: Spans
    offsets: Int64s
    bounds: Int64s
    most_offsets: int  # Of any one key.


@kernel
def _pair_up(keys: Spans, pieces: Pieces, prefix_size: int, pairs: Int64s) -> tuple[int, int]:
    """Returns the number of words in `pairs`, or _UNSUITED, and the longest key's size after the prefix."""
    at = longest = 0
    for key in range(len(keys.starts)):
        start = item(keys.starts, key) + prefix_size
        first, stop = item(pieces.starts, key), item(pieces.ends, key)
        size = item(keys.ends, key) - start
        if size > 8 or first < 0:
            return _UNSUITED, 0
        word = swap_bytes(load_word(keys.data, start) & low_mask(8 * size)) ^ _TOP_BIT
        longest = max(longest, size)
        set_item(pairs, at, word)
        set_item(pairs, at + 1, item(pieces.values, first) << _SIZE_BITS | size)
        # A second pair is always written, to spare a branch. The next key overwrites it if it is not needed.
        set_item(pairs, at + 2, word)
        set_item(pairs, at + 3, item(pieces.values, stop - 1) << _SIZE_BITS | size)
        if stop - first > 2:
            for number in range(1, stop - first):
                set_item(pairs, at + 2 * number, word)
                set_item(pairs, at + 2 * number + 1, item(pieces.values, first + number) << _SIZE_BITS | size)
        at += 2 * (stop - first)
    return at, longest


@kernel
def _group(
    pairs: Int64s, prefix: Bytes, data: Bytes, key_bounds: Int64s, offsets: Int64s, bounds: Int64s
) -> tuple[int, int]:
    """Returns the number of keys, and the most offsets of any. `prefix` is padded.

    The number of keys is _UNSUITED if two differ only in trailing zero bytes, and so have the same word.
    """
    prefix_size, last_word, last_size = len(prefix) - PADDING, ~item(pairs, 0), 0
    count = at = clashes = num_repeats = most_repeats = 0
    for number in range(len(offsets)):
        word, rest = item(pairs, 2 * number), item(pairs, 2 * number + 1)
        size, is_new = rest & low_mask(_SIZE_BITS), -(word != last_word)
        # The key is written either way, and kept only if it is new: a branch would be mispredicted.
        if prefix_size:
            copy_bytes(data, at, prefix, 0, prefix_size)
        store_word(data, at + prefix_size, swap_bytes(word ^ _TOP_BIT))
        set_item(offsets, number, rest >> _SIZE_BITS)
        set_item(key_bounds, count, at)
        set_item(bounds, count, number)
        count, at = count - is_new, at + (prefix_size + size & is_new)
        clashes, num_repeats = clashes | (size ^ last_size) & ~is_new, num_repeats + 1 & ~is_new
        last_word, last_size, most_repeats = word, size, max(most_repeats, num_repeats)
    key_bounds[count], bounds[count] = at, len(offsets)
    return _UNSUITED if clashes else count, most_repeats + 1


def sorted_as_words(keys: Spans, pieces: Pieces, prefix_size: int) -> SortedKeys | None:
    """Sort keys that all share their first `prefix_size` bytes.

    Returns None if the keys do not fit distinct words, if a piece is packed, or if there are many offsets.
    """
    if len(pieces.values) > _MOST_OFFSETS_PER_KEY * len(keys.starts):
        return None
    pairs = np.empty(2 * len(pieces.values) + 2, np.int64)
    num_words, longest = _pair_up(keys, pieces, prefix_size, pairs)
    if num_words == _UNSUITED:
        return None
    sort_pairs(pairs[:num_words], 64 - 8 * max(longest, 1))
    data = np.empty(len(keys.starts) * (prefix_size + longest) + prefix_size + PADDING, np.uint8)
    key_bounds, bounds = np.empty((2, len(keys.starts) + 1), np.int64)
    offsets = np.empty(num_words // 2 + 1, np.int64)  # The page writer reads one past the last offset.
    prefix = keys.data[keys.starts[0] :][: prefix_size + PADDING]
    count, most_offsets = _group(pairs, prefix, data, key_bounds, offsets[:-1], bounds)
    if count == _UNSUITED:
        return None
    distinct = Spans(data[: key_bounds[count] + PADDING], key_bounds[:count], key_bounds[1 : count + 1])
    return SortedKeys(distinct, offsets, bounds[: count + 1], most_offsets)
