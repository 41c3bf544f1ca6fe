"""Lists that grow while a file streams, in one arena of 64-bit words.

A list is a chain of finished nodes and a tail of raw offsets. A full tail is written as a node when the
next offset arrives, and is then used again.

    chain link     the next link << 16 | the node's size in bytes, followed by the node
    full tail      first link | last link | number of nodes | the last node's first offset | slots

If the layout's tails grow, a single offset lives in the list's own record, and a tail has 4, 8 and 16
slots before it is full size. An outgrown tail goes on a free list, chained through its first slot.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.lists.layout import Layout
from csvindex.native.jit import Kernel, kernel
from csvindex.native.memory import Spans, copy_bytes, with_room
from csvindex.native.primitives import PADDING, Bytes, Int64s, item, prefetch, set_item
from csvindex.packing.varint import MAX_VARINT_BYTES, write_varint

# `cursor` is the tail's next slot, or the offset itself. `room` of its `slots` are free.
_LIST = np.dtype([("cursor", np.int64), ("room", np.int32), ("slots", np.int32)])
_FIRST_LINK, _LAST_LINK, _NUM_NODES, _PREVIOUS = range(-4, 0)  # Counted from a full tail's first slot.
_HEADER_WORDS = 4
_SIZE_BITS = 16
_SMALLEST_TAIL, _LARGEST_SMALL_TAIL = 4, 16
_LOOKAHEAD = 12
_CACHED_LISTS = 1024  # So few need no prefetching.


class _Arena(NamedTuple):
    lists: NDArray[Any]
    words: Int64s  # Word 0 is never used, so that 0 can mean "none".
    data: Bytes  # The same memory.
    free_tails: Int64s  # By number of slots.
    threshold: float


def _step_words(layout: Layout) -> int:
    """The most that one append can take from the arena, or write past what it takes."""
    return _HEADER_WORDS + layout.node_values + (layout.max_node_bytes + PADDING) // 8


@functools.cache
def _appender(layout: Layout) -> Kernel:
    node_values, grows_tail, write_node = layout.node_values, layout.grows_tail, layout.write_node
    step_words = _step_words(layout)

    @kernel
    def append(arena: _Arena, used: int, ids: Int64s, offsets: Int64s, first: int) -> tuple[int, int]:
        """Append from row `first` until the arena is nearly full. Returns that row, and the words used."""
        lists, words = arena.lists, arena.words
        count, is_scattered = len(ids), len(lists) > _CACHED_LISTS
        for row in range(first, count):
            if is_scattered and row + 2 * _LOOKAHEAD < count:
                prefetch(lists, item(ids, row + 2 * _LOOKAHEAD))
                prefetch(words, lists[item(ids, row + _LOOKAHEAD)].cursor)
            entry = lists[item(ids, row)]
            if entry.room == 0:
                slots: Any = np.int64(entry.slots)
                tail = entry.cursor - slots
                if grows_tail and slots == 0:
                    entry.cursor, entry.slots = offsets[row], 1
                    continue
                if used + step_words > len(words):
                    return row, used
                if slots == node_values:
                    previous, words[tail + _PREVIOUS] = words[tail + _PREVIOUS], words[tail]
                    start = 8 * (used + 1)
                    end = write_node(words, tail, slots, previous, arena.threshold, arena.data, start)
                    words[used] = end - start
                    if words[tail + _NUM_NODES]:
                        words[words[tail + _LAST_LINK]] |= used << _SIZE_BITS
                    else:
                        words[tail + _FIRST_LINK] = used
                    words[tail + _LAST_LINK] = used
                    words[tail + _NUM_NODES] += 1
                    used = (end + 7) >> 3
                    entry.cursor, entry.room = tail, slots
                else:
                    new_slots = max(2 * slots, _SMALLEST_TAIL)
                    if not grows_tail or new_slots > _LARGEST_SMALL_TAIL:
                        new_slots, new_tail = node_values, used + _HEADER_WORDS
                        words[new_tail + _NUM_NODES] = words[new_tail + _PREVIOUS] = 0
                        used = new_tail + new_slots
                    elif arena.free_tails[new_slots]:
                        new_tail = arena.free_tails[new_slots]
                        arena.free_tails[new_slots] = words[new_tail]
                    else:
                        new_tail = used
                        used += new_slots
                    if slots == 1:
                        words[new_tail] = entry.cursor
                    elif slots:
                        copy_bytes(arena.data, 8 * new_tail, arena.data, 8 * tail, 8 * slots)
                        words[tail], arena.free_tails[slots] = arena.free_tails[slots], tail
                    entry.cursor, entry.room, entry.slots = new_tail + slots, new_slots - slots, new_slots
            set_item(words, entry.cursor, item(offsets, row))
            entry.cursor += 1
            entry.room -= 1
        return count, used

    return append


@functools.cache
def _packer(layout: Layout) -> Kernel:
    node_values, grows_tail, write_node = layout.node_values, layout.grows_tail, layout.write_node

    @kernel
    def pack(arena: _Arena, out: Bytes, bounds: Int64s) -> None:
        words = arena.words
        position = bounds[0] = 0
        for number in range(len(bounds) - 1):
            prefetch(words, arena.lists[min(number + _LOOKAHEAD, len(bounds) - 2)].cursor - 1)
            entry = arena.lists[number]
            num_in_tail = entry.slots - entry.room
            tail = entry.cursor - num_in_tail
            num_nodes = previous = link = 0
            if grows_tail and entry.slots == 1:
                tail, words[0] = 0, entry.cursor
            elif entry.slots == node_values:
                num_nodes, previous, link = (
                    words[tail + _NUM_NODES],
                    words[tail + _PREVIOUS],
                    words[tail + _FIRST_LINK],
                )
            position = write_varint(out, position, num_nodes * node_values + num_in_tail)
            for _ in range(num_nodes):
                position = copy_bytes(
                    out, position, arena.data, 8 * (link + 1), words[link] & (1 << _SIZE_BITS) - 1
                )
                link = words[link] >> _SIZE_BITS
            position = write_node(words, tail, num_in_tail, previous, arena.threshold, out, position)
            bounds[number + 1] = position

    return pack


class GrowingLists:
    def __init__(self, layout: Layout, threshold: float) -> None:
        self._layout = layout
        self._num_lists = 0
        self._used = 1
        words = np.empty(1 << 12, np.int64)
        free_tails = np.zeros(_LARGEST_SMALL_TAIL + 1, np.int64)
        self._arena = _Arena(np.empty(0, _LIST), words, words.view(np.uint8), free_tails, threshold)

    def append(self, ids: Int64s, offsets: Int64s, num_lists: int) -> None:
        """Add each offset to the list of that id. Offsets ascend, and every id below `num_lists` gets one."""
        if num_lists > self._num_lists:
            lists = with_room(self._arena.lists, self._num_lists, num_lists)
            lists[self._num_lists : num_lists].view(np.uint8)[:] = 0
            self._arena, self._num_lists = self._arena._replace(lists=lists), num_lists
        append = _appender(self._layout)
        row, self._used = append(self._arena, self._used, ids, offsets, 0)
        while row < len(ids):
            words = with_room(self._arena.words, self._used, len(self._arena.words) + 1)
            self._arena = self._arena._replace(words=words, data=words.view(np.uint8))
            row, self._used = append(self._arena, self._used, ids, offsets, row)

    def pack(self) -> Spans:
        """Each list with its nodes together and no slack. This uses the lists up."""
        # A tail's node is at most twice its raw size, past a header and the varints.
        size = 16 * self._used + 3 * MAX_VARINT_BYTES * self._num_lists + self._layout.max_node_bytes
        out, bounds = np.empty(size + PADDING, np.uint8), np.empty(self._num_lists + 1, np.int64)
        _packer(self._layout)(self._arena, out, bounds)
        return Spans(out[: bounds[-1] + PADDING], bounds[:-1], bounds[1:])
