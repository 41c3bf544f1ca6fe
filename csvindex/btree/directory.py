"""The key directory: a B-tree from key bytes to payloads.

The leaves are the packed pages of `pages.py`, and the levels above them are a BTrees tree over each page's
first key. The tree is made once enough single lookups have come to repay it; until then, and for many keys at
once, a binary search finds the page. A saved directory verifies only what it touches, until it is
asked for much.
"""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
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
from csvindex.btree.search import find_pages, first_words
from csvindex.native.memory import Spans, picked, spans_of, strings_of
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.native.threads import run_pooled
from csvindex.packing.varint import MAX_VARINT_BYTES
from csvindex.storage.container import Part

_LOOKUPS_WITHOUT_TREE = 32
_PAGES_PER_LOOKUP = 32  # Putting so many pages into the tree takes as long as one lookup without it.
_BYTES_PER_SEARCH = 1 << 20  # Verifying so much takes as long as one search that verifies what it touches.
_KEYS_PER_THREAD = 1 << 15
_PAGES_PER_BATCH = 2048
_MAX_HASHED_PAGES = 4096  # In a larger tree the second descent is a smaller share of a lookup.
_DICT_BYTES_PER_PAGE = 72  # An entry, its share of the slack, and an int.
_TREE_BYTES_PER_PAGE = 40  # A key and a value slot in a half-full bucket, and a share of the nodes.


class Entries(NamedTuple):
    """Some neighbouring keys. `keys` is None unless it was asked for."""

    keys: Spans | None
    payloads: Spans


class Directory:
    tree: Any = None  # From a page's first key to its position.
    pages: Any = None  # The same. The tree finds the first key, and a dict spares a second descent.
    _is_verified = False
    _num_lookups = 0

    def __init__(self, data: Part, positions: Part) -> None:
        self._part = data
        self.data: Bytes = data.unverified  # Padded.
        self._positions = positions

    @classmethod
    def of(cls, pages: Pages) -> "Directory":
        directory = cls(Part(pages.data), Part(pages.positions))
        directory._is_verified = True
        return directory

    def arrays(self) -> tuple[Bytes, Int64s]:
        arrays = self._part.verified(), self._positions.verified()
        self._is_verified = True
        return arrays

    def repays_tree(self) -> bool:
        """Count a single lookup, and say whether there have been enough of them."""
        self._num_lookups += 1
        return (
            self._num_lookups > _LOOKUPS_WITHOUT_TREE + len(self._positions.unverified) // _PAGES_PER_LOOKUP
        )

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
        keys = self._first_keys()
        sizes = keys.ends - keys.starts
        objects = (sizes + sys.getsizeof(b"") + 15) // 16 * 16
        per_page = _TREE_BYTES_PER_PAGE + _DICT_BYTES_PER_PAGE * (len(positions) <= _MAX_HASHED_PAGES)
        return data.nbytes + positions.nbytes + int(objects.sum()) + per_page * len(positions)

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
        if not self._is_verified:
            self._positions.verify(8 * first, 8 * stop)
            end = self._payloads_start(stop) if stop < len(positions) else len(self.data)
            self._part.verify(self._payloads_start(first), end + PADDING)
        return positions[first:stop]

    def _payloads_start(self, page: int) -> int:
        position = self._position(page)
        self._part.verify(position, position + 2 * MAX_VARINT_BYTES)
        return open_page(self.data, position)[1]

    def find(self, keys: Spans, threads: int = 1) -> Int64s:
        """The position in `data` of each key's payload, or ABSENT."""
        found = np.empty(len(keys.starts), np.int64)
        if not self._is_verified and len(found) <= 1 + len(self.data) // _BYTES_PER_SEARCH:
            numbers = map(self._page_number, strings_of(keys))
            found[:] = [self._verified_pages(number, number + 1)[0] for number in numbers]
            find_payloads(self.data, keys, found)
            return found
        data, positions = self.arrays()
        words = np.empty(len(positions) if 8 * len(found) > len(positions) > 1 else 0, np.int64)
        if len(words):
            first_words(self._first_keys(), words)

        def search(first: int) -> None:
            some = slice(first, first + _KEYS_PER_THREAD)
            find_pages(data, positions, words, picked(keys, some), found[some])
            find_payloads(data, picked(keys, some), found[some])

        if len(found) <= _KEYS_PER_THREAD:
            search(0)
        else:
            run_pooled(search, range(0, len(found), _KEYS_PER_THREAD), threads)
        return found

    def find_one(self, key: bytes) -> int:
        if self.tree is None:
            if not self.repays_tree():
                return int(self.find(spans_of([key]))[0])
            self.warm()
        return find_one_payload(self.data, self.pages[self.tree.maxKey(key)], key)

    def between(self, low: bytes, high: bytes | None, *, with_keys: bool) -> Iterator[Entries]:
        """The entries with `low <= key < high` in key order, a bounded number at a time."""
        first = self._page_number(low)
        stop = len(self._positions.unverified) if high is None else self._page_number(high) + 1
        for start in range(first, stop, _PAGES_PER_BATCH):
            end = min(stop, start + _PAGES_PER_BATCH)
            entries = np.empty((end - start) * PAGE_KEYS, ENTRY)
            entries = entries[: read_entries(self.data, self._verified_pages(start, end), entries)]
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
        spell_keys(self.data, entries, keys)
        return keys
