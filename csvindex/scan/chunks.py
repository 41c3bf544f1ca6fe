"""One thread's walk through a range of the file, in a bounded buffer."""

import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.dialect.doubts import OTHER_FIELDS
from csvindex.dialect.options import MAX_COLUMNS, Dialect
from csvindex.errors import CsvFormatError, phrase
from csvindex.keys.text import recoded
from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes, Int64s
from csvindex.records import record
from csvindex.scan.cells import (
    BLANK_FIELDS,
    MISSING,
    QUOTED_FIELD,
    SHORT_LINE,
    Marks,
    cut_cells,
    find_rows,
    unquote,
)
from csvindex.scan.doubts import are_even, find_doubts, find_unnamed_values
from csvindex.scan.even_rows import MAX_CARRIED_BYTES, MAX_TEXT_BYTES, EvenReader
from csvindex.scan.feed import Feed, TranscodingFeed, is_scanned_as_stored, transcoded
from csvindex.scan.lines import line_numbers
from csvindex.scan.marks import FILLER, FILLER_BYTES, MarkRoom, mark_text
from csvindex.scan.syntax import CR, LF, Syntax
from csvindex.source.base import Source
from csvindex.source.checksums import ChecksumBuilder, hash_function
from csvindex.source.local import LocalFile

CHUNK_BYTES = 4 << 20  # Each chunk hands the GIL over a few times, so smaller ones are slower.
EVEN_CHUNKS = 4  # The `EvenReader` keeps only the wanted cells, so it takes more of the file at a time.
_MIN_CHUNK_BITS = 21  # For a small file, touching a larger buffer for the first time costs more than that.
_PAGE_BYTES = 4096
_SPARE_BYTES = 32  # For the end of a character that the last chunk cut, and a last line break.


class RowsInDoubt(NamedTuple):
    offsets: Int64s
    faults: Bytes  # For each, a set of the bits in `dialect/doubts.py`.


class Rows(NamedTuple):
    """The rows of a chunk. The next chunk reuses the cells' buffer and their bounds, so copy them."""

    offsets: Int64s
    cells: dict[int, Spans]  # By column: unquoted UTF-8, which may be invalid. A missing cell is empty.
    missing: dict[int, NDArray[np.bool_]]  # Which rows are too short for a column, if any are.
    in_doubt: RowsInDoubt | None = None


@record()
class ScanJob:
    source: Source
    dialect: Dialect
    columns: tuple[int, ...]  # Ascending.
    max_row_bytes: int
    checksums: ChecksumBuilder | None = None
    max_chunk_bytes: int = sys.maxsize
    width: int = 0  # The usual number of fields. Without it, no rows in doubt are looked for.
    directive: str | None = None  # As in `Head`.
    num_trailing: int = 0  # As in `Head`.
    converts_cells: bool = True  # If not, all cells lie in one buffer, and the last lies last.
    # While a stretch of a stream is at hand, it is given the sinks that took rows, and where those rows end.
    after_stretch: Callable[[list[Any], int], object] | None = None


class RowTooLongError(Exception):
    """Becomes a CsvFormatError once it is certain that a row starts at `offset`."""

    def __init__(self, offset: int, has_line_breaks: bool = False) -> None:
        self.offset = offset
        self.has_line_breaks = has_line_breaks

    def explained(self, job: ScanJob) -> CsvFormatError:
        (line,) = line_numbers(job.source, job.dialect.encoding, [self.offset])
        hint = (
            phrase("It may hold a quote that is never closed: close it, or pass `quote=''`. ")
        ) * self.has_line_breaks
        return CsvFormatError(
            f"{job.source.name}: the row on line {line} is longer than {job.max_row_bytes:,} bytes. "
            + hint
            + phrase("If the row is meant to be so long, raise `max_row_bytes`.")
        )


class RowTooWideError(RowTooLongError):
    def explained(self, job: ScanJob) -> CsvFormatError:
        (line,) = line_numbers(job.source, job.dialect.encoding, [self.offset])
        return CsvFormatError(
            f"{job.source.name}: the row on line {line} has more than {MAX_COLUMNS:,} fields. "
            + phrase("Look there for lost line breaks or a value that needs quotes, or check `delimiter`.")
        )


def _suits_even_reader(job: ScanJob) -> bool:
    dialect = job.dialect
    return (
        isinstance(job.source, LocalFile)
        and is_scanned_as_stored(dialect)
        and not dialect.comment
        and job.width > max(job.columns, default=0)
        and job.max_row_bytes > MAX_TEXT_BYTES
        and (job.checksums is None or hash_function() != 0)
    )


class Chunker:
    """Reads on from the start of a row, and keeps an unfinished row for the next call."""

    def __init__(self, job: ScanJob, start: int) -> None:
        self._job = job
        self._syntax = Syntax.of(job.dialect)
        self._columns = np.array(job.columns, np.int64)
        at, encoding = (job.source, start, job.checksums), job.dialect.encoding
        self.feed = Feed(*at) if is_scanned_as_stored(job.dialect) else TranscodingFeed(*at, encoding)
        self._text_encoding = encoding if type(self.feed) is Feed else "utf-8"
        most_bytes = min(job.max_chunk_bytes, 1 << max(_MIN_CHUNK_BITS, job.source.size.bit_length() - 5))
        self._suits_even_reader = _suits_even_reader(job)
        self._chunk_bytes = min(CHUNK_BYTES, most_bytes)
        self._claim_bytes = min(CHUNK_BYTES * (EVEN_CHUNKS if self._suits_even_reader else 1), most_bytes)
        self._size = self._room = 0  # `_room` is how much text both `_text` and the marks' arrays can take.
        self._text = np.empty(0, np.uint8)
        self._even_reader: EvenReader | None = None

    @property
    def is_between_rows(self) -> bool:
        return self.feed.start == self.feed.end

    @property
    def unfinished_row(self) -> bytes:
        return self._text[: self._size].tobytes()

    def read(self, claim: Callable[[int], int]) -> Iterator[Rows]:
        """`claim` is given the offset that the next read would end at, and returns where it may end."""
        step = min(self._claim_bytes, 1 << _MIN_CHUNK_BITS)  # A sink judges the keys by the first rows.
        while (end := claim(self._next_end(step))) > self.feed.end:
            step = self._claim_bytes
            while self.feed.end < end:
                if self._suits_even_reader:
                    yield from self._read_even_rows(end)
                if self.feed.end < end:
                    yield from self._read_chunk(min(end, self._next_end(self._chunk_bytes)))

    def _next_end(self, step: int) -> int:
        """Reads end on the checksums' blocks. Doubling for a long row keeps the time linear."""
        end = self.feed.end + max(step, min(self._size, self._job.max_row_bytes - self._size))
        return end - end % step

    def _read_chunk(self, end: int) -> Iterator[Rows]:
        feed = self.feed
        self._make_room((end - feed.end) * feed.expansion)
        self._size += feed.read(self._text.data[self._size :], end - feed.end)
        yield self._cut_rows()
        self._drop_cut_rows()
        if self._size > self._job.max_row_bytes:
            raise RowTooLongError(feed.start, self._has_line_breaks(0, self._size))
        if self._num_separators(self._num_cut, self._num_cut + self._size) > MAX_COLUMNS:
            raise RowTooWideError(feed.start)

    def _read_even_rows(self, end: int) -> Iterator[Rows]:
        """Read up to `end`, or to the first block that needs a closer look."""
        job, feed = self._job, self.feed
        assert isinstance(job.source, LocalFile)
        if self._even_reader is None:
            self._even_reader = EvenReader(
                self._syntax, self._columns, job.width, job.num_trailing, job.checksums
            )
        while feed.end < end and self._size <= MAX_CARRIED_BYTES:
            even = self._even_reader.read(job.source.descriptor, self._text[: self._size], feed.end, end)
            if even.end > feed.end:
                feed.start, feed.end = even.end - len(even.unfinished_row), even.end
                self._size = 0
                self._make_room(size := len(even.unfinished_row))
                self._text[:size], self._size = even.unfinished_row, size
                yield self._in_utf8(Rows(even.offsets, dict(zip(job.columns, even.cells, strict=True)), {}))
            if even.is_stuck:
                return

    def rest(self) -> None:
        """Keep only the unfinished row."""
        self._text, self._room, self._even_reader = self._text[: self._size].copy(), 0, None
        self._marks = MarkRoom.for_text(0)

    def read_last_row(self) -> Rows | None:
        """The row that the file ends in, as if a line break followed. None if it has an open quote."""
        self._make_room(0)
        self._size += self.feed.flush(self._text.data[self._size :])
        size, escape = self._size, (self._job.dialect.escape_mark or "").encode()
        for ending in (b"\n", escape + b"\n"):  # An escape with nothing after it stands for itself.
            self._size = size + len(ending)
            self._text[size : self._size] = list(ending)
            try:
                rows = self._cut_rows()
            except RowTooLongError as error:
                raise error.explained(self._job) from None
            if self._num_cut == self._size:
                return rows
        self._size = size
        return None

    def _make_room(self, num_bytes: int) -> None:
        needed = self._size + num_bytes + _SPARE_BYTES + FILLER_BYTES
        if needed > self._room:
            memory = np.empty(needed + needed // 32 + _PAGE_BYTES, np.uint8)
            # Some AMD cores copy five times slower if the target's offset in its page is just above the
            # source's. Reads mostly start at a page of the file, so the text starts in the middle of one.
            text = memory[(_PAGE_BYTES // 2 - memory.ctypes.data) % _PAGE_BYTES :]
            text[: self._size] = self._text[: self._size]
            self._text, self._room = text, len(text)
            self._marks = MarkRoom.for_text(len(text))
            self._ranks = np.empty(len(text) // 64 + 1, np.int64)

    def _cut_rows(self) -> Rows:
        self._text[self._size : self._size + FILLER_BYTES] = FILLER
        count, signs = mark_text(self._text, self._size, self._syntax, self._marks)
        marks = Marks(self._text, self._marks.separators, self._marks.starts[:count])
        self._num_cut = int(marks.starts[-1])
        self._check_long_rows(marks.starts)
        row_starts = marks.starts[:-1]
        all_starts, all_ends = np.empty((2, len(self._columns), len(row_starts)), np.int64)
        seen = cut_cells(marks, self._syntax, self._columns, all_starts, all_ends)
        if seen & BLANK_FIELDS or self._job.dialect.comment:
            lines = np.empty_like(row_starts)
            if (count := find_rows(marks, self._syntax, lines)) < len(lines):
                row_starts, all_starts, all_ends = (
                    array.take(lines[:count], -1) for array in (row_starts, all_starts, all_ends)
                )
        rows = Rows(
            self.feed.locate(self._text, row_starts),
            {},
            {},
            self._rows_in_doubt(marks, self._marks.odd_bytes(signs)),
        )
        self.feed.consume(self._text, self._num_cut)  # Before unquoting moves line breaks about.
        for column, starts, ends in zip(self._job.columns, all_starts, all_ends, strict=True):
            if seen & SHORT_LINE and (is_missing := ends == MISSING).any():
                rows.missing[column] = is_missing
                ends[is_missing] = 0
            if seen & QUOTED_FIELD or not self._syntax.has_bare_values:
                unquote(self._text, self._syntax, starts, ends)
            rows.cells[column] = Spans(self._text, starts, ends)
        return self._in_utf8(rows)

    def _in_utf8(self, rows: Rows) -> Rows:
        if self._text_encoding != "utf-8" and self._job.converts_cells:
            convert = functools.partial(transcoded, encoding=self._text_encoding)
            rows.cells.update({column: recoded(cells, convert) for column, cells in rows.cells.items()})
        return rows

    def _rows_in_doubt(self, marks: Marks, odd: Bytes) -> RowsInDoubt | None:
        job = self._job
        if not job.width:
            return None
        ranks = self._ranks
        is_plain = are_even(marks, job.width, ranks) and not len(odd) and not job.directive
        if is_plain and not job.num_trailing:
            return None
        faults = np.zeros(len(marks.starts) - 1, np.uint8)
        if not is_plain:
            find_doubts(marks, self._syntax, job.width, ranks, odd, faults)
        if job.num_trailing:
            find_unnamed_values(marks, self._syntax, job.num_trailing, faults)
        if job.directive:
            faults[
                self._other_directives(marks.starts, job.directive.encode(self._text_encoding, "replace"))
            ] = OTHER_FIELDS
        if not len(lines := np.flatnonzero(faults)):
            return None
        return RowsInDoubt(self.feed.locate(self._text, marks.starts[lines]), faults[lines])

    def _other_directives(self, starts: Int64s, directive: bytes) -> list[int]:
        """A server writes the line again when it restarts, and may then log other fields."""
        label = directive[: directive.lower().index(b"fields") + len(b"fields")]
        lines = np.flatnonzero(self._text[starts[:-1]] == label[0]).tolist()
        texts = (self._text[starts[line] : starts[line + 1]].tobytes() for line in lines)
        return [
            line
            for line, text in zip(lines, texts, strict=True)
            if text.startswith(label) and text.split() != directive.split()
        ]

    def _drop_cut_rows(self) -> None:
        if self._num_cut:
            self._text[: self._size - self._num_cut] = self._text[self._num_cut : self._size]
            self._size -= self._num_cut

    def _check_long_rows(self, starts: Int64s) -> None:
        most_bytes = self._job.max_row_bytes
        for line in np.flatnonzero(np.diff(starts) > min(most_bytes, MAX_COLUMNS)):
            start, end = starts[line : line + 2].tolist()
            length = len(self._text[start:end].tobytes().rstrip(b"\r\n")) if end - start > most_bytes else 0
            if length > most_bytes or self._num_separators(start, end) > MAX_COLUMNS:
                (offset,) = self.feed.locate(self._text, starts[line : line + 1]).tolist()
                if length > most_bytes:
                    raise RowTooLongError(offset, self._has_line_breaks(start, start + length))
                raise RowTooWideError(offset)

    def _num_separators(self, start: int, end: int) -> int:
        bits = int.from_bytes(self._marks.separators[start // 8 : end // 8 + 1].data, "little") >> start % 8
        return (bits & ~(-1 << end - start)).bit_count()

    def _has_line_breaks(self, start: int, end: int) -> bool:
        return LF in self._text[start:end] or CR in self._text[start:end]
