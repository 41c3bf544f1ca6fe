"""Sorting byte strings, stably.

Each key's leading bits that vary are packed above its number in one integer, and those are sorted. Keys that
then tie go through a radix sort from the front, seven bytes at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, common_length
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    bit_width,
    item,
    load_byte,
    load_word,
    prefetch,
    set_item,
    shift_right,
    swap_bytes,
    trailing_zeros,
)
from csvindex.native.sorting import sort_integers
from csvindex.packing.bits import low_mask, squeezed

_WORD_BYTES = 7
_CONTINUES = 8  # A word's low four bits: how many bytes the key has left, up to this.
_SMALL_GROUP = 24
_MAX_DIGIT_BITS = 14
_SIZE_BITS = 4
_WHOLE = -1  # Only equal keys tie.


class Survey(NamedTuple):
    prefix_size: int  # The bytes that all the keys share.
    ascends: bool
    is_repeat: NDArray[np.bool_]  # If they ascend, whether each equals the one before it.


class _Work(NamedTuple):
    order: Int64s  # Key numbers.
    words: Int64s  # Of the keys in `order`, at their group's depth.
    is_repeat: NDArray[np.bool_]  # Whether a key equals the one before it.
    spare_order: Int64s
    spare_words: Int64s
    counts: Int64s
    stack: Int64s  # Groups to be sorted: first, stop, depth.


@helper
def leading_word(data: Bytes, start: int, end: int) -> int:
    """A key's first seven bytes, and then its length. Words compare as the keys do."""
    left = min(end - start, _CONTINUES)
    content = load_word(data, start) & ((1 << 8 * min(left, _WORD_BYTES)) - 1)
    return shift_right(swap_bytes(content), 4) | left


@helper
def key_word(keys: Spans, key: int, depth: int) -> int:
    return leading_word(keys.data, item(keys.starts, key) + depth, item(keys.ends, key))


@helper
def _push(stack: Int64s, height: int, first: int, stop: int, depth: int) -> int:
    """A group of one is written and then left out, as a branch would be mispredicted."""
    set_item(stack, height, first)
    set_item(stack, height + 1, stop)
    set_item(stack, height + 2, depth)
    return height + 3 * (stop - first > 1)


@kernel
def _survey(keys: Spans, is_repeat: NDArray[np.bool_]) -> tuple[int, bool]:
    """Returns how many bytes all the keys share, and whether they ascend. If so, the repeats are marked."""
    data, count = keys.data, len(keys.starts)
    first, num_shared = keys.starts[0], keys.ends[0] - keys.starts[0]
    key = 1
    while key < count:
        last, start = item(keys.starts, key - 1), item(keys.starts, key)
        last_size, size = item(keys.ends, key - 1) - last, item(keys.ends, key) - start
        same = common_length(data, last, data, start, min(last_size, size))
        if same < last_size and (
            same == size or load_byte(data, last + same) > load_byte(data, start + same)
        ):
            break
        is_repeat[key] = same == size
        num_shared, key = min(num_shared, same), key + 1
    ascends = key == count
    first_word = load_word(data, first)
    while key < count and num_shared:
        start = item(keys.starts, key)
        most = min(num_shared, item(keys.ends, key) - start)
        if most <= 8:  # Without a branch to mispredict.
            num_shared = min(most, trailing_zeros(load_word(data, start) ^ first_word) >> 3)
        else:
            num_shared = common_length(data, first, data, start, most)
        key += 1
    return num_shared, ascends


@kernel
def _pack(keys: Spans, depth: int, number_bits: int, work: _Work) -> int:
    """Make `order` integers that sort as the keys do, but for ties. Returns how many bytes they hold.

    That is _WHOLE if only equal keys tie. Otherwise keys that tie are equal if their `spare_words` are.
    """
    order, in_any, in_all, longest = work.order, 0, -1, 0
    for key in range(len(order)):
        start = item(keys.starts, key) + depth
        size = item(keys.ends, key) - start
        mask = low_mask(8 * min(size, 8))
        word = load_word(keys.data, start) & mask
        in_any, in_all, longest = in_any | word, in_all & (word | ~mask), max(longest, size)
        set_item(order, key, swap_bytes(word))
    for shift in (32, 16, 8):
        in_any, in_all = in_any | in_any >> shift, in_all & in_all >> shift
    bits, num_bytes = bit_width((in_any ^ in_all) & 0xFF), min(longest, 8)
    room = 63 - number_bits
    is_whole = longest <= 8 and bits * num_bytes + _SIZE_BITS <= room
    dropped = bits * (8 - num_bytes) if is_whole else max(0, 8 * bits - room)
    for key in range(len(order)):
        word, size = squeezed(item(order, key), bits), item(keys.ends, key) - item(keys.starts, key) - depth
        if is_whole:
            word = shift_right(word, dropped) << _SIZE_BITS | size
        else:
            rest = (word & low_mask(dropped)) << _SIZE_BITS | size
            set_item(work.spare_words, key, rest if size <= 8 else ~key)
            word = shift_right(word, dropped)
        set_item(order, key, word << number_bits | key)
    return _WHOLE if is_whole else min(room // max(bits, 1), 8)


@helper
def _push_ties(
    keys: Spans, first: int, stop: int, depth: int, num_known: int, work: _Work, height: int
) -> int:
    """They share `num_known` more bytes, unless one of them is too short to have those."""
    shortest = depth + num_known
    for key in work.order[first:stop]:
        prefetch(keys.data, item(keys.starts, key) + depth)
        shortest = min(shortest, item(keys.ends, key) - item(keys.starts, key))
    for place in range(first, stop):
        set_item(work.words, place, key_word(keys, item(work.order, place), shortest))
        work.is_repeat[place] = False
    return _push(work.stack, height, first, stop, shortest)


@kernel
def _unpack(keys: Spans, depth: int, number_bits: int, num_known: int, work: _Work) -> int:
    """Make `order` key numbers again. Ties are repeats, or else go on the stack, whose height it returns."""
    order, height, first, last_word, last_rest, is_mixed = work.order, 0, 0, -1, 0, False
    for place in range(len(order)):
        word, key = item(order, place) >> number_bits, item(order, place) & low_mask(number_bits)
        rest, is_tie = item(work.spare_words, key) if num_known != _WHOLE else 0, word == last_word
        set_item(order, place, key)
        work.is_repeat[place] = is_tie & (rest == last_rest)
        if is_mixed & (not is_tie):
            height, is_mixed = _push_ties(keys, first, place, depth, num_known, work, height), False
        is_mixed |= is_tie & (rest != last_rest)
        first, last_word, last_rest = max(first, place * (not is_tie)), word, rest
    return _push_ties(keys, first, len(order), depth, num_known, work, height) if is_mixed else height


@helper
def _sort_by_insertion(first: int, stop: int, depth: int, work: _Work, height: int) -> int:
    for place in range(first + 1, stop):
        word, key, hole = item(work.words, place), item(work.order, place), place
        while hole > first and item(work.words, hole - 1) > word:
            set_item(work.words, hole, item(work.words, hole - 1))
            set_item(work.order, hole, item(work.order, hole - 1))
            hole -= 1
        set_item(work.words, hole, word)
        set_item(work.order, hole, key)
    for place in range(first + 1, stop):
        is_new = item(work.words, place) != item(work.words, place - 1)
        height += (_push(work.stack, height, first, place, depth) - height) * is_new
        first += (place - first) * is_new
    return _push(work.stack, height, first, stop, depth)


@helper
def _sort_by_digit(first: int, stop: int, depth: int, differences: int, work: _Work, height: int) -> int:
    """The digit starts at the first bit that differs, so shared prefixes cost nothing."""
    digit_bits, counts = min(bit_width(stop - first), _MAX_DIGIT_BITS), work.counts
    shift, mask = max(0, bit_width(differences) - digit_bits), (1 << digit_bits) - 1
    for digit in range(mask + 1):
        set_item(counts, digit, 0)
    for place in range(first, stop):
        set_item(work.spare_words, place, item(work.words, place))
        set_item(work.spare_order, place, item(work.order, place))
        digit = item(work.words, place) >> shift & mask
        set_item(counts, digit, item(counts, digit) + 1)
    target = first
    for digit in range(mask + 1):
        count = item(counts, digit)
        height = _push(work.stack, height, target, target + count, depth)
        set_item(counts, digit, target)
        target += count
    for place in range(first, stop):
        word = item(work.spare_words, place)
        target = item(counts, word >> shift & mask)
        set_item(counts, word >> shift & mask, target + 1)
        set_item(work.words, target, word)
        set_item(work.order, target, item(work.spare_order, place))
    return height


@kernel
def _sort_ties(keys: Spans, height: int, work: _Work) -> None:
    words, stack = work.words, work.stack
    while height:
        height -= 3
        first, stop, depth = item(stack, height), item(stack, height + 1), item(stack, height + 2)
        differences = 0
        for place in range(first, stop):
            differences |= item(words, place) ^ item(words, first)
        while not differences and item(words, first) & 15 == _CONTINUES:
            depth += _WORD_BYTES
            for place in range(first, stop):
                set_item(words, place, key_word(keys, item(work.order, place), depth))
                differences |= item(words, place) ^ item(words, first)
        if not differences:
            for place in range(first + 1, stop):
                work.is_repeat[place] = True
        elif stop - first <= _SMALL_GROUP:
            height = _sort_by_insertion(first, stop, depth, work, height)
        else:
            height = _sort_by_digit(first, stop, depth, differences, work, height)


def survey_keys(keys: Spans) -> Survey:
    is_repeat = np.zeros(len(keys.starts) + 1, np.bool_)
    prefix_size, ascends = _survey(keys, is_repeat) if len(keys.starts) else (0, True)
    return Survey(prefix_size, ascends, is_repeat)


def sort_keys(keys: Spans, survey: Survey | None = None) -> tuple[Int64s, Int64s]:
    """The keys' numbers in key order, and the bounds of each run of equal keys among them."""
    size, (depth, ascends, is_repeat) = len(keys.starts), survey or survey_keys(keys)
    if ascends:
        return np.arange(size), np.flatnonzero(~is_repeat)
    work = _Work(
        order=np.empty(size, np.int64),
        words=np.empty(size, np.int64),
        is_repeat=is_repeat,
        spare_order=np.empty(size, np.int64),
        spare_words=np.empty(size, np.int64),
        counts=np.empty(1 << _MAX_DIGIT_BITS, np.int64),
        stack=np.empty(3 * (size // 2 + 1), np.int64),  # Waiting groups are disjoint, with two keys or more.
    )
    num_known = _pack(keys, depth, size.bit_length(), work)
    sort_integers(work.order, size.bit_length())
    _sort_ties(keys, _unpack(keys, depth, size.bit_length(), num_known, work), work)
    return work.order, np.flatnonzero(~work.is_repeat)
