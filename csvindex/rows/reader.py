"""From offsets to batches of cells. Every way of getting rows goes through here."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from csvindex.dialect.encodings import invalid_text_message
from csvindex.errors import warn
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.native.threads import run_ahead
from csvindex.records import cached_property
from csvindex.rows.cells import Batch, Cells, Projection, cut_rows
from csvindex.rows.file import IndexedFile
from csvindex.rows.gather import NO_ROOM, NOT_A_ROW, OUT_OF_RANGE, READ_FAILED, SPARE_BYTES, gather_from_file
from csvindex.rows.utf8 import first_invalid
from csvindex.scan.marks import FILLER, FILLER_BYTES, HAS_QUOTED_BREAK, HAS_STRAY_QUOTE, MarkRoom, mark_text
from csvindex.scan.syntax import NONE
from csvindex.source.cold import MIN_READS, announce_if_cold
from csvindex.source.local import LocalFile

if TYPE_CHECKING:
    from csvindex.rows.excerpt import Sweeper
    from csvindex.rows.windows import Windows

Result = TypeVar("Result")

BATCH_BYTES = 1 << 20  # A batch stays in the cache from its gathering to its use.
_BATCH_CELLS = 1 << 18
_MAX_THREADS = 8  # With more, memory bandwidth is the limit, and each thread holds a few batches.
_MIN_ROWS_PER_THREAD = 1024
_WINDOW_BYTES = 320 << 10


class _Buffers:
    """Room for one batch. Memory is slow to touch the first time, so a few are kept between calls."""

    def __init__(self, text_bytes: int, window_bytes: int = _WINDOW_BYTES) -> None:
        self.text_bytes = text_bytes
        self.window = np.empty(window_bytes + PADDING, np.uint8)
        self.text = np.empty(text_bytes + SPARE_BYTES, np.uint8)
        self.marks = MarkRoom.for_text(len(self.text))
        self.separators, self.row_starts, _ = self.marks
        self.make_room(0, 0)

    def make_room(self, num_rows: int, num_cells: int) -> None:
        self.num_rows, self.num_cells = num_rows, num_cells
        starts, ends = np.empty((2, num_cells), np.int64)
        self.cells = Cells(self.text, starts, ends, np.empty(num_rows + 1, np.int64))


_spare_buffers: list[_Buffers] = []


class RowReader:
    """An open file that is still the one that was indexed. Several threads may ask it for batches."""

    def __init__(self, file: IndexedFile, least_cells: int = 1) -> None:
        """Batches are scaled up to have room for `least_cells`. Fewer of them are then in work at once."""
        self._file, self._scale = file, max(1, -(-least_cells // _BATCH_CELLS))
        self._batch_bytes = BATCH_BYTES * self._scale
        self._first_invalid = sys.maxsize
        self._num_batches = 0
        self._sweeper: Sweeper | None = None

    def __enter__(self) -> Self:
        self.source = self._file.open()
        is_direct = type(self.source) is LocalFile and self._file.file_format.head.dialect.encoding == "utf-8"
        self._descriptor = self.source.descriptor if is_direct else None  # type: ignore[attr-defined]
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.source.close()
        if kind is not None:
            return
        file = self._file
        # The file may have changed during a long read, and a remote object may be replaced during any read.
        if self._num_batches > 1 or (self._num_batches and file.location.is_remote):
            file.check()
        if self._first_invalid < sys.maxsize:
            file_format = file.file_format
            place = f"the row at byte {self.source.skipped_bytes + self._first_invalid:,}"
            encoding, guessed = file_format.head.dialect.encoding, file_format.options.encoding is None
            warn(invalid_text_message(file_format.file_name, place, encoding, guessed))

    def rows_per_batch(self, width: int, added_bytes: int = 0) -> int:
        """`added_bytes` is what the output adds to each row."""
        row_bytes = (self._file.row_bytes + added_bytes) * 9 // 8
        return max(1, min(self._batch_bytes // row_bytes, _BATCH_CELLS * self._scale // max(1, width)))

    def prepared(self, pieces: Iterable[Int64s], *, as_stored: bool = False) -> Iterable[Int64s]:
        """The same offsets, perhaps in other pieces. Read the rows of each before taking the next."""
        if not self.source.codec_name:
            return pieces
        from csvindex.rows.excerpt import Sweeper

        self._sweeper = Sweeper(self._file, self.source, as_stored)
        return self._sweeper.covered(pieces)

    def in_order(
        self, pieces: Iterable[Int64s], batch_rows: int, work: Callable[[Int64s], tuple[int, Result]]
    ) -> Iterator[tuple[int, Result]]:
        """Run `work` on batches of offsets on several threads, and yield its results in order.

        `work` returns how many of its offsets it has done, and a result. It is called again for the rest.
        """
        most_threads = 1 if self._file.location.is_remote else max(1, _MAX_THREADS // self._scale)
        threads = min(self._file.threads, most_threads)
        for piece in pieces:
            step = min(batch_rows, max(_MIN_ROWS_PER_THREAD, -(-len(piece) // threads)))
            jobs = [piece[first : first + step] for first in range(0, len(piece), step)]
            with contextlib.closing(run_ahead(work, jobs, threads)) as results:
                for offsets, (done, result) in zip(jobs, results, strict=True):
                    yield done, result
                    while done < len(offsets):  # These rows are longer than the file's usual ones.
                        count, result = work(offsets[done:])
                        done += count
                        yield count, result

    def batches(
        self,
        pieces: Iterable[Int64s],
        projection: Projection,
        use: Callable[[Batch], Result],
        added_bytes: int = 0,
    ) -> Iterator[tuple[int, Result]]:
        """The number of rows in each batch, and what `use` makes of it."""
        batch_rows = self.rows_per_batch(len(projection.names), added_bytes)
        work = functools.partial(self.with_batch, projection, use)
        return self.in_order(self.prepared(pieces), batch_rows, work)

    def with_batch(
        self, projection: Projection, use: Callable[[Batch], Result], offsets: Int64s
    ) -> tuple[int, Result]:
        """Cut the first rows, as many as fit a batch. Returns their number, and what `use` makes of them."""
        borrowed = _borrowed(self._scale)
        buffers, count, size = self._marked(offsets, borrowed)
        if (position := first_invalid(buffers.text, size)) < size:
            row = int(buffers.row_starts[:count].searchsorted(position, "right")) - 1
            self._first_invalid = min(self._first_invalid, int(offsets[row]))
            buffers, size = self._mended(buffers, size)
        width, keeps_extras = len(projection.names), projection.keeps_extras
        num_cells = count * width
        if keeps_extras:  # Each separator may add an extra cell.
            is_long = size > BATCH_BYTES
            num_cells += int(np.bitwise_count(buffers.separators[: size // 8 + 1]).sum()) if is_long else size
        if count > buffers.num_rows or num_cells > buffers.num_cells:
            buffers.make_room(max(2 * count, buffers.num_rows), max(num_cells * 5 // 4, buffers.num_cells))
        cells, syntax = buffers.cells, self._file.syntax
        widest = cut_rows(
            buffers.separators,
            buffers.row_starts,
            count,
            syntax,
            projection.slots,
            width,
            keeps_extras,
            cells,
        )
        batch = Batch(offsets[:count], cells, size, widest)
        result = use(projection.with_constants(batch) if projection.constants else batch)
        _hand_back(borrowed)
        return count, result

    def as_stored(self, offsets: Int64s) -> tuple[int, Bytes]:
        """The bytes of as many of the first rows as fit a batch, each with its line break."""
        if self._descriptor is None:
            self._num_batches += 1
            count, text = self._gathered(offsets, as_stored=True)
            return count, text[:-PADDING]
        borrowed = _borrowed(self._scale)
        buffers, count, size = self._marked(offsets, borrowed)
        text = buffers.text[:size].copy()
        _hand_back(borrowed)
        return count, text

    def _marked(self, offsets: Int64s, buffers: _Buffers) -> tuple[_Buffers, int, int]:
        """The buffers that hold the first rows and their marks, the number of those rows, and their size."""
        self._num_batches += 1
        file, descriptor = self._file, self._descriptor
        syntax = file.syntax
        hurries = syntax.escape == NONE
        if descriptor is not None and len(offsets) >= MIN_READS:
            announce_if_cold(descriptor, offsets, file.extent.reach)
        while descriptor is not None:
            count, size, reason = gather_from_file(
                descriptor, offsets, file.extent, syntax, hurries, buffers.window, buffers.text
            )
            if reason == READ_FAILED:  # Read again through Python, whose error says what is wrong.
                break
            if reason == OUT_OF_RANGE:
                raise file.out_of_range(int(offsets[count]))
            if reason == NOT_A_ROW or (not count and buffers.text_bytes > file.longest_row):
                raise file.not_a_row(int(offsets[count]))
            if reason == NO_ROOM and not count:
                buffers = _Buffers(2 * buffers.text_bytes, 2 * buffers.text_bytes)
            elif self._mark(buffers, size) or not hurries:
                return buffers, count, size
            else:
                hurries = False
        count, text = self._gathered(offsets, as_stored=False)
        buffers, size = self._holding(text[:-PADDING], buffers)
        return buffers, count, size

    def _gathered(self, offsets: Int64s, *, as_stored: bool) -> tuple[int, Bytes]:
        if self._sweeper:
            return self._sweeper.excerpt.gather(offsets, self._batch_bytes)
        return self._windows.gather(offsets, self._batch_bytes, as_stored=as_stored)

    @cached_property
    def _windows(self) -> "Windows":
        from csvindex.rows.windows import Windows

        return Windows(self._file, self.source)

    def _mark(self, buffers: _Buffers, size: int) -> bool:
        """Mark the separators. Returns False if a stray quote may have made a hurried copy end too soon."""
        signs = mark_text(buffers.text, size, self._file.syntax, buffers.marks)[1]
        return not (signs & HAS_STRAY_QUOTE and signs & HAS_QUOTED_BREAK)

    def _holding(self, text: Bytes, buffers: _Buffers) -> tuple[_Buffers, int]:
        size = len(text)
        if size > buffers.text_bytes:
            buffers = _Buffers(size)
        buffers.text[:size], buffers.text[size : size + FILLER_BYTES] = text, FILLER
        self._mark(buffers, size)
        return buffers, size

    def _mended(self, buffers: _Buffers, size: int) -> tuple[_Buffers, int]:
        raw, file_format = buffers.text[:size].tobytes(), self._file.file_format
        if file_format.head.dialect.encoding == "utf-8":
            valid = file_format.decode_cells(raw)[0].encode()
        else:  # Converting has left a lone surrogate for each invalid character.
            valid = raw.replace("\udcff".encode(errors="surrogatepass"), "\ufffd".encode())
        return self._holding(np.frombuffer(valid, np.uint8), buffers)


def _borrowed(scale: int) -> _Buffers:
    try:
        return _spare_buffers.pop() if scale == 1 else _Buffers(BATCH_BYTES * scale, _WINDOW_BYTES * scale)
    except IndexError:
        return _Buffers(BATCH_BYTES)


def _hand_back(buffers: _Buffers) -> None:
    if len(_spare_buffers) < _MAX_THREADS and buffers.text_bytes == BATCH_BYTES:
        _spare_buffers.append(buffers)
