"""Rows of a compressed file, held in memory so that it is decompressed once for all of them.

A fetch makes an excerpt by one sweep through the file, in whatever order the rows are wanted. A scan makes
one of the rows that it finds, while their text is at hand.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from csvindex.dialect.file_format import FileFormat
from csvindex.native.memory import Spans, concatenated, picked, spans_of
from csvindex.native.primitives import Bytes, Int64s
from csvindex.native.threads import run_ahead
from csvindex.rows.file import IndexedFile
from csvindex.rows.windows import Windows, first_joined
from csvindex.source.base import Source
from csvindex.source.location import Location

MOST_BYTES = 64 << 20  # For one fetch, and again for all the scans of a process together.
_STEP_BYTES = 2 << 20  # A long row is read again, which is free only while the source still holds its text.
_BYTES_PER_ROW = 24  # For its offset and its bounds.
_REQUESTS_AT_ONCE = 16
_MAX_UNIT_BYTES, _USUAL_ROW_BYTES = 4, 256

_Found = tuple[Int64s, Spans]


class _Share:
    """Some of the room for the rows that scans keep. It is free again once nothing refers to it."""

    _num_taken = num_bytes = 0  # A race over the total changes no answer, so it has no lock.

    def grow(self, num_bytes: int) -> bool:
        if fits := _Share._num_taken + num_bytes <= MOST_BYTES:
            _Share._num_taken += num_bytes
            self.num_bytes += num_bytes
        return fits

    def __del__(self) -> None:
        type(self)._num_taken -= self.num_bytes


class Excerpt:
    def __init__(self, found: Iterable[_Found] = (), share: _Share | None = None) -> None:
        offsets, rows = zip((np.empty(0, np.int64), spans_of([])), *found, strict=True)
        self.offsets, self._rows, self._share = np.concatenate(offsets), concatenated(rows), share

    def num_held(self, offsets: Int64s) -> int:
        """How many of the first of these rows it has."""
        if not len(self.offsets):
            return 0
        is_held = self.offsets.take(self.offsets.searchsorted(offsets), mode="clip") == offsets
        return len(offsets) if is_held.all() else int(is_held.argmin())

    def gather(self, offsets: Int64s, most_bytes: int) -> tuple[int, Bytes]:
        """As `Windows.gather`."""
        return first_joined(picked(self._rows, self.offsets.searchsorted(offsets)), most_bytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Excerpt, ()  # Another process reads the file itself.


def _size_of(found: _Found) -> int:
    return len(found[1].data) + _BYTES_PER_ROW * len(found[0])


def _cut_every(offsets: Int64s, num_bytes: int) -> list[Int64s]:
    return np.split(offsets, np.flatnonzero(np.diff(offsets // num_bytes)) + 1)


def _rows_at(windows: Windows, ascending: Int64s, as_stored: bool) -> Iterator[_Found]:
    for offsets in _cut_every(ascending, _STEP_BYTES):
        while len(offsets):
            rows = windows.rows(offsets, _STEP_BYTES, as_stored)
            yield offsets[: len(rows.starts)], rows
            offsets = offsets[len(rows.starts) :]


class Sweeper:
    """Makes the excerpts for one fetch, one at a time."""

    def __init__(self, file: IndexedFile, source: Source, as_stored: bool) -> None:
        self._file, self._source, self._windows = file, source, Windows(file, source)
        self._as_stored = as_stored
        self._most_bytes = min(MOST_BYTES, (getattr(file, "memory_limit", None) or 8 * MOST_BYTES) // 8)
        self._most_rows = self._rows_that_fit(0)
        is_in_form = not as_stored or file.file_format.head.dialect.encoding == "utf-8"
        self.excerpt: Excerpt = file.excerpt if file.excerpt and is_in_form else Excerpt()

    def _rows_that_fit(self, row_bytes: int) -> int:
        return max(1, self._most_bytes * 7 // 8 // max(row_bytes, self._file.row_bytes + _BYTES_PER_ROW))

    def covered(self, pieces: Iterable[Int64s]) -> Iterator[Int64s]:
        """The same offsets in other pieces. While a piece is the latest, `excerpt` has its rows."""
        for waiting in self._joined(pieces):
            while len(waiting):
                count = self.excerpt.num_held(some := waiting[: self._most_rows])
                if count < len(some) and 2 * count <= len(self.excerpt.offsets):
                    self.excerpt = Excerpt()  # Two are never held at once.
                    ascending = np.sort(some)  # `np.unique` hashes, and takes far longer.
                    self.excerpt = self._swept(ascending[np.diff(ascending, prepend=ascending[0] - 1) != 0])
                    count = self.excerpt.num_held(some)
                if count:
                    yield waiting[:count]
                waiting = waiting[count:]

    def _joined(self, pieces: Iterable[Int64s]) -> Iterator[Int64s]:
        waiting, num_waiting = [], 0
        for piece in pieces:
            waiting.append(piece)
            if (num_waiting := num_waiting + len(piece)) >= self._most_rows:
                yield np.concatenate(waiting)
                waiting, num_waiting = [], 0
        if waiting:
            yield np.concatenate(waiting)

    def _swept(self, ascending: Int64s) -> Excerpt:
        """It ends early if the rows are far longer than the file's usual ones. The next asks for fewer."""
        job_bytes = 2 * max(_STEP_BYTES, self._source.seek_bytes)  # Enough to repay a seek.
        threads = _REQUESTS_AT_ONCE if self._file.location.is_remote else self._file.threads
        threads = min(threads, self._most_bytes // job_bytes)
        jobs = _cut_every(ascending, job_bytes if threads > 1 else _STEP_BYTES)
        found, num_bytes, num_rows = list[_Found](), 0, 0
        done = run_ahead(lambda job: list(_rows_at(self._windows, job, self._as_stored)), jobs, threads)
        with contextlib.closing(done):
            for some in itertools.chain.from_iterable(done):
                found.append(some)
                num_bytes, num_rows = num_bytes + _size_of(some), num_rows + len(some[0])
                if num_bytes > self._most_bytes:
                    break
        self._most_rows = self._rows_that_fit(num_bytes // num_rows)
        return Excerpt(found)


class Clipper:
    """Collects the first rows that a scan finds, for as long as the process has room for them."""

    def __init__(
        self,
        location: Location,
        source: Source,
        file_format: FileFormat,
        found_in: Callable[[Any, int], Int64s],
    ) -> None:
        self._source, self._found_in = source, found_in
        self._file = IndexedFile(location, file_format, cast(Any, None), 0, 0, False, 1)
        self._found: list[_Found] = []
        self._share, self._start, self._is_full = _Share(), 0, False

    def take(self, sinks: list[Any], end: int) -> None:
        """Copy what these sinks have found since the last call. Their rows end at `end`."""
        start, self._start = self._start, end
        if self._is_full or not len(offsets := np.concatenate([self._found_in(one, start) for one in sinks])):
            return
        # A line feed may follow a row's carriage return. `Windows` learns the length of the rows by itself.
        end = self._source.reach(end + _MAX_UNIT_BYTES)
        file = replace(self._file, resume=end, num_rows=end // _USUAL_ROW_BYTES)
        for some in _rows_at(Windows(file, self._source), offsets, as_stored=False):
            if not self._share.grow(_size_of(some)):
                self._is_full = True
                return
            self._found.append(some)

    def excerpt(self) -> Excerpt | None:
        return Excerpt(self._found, self._share) if self._found else None
