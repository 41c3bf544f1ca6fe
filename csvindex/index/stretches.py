"""One file on a Dask cluster: each worker indexes a stretch of it, and returns packed segments.

A stretch starts at a guessed row start. The guess is proved when the stretch before it ends exactly there.
After a wrong guess, the stretch is indexed again from where the earlier one's rows end.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from csvindex.btree.pages import Pages
from csvindex.dialect.file_format import FileFormat
from csvindex.errors import CsvIndexError, FileError, StaleIndexError
from csvindex.index.inverted import IndexSpec, InvertedIndex
from csvindex.index.runs import run_of
from csvindex.index.segment import Segment
from csvindex.index.sink import IndexSink
from csvindex.native.primitives import PADDING
from csvindex.records import record
from csvindex.scan.chunks import Chunker, ScanJob
from csvindex.scan.ranges import Scanned, range_starts, scan
from csvindex.snapshot.bad_rows import BadRows
from csvindex.snapshot.cluster import losses_restated, results_on
from csvindex.snapshot.doubts import Doubts
from csvindex.snapshot.sinks import Sinks
from csvindex.snapshot.structure import AccessStructure
from csvindex.source.checksums import ChecksumBuilder
from csvindex.source.location import Location
from csvindex.storage.budget import Budget
from csvindex.values.spelling import Spelling

MAX_STRETCH_BYTES = 1 << 30
_STRETCHES_PER_THREAD = 2
_STRETCHES_PER_LIMIT = 8  # A reply is held twice while it arrives, and can be as large as its stretch.


@record()
class _Stretch:
    location: Location
    state: tuple[int, str | None]  # The file's size and version, as the client saw them.
    file_format: FileFormat
    spec: IndexSpec
    spellings: tuple[Spelling, ...]
    job: ScanJob  # Without its source and checksums.
    threads: int
    start: int
    end: int


@dataclass
class _Reply:
    resume: int  # Where its finished rows end.
    num_rows: int
    runs: list[Any]  # A worker sends pages with their number of rows. The client makes them segments.
    evidence: list[int]
    has_invalid_text: bool
    bad_rows: BadRows
    doubts: Doubts
    digests: tuple[int, NDArray[np.uint64]]


def _index_stretch(stretch: _Stretch) -> _Reply | CsvIndexError:
    """An error is returned, not raised, because it may come from a wrong guess at the stretch's start."""
    try:
        return _indexed(stretch)
    except CsvIndexError as error:
        error.__context__ = error.__cause__ = None
        return error.with_traceback(None)


def _indexed(stretch: _Stretch) -> _Reply:
    empty = dataclasses.replace(stretch.spec.start(stretch.file_format), spellings=stretch.spellings)
    budget = Budget(stretch.threads)
    with stretch.location.open_stored() as source:
        size, version = stretch.state
        if source.size != size or (version and source.version and source.version != version):
            raise _changed(source.name)
        hashing = ChecksumBuilder(source, None)
        job = dataclasses.replace(stretch.job, source=source, checksums=hashing)
        scanned = scan(
            job,
            stretch.start,
            stretch.end,
            lambda: Sinks([empty], budget),
            stretch.threads,
            on_range_end=Sinks.seal,
        )
        digests = hashing.of_stretch(stretch.start, stretch.end)
    sinks = [cast(IndexSink, ranged.each[0]) for ranged in scanned.sinks]
    whole = empty.extended(sinks, None, budget)
    return _Reply(
        scanned.resume,
        sum(ranged.num_rows for ranged in scanned.sinks),
        [(segment.directory.arrays(), segment.sizes.num_rows) for segment in whole.postings.finished],
        list(whole.evidence),
        any(sink.has_invalid_text for sink in sinks),
        BadRows.total([sink.bad_rows for sink in sinks]),
        Doubts.total(ranged.doubts for ranged in scanned.sinks),
        digests,
    )


@record()
class ClusterScanner:
    """Takes the place of `scan` in the first pass of one index."""

    client: Any
    location: Location
    threads: int  # For each stretch.

    def __call__(
        self,
        job: ScanJob,
        structures: Sequence[AccessStructure],
        budget: Budget,
        on_progress: Callable[[int], object],
    ) -> Scanned[Sinks]:
        (inverted,), source = cast(Sequence[InvertedIndex], structures), job.source
        start = inverted.file_format.head.data_start
        whole = _Stretch(
            self.location,
            (source.size, source.version),
            inverted.file_format,
            inverted.spec,
            inverted.spellings,
            dataclasses.replace(job, source=None, checksums=None),  # type: ignore[arg-type]
            self.threads,
            start,
            source.size,
        )

        def kept(_: _Stretch, reply: _Reply | CsvIndexError) -> _Reply | CsvIndexError:
            if isinstance(reply, _Reply):
                reply.runs = [_kept(inverted, pages, num_rows, budget) for pages, num_rows in reply.runs]
            return reply

        def counted(stretch: _Stretch, reply: _Reply | CsvIndexError) -> _Reply | CsvIndexError:
            on_progress(stretch.end - stretch.start)
            return kept(stretch, reply)

        starts = range_starts(job, start, source.size, self._num_stretches(source.size - start, budget))
        stretches = [
            dataclasses.replace(whole, start=first, end=end)
            for first, end in itertools.pairwise([*starts, source.size])
        ]
        replies, sinks, resume = results_on(self.client, _index_stretch, stretches, counted), [], start
        for stretch, reply in zip(stretches, replies, strict=True):
            if stretch.start != resume:
                again = dataclasses.replace(stretch, start=resume)
                (reply,) = results_on(self.client, _index_stretch, [again], kept)
            reply = _checked(reply, stretch)
            assert job.checksums
            job.checksums.add_digests(*reply.digests)
            sinks.append(_as_sinks(reply, inverted, budget))
            resume = reply.resume
        rest = Chunker(job, resume)
        for _ in rest.read(lambda end: min(end, source.size)):  # This loads the unfinished last row.
            pass
        with self.location.open_stored() as now:  # A worker checks the file only before it reads.
            if now.size != source.size or (source.version and now.version != source.version):
                raise _changed(source.name)
        return Scanned(sinks, resume, rest)

    def _num_stretches(self, num_bytes: int, budget: Budget) -> int:
        with losses_restated(self.client):
            num_threads = sum(self.client.nthreads().values())
        most_bytes = min(MAX_STRETCH_BYTES, (budget.limit or 1 << 62) // _STRETCHES_PER_LIMIT)
        return max(_STRETCHES_PER_THREAD * num_threads, -(-num_bytes // most_bytes))


def _changed(name: str) -> StaleIndexError:
    return StaleIndexError(
        f"{name} changed during the build, or is not the same file for every worker. "
        "Build again once nothing writes to it."
    )


def _kept(inverted: InvertedIndex, pages: Pages, num_rows: int, budget: Budget) -> Segment:
    positions = np.require(pages.positions, requirements=["C", "A"])
    return run_of(inverted.postings.layout, Pages(pages.data[:-PADDING], positions), num_rows, budget)


def _checked(reply: _Reply | CsvIndexError | None, stretch: _Stretch) -> _Reply:
    if reply is None:
        raise FileError(
            f"Dask workers kept dying while indexing bytes {stretch.start:,} to {stretch.end:,} of "
            f"{stretch.location.name}. Check their memory and their logs."
        )
    if isinstance(reply, CsvIndexError):
        raise reply
    return reply


def _as_sinks(reply: _Reply, inverted: InvertedIndex, budget: Budget) -> Sinks:
    """The sinks that this process would have filled by reading the stretch itself."""
    sinks = Sinks([inverted], budget)
    sink = cast(IndexSink, sinks.each[0])
    sinks.num_rows, sinks.doubts = reply.num_rows, reply.doubts
    sink.runs, sink.bad_rows = reply.runs, reply.bad_rows
    sink.cell_keys.evidence, sink.cell_keys.has_invalid_text = reply.evidence, reply.has_invalid_text
    return sinks
