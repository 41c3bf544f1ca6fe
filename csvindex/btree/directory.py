"""The key directory: a B-tree from key bytes to payloads.

The leaves are the packed pages of `pages.py`, and the levels above them are a BTrees tree over each page's
first key. A saved directory starts cold: it searches the mapped pages in plain Python and verifies only
what it touches, so that a few lookups pay neither for Numba nor for the tree. Enough work warms it.
"""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.btree.pages import (
    ENTRY,
    PAGE_KEYS,
    Pages,
    find_one_payload,
    find_payloads,
    first_key,
    first_keys,
    open_page,
    read_entries,
    spell_keys,
)
from csvindex.native import jit
from csvindex.native.memory import Spans, picked, spans_of, strings_of
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.varint import MAX_VARINT_BYTES
from csvindex.storage.container import Part

# Work is counted in values decoded. Plain Python does this much in about the time that Numba takes to load.
_COLD_WORK = 150_000
_LOADED_SHARE = 50  # Once Numba is loaded, warming is that much cheaper.
_WORK_PER_SEARCH = 100
_PAGES_PER_BATCH = 2048
_MAX_HASHED_PAGES = 4096  # In a larger tree the second descent is a smaller share of a lookup.
_DICT_BYTES_PER_PAGE = 72  # An entry, its share of the slack, and an int.
_TREE_BYTES_PER_PAGE = 40  # A key and a value slot in a half-full bucket, and a share of the nodes.


class Entries(NamedTuple):
    """Some neighbouring keys. `keys` is None unless it was asked for."""

    keys: Spans | None
    payloads: Spans


class Directory:
    def __init__(self, data: Part, positions: Part) -> None:
        self._part = data
        self.data: Bytes = data.unverified  # Padded.
        self._positions = positions
        self._work = 0
        self.tree: Any = None  # From a page's first key to its position. None while cold.
        self.pages: Any = None  # The same. The tree finds the first key, and a dict spares a second descent.

    @classmethod
    def of(cls, pages: Pages) -> "Directory":
        directory = cls(Part(pages.data), Part(pages.positions))
        directory.warm()
        return directory

    def arrays(self) -> tuple[Bytes, Int64s]:
        return self._part.verified(), self._positions.verified()

    def warm(self) -> None:
        if self.tree is None:
            from BTrees.OLBTree import OLBTree

            fences = strings_of(self._first_keys())
            fences[0] = b""  # So that every key has a page.
            items = list(zip(fences, self._positions.verified().tolist(), strict=True))
            tree = OLBTree(items)
            self.pages = dict(items) if len(items) <= _MAX_HASHED_PAGES else tree
            self.tree = tree

    def _first_keys(self) -> Spans:
        data, positions = self.arrays()
        keys = Spans(data, np.empty_like(positions), np.empty_like(positions))
        first_keys(data, positions, keys.starts, keys.ends)
        return keys

    def nbytes(self) -> int:
        """All that a warm directory holds, payloads included."""
        data, positions = self.arrays()
        if self.tree is None and self._stays_cold(len(positions)):
            sizes = np.array([len(self._fence(page)) for page in range(len(positions))])
        else:
            keys = self._first_keys()
            sizes = keys.ends - keys.starts
        objects = (sizes + sys.getsizeof(b"") + 15) // 16 * 16
        per_page = _TREE_BYTES_PER_PAGE + _DICT_BYTES_PER_PAGE * (len(positions) <= _MAX_HASHED_PAGES)
        return data.nbytes + positions.nbytes + int(objects.sum()) + per_page * len(positions)

    def _stays_cold(self, work: int) -> bool:
        self._work += work * (_LOADED_SHARE if jit.is_loaded() else 1)
        if self._work > _COLD_WORK:
            self.warm()
        return self.tree is None

    def runner(self, kernel: jit.Kernel, work: int) -> Callable[..., Any]:
        """`kernel`, compiled or plain, whichever suits this much more work."""
        return kernel.plain if self.tree is None and self._stays_cold(work) else kernel

    def _fence(self, page: int) -> bytes:
        position = self._position(page)
        self._part.verify(position, position + 4 * MAX_VARINT_BYTES)
        start, end = first_key(self.data, position)
        self._part.verify(start, end)
        return self.data[start:end].tobytes()

    def _position(self, page: int) -> int:
        self._positions.verify(8 * page, 8 * page + 8)
        return int(self._positions.unverified[page])

    def _page_number(self, key: bytes) -> int:
        positions = self._positions.unverified
        if self.tree is not None:
            return int(np.searchsorted(positions, self.pages[self.tree.maxKey(key)]))
        return bisect_right(range(len(positions)), key, lo=1, key=self._fence) - 1

    def _verified_pages(self, first: int, stop: int) -> Int64s:
        """The positions of some pages, which are then safe to read, payloads and all."""
        positions = self._positions.unverified
        if self.tree is None:
            self._positions.verify(8 * first, 8 * stop)
            end = self._payloads_start(stop) if stop < len(positions) else len(self.data)
            self._part.verify(self._payloads_start(first), end + PADDING)
        return positions[first:stop]

    def _payloads_start(self, page: int) -> int:
        position = self._position(page)
        self._part.verify(position, position + 2 * MAX_VARINT_BYTES)
        return open_page(self.data, position)[1]

    def find(self, keys: list[bytes]) -> Int64s:
        """The position in `data` of each key's payload, or ABSENT."""
        search = self.runner(find_payloads, _WORK_PER_SEARCH * len(keys))
        if (tree := self.tree) is not None:
            pages = list(map(self.pages.__getitem__, map(tree.maxKey, keys)))
        else:
            pages = [self._verified_pages(page, page + 1)[0] for page in map(self._page_number, keys)]
        found = np.empty(len(keys), np.int64)
        search(self.data, np.array(pages, np.int64), spans_of(keys), found)
        return found

    def find_one(self, key: bytes) -> int:
        if (tree := self.tree) is None:
            return int(self.find([key])[0])
        return find_one_payload(self.data, self.pages[tree.maxKey(key)], key)

    def between(self, low: bytes, high: bytes | None, *, with_keys: bool) -> Iterator[Entries]:
        """The entries with `low <= key < high` in key order, a bounded number at a time."""
        first = self._page_number(low)
        stop = len(self._positions.unverified) if high is None else self._page_number(high) + 1
        for start in range(first, stop, _PAGES_PER_BATCH):
            end = min(stop, start + _PAGES_PER_BATCH)
            read = self.runner(read_entries, (end - start) * PAGE_KEYS * 4)
            entries = np.empty((end - start) * PAGE_KEYS, ENTRY)
            entries = entries[: read(self.data, self._verified_pages(start, end), entries)]
            skipped = self._rank(entries[:PAGE_KEYS], low) if start == first and low else 0
            kept = len(entries)
            if end == stop and high is not None:
                last_page = kept - open_page(self.data, self._position(end - 1))[0]
                kept = last_page + self._rank(entries[last_page:], high)
            payloads = entries[skipped:kept]
            starts = np.ascontiguousarray(payloads["payload"])
            keys = self._keys(entries) if with_keys else None
            yield Entries(
                keys and picked(keys, slice(skipped, kept)),
                Spans(self.data, starts, starts + payloads["payload_size"]),
            )

    def _rank(self, entries: NDArray[Any], key: bytes) -> int:
        return bisect_left(strings_of(self._keys(entries)), key)

    def _keys(self, entries: NDArray[Any]) -> Spans:
        sizes = entries["shared"] + entries["suffix_size"]
        ends = np.cumsum(sizes)
        keys = Spans(np.empty(ends[-1] + PADDING, np.uint8), ends - sizes, ends)
        self.runner(spell_keys, 4 * len(entries))(self.data, entries, keys)
        return keys
