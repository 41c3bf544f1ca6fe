"""Making a snapshot: the first pass over a file, and the passes over what was appended."""

import contextlib
import functools
import gc
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from csvindex.dialect.encodings import invalid_text_message
from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.head import KnownTop
from csvindex.dialect.misreads import holds_rows
from csvindex.dialect.options import ReadOptions
from csvindex.errors import CsvFormatError, OptionError, message_of, phrase, warn
from csvindex.native.primitives import Int64s
from csvindex.native.threads import thread_count
from csvindex.records import record
from csvindex.scan.chunks import ScanJob
from csvindex.scan.ranges import Scanned, scan, scan_until, unclosed_quote
from csvindex.snapshot.bad_rows import BadRows
from csvindex.snapshot.doubts import Doubts
from csvindex.snapshot.formats import (
    detected_format,
    format_after_growth,
    later_rows_decide_quotes,
    unquoted_format,
)
from csvindex.snapshot.sinks import Sinks
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import AccessStructure, Spec
from csvindex.source.base import Source
from csvindex.source.checksums import ChecksumBuilder
from csvindex.source.fingerprint import Fingerprint
from csvindex.source.location import Location
from csvindex.source.pipe import MoreIsNeededError
from csvindex.source.readable import UNKNOWN_SIZE
from csvindex.storage.budget import (
    Budget,
    MemoryLimit,
    TooManyThreadsError,
    checked_memory_limit,
    frees_spills_on_error,
    warn_if_spent,
)
from csvindex.values.spelling import MixedCellsError

_PREVIEW_BYTES = 128 << 10

# In place of this machine's threads, it reads all of a file's rows into sinks, and reports its progress.
Scanner = Callable[[ScanJob, Sequence[AccessStructure], Budget, Callable[[int], object]], Scanned[Sinks]]
# The offsets of the rows to be printed that a range has found, from some offset on.
FoundIn = Callable[[Sinks, int], Int64s]


def built(
    location: Location,
    options: ReadOptions,
    specs: Sequence[Spec],
    threads: int | None,
    progress: bool,
    memory_limit: MemoryLimit = None,
    scanner: Scanner | None = None,
    *,
    top: KnownTop | None = None,
    is_enough: Callable[[list[Sinks]], bool] | None = None,
    found_in: FoundIn | None = None,
) -> Snapshot:
    """`top` spares the search for the dialect. With `is_enough`, the snapshot may end before the file.

    `found_in` makes it a question's scan, which keeps the rows that it finds in a compressed file.
    """
    threads, limit = thread_count(threads), checked_memory_limit(memory_limit, len(specs))
    with location.open(is_scan=bool(found_in)) as source:
        is_known = top is not None and source.read(0, len(top.content)) == top.content
        file_format = (
            FileFormat(source.name, top.head, options)
            if top and is_known
            else detected_format(source, options, specs)
        )
        warn_if_spent(limit, len(specs))
        if scanner and source.codec_name:
            scanner = None
            warn(f"{source.name} is compressed, so this machine indexes it. Unpack it to share the work out.")
        way = progress, scanner, is_enough, found_in, bool(top and is_known and top.is_borrowed)
        snapshot = _Pass(location, source, file_format, specs, threads, limit, *way).run()
        if not found_in and (fault := source.seeking_fault()):
            warn(fault)
        return snapshot


def advanced(snapshot: Snapshot, source: Source) -> Snapshot:
    """With what `source` has after the snapshot's bytes."""
    specs = [structure.spec for structure in snapshot.structures]
    file_format = format_after_growth(snapshot, source)
    threads, limit = snapshot.threads, snapshot.memory_limit
    from_the_top = _Pass(snapshot.location, source, file_format, specs, threads, limit, is_refresh=True)
    old, new = snapshot.file_format.head, file_format.head
    is_alike = (old.dialect, old.columns, old.data_start) == (new.dialect, new.columns, new.data_start)
    if is_outdated := snapshot.outdated_from == 0:
        warn(
            f"{source.name} is read again, as the release that indexed it took numbers such as 300.50- for "
            "bad cells. That ends once the index or table is saved again."
        )
    if is_outdated or not is_alike or (snapshot.num_rows and old.width not in (0, new.width)):
        return from_the_top.run()
    if any(structure.is_tentative for structure in snapshot.structures):
        structures = [
            one.spec.start(file_format) if one.is_tentative else one.emptied() for one in snapshot.structures
        ]
        return replace(from_the_top, structures=structures).run()
    return replace(from_the_top, structures=snapshot.structures, earlier=snapshot).run()


@record()
class _Pass:
    """A pass that has to start again returns the pass to try in its place."""

    location: Location
    source: Source
    file_format: FileFormat
    specs: Sequence[Spec]
    threads: int
    memory_limit: int | None
    progress: bool = False
    scanner: Scanner | None = None
    is_enough: Callable[[list[Sinks]], bool] | None = None
    found_in: FoundIn | None = None
    is_borrowed: bool = False  # Whether the format is that of another file with the same top.
    is_refresh: bool = False  # Then a writer may be in the middle of the last row.
    structures: Sequence[AccessStructure] = ()  # If there are none, the specs make them.
    earlier: Snapshot | None = None  # The pass reads on from where this one ends.

    # What the attempts before this one have shown.
    revised: Sequence[AccessStructure] = ()  # Cells were misread, so these are filled from the top instead.
    last_row_doubt: str | None = None  # Why a column cannot be read together with the unfinished last row.
    fewer_threads: int | None = None  # The limit holds a long row only with so few.
    taken_bytes: int | None = None  # What the process held before the attempt that had too many threads.

    @frees_spills_on_error
    def run(self) -> Snapshot:
        attempt = self
        while isinstance(outcome := attempt._tried(), _Pass):
            if outcome.fewer_threads != attempt.fewer_threads:
                gc.collect()  # The error and the buffers of the failed pass refer to each other.
            attempt = outcome
        if doubt := attempt.last_row_doubt:
            warn("the last row may be half written, and is not indexed yet. With it, " + doubt)
        return outcome

    def _tried(self) -> "Snapshot | _Pass":
        try:
            if self.revised:
                return self._read(self.revised, None)
            return self._read(self.structures or self._previewed(), self.earlier)
        except TooManyThreadsError as error:
            return replace(self, fewer_threads=error.threads, taken_bytes=error.taken_bytes)

    def _previewed(self) -> Sequence[AccessStructure]:
        """Empty structures. In a large file the first rows revise them, which may save a pass."""
        structures = [spec.start(self.file_format) for spec in self.specs]
        start = self.file_format.head.data_start
        large = start + 8 * _PREVIEW_BYTES
        while any(one.needs_preview for one in structures) and self.source.reach(large) < self.source.size:
            budget = Budget(1, self.memory_limit, len(structures))
            make_sinks = functools.partial(Sinks, structures, budget)
            ranges = scan(self._job(structures, budget), start, start + _PREVIEW_BYTES, make_sinks).sinks
            if not (revised := _revised(structures, ranges, None, is_final=False)):
                break
            structures = revised
        return structures

    def _read(self, structures: Sequence[AccessStructure], earlier: Snapshot | None) -> "Snapshot | _Pass":
        start = earlier.resume if earlier else self.file_format.head.data_start
        hashing = ChecksumBuilder(self.source, earlier.fingerprint if earlier else None)
        head = self.file_format.head
        threads = self.fewer_threads or self.threads
        budget = Budget(threads, self.memory_limit, len(structures), self.taken_bytes)
        clipper = None
        if self.found_in and self.source.codec_name and not budget.limit:
            from csvindex.rows.excerpt import Clipper

            clipper = Clipper(self.location, self.source, self.file_format, self.found_in)
        job = replace(
            self._job(structures, budget),
            after_stretch=clipper.take if clipper else None,
            checksums=hashing,
            width=head.width,
            directive=head.directive,
            num_trailing=head.num_trailing,
        )
        make_sinks = functools.partial(Sinks, structures, budget)
        try:
            with self._progress_bar(self.source.size - start) as on_progress:
                span = job, start, self.source.size, make_sinks, budget.threads, on_progress, Sinks.seal
                if self.is_enough:
                    scanned, is_cut_short = scan_until(self.is_enough, *span)
                else:
                    scanned = (
                        self.scanner(job, structures, budget, on_progress) if self.scanner else scan(*span)
                    )
                    is_cut_short = False
        except (CsvFormatError, OptionError) as error:
            self.source.reach()  # Damage to an archive is the likelier cause, and may show only at its end.
            # A stray quote can make a row or a key too long for a limit.
            if not isinstance(error, TooManyThreadsError) and (another := self._in_another_format()):
                return another
            raise
        ranges, last = scanned.sinks, None
        end = scanned.resume if is_cut_short else self.source.size
        is_cut_short = is_cut_short or self.source.has_more
        if is_cut_short and later_rows_decide_quotes(self.source, head, end):
            if self.source.has_more:
                raise MoreIsNeededError
            return replace(self, is_enough=None)
        if not (self.last_row_doubt or is_cut_short) and scanned.resume < self.source.size:
            rows = scanned.last_row()
            if rows is None and self.is_refresh:
                self._report_open_quote(scanned)
            elif rows is None:
                if another := self._in_another_format():
                    return another
                raise unclosed_quote(job, scanned)
            elif len(rows.offsets):
                last = make_sinks()
                last.add(rows)
                last.seal()
                if clipper:
                    clipper.take([last], self.source.size)
        everything = [*ranges, last] if last else ranges
        if any(sinks.doubts.count for sinks in everything) and (another := self._in_another_format()):
            return another
        try:
            if revised := _revised(structures, ranges, last, is_final=True):
                return replace(self, revised=revised)
        except CsvFormatError as doubt:
            if self.is_refresh and last:  # Half of 31/01/2024 is a date in another spelling.
                return replace(self, revised=(), last_row_doubt=message_of(doubt))
            raise self._with_lines(doubt) from None

        fingerprint = Fingerprint.of(self.source, hashing.finish(scanned.resume if is_cut_short else None))
        fingerprint.has_more = is_cut_short
        fingerprint.accept(self.source)
        with self.location.open(fingerprint) as source:
            if source.version != self.source.version and source.size <= self.source.size:
                fingerprint.check(source)  # It may have been rewritten under the scan.
        self._report(structures, ranges, last, earlier)
        extended = tuple(
            structure.extended([sinks.each[slot] for sinks in ranges], last and last.each[slot], budget)
            for slot, structure in enumerate(structures)
        )
        num_rows = (earlier.num_rows if earlier else 0) + sum(sinks.num_rows for sinks in ranges)
        return Snapshot(
            self.location,
            self.file_format,
            fingerprint,
            scanned.resume,
            num_rows,
            bool(last),
            self.threads,
            extended,
            self.memory_limit,
            (earlier.num_doubtful_rows if earlier else 0) + sum(sinks.doubts.count for sinks in ranges),
            bool(last and last.doubts.count),
            excerpt=clipper and clipper.excerpt(),
        )

    def _with_lines(self, error: CsvFormatError) -> CsvFormatError:
        if not isinstance(error, MixedCellsError):
            return error
        from csvindex.schema.first_cells import first_cell, with_lines  # The parsers are slow to import.

        column = self.file_format.field_names.index(error.column_name)
        find = functools.partial(first_cell, self.source, self.file_format, column)
        return with_lines(error, find, self.file_format.column(column))

    def _in_another_format(self) -> "_Pass | None":
        """Rows are in doubt or unreadable. A borrowed format, or stray quotes far down, may be the reason."""
        if self.is_borrowed:
            own = detected_format(self.source, self.file_format.options, self.specs)
            if own != self.file_format:
                return replace(self, file_format=own, is_borrowed=False, revised=())
        if not self.file_format.head.may_be_unquoted or self.is_refresh:
            return None
        budget = Budget(self.fewer_threads or self.threads, self.memory_limit, len(self.specs))
        if unquoted := unquoted_format(self.source, self.file_format, self.specs, budget):
            return replace(self, file_format=unquoted, revised=(), fewer_threads=None, taken_bytes=None)
        return None

    def _job(self, structures: Sequence[AccessStructure], budget: Budget) -> ScanJob:
        columns = tuple(sorted({column for structure in structures for column in structure.columns}))
        dialect, max_row_bytes = self.file_format.head.dialect, self.file_format.options.max_row_bytes
        return ScanJob(self.source, dialect, columns, max_row_bytes, max_chunk_bytes=budget.chunk_bytes)

    def _report_open_quote(self, scanned: Scanned[Sinks]) -> None:
        head = self.file_format.head
        if holds_rows(scanned.rest.unfinished_row, head.dialect, len(head.columns)):
            warn(
                f"{self.source.name}: the row at byte {scanned.resume:,} has a quote that is still open, so "
                "it and the lines after it are not indexed yet. "
                + phrase("If no writer is about to close it, close it or pass `quote=''`.")
            )

    def _report(
        self,
        structures: Sequence[AccessStructure],
        ranges: list[Sinks],
        last: Sinks | None,
        earlier: Snapshot | None,
    ) -> None:
        """Warn of a misread top, rows in doubt, bad rows and invalid text, or raise as `on_bad_row` asks."""
        head, options = self.file_format.head, self.file_format.options
        if head.warning and not (earlier and earlier.file_format.head.warning):
            if options.on_bad_row == "strict":
                raise CsvFormatError(f"{self.source.name}: " + head.warning + ".")
            warn(f"{self.source.name}: " + head.warning + ".")
        everything = [*ranges, last] if last else ranges
        by_structure = list(zip(*(sinks.each for sinks in everything), strict=True))
        bad_rows = [BadRows.total([sink.bad_rows for sink in own]) for own in by_structure]
        # A writer may be in the middle of the last row. It is looked at again when it is finished.
        is_excused = last and self.is_refresh and last.doubts.are_only_short
        doubts = Doubts.total(sinks.doubts for sinks in (ranges if is_excused else everything))
        doubts.report(self.source, head, options.on_bad_row, bad_rows, counts_lines=not earlier)
        places = ["its first rows"] if head.has_invalid_text and not earlier else []
        for structure, own, bad in zip(structures, by_structure, bad_rows, strict=True):
            is_excused = self.is_refresh and not any(sink.bad_rows.count for sink in own[: len(ranges)])
            on_bad_row = "warn" if is_excused and options.on_bad_row != "skip" else options.on_bad_row
            bad.report(self.source, head.dialect.encoding, on_bad_row, counts_lines=not earlier)
            if any(sink.has_invalid_text for sink in own):
                places.insert(0, "column " + ", ".join(repr(head.columns[at]) for at in structure.columns))
        if places:
            guessed = options.encoding is None
            warn(invalid_text_message(self.source.name, places[0], head.dialect.encoding, guessed))

    @contextlib.contextmanager
    def _progress_bar(self, num_bytes: int) -> Iterator[Callable[[int], object]]:
        if not self.progress:
            yield lambda num_bytes: None
            return
        from tqdm import tqdm

        is_terminal = sys.stderr.isatty()
        total = num_bytes if self.source.size < UNKNOWN_SIZE else None
        with tqdm(total=total, desc="indexing", unit="B", unit_scale=True, leave=not is_terminal) as bar:
            yield bar.update
            bar.update((total or bar.n) - bar.n)


def _revised(
    structures: Sequence[AccessStructure], ranges: list[Sinks], last: Sinks | None, *, is_final: bool
) -> list[AccessStructure] | None:
    """Empty structures to start again with, if any of them must."""
    revisions = [
        structure.revised([sinks.each[slot] for sinks in ranges], last and last.each[slot], is_final=is_final)
        for slot, structure in enumerate(structures)
    ]
    if not any(revisions):
        return None
    return [new or old.emptied() for new, old in zip(revisions, structures, strict=True)]
