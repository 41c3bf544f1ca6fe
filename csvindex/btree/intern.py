"""A hash table that numbers the distinct keys as they stream by. The B-tree is too slow to touch per row."""

import os
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.keys import MATCHES
from csvindex.keys.text import is_plain
from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.memory import Spans, copy_bytes, with_room
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64s,
    folded_multiply,
    item,
    load_word,
    prefetch,
    set_item,
)
from csvindex.native.wrapping import wrapping_multiply

# A key of up to 7 bytes is scrambled one-to-one into a positive tag, so it is found without a look at the
# heap. A longer key's tag is a negative hash. An empty slot's tag is zero.
_SLOT = np.dtype([("tag", np.int64), ("id", np.int64)])
_TAG_BITS = 2**63 - 1
_MULTIPLIER = 0x2545F4914F6CDD1D
_LOOKAHEAD = 16  # Rows between asking for a slot and using it: about one trip to memory.
_MIN_SLOT_BITS = 11
_CACHED_SLOT_BITS = 13  # So small a table needs no prefetching.
_MAX_FOURFOLD_SLOT_BITS = 19
_Slots = Annotated[NDArray[Any], _SLOT]


class _Table(NamedTuple):
    slots: _Slots
    slot_bits: int
    max_keys: int
    seed: int  # Odd and random, so that no file can be made of colliding keys.
    heap: Bytes
    bounds: Int64s  # Key i is heap[bounds[i]:bounds[i + 1]].


@helper
def _tag(data: Bytes, start: int, end: int, seed: int) -> int:
    if end - start < 8:
        key = load_word(data, start) & ((1 << 8 * (end - start)) - 1) | (end - start + 1) << 56
        mixed = wrapping_multiply(key, seed) & _TAG_BITS
        return wrapping_multiply(mixed ^ mixed >> 31, _MULTIPLIER) & _TAG_BITS
    digest = wrapping_multiply(seed, end - start)
    while end - start > 8:
        digest = folded_multiply(digest ^ load_word(data, start), _MULTIPLIER)
        start += 8
    return (
        wrapping_multiply(folded_multiply(digest ^ load_word(data, end - 8), _MULTIPLIER), seed) | ~_TAG_BITS
    )


@helper
def _home(tag: int, slot_bits: int) -> int:
    return (tag & _TAG_BITS) >> (63 - slot_bits)


@helper
def _is_long_key(table: _Table, number: int, keys: Spans, row: int) -> bool:
    """Whether the row's key, which has eight bytes or more, is the table's key of that number."""
    own_start, own_end = item(table.bounds, number), item(table.bounds, number + 1)
    start, end = item(keys.starts, row), item(keys.ends, row)
    if own_end - own_start != end - start:
        return False
    differences = load_word(table.heap, own_end - 8) ^ load_word(keys.data, end - 8)
    while end - start > 8:
        differences |= load_word(table.heap, own_start) ^ load_word(keys.data, start)
        own_start, start = own_start + 8, start + 8
        if differences:
            break
    return not differences


@helper
def _place_of(keys: Spans, row: int, tag: int, table: _Table) -> int:
    """The slot that has the key, or else the empty one where it belongs."""
    place = _home(tag, table.slot_bits)
    while True:
        slot = table.slots[place & _TAG_BITS]
        if slot.tag == 0 or (slot.tag == tag and (tag > 0 or _is_long_key(table, slot.id, keys, row))):
            return place
        place = (place + 1) & (len(table.slots) - 1)


@rare_helper
def _make_tags(keys: Spans, seed: int, tags: Int64s) -> None:
    for row in range(len(tags)):
        set_item(tags, row, _tag(keys.data, item(keys.starts, row), item(keys.ends, row), seed))


@helper
def _number_known_keys(keys: Spans, table: _Table, ids: Int64s, row: int) -> int:
    """Number the rows whose keys are in their home slots, as most are. Returns the first other row."""
    slots, slot_bits = table.slots, table.slot_bits
    num_prefetched = len(ids) - _LOOKAHEAD if slot_bits > _CACHED_SLOT_BITS else 0
    while row < len(ids):
        if row < num_prefetched:
            prefetch(slots, _home(item(ids, row + _LOOKAHEAD), slot_bits))
        tag = item(ids, row)
        slot = slots[_home(tag, slot_bits) & _TAG_BITS]
        if slot.tag != tag or (tag < 0 and not _is_long_key(table, slot.id, keys, row)):
            break
        set_item(ids, row, slot.id)
        row += 1
    return row


@kernel
def _intern(
    keys: Spans, first: int, table: _Table, num_keys: int, plain_for: int, ids: Int64s
) -> tuple[int, int]:
    """Number the keys from row `first`. Returns the row at which it stopped, and `num_keys`.

    It stops when the table is full enough, and at a new key that is not plain for that match.
    """
    if first == 0:
        _make_tags(keys, table.seed, ids)  # `ids` holds the tags until the numbers replace them.
    row = _number_known_keys(keys, table, ids, first)
    while row < len(ids):
        slot = table.slots[_place_of(keys, row, item(ids, row), table) & _TAG_BITS]
        if slot.tag == 0:
            start, end = item(keys.starts, row), item(keys.ends, row)
            if num_keys >= table.max_keys or (
                plain_for >= 0 and not is_plain(keys.data, start, end, plain_for)
            ):
                break
            slot.tag, slot.id = item(ids, row), num_keys
            heap_end = copy_bytes(table.heap, item(table.bounds, num_keys), keys.data, start, end - start)
            num_keys += 1
            set_item(table.bounds, num_keys, heap_end)
        set_item(ids, row, slot.id)
        row = _number_known_keys(keys, table, ids, row + 1)
    return row, num_keys


@kernel
def _move_slots(old_slots: _Slots, table: _Table) -> None:
    """A slot's home is the top bits of its hash, so this writes the new table nearly in order."""
    for old in old_slots:
        if old.tag:
            place = _home(old.tag, table.slot_bits)
            while table.slots[place].tag:
                place = (place + 1) & (len(table.slots) - 1)
            table.slots[place].tag, table.slots[place].id = old.tag, old.id


def _slots(slot_bits: int) -> dict[str, Any]:
    """A table that fits the cache is kept sparse, as there a collision costs more than the memory."""
    max_keys = (5 if slot_bits > _MAX_FOURFOLD_SLOT_BITS else 2) << slot_bits >> 3
    return {"slots": np.zeros(1 << slot_bits, _SLOT), "slot_bits": slot_bits, "max_keys": max_keys}


class Interner:
    def __init__(self) -> None:
        self.num_keys = 0
        seed = int.from_bytes(os.urandom(8), "little", signed=True) | 1
        heap, bounds = np.empty(PADDING, np.uint8), np.zeros(1, np.int64)
        self._table = _Table(**_slots(_MIN_SLOT_BITS), seed=seed, heap=heap, bounds=bounds)

    @property
    def nbytes(self) -> int:
        return self._table.slots.nbytes + 8 * self.num_keys + int(self._table.bounds[self.num_keys])

    def intern(self, keys: Spans) -> Int64s:
        """The number of each key. New keys get the next numbers. The spans must not overlap."""
        return self._numbered(keys, -1)

    def intern_cells(self, cells: Spans, match: str) -> Int64s | None:
        """The same for text cells as they are, or None if one of them may differ from its key.

        A cell that equals a known key is its own key, so only the new ones have to be looked at.
        """
        ids = self._numbered(cells, MATCHES.index(match))
        return ids if len(ids) == len(cells.starts) else None

    def _numbered(self, keys: Spans, plain_for: int) -> Int64s:
        table, ids = self._table, np.empty(len(keys.starts), np.int64)
        heap_size = int(table.bounds[self.num_keys])
        self._table = table._replace(
            heap=with_room(table.heap, heap_size, heap_size + len(keys.data) + PADDING),
            bounds=with_room(table.bounds, self.num_keys + 1, self.num_keys + 1 + len(ids)),
        )
        row, self.num_keys = _intern(keys, 0, self._table, self.num_keys, plain_for, ids)
        while row < len(ids) and self.num_keys == self._table.max_keys:
            old = self._table
            self._table = old._replace(
                **_slots(old.slot_bits + 1 + (old.slot_bits <= _MAX_FOURFOLD_SLOT_BITS))
            )
            _move_slots(old.slots, self._table)
            row, self.num_keys = _intern(keys, row, self._table, self.num_keys, plain_for, ids)
        return ids[:row]

    def keys(self) -> Spans:
        """The distinct keys, by number."""
        bounds = self._table.bounds[: self.num_keys + 1]
        return Spans(self._table.heap[: bounds[-1] + PADDING], bounds[:-1], bounds[1:])
