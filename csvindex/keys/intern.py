"""A hash table that numbers the distinct keys as they stream by. The B-tree is too slow to touch per row."""

import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.keys.wrapping import wrapping_multiply
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, common_length, copy_bytes, with_room
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64s,
    folded_multiply,
    load_word,
    prefetch,
    shift_right,
)

# A key of up to 7 bytes is its own tag, under its length plus one, so it is found without looking at the
# heap. A longer key's tag is a hash under a top byte of ones. An empty slot's tag is zero.
_SLOT = np.dtype([("tag", np.int64), ("id", np.int64)])
_LONG_KEY = -1 << 56
_MULTIPLIER = 0x2545F4914F6CDD1D
_LOOKAHEAD = 16  # Rows between asking for a slot and using it: about one trip to memory.
_MIN_SLOT_BITS = 10


class _Table(NamedTuple):
    slots: NDArray[Any]
    slot_bits: int
    seed: int  # Random, so that no file can be made of colliding keys.
    heap: Bytes
    bounds: Int64s  # Key i is heap[bounds[i]:bounds[i + 1]].


@helper
def _home(tag: int, seed: int, slot_bits: int) -> int:
    return shift_right(
        wrapping_multiply(folded_multiply(tag ^ seed, _MULTIPLIER), _MULTIPLIER), 64 - slot_bits
    )


@kernel
def _intern(keys: Spans, first: int, table: _Table, num_keys: int, ids: Int64s) -> tuple[int, int]:
    """Number the keys from row `first` until the table is half full. Returns that row, and `num_keys`."""
    data, slots, bounds = keys.data, table.slots, table.bounds
    count = len(ids)
    for row in range(count if first == 0 else 0):  # `ids` holds the tags until the numbers replace them.
        start, end = keys.starts[row], keys.ends[row]
        if end - start < 8:
            ids[row] = load_word(data, start) & ((1 << 8 * (end - start)) - 1) | (end - start + 1) << 56
        else:
            digest = folded_multiply(table.seed ^ (end - start), _MULTIPLIER)
            for position in range(start, end - 8, 8):
                digest = folded_multiply(digest ^ load_word(data, position), _MULTIPLIER)
            ids[row] = folded_multiply(digest ^ load_word(data, end - 8), _MULTIPLIER) | _LONG_KEY
    for row in range(first, count):
        if row + _LOOKAHEAD < count:
            prefetch(slots, _home(ids[row + _LOOKAHEAD], table.seed, table.slot_bits))
        tag = ids[row]
        place = _home(tag, table.seed, table.slot_bits)
        while True:
            slot = slots[place]
            if slot.tag == tag and tag > 0:
                break
            start, length = keys.starts[row], keys.ends[row] - keys.starts[row]
            if slot.tag == 0:
                if 2 * num_keys >= len(slots):
                    return row, num_keys
                slot.tag, slot.id = tag, num_keys
                bounds[num_keys + 1] = copy_bytes(table.heap, bounds[num_keys], data, start, length)
                num_keys += 1
                break
            if (
                slot.tag == tag
                and bounds[slot.id + 1] - bounds[slot.id] == length
                and common_length(table.heap, bounds[slot.id], data, start, length) == length
            ):
                break
            place = (place + 1) & (len(slots) - 1)
        ids[row] = slot.id
    return count, num_keys


@kernel
def _move_slots(old_slots: NDArray[Any], table: _Table) -> None:
    """A slot's home is the top bits of its hash, so this writes the new table nearly in order."""
    for old in old_slots:
        if old.tag:
            place = _home(old.tag, table.seed, table.slot_bits)
            while table.slots[place].tag:
                place = (place + 1) & (len(table.slots) - 1)
            table.slots[place].tag, table.slots[place].id = old.tag, old.id


class Interner:
    def __init__(self) -> None:
        self.num_keys = 0
        seed = int.from_bytes(os.urandom(8), "little", signed=True)
        slots = np.zeros(1 << _MIN_SLOT_BITS, _SLOT)
        self._table = _Table(slots, _MIN_SLOT_BITS, seed, np.empty(PADDING, np.uint8), np.zeros(1, np.int64))

    def intern(self, keys: Spans) -> Int64s:
        """The number of each key. New keys get the next numbers. The spans must not overlap."""
        table, ids = self._table, np.empty(len(keys.starts), np.int64)
        heap_size = int(table.bounds[self.num_keys])
        table = table._replace(
            heap=with_room(table.heap, heap_size, heap_size + len(keys.data) + PADDING),
            bounds=with_room(table.bounds, self.num_keys + 1, self.num_keys + 1 + len(ids)),
        )
        row, self.num_keys = _intern(keys, 0, table, self.num_keys, ids)
        while row < len(ids):
            slot_bits = table.slot_bits + (2 if table.slot_bits < 20 else 1)
            old_slots = table.slots
            table = table._replace(slots=np.zeros(1 << slot_bits, _SLOT), slot_bits=slot_bits)
            _move_slots(old_slots, table)
            row, self.num_keys = _intern(keys, row, table, self.num_keys, ids)
        self._table = table
        return ids

    def keys(self) -> Spans:
        """The distinct keys, by number."""
        bounds = self._table.bounds[: self.num_keys + 1]
        return Spans(self._table.heap[: bounds[-1] + PADDING], bounds[:-1], bounds[1:])
