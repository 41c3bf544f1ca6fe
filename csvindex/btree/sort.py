"""Sorting byte strings: a stable radix sort from the front, seven bytes at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s, bit_width, load_word, shift_right, swap_bytes

_WORD_BYTES = 7
_CONTINUES = 8  # A word's low four bits: how many bytes the key has left, up to this.
_SMALL_GROUP = 40  # Sorted by insertion.
_MAX_DIGIT_BITS = 14


class _Work(NamedTuple):
    order: Int64s  # Key numbers.
    words: Int64s  # Of the keys in `order`, at their group's depth.
    is_repeat: NDArray[np.bool_]  # Whether a key equals the one before it.
    spare_order: Int64s
    spare_words: Int64s
    counts: Int64s
    stack: Int64s  # Groups to be sorted: first, stop, depth.


@helper
def key_word(keys: Spans, key: int, depth: int) -> int:
    """Bytes `depth` to `depth + 7`, then the length left. Words compare as the keys do."""
    start = keys.starts[key] + depth
    left = min(keys.ends[key] - start, _CONTINUES)
    content = load_word(keys.data, start) & ((1 << 8 * min(left, _WORD_BYTES)) - 1)
    return shift_right(swap_bytes(content), 4) | left


@helper
def _push(stack: Int64s, height: int, first: int, stop: int, depth: int) -> int:
    if stop - first < 2:
        return height
    stack[height], stack[height + 1], stack[height + 2] = first, stop, depth
    return height + 3


@kernel
def _sort(keys: Spans, work: _Work) -> None:
    order, words, counts, stack = work.order, work.words, work.counts, work.stack
    for key in range(len(order)):
        order[key], words[key] = key, key_word(keys, key, 0)
    height = _push(stack, 0, 0, len(order), 0)
    while height:
        height -= 3
        first, stop, depth = stack[height], stack[height + 1], stack[height + 2]
        differences = 0
        for place in range(first, stop):
            differences |= words[place] ^ words[first]

        if not differences and words[first] & 15 < _CONTINUES:
            for place in range(first + 1, stop):
                work.is_repeat[place] = True
        elif not differences:
            for place in range(first, stop):
                words[place] = key_word(keys, order[place], depth + _WORD_BYTES)
            height = _push(stack, height, first, stop, depth + _WORD_BYTES)
        elif stop - first <= _SMALL_GROUP:
            for place in range(first + 1, stop):
                word, key, hole = words[place], order[place], place
                while hole > first and words[hole - 1] > word:
                    words[hole], order[hole] = words[hole - 1], order[hole - 1]
                    hole -= 1
                words[hole], order[hole] = word, key
            for place in range(first + 1, stop + 1):
                if place == stop or words[place] != words[first]:
                    height = _push(stack, height, first, place, depth)
                    first = place
        else:
            # The digit starts at the first bit that differs, so shared prefixes cost nothing.
            digit_bits = min(bit_width(stop - first), _MAX_DIGIT_BITS)
            shift, mask = max(0, bit_width(differences) - digit_bits), (1 << digit_bits) - 1
            for digit in range(mask + 1):
                counts[digit] = 0
            for place in range(first, stop):
                work.spare_words[place], work.spare_order[place] = words[place], order[place]
                counts[words[place] >> shift & mask] += 1
            target = first
            for digit in range(mask + 1):
                height = _push(stack, height, target, target + counts[digit], depth)
                counts[digit], target = target, target + counts[digit]
            for place in range(first, stop):
                digit = work.spare_words[place] >> shift & mask
                words[counts[digit]], order[counts[digit]] = work.spare_words[place], work.spare_order[place]
                counts[digit] += 1


def sort_keys(keys: Spans) -> tuple[Int64s, Int64s]:
    """The keys' numbers in key order, and the bounds of each run of equal keys among them."""
    size = len(keys.starts)
    work = _Work(
        order=np.empty(size, np.int64),
        words=np.empty(size, np.int64),
        is_repeat=np.zeros(size + 1, np.bool_),
        spare_order=np.empty(size, np.int64),
        spare_words=np.empty(size, np.int64),
        counts=np.empty(1 << _MAX_DIGIT_BITS, np.int64),
        stack=np.empty(3 * (size // 2), np.int64),  # Waiting groups are disjoint, and hold two keys or more.
    )
    _sort(keys, work)
    return work.order, np.flatnonzero(~work.is_repeat)
