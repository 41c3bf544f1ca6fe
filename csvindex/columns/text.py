"""Compiled work on many byte strings: numbering the distinct ones, sorting and copying them."""

import numpy as np

from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, common_length, copy_bytes
from csvindex.native.primitives import Bytes, Int64s, folded_multiply, load_byte, load_word

HASH_FACTOR = 0x2545F4914F6CDD1D


@helper
def hash_word(data: Bytes, start: int, end: int) -> int:
    state = end - start
    while end - start >= 8:
        state = folded_multiply(state ^ load_word(data, start), HASH_FACTOR)
        start += 8
    tail = load_word(data, start) & (1 << 8 * (end - start)) - 1
    return folded_multiply(state ^ tail << 8, HASH_FACTOR)


@helper
def compare_words(words: Spans, left: int, right: int) -> int:
    """Negative, zero or positive. The order of UTF-8 bytes is the order of code points."""
    left_start, right_start = words.starts[left], words.starts[right]
    left_length, right_length = words.ends[left] - left_start, words.ends[right] - right_start
    limit = min(left_length, right_length)
    same = common_length(words.data, left_start, words.data, right_start, limit)
    if same == limit:
        return left_length - right_length
    return load_byte(words.data, left_start + same) - load_byte(words.data, right_start + same)


@kernel
def number_words(words: Spans, chosen: Int64s, slots: Int64s, entries: Int64s, ids: Int64s) -> int:
    """Number the distinct words in order of appearance. Returns how many, or -1 if `entries` fills up."""
    mask = len(slots) - 1
    num_entries = 0
    for index in range(len(chosen)):
        word = chosen[index]
        slot = hash_word(words.data, words.starts[word], words.ends[word]) & mask
        while slots[slot] and compare_words(words, entries[slots[slot] - 1], word):
            slot = slot + 1 & mask
        if not slots[slot]:
            if num_entries == len(entries):
                return -1
            entries[num_entries] = word
            num_entries += 1
            slots[slot] = num_entries
        ids[index] = slots[slot] - 1
    return num_entries


@kernel
def merge_pairs(words: Spans, chosen: Int64s, order: Int64s, stretch: int, out: Int64s) -> None:
    """One round of a merge sort: `order` is sorted within each stretch, `out` within each two."""
    count = len(order)
    for first in range(0, count, 2 * stretch):
        middle, end = min(first + stretch, count), min(first + 2 * stretch, count)
        left, right = first, middle
        for at in range(first, end):
            if right == end or (
                left < middle and compare_words(words, chosen[order[left]], chosen[order[right]]) <= 0
            ):
                out[at] = order[left]
                left += 1
            else:
                out[at] = order[right]
                right += 1


def order_words(words: Spans, chosen: Int64s) -> Int64s:
    """The argsort of the chosen words."""
    order, spare = np.arange(len(chosen)), np.empty(len(chosen), np.int64)
    for level in range((len(chosen) - 1).bit_length()):
        merge_pairs(words, chosen, order, 1 << level, spare)
        order, spare = spare, order
    return order


@kernel
def extreme_words(words: Spans) -> tuple[int, int]:
    """The numbers of the least word and of the greatest. There must be one."""
    least = greatest = 0
    for word in range(len(words.starts)):
        if compare_words(words, word, least) < 0:
            least = word
        elif compare_words(words, word, greatest) > 0:
            greatest = word
    return least, greatest


@kernel
def join_words(words: Spans, chosen: Int64s, out: Bytes, position: int) -> None:
    for word in chosen:
        start = words.starts[word]
        position = copy_bytes(out, position, words.data, start, words.ends[word] - start)
