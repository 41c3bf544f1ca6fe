"""A stable radix sort of integers. NumPy's AVX-512 sort takes about eight times as long on AMD's Zen 4.

Two stable passes order the values by their top bits, of which there are enough that few values tie. Insertion
settles those, and a large group of ties is sorted again in the same way. A record has `size` words: the
value, and perhaps one more that moves with it. Positions count words.
"""

from typing import NamedTuple

import numpy as np

from csvindex.native.jit import Kernel, helper, kernel, variants
from csvindex.native.primitives import Int64s, bit_width, item, set_item, shift_right
from csvindex.native.wrapping import wrapping_subtract

_DIGIT_BITS = 11
_SPARE_BITS = 3  # So there is about one value for every eight settings of the top bits.
_MOST_INSERTION_STEPS = 16
_MOST_COPIED_VALUES = 1 << 24  # More are sorted in place, to spare the memory.

_Group = tuple[int, int, int]  # Its first position, the position after it, and the size of a record.


class _Space(NamedTuple):
    spare: Int64s
    low_counts: Int64s
    high_counts: Int64s
    stack: Int64s


@helper
def _top_bits(value: int, least: int, shift: int) -> int:
    return shift_right(wrapping_subtract(value, least), shift)


@helper
def _put(records: Int64s, place: int, size: int, value: int, last_word: int) -> None:
    set_item(records, place, value)
    if size == 2:
        set_item(records, place + 1, last_word)


@helper
def _extremes(records: Int64s, group: _Group) -> tuple[int, int, bool]:
    """The least and the greatest value, and whether the values ascend already."""
    first, stop, size = group
    place = first + size
    while place < stop and item(records, place - size) <= item(records, place):
        place += size
    least, most = item(records, first), item(records, place - size)
    for number in range((stop - place) // size):
        value = item(records, place + size * number)
        least, most = min(least, value), max(most, value)
    return least, most, place == stop


@helper
def _into_starts(counts: Int64s, num_digits: int, start: int) -> None:
    for digit in range(num_digits):
        count = item(counts, digit)
        set_item(counts, digit, start)
        start += count


@helper
def _scatter(
    source: Int64s, target: Int64s, group: _Group, digit: tuple[int, int, int], starts: Int64s
) -> None:
    (first, stop, size), (least, shift, mask) = group, digit
    for place in range(first, stop, size):
        value = item(source, place)
        number = _top_bits(value, least, shift) & mask
        at = item(starts, number)
        set_item(starts, number, at + size)
        _put(target, at, size, value, item(source, place + size - 1))


@helper
def _order_top_bits(records: Int64s, group: _Group, least: int, shift: int, bits: int, space: _Space) -> None:
    (first, stop, size), low_bits = group, bits >> 1
    low_mask, high_mask = (1 << low_bits) - 1, (1 << bits - low_bits) - 1
    for digit in range(high_mask + 1):
        set_item(space.low_counts, digit, 0)
        set_item(space.high_counts, digit, 0)
    for place in range(first, stop, size):
        top = _top_bits(item(records, place), least, shift)
        set_item(space.low_counts, top & low_mask, item(space.low_counts, top & low_mask) + size)
        set_item(space.high_counts, top >> low_bits, item(space.high_counts, top >> low_bits) + size)
    _into_starts(space.low_counts, low_mask + 1, first)
    _into_starts(space.high_counts, high_mask + 1, first)
    _scatter(records, space.spare, group, (least, shift, low_mask), space.low_counts)
    _scatter(space.spare, records, group, (least, shift + low_bits, high_mask), space.high_counts)


@helper
def _settle_ties(records: Int64s, group: _Group, least: int, shift: int, stack: Int64s, height: int) -> int:
    """Returns the height of the stack, with the large groups on it."""
    first, stop, size = group
    place, reach = first + size, size * _MOST_INSERTION_STEPS
    while place < stop:
        value, hole = item(records, place), place
        if item(records, place - size) > value:
            last_word = item(records, place + size - 1)
            while hole > first and item(records, hole - size) > value and place - hole <= reach:
                _put(records, hole, size, item(records, hole - size), item(records, hole - 1))
                hole -= size
            _put(records, hole, size, value, last_word)
        place += size
        if place - size - hole > reach:
            top = _top_bits(value, least, shift)
            while hole > first and _top_bits(item(records, hole - size), least, shift) == top:
                hole -= size
            while place < stop and _top_bits(item(records, place), least, shift) == top:
                place += size
            stack[height], stack[height + 1] = hole, place
            height += 2
    return height


@variants((1, 2))
def _sorter(size: int) -> Kernel:
    @kernel
    def sort(records: Int64s, sorted_bits: int, space: _Space) -> None:
        space.stack[0], space.stack[1], height = 0, len(records), 2
        while height:
            height -= 2
            group = space.stack[height], space.stack[height + 1], size
            least, most, ascends = _extremes(records, group)
            if ascends:
                continue
            least = least >> sorted_bits << sorted_bits
            width = bit_width(_top_bits(most, least, sorted_bits))
            bits = min(width, bit_width((group[1] - group[0]) // size) + _SPARE_BITS, 2 * _DIGIT_BITS)
            shift = sorted_bits + width - bits
            _order_top_bits(records, group, least, shift, bits, space)
            if width > bits:
                height = _settle_ties(records, group, least, shift, space.stack, height)

    return sort


def _sort_records(records: Int64s, size: int, sorted_bits: int) -> None:
    counts, stack = np.empty((2, 1 << _DIGIT_BITS), np.int64), np.empty(len(records) // 8 + 2, np.int64)
    _sorter(size)(records, sorted_bits, _Space(np.empty_like(records), counts[0], counts[1], stack))


def sort_integers(values: Int64s, sorted_bits: int = 0) -> None:
    """Sort in place. Values that differ only in their low `sorted_bits` must be in order already."""
    if 1 < len(values) <= _MOST_COPIED_VALUES:
        _sort_records(values, 1, sorted_bits)
    else:
        values.sort()


def sort_pairs(pairs: Int64s, zero_bits: int = 0) -> None:
    """Sort pairs of words in place and stably, by the first word. Its low `zero_bits` must be zero."""
    if len(pairs):
        _sort_records(pairs, 2, zero_bits)
