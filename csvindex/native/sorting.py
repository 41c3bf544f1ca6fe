"""A radix sort of integers. NumPy's AVX-512 sort takes about eight times as long on AMD's Zen 4.

Two stable passes order the values by their top bits, of which there are enough that few values tie. Insertion
settles those, and a large group of ties is sorted again in the same way.
"""

from typing import NamedTuple

import numpy as np

from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import Int64s, bit_width, item, set_item

_DIGIT_BITS = 11
_SPARE_BITS = 3  # So there is about one value for every eight settings of the top bits.
_MOST_INSERTION_STEPS = 16
_MOST_COPIED_VALUES = 1 << 24  # More are sorted in place, to spare the memory.


class _Space(NamedTuple):
    spare: Int64s
    low_counts: Int64s
    high_counts: Int64s
    stack: Int64s


@helper
def _into_starts(counts: Int64s, size: int, start: int) -> None:
    for digit in range(size):
        count = item(counts, digit)
        set_item(counts, digit, start)
        start += count


@helper
def _scatter(
    source: Int64s, target: Int64s, first: int, stop: int, digit: tuple[int, int, int], starts: Int64s
) -> None:
    least, shift, mask = digit
    for place in range(first, stop):
        value = item(source, place)
        number = value - least >> shift & mask
        at = item(starts, number)
        set_item(starts, number, at + 1)
        set_item(target, at, value)


@helper
def _order_top_bits(
    values: Int64s, first: int, stop: int, least: int, shift: int, bits: int, space: _Space
) -> None:
    low_bits = bits >> 1
    low_mask, high_mask = (1 << low_bits) - 1, (1 << bits - low_bits) - 1
    for digit in range(high_mask + 1):
        set_item(space.low_counts, digit, 0)
        set_item(space.high_counts, digit, 0)
    for place in range(first, stop):
        top = item(values, place) - least >> shift
        set_item(space.low_counts, top & low_mask, item(space.low_counts, top & low_mask) + 1)
        set_item(space.high_counts, top >> low_bits, item(space.high_counts, top >> low_bits) + 1)
    _into_starts(space.low_counts, low_mask + 1, first)
    _into_starts(space.high_counts, high_mask + 1, first)
    _scatter(values, space.spare, first, stop, (least, shift, low_mask), space.low_counts)
    _scatter(space.spare, values, first, stop, (least, shift + low_bits, high_mask), space.high_counts)


@helper
def _settle_ties(
    values: Int64s, first: int, stop: int, least: int, shift: int, stack: Int64s, height: int
) -> int:
    """Returns the height of the stack, with the large groups on it."""
    place = first + 1
    while place < stop:
        value, hole = item(values, place), place
        while hole > first and item(values, hole - 1) > value and place - hole <= _MOST_INSERTION_STEPS:
            set_item(values, hole, item(values, hole - 1))
            hole -= 1
        set_item(values, hole, value)
        place += 1
        if place - 1 - hole > _MOST_INSERTION_STEPS:
            top = value - least >> shift
            while hole > first and item(values, hole - 1) - least >> shift == top:
                hole -= 1
            while place < stop and item(values, place) - least >> shift == top:
                place += 1
            stack[height], stack[height + 1] = hole, place
            height += 2
    return height


@kernel
def _sort(values: Int64s, sorted_bits: int, space: _Space) -> None:
    space.stack[0], space.stack[1], height = 0, len(values), 2
    while height:
        height -= 2
        first, stop = space.stack[height], space.stack[height + 1]
        least = most = item(values, first)
        for place in range(first, stop):
            least, most = min(least, item(values, place)), max(most, item(values, place))
        least = least >> sorted_bits << sorted_bits
        width = bit_width(most - least >> sorted_bits)
        bits = min(width, bit_width(stop - first) + _SPARE_BITS, 2 * _DIGIT_BITS)
        shift = sorted_bits + width - bits
        if bits:
            _order_top_bits(values, first, stop, least, shift, bits, space)
        if width > bits:
            height = _settle_ties(values, first, stop, least, shift, space.stack, height)


def sort_integers(values: Int64s, sorted_bits: int = 0) -> None:
    """In place. None is negative, and those that differ only in their low `sorted_bits` are in order."""
    if not 1 < len(values) <= _MOST_COPIED_VALUES:
        return values.sort()
    counts, stack = np.empty((2, 1 << _DIGIT_BITS), np.int64), np.empty(len(values) // 8 + 2, np.int64)
    return _sort(values, sorted_bits, _Space(np.empty_like(values), counts[0], counts[1], stack))
