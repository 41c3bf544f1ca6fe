"""One thread's walk through a range of the file, in a bounded buffer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.errors import CsvFormatError
from csvindex.native.memory import Spans
from csvindex.native.primitives import PADDING, Int64s
from csvindex.reader.cells import MISSING, Cells, Marks, cut_cells, unquote
from csvindex.reader.dialect import Dialect
from csvindex.reader.feed import make_feed
from csvindex.reader.lines import line_numbers
from csvindex.reader.marks import FILLER, SIMPLE_QUOTES, STRAY_QUOTES, mark_by_vectors, mark_exactly
from csvindex.reader.syntax import Syntax
from csvindex.source.base import Source
from csvindex.source.fingerprint import FingerprintBuilder

# Each chunk hands the GIL over a few times, so large ones are faster. A small file does not repay them.
CHUNK_BYTES = 4 << 20
_MIN_CHUNK_BITS = 19
_FILLER = bytes([FILLER]) * (PADDING + 8)
_SPARE_BYTES = 32  # For the end of a character that the last chunk cut, and a last line break.


class Rows(NamedTuple):
    """The rows of a chunk. The cells point into a buffer that the next chunk reuses."""

    offsets: Int64s
    cells: dict[int, Spans]  # By column: unquoted UTF-8, which may be invalid. A missing cell is empty.
    missing: dict[int, NDArray[np.bool_]]  # Which rows are too short for a column, if any are.


@dataclass(frozen=True)
class ScanJob:
    source: Source
    dialect: Dialect
    columns: tuple[int, ...]  # Ascending.
    max_row_bytes: int
    fingerprint: FingerprintBuilder | None = None


class RowTooLongError(Exception):
    """Becomes a CsvFormatError once it is certain that a row starts at `offset`."""

    def __init__(self, offset: int, has_line_breaks: bool) -> None:
        self.offset = offset
        self.has_line_breaks = has_line_breaks

    def explained(self, job: ScanJob) -> CsvFormatError:
        (line,) = line_numbers(job.source, job.dialect.encoding, [self.offset])
        hint = "It may hold a quote that is never closed: close it, or pass quote=''. " * self.has_line_breaks
        return CsvFormatError(
            f"{job.source.name}: the row on line {line} is longer than {job.max_row_bytes:,} bytes. "
            f"{hint}If the row is meant to be so long, raise max_row_bytes=."
        )


class Chunker:
    """Reads on from the start of a row, and keeps an unfinished row for the next call."""

    def __init__(self, job: ScanJob, start: int) -> None:
        self._job = job
        self._syntax = Syntax.of(job.dialect)
        self._columns = np.array(job.columns, np.int64)
        self.feed = make_feed(job.source, start, job.fingerprint, job.dialect.encoding)
        self._chunk_bytes = min(CHUNK_BYTES, 1 << max(_MIN_CHUNK_BITS, job.source.size.bit_length() - 5))
        self._size = 0
        self._buffer = bytearray()

    @property
    def is_between_rows(self) -> bool:
        return self.feed.start == self.feed.end

    @property
    def unfinished_row(self) -> bytes:
        return bytes(self._buffer[: self._size])

    def read_to(self, limit: int) -> Iterator[Rows]:
        feed = self.feed
        while feed.end < limit:
            # Reads end on the fingerprint's blocks. Doubling for a long row keeps the time linear.
            wanted = max(self._chunk_bytes, min(self._size, self._job.max_row_bytes - self._size))
            num_bytes = min(limit - feed.end, wanted - (feed.end + wanted) % self._chunk_bytes)
            self._make_room(num_bytes * feed.expansion)
            self._size += feed.read(memoryview(self._buffer)[self._size :], num_bytes)
            yield self._cut_rows()
            self._drop_cut_rows()
            if self._size > self._job.max_row_bytes:
                raise RowTooLongError(feed.start, self._has_line_breaks(0, self._size))

    def read_last_row(self) -> Rows | None:
        """The row that the file ends in, as if a line break followed. None if it has an open quote."""
        self._make_room(0)
        self._size += self.feed.flush(memoryview(self._buffer)[self._size :])
        size, escape = self._size, (self._job.dialect.escape or "").encode()
        for ending in (b"\n", escape + b"\n"):  # An escape with nothing after it stands for itself.
            self._size = size + len(ending)
            self._buffer[size : self._size] = ending
            rows = self._cut_rows()
            if self._num_cut == self._size:
                return rows
        self._size = size
        return None

    def _make_room(self, num_bytes: int) -> None:
        needed = self._size + num_bytes + _SPARE_BYTES + len(_FILLER)
        if needed > len(self._buffer):
            buffer = bytearray(needed + needed // 32)
            buffer[: self._size] = memoryview(self._buffer)[: self._size]
            self._buffer = buffer
            self._text = np.frombuffer(buffer, np.uint8)
            self._separators = np.empty(len(buffer) // 8 + 16, np.uint8)
            self._starts = np.empty(len(buffer) // 2 + 4, np.int64)

    def _mark(self) -> Marks:
        size, dialect = self._size, self._job.dialect
        self._buffer[size : size + len(_FILLER)] = _FILLER
        arguments = (self._text, size, self._syntax, self._separators, self._starts)
        count, quotes = mark_by_vectors(*arguments)
        if (
            quotes == STRAY_QUOTES
            or (dialect.escape and self._buffer.find(ord(dialect.escape), 0, size) >= 0)
            or (dialect.comment and ord(dialect.comment[0]) in self._text[self._starts[:count]])
        ):
            count, quotes = mark_exactly(*arguments)
        return Marks(self._text, self._separators, self._starts[:count], quotes == SIMPLE_QUOTES)

    def _cut_rows(self) -> Rows:
        marks = self._mark()
        self._num_cut = int(marks.starts[-1])
        if self._num_cut > self._job.max_row_bytes:
            self._check_lengths(marks.starts)
        # One allocation, which the allocator hands back warm for the next chunk.
        lines = np.empty((3 + 2 * len(self._columns), len(marks.starts)), np.int64)
        cells = Cells(
            lines[0], lines[3 : 3 + len(self._columns)], lines[3 + len(self._columns) :], lines[1], lines[2]
        )
        count, num_missing = cut_cells(marks, self._syntax, self._columns, cells)
        text = self._text[: self._num_cut]
        rows = Rows(self.feed.locate(text, cells.row_starts[:count]), {}, {})
        self.feed.consume(text)  # Before unquoting moves line breaks about.
        for slot, column in enumerate(self._job.columns):
            starts, ends = cells.starts[slot, :count], cells.ends[slot, :count]
            if num_missing and (is_missing := ends == MISSING).any():
                rows.missing[column] = is_missing
                ends[is_missing] = 0
            if not marks.has_simple_quotes:
                unquote(self._text, self._syntax, starts, ends)
            rows.cells[column] = Spans(self._text, starts, ends)
        return rows

    def _drop_cut_rows(self) -> None:
        if self._num_cut:
            self._buffer[: self._size - self._num_cut] = self._buffer[self._num_cut : self._size]
            self._size -= self._num_cut

    def _check_lengths(self, starts: Int64s) -> None:
        for line in np.flatnonzero(np.diff(starts) > self._job.max_row_bytes):
            start = int(starts[line])
            length = len(self._buffer[start : starts[line + 1]].rstrip(b"\r\n"))
            if length > self._job.max_row_bytes:
                (offset,) = self.feed.locate(self._text[:start], starts[line : line + 1])
                raise RowTooLongError(int(offset), self._has_line_breaks(start, start + length))

    def _has_line_breaks(self, start: int, end: int) -> bool:
        return max(self._buffer.find(b"\n", start, end), self._buffer.find(b"\r", start, end)) >= 0
