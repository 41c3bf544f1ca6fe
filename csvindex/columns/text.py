"""Compiled work on many byte strings: numbering the distinct ones, sorting and copying them."""

import numpy as np

from csvindex.btree.sort import sort_keys
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, common_length, copy_bytes, is_at_most
from csvindex.native.primitives import PADDING, Bytes, Int64s, folded_multiply, load_word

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
def are_equal(words: Spans, left: int, right: int) -> bool:
    start, length = words.starts[left], words.ends[left] - words.starts[left]
    return (
        words.ends[right] - words.starts[right] == length
        and common_length(words.data, start, words.data, words.starts[right], length) == length
    )


@kernel
def number_words(words: Spans, chosen: Int64s, slots: Int64s, entries: Int64s, ids: Int64s) -> int:
    """Number the distinct words in order of appearance. Return their count, or -1 if `entries` fills."""
    mask = len(slots) - 1
    num_entries = 0
    for index in range(len(chosen)):
        word = chosen[index]
        slot = hash_word(words.data, words.starts[word], words.ends[word]) & mask
        while slots[slot] and not are_equal(words, entries[slots[slot] - 1], word):
            slot = slot + 1 & mask
        if not slots[slot]:
            if num_entries == len(entries):
                return -1
            entries[num_entries] = word
            num_entries += 1
            slots[slot] = num_entries
        ids[index] = slots[slot] - 1
    return num_entries


def order_words(words: Spans, chosen: Int64s) -> Int64s:
    """Return the order that sorts the chosen words. They are copied first, so that they lie together."""
    lengths = words.ends[chosen] - words.starts[chosen]
    ends, data = np.cumsum(lengths), np.empty(int(lengths.sum()) + PADDING, np.uint8)
    join_words(words, chosen, data, 0)
    return sort_keys(Spans(data, ends - lengths, ends))[0]


@kernel
def extreme_words(words: Spans) -> tuple[int, int]:
    """Return the numbers of the least word and the greatest. There must be at least one word."""
    least = greatest = 0
    for word in range(len(words.starts)):
        if not is_at_most(words, least, words, word):
            least = word
        elif not is_at_most(words, word, words, greatest):
            greatest = word
    return least, greatest


@kernel
def join_words(words: Spans, chosen: Int64s, out: Bytes, position: int) -> None:
    for word in chosen:
        start = words.starts[word]
        position = copy_bytes(out, position, words.data, start, words.ends[word] - start)
