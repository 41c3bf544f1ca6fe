"""Two ways to collect a stretch of rows, and how it becomes a run: a segment that waits to be merged.

Keys that repeat are numbered by a hash table, and each has a growing list. Where they hardly repeat, that
table is wasted, so the pairs of key and offset are kept as they come, and sorted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csvindex.btree.intern import Interner
from csvindex.btree.page_writer import Chosen, write_pages
from csvindex.btree.pages import Pages
from csvindex.btree.sort import sort_keys, survey_keys
from csvindex.index.segment import Segment, closing_bytes
from csvindex.index.word_sort import sorted_as_words
from csvindex.lists.growing import GrowingLists
from csvindex.lists.join import join_lists
from csvindex.lists.layout import Layout
from csvindex.lists.pieces import JoinedLists, Pieces
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, common_length, copy_bytes, picked, spans_of, with_room
from csvindex.native.primitives import PADDING, Bytes, Int64s, item, load_word, set_item
from csvindex.packing.bits import low_mask
from csvindex.storage.budget import Budget, Output

SAMPLE_STRETCHES = 8192
MOST_HASHED_KEYS = 500_000  # With more, each row misses the cache in the table, the lists and the tails.
RUN_ENTRIES = 1 << 18
_RUN_BYTES = 24 << 20
_MOST_STRETCH_ROWS = 64
_REPEATS_TO_HASH = 8  # A sorted run with so many entries for each key shows that hashing repays again.


def sorted_pages(layout: Layout, threshold: float, keys: Spans, pieces: Pieces, threads: int = 1) -> Pages:
    """Each key has the piece of the same number. The pieces of equal keys are in file order."""
    survey = survey_keys(keys)
    if survey.ascends or not (found := sorted_as_words(keys, pieces, survey.prefix_size)):
        order, groups = sort_keys(keys, survey)
        lists = join_lists(layout, threshold, pieces, order, groups, layout.short_values, threads)
        return write_pages(keys, Chosen(order, groups), lists, threshold)
    groups = np.arange(len(found.bounds))
    lists = JoinedLists(found.offsets, found.bounds, layout.short_values, spans_of([]))
    if found.most_offsets > layout.short_values:
        pieces = Pieces(found.offsets, pieces.data, found.bounds[:-1], found.bounds[1:])
        lists = join_lists(layout, threshold, pieces, groups[:-1], groups, layout.short_values)
    return write_pages(found.keys, Chosen(groups[:-1], groups), lists, threshold)


def run_of(layout: Layout, pages: Pages, num_rows: int, budget: Budget) -> Segment:
    content = budget.kept([pages.data, *closing_bytes(len(pages.data), pages.positions)])
    return Segment.of(layout, content, len(pages.data), num_rows)


class SegmentWriter:
    def __init__(self, layout: Layout, budget: Budget, expected_bytes: int) -> None:
        self._layout = layout
        self._output = Output(budget, expected_bytes)
        self._positions: list[Int64s] = []

    def append(self, pages: Pages) -> None:
        """The pages are not padded, and their keys follow those already written."""
        self._positions.append(pages.positions + self._output.size)
        self._output.append(pages.data)

    def finished(self, num_rows: int) -> Segment:
        size = self._output.size
        for part in closing_bytes(size, np.concatenate(self._positions)):
            self._output.append(part)
        return Segment.of(self._layout, self._output.finished(), size, num_rows)


KeysOf = Callable[[Spans], Spans | None]


class HashedRows:
    def __init__(self, layout: Layout, threshold: float) -> None:
        self._interner = Interner()
        self._cells: Interner | None = None  # It is made once a cell may differ from its key.
        self._ids_of_cells = np.empty(0, np.int64)
        self._lists = GrowingLists(layout, threshold)
        self.num_rows = 0
        self._num_stretches = 0  # Of neighbouring rows with one key. They are counted while it matters.
        self.is_full = False  # It is once the keys turn out hardly to repeat.

    @property
    def nbytes(self) -> int:
        return self._interner.nbytes + self._lists.nbytes + (self._cells.nbytes if self._cells else 0)

    def add_cells(self, cells: Spans, match: str, offsets: Int64s, keys_of: KeysOf) -> bool:
        """Add text cells, of which each distinct one is turned into its key once. False if one has no key."""
        ids = None if self._cells else self._interner.intern_cells(cells, match)
        if ids is None:
            self._cells = self._cells or Interner()
            numbers = self._cells.intern(cells)
            if (keys := keys_of(picked(self._cells.keys(), slice(len(self._ids_of_cells), None)))) is None:
                self._cells, self._ids_of_cells = None, self._ids_of_cells[:0]
                return False
            self._ids_of_cells = np.append(self._ids_of_cells, self._interner.intern(keys))
            ids = self._ids_of_cells[numbers]
        self._append(ids, offsets)
        return True

    def add(self, keys: Spans, offsets: Int64s) -> None:
        self._append(self._interner.intern(keys), offsets)

    def _append(self, ids: Int64s, offsets: Int64s) -> None:
        num_keys, num_new = self._interner.num_keys, self._interner.num_keys - self._lists.num_lists
        self._lists.append(ids, offsets, num_keys)
        self.num_rows += len(offsets)
        is_growing = 4 * num_new > len(ids) // _MOST_STRETCH_ROWS
        count = 1 + int(np.count_nonzero(ids[1:] != ids[:-1])) if is_growing else len(ids)
        self._num_stretches += count
        if is_growing and 4 * num_new > count and self._num_stretches >= SAMPLE_STRETCHES:
            # Of n draws from k keys, about n² / 2k are repeats.
            expected_keys = self._num_stretches**2 // (2 * (self._num_stretches - num_keys) + 1)
            self.is_full = max(expected_keys, num_keys) > MOST_HASHED_KEYS

    def entries(self) -> tuple[Spans, Pieces]:
        """This uses it up."""
        keys = self._interner.keys()
        del self._interner, self._cells  # Their tables go before the packed lists come.
        return keys, self._lists.pack()

    def successor(self, num_keys: int) -> "PairedRows | None":
        """What collects the rows after its run, which had so many keys. None means a new hash table."""
        return PairedRows() if self.is_full else None


class _Pairs(NamedTuple):
    key_data: Bytes
    key_bounds: Int64s
    offset_bounds: Int64s


@kernel
def _append_keys(keys: Spans, pairs: _Pairs, count: int, num_rows: int) -> int:
    """Copy each key that differs from the one before, and note its first row. Returns the new count."""
    data, heap = keys.data, pairs.key_data
    last_start, last_size, last_word, at = 0, -1, 0, item(pairs.key_bounds, count)
    for row in range(len(keys.starts)):
        start = item(keys.starts, row)
        size = item(keys.ends, row) - start
        word = load_word(data, start) & low_mask(8 * min(size, 8))
        is_new = (size != last_size) | (word != last_word)
        if size > 8 and not is_new:
            is_new = common_length(data, last_start, data, start, size) < size
        # It is copied either way, and kept only if it is new: a branch would be mispredicted.
        copy_bytes(heap, at, data, start, size)
        set_item(pairs.offset_bounds, count, num_rows + row)
        count, at = count + is_new, at + size * is_new
        set_item(pairs.key_bounds, count, at)
        last_start, last_size, last_word = start, size, word
    set_item(pairs.offset_bounds, count, num_rows + len(keys.starts))
    return count


class PairedRows:
    """Neighbouring rows with the same key share one entry. It is used again for each run."""

    def __init__(self) -> None:
        self._pairs = _Pairs(np.empty(PADDING, np.uint8), np.zeros(1, np.int64), np.zeros(1, np.int64))
        self._offsets = np.empty(0, np.int64)
        self.num_entries = self.num_rows = 0
        self._num_sorted = 0  # The entries of the last run.

    @property
    def is_full(self) -> bool:
        return self.num_entries >= RUN_ENTRIES or self.nbytes >= _RUN_BYTES

    @property
    def nbytes(self) -> int:
        return int(self._pairs.key_bounds[self.num_entries]) + 16 * self.num_entries + 8 * self.num_rows

    def add_cells(self, cells: Spans, match: str, offsets: Int64s, keys_of: KeysOf) -> bool:
        return False  # Any cell may be new, so all have to be looked at.

    def add(self, keys: Spans, offsets: Int64s) -> None:
        """The keys must not overlap."""
        (heap, key_bounds, offset_bounds), count, num_rows = self._pairs, self.num_entries, self.num_rows
        used, most = int(key_bounds[count]), count + len(offsets) + 1
        self._pairs = _Pairs(
            with_room(heap, used, used + len(keys.data) + PADDING),
            with_room(key_bounds, count + 1, most),
            with_room(offset_bounds, count + 1, most),
        )
        self.num_entries = _append_keys(keys, self._pairs, count, num_rows)
        self.num_rows += len(offsets)
        self._offsets = with_room(self._offsets, num_rows, self.num_rows)
        self._offsets[num_rows : self.num_rows] = offsets

    def entries(self) -> tuple[Spans, Pieces]:
        """They hold until the next rows are added, which start a new run."""
        (heap, key_bounds, offset_bounds), count = self._pairs, self.num_entries
        offsets = self._offsets[: self.num_rows]
        self._num_sorted, self.num_entries, self.num_rows = count, 0, 0
        keys = Spans(heap[: key_bounds[count] + PADDING], key_bounds[:count], key_bounds[1 : count + 1])
        return keys, Pieces(offsets, heap[:0], offset_bounds[:count], offset_bounds[1 : count + 1])

    def successor(self, num_keys: int) -> "PairedRows | None":
        return None if num_keys * _REPEATS_TO_HASH < self._num_sorted else self
