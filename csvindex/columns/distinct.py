"""Order-preserving dictionaries: the distinct values in order, and each value's rank among them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from csvindex.columns.text import HASH_FACTOR, number_words, order_words
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s, count_ones, folded_multiply, trailing_zeros, without_lowest_one

_FIRST_CAPACITY = 2048  # A hash table that fits the first-level cache.
_MAX_BITS_PER_VALUE = 32  # A bitmap of the whole domain beats hashing while it is no larger than this.


class Dictionary(NamedTuple):
    ids: Int64s
    entries: Int64s


@kernel
def number_values(values: Int64s, slots: Int64s, entries: Int64s, ids: Int64s) -> int:
    """Number the distinct values in order of appearance. Returns how many, or -1 if `entries` fills up."""
    mask = len(slots) - 1
    num_entries = 0
    for index in range(len(values)):
        value = values[index]
        slot = folded_multiply(value ^ value >> 32, HASH_FACTOR) >> 24 & mask
        while slots[slot] and entries[slots[slot] - 1] != value:
            slot = slot + 1 & mask
        if not slots[slot]:
            if num_entries == len(entries):
                return -1
            entries[num_entries] = value
            num_entries += 1
            slots[slot] = num_entries
        ids[index] = slots[slot] - 1
    return num_entries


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
    found = _by_hashing(number_values, values)
    return _reordered(found, np.argsort(float_order(found.entries) if are_floats else found.entries))


def word_dictionary(words: Spans, chosen: Int64s) -> Dictionary:
    """The dictionary of the chosen words. Its entries are indexes into `words`."""
    found = _by_hashing(lambda *arrays: number_words(words, *arrays), chosen)
    return _reordered(found, order_words(words, found.entries))


def _by_hashing(number: Callable[..., int], values: Int64s) -> Dictionary:
    """Starts again with a larger table if one fills up. That happens early, so little work is lost."""
    ids = np.empty(len(values), np.int64)
    capacity = _FIRST_CAPACITY
    while True:
        capacity = min(capacity, 1 << (len(values) - 1).bit_length())
        entries = np.empty(capacity, np.int64)
        num_entries = number(values, np.zeros(2 * capacity, np.int64), entries, ids)
        if num_entries >= 0:
            return Dictionary(ids, entries[:num_entries])
        capacity *= 8


def _reordered(found: Dictionary, order: Int64s) -> Dictionary:
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order))
    return Dictionary(ranks.take(found.ids), found.entries.take(order))
