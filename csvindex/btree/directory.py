"""The key directory: a B-tree from a key's bytes to its place in a page.

The leaves are the packed pages of `pages.py`. Above them, each 256 pages form a branch, which compiled code
searches, and the levels above that are a BTrees tree over each branch's first key. Those levels are made once
enough single lookups have come to repay them. A saved directory verifies only what it touches, until it is
asked for much.
"""

import sys
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from csvindex.btree.page_reader import (
    BRANCH_PAGES,
    PageSizes,
    find_pages,
    find_places,
    first_keys,
    first_words,
    page_sizes,
    page_start,
    places_of,
    slots_between,
    spelled_keys,
)
from csvindex.btree.pages import HEADER_BYTES, LIST_BOUNDS, Pages, column_start, first_key
from csvindex.native.memory import Spans, picked, spans_of, strings_of
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.native.threads import run_pooled
from csvindex.packing.line import MAX_HEADER_BYTES
from csvindex.storage.container import Part
from csvindex.storage.mappings import forget, num_disk_waits

_LOOKUPS_WITHOUT_TREE = 32
_PAGES_PER_LOOKUP = 256  # Making the levels above so many pages takes as long as one lookup without them.
_BYTES_PER_SEARCH = 1 << 20  # Verifying so much takes as long as one search that verifies what it touches.
_KEYS_PER_THREAD = 1 << 15
PAGES_PER_BATCH = 256
_BYTES_PER_BATCH = 4 << 20  # Of its pages, and again of their keys when they are spelled out.
_TREE_BYTES_PER_BRANCH = 112  # Its slots in a half-full bucket, a share of the nodes, and an entry in a dict.
KEY_PADDING = bytes(PADDING)


class Entries(NamedTuple):
    """Some neighbouring keys. `keys` is None unless it was asked for."""

    keys: Spans | None
    places: Int64s


class UpperLevels(NamedTuple):
    """All that a lookup needs to find a key's page."""

    positions: Int64s
    words: Int64s  # The leading bytes of each page's first key.
    # From any key to the first key of its branch, through the tree. It is None if there is only one branch.
    floor: Callable[[bytes], bytes] | None
    first_pages: dict[bytes, int]  # By each branch's first key. A dict spares a second descent of the tree.


class Directory:
    def __init__(self, data: Part, positions: Part) -> None:
        self._part = data
        self.data: Bytes = data.unverified  # Padded.
        self._positions = positions
        self.num_pages = len(positions.unverified)
        self.upper_levels: UpperLevels | None = None
        self._is_verified = False
        self._num_lookups = 0

    @classmethod
    def of(cls, pages: Pages) -> "Directory":
        directory = cls(Part(pages.data), Part(pages.positions))
        directory._is_verified = True
        return directory

    def arrays(self) -> Pages:
        pages = Pages(self._part.verified(), self._positions.verified())
        self._is_verified = True
        return pages

    def batches_of_pages(self) -> Iterator[Int64s]:
        """All the positions. Of a file that is mapped under a memory limit, one batch is held at a time."""
        self.arrays()
        return self._batches(0, self.num_pages)

    def _batches(self, first: int, stop: int) -> Iterator[Int64s]:
        while first < stop:
            end = min(stop, first + PAGES_PER_BATCH)
            self._positions.verify(8 * first, 8 * end)
            positions = self._positions.unverified[first:end]
            end = first + int(positions.searchsorted(positions[0] + _BYTES_PER_BATCH))
            yield self._verified_pages(first, end)
            forget(self.data)
            first = end

    def repays_tree(self) -> bool:
        """Count a single lookup, and say whether there have been enough of them."""
        self._num_lookups += 1
        if self._is_verified and self.num_pages <= BRANCH_PAGES:  # The upper levels cost next to nothing.
            return self._num_lookups > 1
        return self._num_lookups > _LOOKUPS_WITHOUT_TREE + self.num_pages // _PAGES_PER_LOOKUP

    def warm(self) -> UpperLevels:
        if self.upper_levels is None:
            data, positions = self.arrays()
            fences = strings_of(first_keys(data, positions[::BRANCH_PAGES].copy()))
            fences[0] = b""  # So that every key has a branch.
            first_pages, floor = dict(zip(fences, range(0, len(positions), BRANCH_PAGES), strict=True)), None
            if len(fences) > 1:
                from BTrees.OOBTree import OOTreeSet

                floor = OOTreeSet(fences).maxKey
            self.upper_levels = UpperLevels(positions, first_words(data, positions), floor, first_pages)
        return self.upper_levels

    def nbytes(self) -> int:
        """All that it holds once it has its upper levels, the lists included."""
        total = self.data.nbytes + 2 * self._positions.unverified.nbytes
        for page in range(0, self.num_pages, BRANCH_PAGES):
            total += _TREE_BYTES_PER_BRANCH + (sys.getsizeof(self._fence(page)) + 15) // 16 * 16
            forget(self.data)
        return total

    def _fence(self, page: int) -> bytes:
        start, end = first_key(self.data, self._position(page))
        self._part.verify(start, end)
        return self.data[start:end].tobytes()

    def _position(self, page: int) -> int:
        """The page's header is then safe to read."""
        self._positions.verify(8 * page, 8 * page + 8)
        position = int(self._positions.unverified[page])
        self._part.verify(position, position + HEADER_BYTES + 8)
        return position

    def _start(self, page: int) -> int:
        position = self._position(page)
        column = column_start(self.data, position, LIST_BOUNDS)
        self._part.verify(column, column + MAX_HEADER_BYTES + 8)
        return page_start(self.data, position)

    def _page_number(self, key: bytes) -> int:
        if levels := self.upper_levels:
            found = np.empty(1, np.int64)
            find_pages(self.data, levels.positions, levels.words, spans_of([key]), found)
            return int(levels.positions.searchsorted(found[0]))
        return bisect_right(range(self.num_pages), key, lo=1, key=self._fence) - 1

    def _page_numbers(self, keys: list[bytes]) -> list[int]:
        """If the first search waits for the disk, the others keep in step, and ask for pages together."""
        num_waits = num_disk_waits()
        numbers, keys = list(map(self._page_number, keys[:1])), keys[1:]
        if not keys or num_disk_waits() == num_waits:
            return numbers + list(map(self._page_number, keys))
        bounds = [(0, self.num_pages)] * len(keys)  # A key's page is the first of these, or below the second.
        while middles := {(low + high) // 2 for low, high in bounds if high - low > 1}:
            for page in middles:
                self._positions.expect(8 * page, 8 * page + 8)
            for page in middles:
                self._positions.verify(8 * page, 8 * page + 8)
                position = int(self._positions.unverified[page])
                self._part.expect(position, position + HEADER_BYTES + 8)
            fences = {page: self._fence(page) for page in middles}
            for number, (key, (low, high)) in enumerate(zip(keys, bounds, strict=True)):
                if (middle := (low + high) // 2) > low:
                    bounds[number] = (low, middle) if key < fences[middle] else (middle, high)
        return numbers + [low for low, _ in bounds]

    def _verified_pages(self, first: int, stop: int) -> Int64s:
        """The positions of some pages, which are then safe to read, lists and all."""
        if not self._is_verified:
            self._positions.verify(8 * first, 8 * stop)
            end = self._start(stop) if stop < self.num_pages else len(self.data)
            self._part.verify(self._start(first), end + PADDING)
        return self._positions.unverified[first:stop]

    def find(self, keys: Spans, threads: int = 1) -> Int64s:
        """The place of each key, or ABSENT."""
        found = np.empty(len(keys.starts), np.int64)
        if not self._is_verified and len(found) <= 1 + len(self.data) // _BYTES_PER_SEARCH:
            numbers = self._page_numbers(strings_of(keys))
            found[:] = [self._verified_pages(number, number + 1)[0] for number in numbers]
            find_places(self.data, keys, found)
            return found
        data, positions = self.arrays()
        words = self.upper_levels.words if self.upper_levels else positions[:0]
        if not len(words) and 8 * len(found) > len(positions) > 1:
            words = first_words(data, positions)

        def search(first: int) -> None:
            some = slice(first, first + _KEYS_PER_THREAD)
            find_pages(data, positions, words, picked(keys, some), found[some])
            find_places(data, picked(keys, some), found[some])

        if len(found) <= _KEYS_PER_THREAD:
            search(0)
        else:
            run_pooled(search, range(0, len(found), _KEYS_PER_THREAD), threads)
        return found

    def between(self, low: bytes, high: bytes | None, *, with_keys: bool) -> Iterator[Entries]:
        """The entries with `low <= key < high` in key order, in bounded batches that are never empty."""
        first = self._page_number(low) if low else 0
        stop = self.num_pages if high is None else self._page_number(high) + 1
        for pages, sizes in self._measured_batches(first, stop, with_keys=with_keys):
            numbers = np.arange(len(pages))
            slots = slots_between(self.data, pages, sizes.num_keys, (low, numbers[:1]), (high, numbers[-1:]))
            if len(places := places_of(slots)):
                keys = spelled_keys(self.data, slots, int(sizes.key_bytes.sum())) if with_keys else None
                yield Entries(keys, places)

    def spaced_keys(self, num_pages: int) -> Iterator[Spans]:
        """The keys of up to so many pages, from the first to the last."""
        last = self.num_pages - 1
        for page in sorted(
            {last * step // (num_pages - 1) for step in range(num_pages)} if last >= 0 else ()
        ):
            for keys, _ in self.between(
                self._fence(page), self._fence(page + 1) if page < last else None, with_keys=True
            ):
                assert keys
                yield keys

    def _measured_batches(
        self, first: int, stop: int, *, with_keys: bool
    ) -> Iterator[tuple[Int64s, PageSizes]]:
        """Keys that share a long prefix take far more when spelled out, so such a batch is cut again."""
        for pages in self._batches(first, stop):
            sizes = page_sizes(self.data, pages, with_keys=with_keys)
            if not with_keys:
                yield pages, sizes
                continue
            cuts = np.flatnonzero(np.diff(np.cumsum(sizes.key_bytes) // _BYTES_PER_BATCH)) + 1
            for start, end in pairwise([0, *cuts.tolist(), len(pages)]):
                yield pages[start:end], PageSizes(*(column[start:end] for column in sizes))
