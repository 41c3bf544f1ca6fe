"""Order-preserving dictionaries: the distinct values in order, and each value's rank among them."""

from typing import Any, NamedTuple

import numpy as np

from csvindex.btree.sort import sort_keys
from csvindex.native.jit import Kernel, helper, kernel, variants
from csvindex.native.memory import Spans, common_length, packed, picked, spans_of
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    count_ones,
    folded_multiply,
    load_word,
    trailing_zeros,
    without_lowest_one,
)

_HASH_FACTOR = 0x2545F4914F6CDD1D
_NO_WORDS = spans_of([])
_FIRST_CAPACITY = 2048  # A hash table that fits the first-level cache.
_MAX_BITS_PER_VALUE = 32  # A bitmap of the whole domain beats hashing while it is no larger than this.


class Dictionary(NamedTuple):
    ids: Int64s
    entries: Int64s


@helper
def _hash_word(data: Bytes, start: int, end: int) -> int:
    state = end - start
    while end - start >= 8:
        state = folded_multiply(state ^ load_word(data, start), _HASH_FACTOR)
        start += 8
    tail = load_word(data, start) & (1 << 8 * (end - start)) - 1
    return folded_multiply(state ^ tail << 8, _HASH_FACTOR)


@helper
def _are_equal(are_words: bool, words: Spans, left: int, right: int) -> bool:
    if not are_words:
        return left == right
    start, length = words.starts[left], words.ends[left] - words.starts[left]
    return (
        words.ends[right] - words.starts[right] == length
        and common_length(words.data, start, words.data, words.starts[right], length) == length
    )


@variants((False, True))
def _numberer(are_words: bool) -> Kernel:
    @kernel
    def number_values(words: Spans, values: Int64s, slots: Int64s, entries: Int64s, ids: Int64s) -> int:
        """Number the distinct values in order of appearance. Returns how many, or -1 if `entries` fills."""
        mask = len(slots) - 1
        num_entries = 0
        for index in range(len(values)):
            value = values[index]
            if are_words:
                slot = _hash_word(words.data, words.starts[value], words.ends[value]) & mask
            else:
                slot = folded_multiply(value ^ value >> 32, _HASH_FACTOR) >> 24 & mask
            while slots[slot] and not _are_equal(are_words, words, entries[slots[slot] - 1], value):
                slot = slot + 1 & mask
            if not slots[slot]:
                if num_entries == len(entries):
                    return -1
                entries[num_entries] = value
                num_entries += 1
                slots[slot] = num_entries
            ids[index] = slots[slot] - 1
        return num_entries

    return number_values


@kernel
def rank_in_domain(values: Int64s, low: int, present: Int64s, before: Int64s, out: Dictionary) -> int:
    """Mark the values in a bitmap. A value's id is the number of marks below it. Returns the marks' count."""
    for value in values:
        present[value - low >> 6] |= 1 << (value - low & 63)
    num_entries = 0
    for group in range(len(present)):
        before[group] = num_entries
        marks = present[group]
        while marks:
            out.entries[num_entries] = low + 64 * group + trailing_zeros(marks)
            num_entries += 1
            marks = without_lowest_one(marks)
    for index in range(len(values)):
        offset = values[index] - low
        out.ids[index] = before[offset >> 6] + count_ones(present[offset >> 6] & ~(-1 << (offset & 63)))
    return num_entries


def float_order(bits: Any) -> Any:
    """Integers that sort as the floats with these sign-extended bits do. It is its own inverse."""
    return bits ^ (bits >> 63 & 2**63 - 1)


def number_dictionary(values: Int64s, low: int, high: int, *, are_floats: bool) -> Dictionary:
    domain = high - low + 1
    if domain <= _MAX_BITS_PER_VALUE * len(values) and not (are_floats and low < 0):
        present = np.zeros((domain + 63) // 64, np.int64)
        out = Dictionary(np.empty(len(values), np.int64), np.empty(min(domain, len(values)), np.int64))
        num_entries = rank_in_domain(values, low, present, np.empty_like(present), out)
        return Dictionary(out.ids, out.entries[:num_entries])
    found = _by_hashing(values)
    return _reordered(found, np.argsort(float_order(found.entries) if are_floats else found.entries))


def word_dictionary(words: Spans, chosen: Int64s) -> Dictionary:
    """The dictionary of the chosen words. Its entries are indexes into `words`."""
    found = _by_hashing(chosen, words)
    distinct = packed(picked(words, found.entries))  # They are sorted sooner if they lie together.
    return _reordered(found, sort_keys(distinct)[0])


def _by_hashing(values: Int64s, words: Spans = _NO_WORDS) -> Dictionary:
    """Starts again with a larger table if one fills up. That happens early, so little work is lost."""
    ids = np.empty(len(values), np.int64)
    capacity = _FIRST_CAPACITY
    while True:
        capacity = min(capacity, 1 << (len(values) - 1).bit_length())
        entries = np.empty(capacity, np.int64)
        num_entries = _numberer(words is not _NO_WORDS)(
            words, values, np.zeros(2 * capacity, np.int64), entries, ids
        )
        if num_entries >= 0:
            return Dictionary(ids, entries[:num_entries])
        capacity *= 8


def _reordered(found: Dictionary, order: Int64s) -> Dictionary:
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order))
    return Dictionary(ranks.take(found.ids), found.entries.take(order))
