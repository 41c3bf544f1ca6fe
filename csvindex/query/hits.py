"""Sets of rows.

An index names rows by their offsets, and a stored column by bits in a bitmap. A set converts when it must.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from csvindex.native.primitives import Int64s
from csvindex.packing.bitmaps import Mask, all_bits, count_bits, num_words, rows_of, set_bits
from csvindex.records import cached_property
from csvindex.rows.offsets import Offsets

if TYPE_CHECKING:
    from csvindex.snapshot.paging import StoredPage

FEW_OFFSETS = 1 << 18  # So many are kept even if nobody has asked for them yet.
LAST_ROWS = 100
_PIECE_ROWS = 1 << 19
_NOTHING = np.empty(0, np.int64)


class Grid:
    """The pages that all columns share. In a bitmap of the table, each page starts on a word.

    Without a table there are no pages, and a set is then either all the rows or some offsets.
    """

    def __init__(self, offset_pages: Sequence[StoredPage] | None, num_rows: int) -> None:
        self.has_pages = offset_pages is not None
        self.offset_pages = offset_pages or ()
        self.num_rows = num_rows

    @cached_property
    def _bounds(self) -> list[int]:
        return list(itertools.accumulate((num_words(page.rows) for page in self.offset_pages), initial=0))

    def no_bits(self) -> Int64s:
        return np.zeros(self._bounds[-1], np.int64)

    def all_bits(self) -> Int64s:
        bits = np.full(self._bounds[-1], -1, np.int64)
        for page, end in zip(self.offset_pages, self._bounds[1:], strict=True):
            bits[end - 1] = all_bits(page.rows % 64 or 64)[0]
        return bits

    def of_page(self, bits: Int64s, number: int) -> Int64s:
        return bits[self._bounds[number] : self._bounds[number + 1]]

    def pages_in(self, bits: Int64s) -> Iterator[tuple[int, Int64s]]:
        """The number and the bits of each page that has any set."""
        if len(bits):
            for number in np.flatnonzero(np.bitwise_or.reduceat(bits, self._bounds[:-1])).tolist():
                yield number, self.of_page(bits, number)

    @cached_property
    def first_offsets(self) -> Int64s:
        return np.array([(stored.page.bounds or (0,))[0] for stored in self.offset_pages], np.int64)

    def offsets_in(self, number: int) -> Int64s:
        return self.offset_pages[number].page.values.decode()


class Hits:
    """A set of rows, which never changes. Given neither offsets nor bits, it holds all the rows."""

    def __init__(self, grid: Grid, *, offsets: Int64s | None = None, bits: Int64s | None = None) -> None:
        self.grid = grid
        self.is_everything = offsets is None and bits is None
        self.known_offsets = offsets
        self._bits = bits

    @cached_property
    def count(self) -> int:
        if self.known_offsets is not None:
            return len(self.known_offsets)
        return self.grid.num_rows if self.is_everything else count_bits(self.bits)

    @property
    def bits(self) -> Int64s:
        if self._bits is None:
            self._bits = self.grid.all_bits() if self.is_everything else self._bits_of(self.offsets)
        return self._bits

    @property
    def offsets(self) -> Int64s:
        if self.known_offsets is None:
            self.known_offsets = np.concatenate([_NOTHING, *self.offset_pieces()])
        return self.known_offsets

    def offset_pieces(self) -> Iterator[Int64s]:
        """The same offsets, a bounded number at a time unless they are known already."""
        if self.known_offsets is not None:
            yield self.known_offsets
            return
        waiting, num_waiting = [_NOTHING], 0
        for number, rows in self.rows_by_page():
            waiting.append(self.grid.offsets_in(number)[rows])
            num_waiting += len(rows)
            if num_waiting >= _PIECE_ROWS:
                yield np.concatenate(waiting)
                waiting, num_waiting = [_NOTHING], 0
        yield np.concatenate(waiting)

    def rows_by_page(self) -> Iterator[tuple[int, Int64s]]:
        return ((number, rows_of(bits)) for number, bits in self.grid.pages_in(self.bits))

    def _bits_of(self, offsets: Int64s) -> Int64s:
        grid = self.grid
        bits, cuts = grid.no_bits(), np.append(np.searchsorted(offsets, grid.first_offsets), len(offsets))
        for number in np.flatnonzero(np.diff(cuts)).tolist():
            rows = np.searchsorted(grid.offsets_in(number), offsets[cuts[number] : cuts[number + 1]])
            set_bits(grid.of_page(bits, number), rows)
        return bits

    def filtered(self, is_kept: Mask) -> Hits:
        """The rows for which `is_kept` is true. It has an entry for each row of this set."""
        if self._bits is None and not self.is_everything:
            return Hits(self.grid, offsets=self.offsets[is_kept])
        bits = self.grid.no_bits()
        set_bits(bits, rows_of(self.bits)[is_kept])
        return Hits(self.grid, bits=bits)

    def without(self, other: Hits) -> Hits:
        return Hits(self.grid, bits=self.bits & ~other.bits)


def union(grid: Grid, many: Iterable[Hits]) -> Hits:
    """The rows that are in any of the sets.

    However many sets there are, it holds only one bitmap and a bounded number of offsets.
    """
    bits, waiting, num_waiting = None, [_NOTHING], 0

    def merged() -> Hits:
        offsets = np.sort(np.concatenate(waiting))
        return Hits(grid, offsets=offsets[np.diff(offsets, prepend=-1) != 0])

    for hits in many:
        if hits.known_offsets is not None:
            waiting.append(hits.known_offsets)
            num_waiting += hits.count
            if num_waiting <= grid.num_rows:
                continue
            hits, waiting, num_waiting = merged(), [_NOTHING], 0
            if not grid.has_pages:
                waiting = [hits.offsets]
                continue
        bits = grid.no_bits() if bits is None else bits
        bits |= hits.bits
    return merged() if bits is None else Hits(grid, bits=bits | merged().bits)


class KeptOffsets:
    """The offsets of a growing set of rows, as narrow gaps. Many are kept only if they are required."""

    def __init__(self, is_required: bool, limit: int | None = None, *, keeps_few: bool = True) -> None:
        self._is_required, self.limit = is_required, limit
        self._pieces: list[tuple[int, Any]] | None = [] if keeps_few else None
        self.count = 0
        self.last = _NOTHING

    @classmethod
    def of(cls, offsets: Offsets, is_required: bool) -> KeptOffsets:
        kept = cls(is_required)
        for piece in offsets.pieces():
            kept.add(piece)
        return kept

    def add(self, offsets: Int64s) -> None:
        offsets = offsets if self.limit is None else offsets[: self.limit - self.count]
        self._count(len(offsets), offsets)
        if self._pieces is not None and len(offsets):
            gaps = offsets[1:] - offsets[:-1]
            widest = int(np.bitwise_or.reduce(gaps))  # It is negative if any gap is.
            self._pieces.append(
                (int(offsets[0]), gaps if widest < 0 else gaps.astype(np.min_scalar_type(widest)))
            )

    def _count(self, count: int, last: Int64s) -> None:
        self.count += count
        self.last = np.concatenate([self.last, last[-LAST_ROWS:]])[-LAST_ROWS:]
        if self.count > FEW_OFFSETS and not self._is_required:
            self._pieces = None

    def merge(self, later: KeptOffsets) -> None:
        if self.limit is not None:
            for piece in later._unpacked():
                self.add(piece)
            return
        self._count(later.count, later.last)
        if self._pieces is not None and later._pieces is not None:
            self._pieces += later._pieces

    def required_from(self, start: int) -> Int64s:
        """The offsets from `start` on, if they are required. No piece may straddle it."""
        pieces = reversed(self._pieces or []) if self._is_required else ()
        latest = list(itertools.takewhile(lambda piece: piece[0] >= start, pieces))
        return np.concatenate(list(self._unpacked(latest[::-1])))

    def offsets(self) -> Offsets | None:
        return None if self._pieces is None else Offsets(self.count, self._unpacked)

    def _unpacked(self, pieces: list[tuple[int, Any]] | None = None) -> Iterator[Int64s]:
        """Small pieces are joined, as each piece is a round of work for the threads that read its rows."""
        waiting, num_waiting = [_NOTHING], 0
        for first, gaps in (self._pieces or ()) if pieces is None else pieces:
            waiting += [np.array([first]), gaps.cumsum(dtype=np.int64) + first]
            if (num_waiting := num_waiting + len(gaps)) >= _PIECE_ROWS:
                yield np.concatenate(waiting)
                waiting, num_waiting = [_NOTHING], 0
        yield np.concatenate(waiting)
