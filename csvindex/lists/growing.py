"""Lists that grow while a file streams.

Each list has a tail of raw offsets in an arena of 64-bit words. When the next offset finds the tail full,
the tail is written to a log as a node, and is then used again. Packing reads the log once, in order, and
puts each list's nodes together; following links back through it would miss the cache at every node.

    full tail      number of nodes | their size in bytes | the last node's first offset | slots
    log entry      the list's number << 16 | the node's size in bytes, followed by the node

If the layout's tails grow, a single offset lives in the list's own record, and a tail has 4, 8 and 16
slots before it is full size. An outgrown tail goes on a free list, chained through its first slot.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.lists import LAYOUTS
from csvindex.lists.layout import Layout
from csvindex.lists.pieces import Pieces
from csvindex.native.jit import Kernel, helper, kernel, variants
from csvindex.native.memory import copy_bytes, copy_exactly, with_room
from csvindex.native.primitives import PADDING, Bytes, Int64s, item, load_word, prefetch, set_item, store_word
from csvindex.packing.varint import MAX_VARINT_BYTES, write_varint

# `cursor` is the tail's next slot, or the offset itself. `room` of its `slots` are free.
_LIST = np.dtype([("cursor", np.int64), ("room", np.int32), ("slots", np.int32)])
_NUM_NODES, _NODE_BYTES, _PREVIOUS = range(-3, 0)  # Counted from a full tail's first slot.
_HEADER_WORDS = 3
_SIZE_BITS = 16
_SMALLEST_TAIL, _LARGEST_SMALL_TAIL = 4, 16
_LOOKAHEAD = 12
_NOT_NEGATIVE = 2**63 - 1  # As a mask, it spares Numba's test for a negative index.
_CACHED_LISTS = 1024  # So few need no prefetching.


class _Arena(NamedTuple):
    lists: Annotated[NDArray[Any], _LIST]
    words: Int64s  # Word 0 is never used, so that 0 can mean "none".
    data: Bytes  # The same memory.
    log: Bytes
    free_tails: Int64s  # By number of slots.
    threshold: float


class _Used(NamedTuple):
    words: int
    log_bytes: int


def _spare_room(layout: Layout) -> _Used:
    """The most that one append can take, or write past what it takes."""
    return _Used(_HEADER_WORDS + layout.node_values + PADDING // 8, 8 + layout.max_node_bytes + PADDING)


@helper
def _prefetch_lists(arena: _Arena, ids: Int64s, row: int) -> None:
    """Ask for a list's record far ahead, and for its tail once that record has come."""
    prefetch(arena.lists, item(ids, row + 2 * _LOOKAHEAD))
    coming = arena.lists[item(ids, row + _LOOKAHEAD)]
    prefetch(arena.words, coming.cursor)
    if coming.room == 0:  # Its whole tail will be read.
        for word in range(0, coming.slots + _HEADER_WORDS + 7, 8):
            prefetch(arena.words, coming.cursor - 1 - word)


@helper
def _put_offset(arena: _Arena, ids: Int64s, offsets: Int64s, row: int) -> bool:
    """Returns whether its list's tail had room."""
    entry = arena.lists[item(ids, row) & _NOT_NEGATIVE]
    cursor, room = entry.cursor, entry.room
    if room:
        set_item(arena.words, cursor, item(offsets, row))
        entry.cursor, entry.room = cursor + 1, room - 1
    return bool(room)


@helper
def _fill_tails(arena: _Arena, ids: Int64s, offsets: Int64s, row: int) -> int:
    """Returns the first row whose list has a full tail."""
    while row < len(ids) - 2 * _LOOKAHEAD and len(arena.lists) > _CACHED_LISTS:
        _prefetch_lists(arena, ids, row)
        if not _put_offset(arena, ids, offsets, row):
            return row
        row += 1
    while row < len(ids) and _put_offset(arena, ids, offsets, row):
        row += 1
    return row


@helper
def _new_small_tail(arena: _Arena, num_slots: int, used: int) -> tuple[int, int]:
    """Returns its first slot, and the words that are then used."""
    tail = arena.free_tails[num_slots]
    if not tail:
        return used, used + num_slots
    arena.free_tails[num_slots] = arena.words[tail]
    return tail, used


@helper
def _new_full_tail(words: Int64s, num_slots: int, used: int) -> tuple[int, int]:
    tail = used + _HEADER_WORDS
    words[tail + _NUM_NODES] = words[tail + _NODE_BYTES] = words[tail + _PREVIOUS] = 0
    return tail, tail + num_slots


@helper
def _move_tail(arena: _Arena, entry: Any, new_tail: int, new_slots: int) -> None:
    slots: Any = np.int64(entry.slots)
    if slots == 1:
        arena.words[new_tail] = entry.cursor
    elif slots:
        tail = entry.cursor - slots
        copy_bytes(arena.data, 8 * new_tail, arena.data, 8 * tail, 8 * slots)
        arena.words[tail], arena.free_tails[slots] = arena.free_tails[slots], tail
    entry.cursor, entry.room, entry.slots = new_tail + slots, new_slots - slots, new_slots


@variants(LAYOUTS.values())
def _appender(layout: Layout) -> Kernel:
    node_values, grows_tail, write_node = layout.node_values, layout.grows_tail, layout.write_node
    spare_words, spare_log_bytes = _spare_room(layout)

    @helper
    def log_node(arena: _Arena, entry: Any, number: int, logged: int) -> int:
        """Write a full tail to the log, and empty it. Returns the log's size."""
        words, tail = arena.words, entry.cursor - node_values
        previous, words[tail + _PREVIOUS] = words[tail + _PREVIOUS], words[tail]
        end = write_node(words, tail, node_values, previous, arena.threshold, arena.log, logged + 8)
        store_word(arena.log, logged, number << _SIZE_BITS | end - logged - 8)
        words[tail + _NUM_NODES] += 1
        words[tail + _NODE_BYTES] += end - logged - 8
        entry.cursor, entry.room = tail, node_values
        return end

    @helper
    def grow_tail(arena: _Arena, entry: Any, used: int) -> int:
        """Returns the words that are then used."""
        num_slots: Any = max(2 * np.int64(entry.slots), _SMALLEST_TAIL)
        if grows_tail and num_slots <= _LARGEST_SMALL_TAIL:
            tail, used = _new_small_tail(arena, num_slots, used)
        else:
            num_slots = node_values
            tail, used = _new_full_tail(arena.words, num_slots, used)
        _move_tail(arena, entry, tail, num_slots)
        return used

    @kernel
    def append(
        arena: _Arena, before: _Used, ids: Int64s, offsets: Int64s, first: int
    ) -> tuple[int, int, int]:
        """Append from row `first` until room runs out. Returns that row, and what is now used."""
        used, logged = before
        row = _fill_tails(arena, ids, offsets, first)
        while row < len(ids):
            entry = arena.lists[item(ids, row) & _NOT_NEGATIVE]
            if grows_tail and entry.slots == 0:
                entry.cursor, entry.slots = item(offsets, row), 1
                row += 1
            elif used + spare_words > len(arena.words) or logged + spare_log_bytes > len(arena.log):
                break
            elif entry.slots == node_values:
                logged = log_node(arena, entry, item(ids, row), logged)
            else:
                used = grow_tail(arena, entry, used)
            row = _fill_tails(arena, ids, offsets, row)
        return row, used, logged

    return append


@helper
def _place_nodes(arena: _Arena, logged: int, out: Bytes) -> None:
    """Copy each node of the log to its list's cursor in `out`."""
    position = 0
    while position < logged:
        header = load_word(arena.log, position)
        entry, size = arena.lists[header >> _SIZE_BITS], header & (1 << _SIZE_BITS) - 1
        copy_exactly(out, entry.cursor, arena.log, position + 8, size)
        entry.cursor += size
        position += 8 + size


@variants(LAYOUTS.values())
def _packer(layout: Layout) -> Kernel:
    node_values, grows_tail, write_node = layout.node_values, layout.grows_tail, layout.write_node

    @kernel
    def pack(arena: _Arena, used: _Used, pieces: Pieces) -> int:
        """First each list's count and tail, with a gap between them for its nodes; then the nodes.

        A list that has no node yet stays in its tail, and a single offset is given a word. Returns the
        size of the packed lists.
        """
        words, out, position, (spare, logged) = arena.words, pieces.data, 0, used
        for number in range(len(pieces.starts)):
            prefetch(words, arena.lists[min(number + _LOOKAHEAD, len(pieces.starts) - 1)].cursor - 1)
            entry = arena.lists[number]
            num_in_tail = entry.slots - entry.room
            tail = entry.cursor - num_in_tail
            if grows_tail and entry.slots == 1:
                tail, words[spare] = spare, entry.cursor
                spare += 1
            if entry.slots < node_values or not words[tail + _NUM_NODES]:
                pieces.starts[number], pieces.ends[number] = tail, tail + num_in_tail
                continue
            pieces.starts[number] = ~position
            entry.cursor = write_varint(out, position, words[tail + _NUM_NODES] * node_values + num_in_tail)
            position, previous = entry.cursor + words[tail + _NODE_BYTES], words[tail + _PREVIOUS]
            position = write_node(words, tail, num_in_tail, previous, arena.threshold, out, position)
            pieces.ends[number] = position
        _place_nodes(arena, logged, out)
        return position

    return pack


class GrowingLists:
    def __init__(self, layout: Layout, threshold: float) -> None:
        self._layout = layout
        self.num_lists = 0
        self._used = _Used(1, 0)
        words, log = np.empty(1 << 12, np.int64), np.empty(1 << 16, np.uint8)
        free_tails = np.zeros(_LARGEST_SMALL_TAIL + 1, np.int64)
        self._arena = _Arena(np.empty(0, _LIST), words, words.view(np.uint8), log, free_tails, threshold)

    def append(self, ids: Int64s, offsets: Int64s, num_lists: int) -> None:
        """Add each offset to the list of that id. Offsets ascend, and every id below `num_lists` gets one."""
        if num_lists > self.num_lists:
            lists = with_room(self._arena.lists, self.num_lists, num_lists)
            lists[self.num_lists : num_lists].view(np.uint8)[:] = 0
            self._arena, self.num_lists = self._arena._replace(lists=lists), num_lists
        row = 0
        while True:
            row, *used = _appender(self._layout)(self._arena, self._used, ids, offsets, row)
            self._used, spare = _Used(*used), _spare_room(self._layout)
            if row == len(ids):
                return
            words = with_room(self._arena.words, self._used.words, self._used.words + spare.words)
            log = with_room(self._arena.log, self._used.log_bytes, self._used.log_bytes + spare.log_bytes)
            self._arena = self._arena._replace(words=words, data=words.view(np.uint8), log=log)

    @property
    def nbytes(self) -> int:
        return 8 * self._used.words + self._used.log_bytes + _LIST.itemsize * self.num_lists

    def pack(self) -> Pieces:
        """Each list, with its nodes together and no slack. This uses the lists up."""
        used, count = self._used, self.num_lists
        words = with_room(self._arena.words, used.words, used.words + count)
        # A tail's node is at most twice its raw size, past a header and the varints.
        size = used.log_bytes + 16 * used.words + 3 * MAX_VARINT_BYTES * count + PADDING
        pieces = Pieces(
            words[: used.words + count], np.empty(size, np.uint8), *np.empty((2, count), np.int64)
        )
        size = _packer(self._layout)(self._arena._replace(words=words), used, pieces)
        return pieces._replace(data=pieces.data[: size + PADDING])
