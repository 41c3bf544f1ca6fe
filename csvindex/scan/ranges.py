"""One pass over a file on several threads.

Each thread starts at a guessed row start. The guess is proved when the range before it ends exactly there.
If it does not, that thread's work is thrown away and the earlier range reads on. A thread that finishes
early takes the second half of the largest range that is left.
"""

import contextlib
import functools
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from csvindex.dialect.encodings import unit_bytes
from csvindex.dialect.fields import split_row
from csvindex.errors import CsvFormatError, CsvIndexError, phrase
from csvindex.native.threads import run_each
from csvindex.scan.chunks import Chunker, Rows, RowTooLongError, ScanJob
from csvindex.scan.lines import line_numbers
from csvindex.scan.row_starts import guess_row_start
from csvindex.source.checksums import BLOCK_BYTES

MIN_RANGE_BYTES = 1 << 20  # A smaller range does not repay its thread.
MIN_SPLIT_BYTES = 16 << 20  # Splitting less does not repay a new sink, whose keys must be merged later.
_FIRST_STRETCH_BYTES, _LONGEST_STRETCH_BYTES = 256 << 10, 32 << 20  # The second is for every four threads.
_SHARE_BYTES = 8 << 20  # Of a stream. Less would not repay a new sink either.
_MAX_SHARERS = 8
_MAX_RANGES = 1024  # Each has a sink to be kept and merged.


class Sink(Protocol):
    def add(self, rows: Rows) -> None:
        """Take the next rows of one range."""


AnySink = TypeVar("AnySink", bound=Sink)


@dataclass(repr=False, eq=False)
class Scanned(Generic[AnySink]):
    sinks: list[AnySink]  # The finished rows, range by range.
    resume: int  # Where the finished rows end.
    rest: Chunker

    def last_row(self) -> Rows | None:
        """What follows `resume`, as a row. None if it has an open quote."""
        return self.rest.read_last_row()

    def take_last_row(self) -> None:
        """Give the last sink the row that the range ends in, if there is one."""
        if not self.rest.is_between_rows and (last_row := self.last_row()):
            self.sinks[-1].add(last_row)


class _Range(Generic[AnySink]):
    def __init__(self, job: ScanJob, start: int, limit: int, sink: AnySink) -> None:
        self.chunker = Chunker(job, start)
        self.start = self.claimed = start
        self.limit = limit
        self._lock = threading.Lock()
        self.sink = sink
        self.error: RowTooLongError | CsvIndexError | None = None  # It counts only if the start is proved.

    def read(self, on_progress: Callable[[int], object], cancelled: threading.Event) -> None:
        position = self.chunker.feed.end
        try:
            for rows in self.chunker.read(self._claim):
                if cancelled.is_set():
                    return
                self.sink.add(rows)
                on_progress(self.chunker.feed.end - position)
                position = self.chunker.feed.end
        except (RowTooLongError, CsvIndexError) as error:
            self.error = error

    def _claim(self, end: int) -> int:
        with self._lock:
            self.claimed = min(end, self.limit)
            return self.claimed

    def give_up(self, start: int) -> int | None:
        """Leave the rest from `start` to another thread, if it is still unread. Returns where it ends."""
        with self._lock:
            if self.error or not self.claimed < start < self.limit:
                return None
            limit, self.limit = self.limit, start
            return limit

    def raise_error(self, job: ScanJob) -> None:
        if self.error:
            raise self.error.explained(job) if isinstance(self.error, RowTooLongError) else self.error


def scan(
    job: ScanJob,
    start: int,
    end: int,
    make_sink: Callable[[], AnySink],
    threads: int = 1,
    on_progress: Callable[[int], object] = lambda num_bytes: None,
    on_range_end: Callable[[AnySink], object] = lambda sink: None,
) -> Scanned[AnySink]:
    """Read from the row at `start` up to `end`. A range reads on if the next one's start was wrong."""
    read_on = functools.partial(_read_on, job, make_sink, on_progress, on_range_end)
    ranges = [_Range(job, start, start, make_sink())]
    if 2 * threads * job.source.seek_bytes <= end - start:
        ranges = read_on(ranges[0], end, threads)
    else:
        _stream(job, ranges, end, threads, on_progress, read_on)
        ranges[-1:] = read_on(ranges[-1], ranges[-1].limit, 1)  # This ends the last range.
    last = ranges[-1].chunker
    return Scanned([part.sink for part in ranges], last.feed.start, last)


def _stream(
    job: ScanJob,
    ranges: list[_Range[AnySink]],
    end: int,
    threads: int,
    on_progress: Callable[[int], object],
    read_on: Callable[[_Range[AnySink], int, int], list[_Range[AnySink]]],
) -> None:
    """One thread decompresses, and one range follows it. If that falls behind, all threads share the rest."""
    share_bytes, sharers = min(_SHARE_BYTES, 2 * job.max_chunk_bytes), min(threads, _MAX_SHARERS)
    ahead_bytes = share_bytes * sharers * (threads > 1)
    with contextlib.closing(job.source.stretches(ranges[0].start, end, ahead_bytes)) as stops:
        for stop in stops:
            part, start, num_before = ranges[-1], ranges[-1].limit, len(ranges) - 1
            if job.checksums:
                job.checksums.make_room(stop)
            if 0 < ahead_bytes <= stop - start and share_bytes == _SHARE_BYTES and num_before < _MAX_RANGES:
                ranges[-1:] = read_on(part, stop, sharers)
            else:
                part.limit = stop
                part.read(on_progress, threading.Event())
                part.raise_error(job)
            if job.checksums:  # Blocks that no chunk had whole are hashed while their text is at hand.
                job.checksums.of_stretch(start - start % BLOCK_BYTES, stop - stop % BLOCK_BYTES)
            if job.after_stretch:
                job.after_stretch([part.sink for part in ranges[num_before:]], ranges[-1].chunker.feed.start)


def _read_on(
    job: ScanJob,
    make_sink: Callable[[], AnySink],
    on_progress: Callable[[int], object],
    on_range_end: Callable[[AnySink], object],
    first: _Range[AnySink],
    end: int,
    threads: int,
) -> list[_Range[AnySink]]:
    """The proved ranges up to `end`, from `first` on."""
    first.limit, *limits = starts = [*range_starts(job, first.limit, end, threads)[1:], end]
    ranges = [first, *(_Range(job, *bounds, make_sink()) for bounds in zip(starts, limits, strict=False))]
    cancelled = threading.Event()

    def read_to_end(part: _Range[AnySink], on_progress: Callable[[int], object]) -> None:
        part.read(on_progress, cancelled)
        part.chunker.rest()
        if not part.error and not cancelled.is_set():
            on_range_end(part.sink)

    def read(part: _Range[AnySink]) -> None:
        while True:
            read_to_end(part, on_progress)
            if part is first:
                part.raise_error(job)
            busiest = max(ranges, key=lambda other: other.limit - other.claimed)
            if cancelled.is_set() or busiest.limit - busiest.claimed < MIN_SPLIT_BYTES:
                return
            guess = range_starts(job, busiest.claimed, busiest.limit, 2)[-1]
            if (limit := busiest.give_up(guess)) is None:
                return
            ranges.append(part := _Range(job, guess, limit, make_sink()))

    run_each(read, list(ranges), cancelled)
    ranges.sort(key=lambda part: part.start)
    proved = ranges[:1]
    for following in ranges[1:]:
        if proved[-1].chunker.is_between_rows:
            proved.append(following)
        else:
            proved[-1].limit = following.limit
            read_to_end(proved[-1], lambda num_bytes: None)
        proved[-1].raise_error(job)
    return proved


def scan_until(
    is_enough: Callable[[list[AnySink]], bool],
    job: ScanJob,
    start: int,
    end: int,
    make_sink: Callable[[], AnySink],
    threads: int,
    *more: Any,
) -> tuple[Scanned[AnySink], bool]:
    """As `scan`, in ever longer stretches. Returns also whether it stopped early, as the sinks had enough."""
    sinks, step, stop = list[AnySink](), _FIRST_STRETCH_BYTES, start
    while True:
        stop, step = min(end, stop + step), min(4 * step, _LONGEST_STRETCH_BYTES * max(1, threads // 4))
        scanned: Scanned[AnySink] = scan(job, start, stop, make_sink, threads, *more)
        sinks = scanned.sinks = sinks + scanned.sinks
        end = min(end, job.source.size)
        # A CR at the very end may be half of a line break.
        if stop >= end or (is_enough(sinks) and (scanned.resume < stop or not _follows_cr(job, stop))):
            return scanned, stop < end
        start = scanned.resume


def _follows_cr(job: ScanJob, offset: int) -> bool:
    width = unit_bytes(job.dialect.encoding)
    return b"\r" in job.source.read(offset - width, width)


def range_starts(job: ScanJob, start: int, end: int, threads: int) -> list[int]:
    count = max(1, min(threads, (end - start) // MIN_RANGE_BYTES))
    width = unit_bytes(job.dialect.encoding)
    cuts = ((start + (end - start) * number // count) // width * width for number in range(1, count))
    guesses = (guess_row_start(job, cut, end, (end - start) // count) for cut in cuts)
    return sorted({start, *(guess for guess in guesses if guess is not None and guess > start)})


def unclosed_quote(job: ScanJob, scanned: Scanned[AnySink]) -> CsvFormatError:
    """Names the line where the quote opens, which may be below the start of its row."""
    (line,) = line_numbers(job.source, job.dialect.encoding, [scanned.resume])
    row = scanned.rest.unfinished_row.decode(errors="replace")
    closed = split_row(row + " " + (job.dialect.quote or ""), 0, job.dialect)
    line += sum(len(re.findall("\r\n?|\n", field)) for field in closed[0][:-1]) if closed else 0
    return CsvFormatError(
        f"{job.source.name}: the quote that opens on line {line} is never closed. "
        + phrase("Close it, or pass `quote=''` if quotes in this file are ordinary text.")
    )
