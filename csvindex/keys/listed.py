"""Finding a chunk's keys in a list of wanted ones, or among the earlier keys of the same chunk."""

import numpy as np

from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, common_length, picked
from csvindex.native.primitives import Bytes, Int64s, folded_multiply, item, load_word, set_item

ABSENT = -1
_MULTIPLIER = 0x2545F4914F6CDD1D
_MOST_SLOTS = 1 << 15  # They stay in the cache.


@helper
def hash_of(data: Bytes, start: int, end: int) -> int:
    """A dataset's saved filters depend on it too; docs/many-files.md specifies it."""
    state = end - start + _MULTIPLIER
    for position in range(start, end, 8):
        word = load_word(data, position)
        if end - position < 8:
            word &= (1 << 8 * (end - position)) - 1
        state = folded_multiply(state ^ word, _MULTIPLIER)
    return folded_multiply(state, _MULTIPLIER)


@helper
def _slot_of(listed: Spans, slots: Int64s, data: Bytes, start: int, end: int) -> int:
    """The slot that has this key, or the free one where it would be."""
    slot = hash_of(data, start, end) & len(slots) - 1
    while item(slots, slot) != ABSENT:
        number = item(slots, slot)
        first, size = item(listed.starts, number), item(listed.ends, number) - item(listed.starts, number)
        if size == end - start and common_length(listed.data, first, data, start, size) == size:
            break
        slot = (slot + 1) & len(slots) - 1
    return slot


@kernel
def _fill(listed: Spans, slots: Int64s) -> None:
    for number in range(len(listed.starts) - 1, -1, -1):  # The first mention is written last.
        slots[_slot_of(listed, slots, listed.data, listed.starts[number], listed.ends[number])] = number


@kernel
def _find(listed: Spans, slots: Int64s, shortest: int, longest: int, keys: Spans, numbers: Int64s) -> None:
    for row in range(len(numbers)):
        start, end = item(keys.starts, row), item(keys.ends, row)
        may_be_listed = shortest <= end - start <= longest
        set_item(
            numbers,
            row,
            item(slots, _slot_of(listed, slots, keys.data, start, end)) if may_be_listed else ABSENT,
        )


@kernel
def _number_repeats(keys: Spans, slots: Int64s, firsts: Int64s, numbers: Int64s) -> int:
    count = 0
    for row in range(len(numbers)):
        first = ABSENT
        if 8 * count < len(slots) or 4 * count < 3 * row:  # Otherwise too few repeat to repay the search.
            slot = _slot_of(keys, slots, keys.data, item(keys.starts, row), item(keys.ends, row))
            first = item(slots, slot)
            if first == ABSENT and 2 * count < len(slots):
                set_item(slots, slot, row)
        set_item(firsts, count, row)
        set_item(numbers, row, count if first == ABSENT else item(numbers, first))
        count += first == ABSENT
    return count


def without_repeats(keys: Spans) -> tuple[Spans, Int64s]:
    """Fewer keys, and where each of the given ones is among them. Some may still stand twice."""
    firsts, numbers = np.empty((2, len(keys.starts)), np.int64)
    slots = np.full(min(_MOST_SLOTS, 8 << len(numbers).bit_length()), ABSENT, np.int64)
    return picked(keys, firsts[: _number_repeats(keys, slots, firsts, numbers)]), numbers


class ListedKeys:
    def __init__(self, keys: Spans) -> None:
        self._keys, sizes = keys, keys.ends - keys.starts
        self.count = len(sizes)
        self._sizes = int(sizes.min(initial=1 << 62)), int(sizes.max(initial=0))
        self._slots = np.full(max(256, 2 << self.count.bit_length()), ABSENT, np.int64)
        _fill(keys, self._slots)

    def numbers_of(self, keys: Spans) -> Int64s:
        """For each key, where the list first has it, or ABSENT."""
        numbers = np.empty(len(keys.starts), np.int64)
        _find(self._keys, self._slots, *self._sizes, keys, numbers)
        return numbers
