"""Making a snapshot: the first pass over a file, and the passes over what was appended."""

import contextlib
import dataclasses
import functools
import gc
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from csvindex.dialect.encodings import invalid_text_message
from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.misreads import holds_rows
from csvindex.dialect.options import ReadOptions
from csvindex.errors import CsvFormatError, OptionError, message_of, phrase, warn
from csvindex.native.threads import thread_count
from csvindex.scan.chunks import ScanJob
from csvindex.scan.ranges import Scanned, scan, unclosed_quote
from csvindex.snapshot.bad_rows import BadRows
from csvindex.snapshot.doubts import Doubts
from csvindex.snapshot.formats import detected_format, format_after_growth, unquoted_format
from csvindex.snapshot.sinks import Sinks
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import AccessStructure, Spec
from csvindex.source.base import Source
from csvindex.source.checksums import ChecksumBuilder
from csvindex.source.fingerprint import Fingerprint
from csvindex.source.location import Location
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


class _LastRowInDoubtError(Exception):
    """A column cannot be read together with a last row that may be half written."""


class _UnquotedError(Exception):
    """The file's quotes have turned out to be ordinary text."""

    def __init__(self, file_format: FileFormat) -> None:
        self.file_format = file_format


def built(
    location: Location,
    options: ReadOptions,
    specs: Sequence[Spec],
    threads: int | None,
    progress: bool,
    memory_limit: MemoryLimit = None,
    scanner: Scanner | None = None,
) -> Snapshot:
    threads, limit = thread_count(threads), checked_memory_limit(memory_limit, len(specs))
    with location.open() as source:
        file_format = detected_format(source, options, specs)
        warn_if_spent(limit, len(specs))
        if scanner and source.seek_points:
            scanner = None
            warn(f"{source.name} is gzipped, so this machine indexes it. Unpack it to share the work out.")
        first_pass = _Pass(location, source, file_format, threads, limit, progress, False, scanner)
        try:
            return first_pass.from_the_top(specs)
        except _UnquotedError as error:
            file_format = error.file_format
        return dataclasses.replace(first_pass, file_format=file_format).from_the_top(specs)


def advanced(snapshot: Snapshot, source: Source) -> Snapshot:
    """With what `source` has after the snapshot's bytes."""
    specs = [structure.spec for structure in snapshot.structures]
    file_format = format_after_growth(snapshot, source)
    next_pass = _Pass(
        snapshot.location,
        source,
        file_format,
        snapshot.threads,
        snapshot.memory_limit,
        False,
        is_refresh=True,
    )
    old, new = snapshot.file_format.head, file_format.head
    is_alike = (old.dialect, old.columns, old.data_start) == (new.dialect, new.columns, new.data_start)
    if is_outdated := snapshot.outdated_from == 0:
        warn(
            f"{source.name} is read again, as the release that indexed it took numbers such as 300.50- for "
            "bad cells. That ends once the index or table is saved again."
        )
    if is_outdated or not is_alike or (snapshot.num_rows and old.width not in (0, new.width)):
        return next_pass.from_the_top(specs)
    if any(structure.is_tentative for structure in snapshot.structures):
        structures = [
            one.spec.start(file_format) if one.is_tentative else one.emptied() for one in snapshot.structures
        ]
        return next_pass.run(structures, None)
    return next_pass.run(snapshot.structures, snapshot)


@dataclass(frozen=True)
class _Pass:
    location: Location
    source: Source
    file_format: FileFormat
    threads: int
    memory_limit: int | None
    progress: bool
    is_refresh: bool  # Then a writer may be in the middle of the last row.
    scanner: Scanner | None = None
    taken_bytes: int | None = None  # What the process held before an attempt that had too many threads.

    def from_the_top(self, specs: Sequence[Spec]) -> Snapshot:
        structures = [spec.start(self.file_format) for spec in specs]
        start = self.file_format.head.data_start
        is_large = self.source.size > start + 8 * _PREVIEW_BYTES
        while is_large and any(structure.needs_preview for structure in structures):
            budget = Budget(1, self.memory_limit, len(structures))
            make_sinks = functools.partial(Sinks, structures, budget)
            ranges = scan(self._job(structures, budget), start, start + _PREVIEW_BYTES, make_sinks).sinks
            if not (revised := _revised(structures, ranges, None, is_final=False)):
                break
            structures = revised
        return self.run(structures, None)

    @frees_spills_on_error
    def run(self, structures: Sequence[AccessStructure], earlier: Snapshot | None) -> Snapshot:
        try:
            return self._read_what_is_certain(structures, earlier)
        except TooManyThreadsError as error:
            fewer = dataclasses.replace(self, threads=error.threads, taken_bytes=error.taken_bytes)
        gc.collect()  # The error and the buffers of the failed pass refer to each other.
        return dataclasses.replace(fewer.run(structures, earlier), threads=self.threads)

    def _read_what_is_certain(
        self, structures: Sequence[AccessStructure], earlier: Snapshot | None
    ) -> Snapshot:
        try:
            return self._read(structures, earlier, takes_last_row=True)
        except _LastRowInDoubtError as error:
            doubt = message_of(error)
        # It starts from the same structures again, so nothing that the row showed is kept.
        snapshot = self._read(structures, earlier, takes_last_row=False)
        warn("the last row may be half written, and is not indexed yet. With it, " + doubt)
        return snapshot

    def _read(
        self, structures: Sequence[AccessStructure], earlier: Snapshot | None, *, takes_last_row: bool
    ) -> Snapshot:
        start = earlier.resume if earlier else self.file_format.head.data_start
        hashing = ChecksumBuilder(self.source, earlier.fingerprint if earlier else None)
        head = self.file_format.head
        budget = Budget(self.threads, self.memory_limit, len(structures), self.taken_bytes)
        job = dataclasses.replace(
            self._job(structures, budget),
            checksums=hashing,
            width=head.width,
            directive=head.directive,
            num_trailing=head.num_trailing,
        )
        make_sinks = functools.partial(Sinks, structures, budget)
        with self._progress_bar(self.source.size - start) as on_progress, self._blaming_quotes(structures):
            scanned = (
                self.scanner(job, structures, budget, on_progress)
                if self.scanner
                else scan(job, start, self.source.size, make_sinks, budget.threads, on_progress, Sinks.seal)
            )
        ranges, last = scanned.sinks, None
        if takes_last_row and scanned.resume < self.source.size:
            rows = scanned.last_row()
            if rows is None and not self.is_refresh:
                self._try_without_quotes(structures)
                raise unclosed_quote(job, scanned)
            if rows is None:
                self._report_open_quote(scanned)
            if rows is not None and len(rows.offsets):
                last = make_sinks()
                last.add(rows)
                last.seal()
        if any(sinks.doubts.count for sinks in ([*ranges, last] if last else ranges)):
            self._try_without_quotes(structures)
        try:
            revised = _revised(structures, ranges, last, is_final=True)
        except CsvFormatError as doubt:
            if self.is_refresh and last:  # Half of 31/01/2024 is a date in another spelling.
                raise _LastRowInDoubtError(message_of(doubt)) from None
            raise self._with_lines(doubt) from None
        if revised:
            del scanned, ranges, last, budget, make_sinks  # Their memory is needed again.
            return self._read(revised, None, takes_last_row=takes_last_row)

        fingerprint = Fingerprint.of(self.source, hashing.finish())
        with self.location.open(fingerprint) as source:
            if source.version != self.source.version and source.size <= self.source.size:
                fingerprint.check(source)  # It may have been rewritten under the scan.
        self._report_misreads(ranges, last, earlier)
        self._report(structures, ranges, last, is_from_the_top=not earlier)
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
        )

    def _with_lines(self, error: CsvFormatError) -> CsvFormatError:
        if not isinstance(error, MixedCellsError):
            return error
        from csvindex.schema.first_cells import first_cell, with_lines  # The parsers are slow to import.

        column = self.file_format.field_names.index(error.column_name)
        find = functools.partial(first_cell, self.source, self.file_format, column)
        return with_lines(error, find, self.file_format.column(column))

    def _try_without_quotes(self, structures: Sequence[AccessStructure]) -> None:
        """Called when rows are in doubt or unreadable, for which stray quotes far down may be the reason."""
        if self.file_format.head.may_be_unquoted and not self.is_refresh:
            specs = [structure.spec for structure in structures]
            budget = Budget(self.threads, self.memory_limit, len(structures))
            if unquoted := unquoted_format(self.source, self.file_format, specs, budget):
                raise _UnquotedError(unquoted)

    @contextlib.contextmanager
    def _blaming_quotes(self, structures: Sequence[AccessStructure]) -> Iterator[None]:
        try:
            yield
        except TooManyThreadsError:
            raise
        except (CsvFormatError, OptionError):  # A stray quote can make a row or a key too long for a limit.
            self._try_without_quotes(structures)
            raise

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

    def _report_misreads(self, ranges: list[Sinks], last: Sinks | None, earlier: Snapshot | None) -> None:
        head, on_bad_row = self.file_format.head, self.file_format.options.on_bad_row
        if head.warning and not (earlier and earlier.file_format.head.warning):
            if on_bad_row == "strict":
                raise CsvFormatError(f"{self.source.name}: " + head.warning + ".")
            warn(f"{self.source.name}: " + head.warning + ".")
        # A writer may be in the middle of the last row. It is looked at again when it is finished.
        is_excused = last is None or (self.is_refresh and last.doubts.are_only_short)
        everything = [*ranges, last] if last else ranges
        slots = range(len(everything[0].each))
        bad_rows = (BadRows.total([sinks.each[slot].bad_rows for sinks in everything]) for slot in slots)
        doubts = Doubts.total(sinks.doubts for sinks in (ranges if is_excused else everything))
        doubts.report(self.source, head, on_bad_row, bad_rows, counts_lines=not earlier)

    def _report(
        self,
        structures: Sequence[AccessStructure],
        ranges: list[Sinks],
        last: Sinks | None,
        *,
        is_from_the_top: bool,
    ) -> None:
        head, options = self.file_format.head, self.file_format.options
        everything = [*ranges, last] if last else ranges
        places = ["its first rows"] if head.has_invalid_text and is_from_the_top else []
        for slot, structure in enumerate(structures):
            on_bad_row = options.on_bad_row
            if (
                on_bad_row in ("error", "strict")
                and self.is_refresh
                and not any(s.each[slot].bad_rows.count for s in ranges)
            ):
                on_bad_row = "warn"
            bad_rows = BadRows.total([sinks.each[slot].bad_rows for sinks in everything])
            bad_rows.report(self.source, head.dialect.encoding, on_bad_row, counts_lines=is_from_the_top)
            if any(sinks.each[slot].has_invalid_text for sinks in everything):
                places.insert(
                    0, "column " + ", ".join(repr(head.columns[column]) for column in structure.columns)
                )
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
        with tqdm(total=num_bytes, desc="indexing", unit="B", unit_scale=True, leave=not is_terminal) as bar:
            yield bar.update
            bar.update(num_bytes - bar.n)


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
    return [
        revision or structure.emptied() for revision, structure in zip(revisions, structures, strict=True)
    ]
