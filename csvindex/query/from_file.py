"""Rows read from the file itself: all of them by a scan, or some candidates by their offsets."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Self, cast

import numpy as np

from csvindex.catalog.crew import Crew
from csvindex.catalog.files import Part
from csvindex.dialect.encodings import invalid_text_message
from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.names import Column
from csvindex.errors import StaleIndexError, warn
from csvindex.keys.text_order import Sample
from csvindex.native.memory import picked
from csvindex.native.primitives import Int64s
from csvindex.query.batches import Batch, Tallies, add_tally, repeated
from csvindex.query.expressions import PATTERNS
from csvindex.query.hits import Hits, KeptOffsets
from csvindex.query.plan import Condition, KeyTest, Plan, Read, Test, conjuncts, grouped
from csvindex.records import record
from csvindex.rows import cells
from csvindex.rows.offsets import Offsets
from csvindex.rows.reader import RowReader
from csvindex.rows.survey import scan_columns
from csvindex.scan.chunks import Rows
from csvindex.schema.findings import Findings
from csvindex.schema.vectors import Vector
from csvindex.snapshot.bad_rows import BadRows, Fault
from csvindex.snapshot.cell_reader import CellReader
from csvindex.snapshot.passes import built
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import Spec
from csvindex.source.location import Location

_ROWS_SCANNED_PER_FETCH = 8  # Fetching a row costs about as much as scanning this many.
_MIN_SCANNED_ROWS = 4096
_MIN_ORDERED_BYTES = 4 << 20  # In a smaller file, a better order does not repay the look at its top.
_COST_OF_PATTERN = 2  # In other tests.


@record()
class Sifting:
    """What is to be done with the rows of one part."""

    plan: Plan
    condition: Condition
    positions: Mapping[Read, int]  # The cells to read.
    constants: Mapping[Read, Vector]

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.positions.values())))

    def new_sieve(self, file_format: FileFormat, candidates: Int64s | None = None) -> "Sieve":
        return (self.condition.wanted.sieve if isinstance(self.condition, KeyTest) else Sieve)(
            self, file_format, candidates
        )

    def in_best_order(self, location: Location, file_format: FileFormat, size: int) -> Self:
        """With that test first which leaves the fewest of the file's first rows for its cost."""
        members = conjuncts(self.condition)
        # A computed term stays behind the tests that may guard it.
        tests = [one for one in members if isinstance(one, Test) and isinstance(one.subject, Read)]
        if len(tests) < 2 or size < _MIN_ORDERED_BYTES:
            return self
        from csvindex.schema.first_cells import cells_at_top

        top = cells_at_top(location, file_format, self.columns)

        def cost_for_each_dropped(test: Test) -> float:
            read = cast(Read, test.subject)
            cell_type = self.plan.types[read]
            met = test.tests.hold(Vector.of(cell_type.kind, cell_type.parse(top[self.positions[read]])))
            cost = _COST_OF_PATTERN if test.tests.first.symbol in PATTERNS else 1
            return cost / (len(met) + 1 - np.count_nonzero(met))

        others = [one for one in members if all(one is not test for test in tests)]
        return dataclasses.replace(
            self, condition=grouped(True, [*sorted(tests, key=cost_for_each_dropped), *others])
        )

    @property
    def is_enough(self) -> "Callable[[list[Sieve]], bool] | None":
        """What tells from the sieves so far that the rest of the file need not be read."""
        if outlet := self.plan.outlet:
            return lambda sieves: outlet(
                [one.accumulator for one in sieves], [one.findings for one in sieves]
            )
        if (limit := self.plan.limit) is None:
            return None
        return lambda sieves: (
            sieves[0].offsets.limit is not None and sum(one.offsets.count for one in sieves) >= limit
        )


class Sieve:
    """The sink of one range. It tests each chunk while that is in the cache, and keeps only the results."""

    def __init__(self, sifting: Sifting, file_format: FileFormat, candidates: Int64s | None = None) -> None:
        plan = sifting.plan
        self._sifting, self._candidates = sifting, candidates
        self._readers = {read: CellReader(file_format, at) for read, at in sifting.positions.items()}
        self.offsets = KeptOffsets(plan.keeps_offsets, plan.limit, keeps_few=not plan.outlet)
        self.accumulator = plan.accumulator and plan.accumulator.emptied()
        self.findings = dict.fromkeys(sifting.positions, Findings())
        self.samples = {read: Sample() for read in plan.sampled if read in sifting.positions}
        self.partly_seen: set[Read] = set()
        self.tallies: Tallies = {}
        self.bad_rows = BadRows("given a null")
        self.has_invalid_text = False
        self.way = "scan"

    def add(self, rows: Rows) -> None:
        if self._candidates is not None and len(rows.offsets):
            rows = _among(rows, self._candidates)
        if not (size := len(rows.offsets)):
            return
        sifting, plan = self._sifting, self._sifting.plan
        spared = set() if rows.missing else plan.spared - plan.sampled
        faults: list[Fault] = []
        vectors = {read: self._parsed(read, rows, faults) for read in self._readers if read not in spared}
        for read, sample in self.samples.items():
            sample.add(vectors[read].present().values)
        if plan.is_survey:
            return
        self.bad_rows.add(rows.offsets, faults)

        def vector_at(read: Read, chosen: Any = None) -> Vector:
            if read not in self._readers:
                return repeated(sifting.constants[read], size if chosen is None else len(chosen))
            if read not in vectors and chosen is None:
                vectors[read] = self._parsed(read, rows, [])
            if read in vectors:
                return vectors[read] if chosen is None else vectors[read].at(chosen)
            column = sifting.positions[read]
            return self._parsed(
                read, Rows(rows.offsets, {column: picked(rows.cells[column], chosen)}, {}), []
            )

        batch = Batch(size, vector_at, vector_at)
        kept = batch.rows_meeting(sifting.condition, self.tallies)
        self.offsets.add(rows.offsets[kept])
        if self.accumulator:
            self.accumulator.add_batch(batch.at(kept))
        self.partly_seen |= self._readers.keys() - vectors.keys()

    def _parsed(self, read: Read, rows: Rows, faults: list[Fault]) -> Vector:
        reader = self._readers[read]
        vector, findings, own_faults = reader.read(self._sifting.plan.types[read], rows)
        self.findings[read] |= findings
        self.has_invalid_text |= reader.has_invalid_text
        faults += own_faults
        return vector

    def found_offsets(self) -> Offsets | None:
        return self.offsets.offsets()

    def seal(self) -> None:
        """It holds no working space."""

    def merged(self, later: Self) -> Self:
        self.offsets.merge(later.offsets)
        if self.accumulator and later.accumulator:
            self.accumulator.merge(later.accumulator)
        self.findings = {read: own | later.findings[read] for read, own in self.findings.items()}
        self.has_invalid_text |= later.has_invalid_text
        self.partly_seen |= later.partly_seen
        self.samples = {read: sample.merged(later.samples[read]) for read, sample in self.samples.items()}
        for label, counts in later.tallies.items():
            add_tally(self.tallies, label, *counts)
        self.bad_rows = BadRows.total([self.bad_rows, later.bad_rows])
        return self


def merged(sieves: Iterable[Sieve]) -> Sieve:
    return functools.reduce(lambda earlier, later: earlier.merged(later), sieves)


def _among(rows: Rows, candidates: Int64s) -> Rows:
    first, stop = np.searchsorted(candidates, [rows.offsets[0], rows.offsets[-1] + 1])
    # After a wrong guess of a row's start the offsets do not match, but this sink is then dropped.
    chosen = np.searchsorted(rows.offsets, candidates[first:stop])
    missing = {column: mask[chosen] for column, mask in rows.missing.items() if mask[chosen].any()}
    return Rows(
        rows.offsets[chosen], {column: picked(own, chosen) for column, own in rows.cells.items()}, missing
    )


@record()
class _FirstPass:
    """It stands where a pass has a structure and its spec, and builds nothing."""

    part: Part
    sifting: Sifting
    file_format: Any = None
    sieve: Any = None
    needs_preview = is_tentative = False

    @property
    def spec(self) -> Self:
        return self

    @property
    def wanted(self) -> tuple[Column, ...]:
        return self.part.wanted

    @property
    def columns(self) -> tuple[int, ...]:
        return self.sifting.columns

    def start(self, file_format: FileFormat) -> Self:
        """Far down, quotes may turn out to be ordinary text, and the names then keep theirs."""
        names = ([name.strip('"') for name in own] for own in (file_format.head.columns, self.part.columns))
        if file_format.head.columns != self.part.columns and next(names) != next(names):
            raise StaleIndexError(
                f"the header of {file_format.file_name} changed during the query. Ask again."
            )
        return type(self)(self.part, self.sifting, file_format)

    def new_sink(self, budget: object) -> Sieve:
        return self.sifting.new_sieve(self.file_format)

    def revised(self, sinks: object, last_row: object, *, is_final: bool) -> None:
        """Types are settled over all the parts, and not by one pass."""

    def extended(self, sinks: list[Sieve], last_row: Sieve | None, budget: object) -> Self:
        return type(self)(self.part, self.sifting, self.file_format, merged(filter(None, [*sinks, last_row])))


def _found_in(sinks: Any, start: int) -> Int64s:
    return sinks.each[0].offsets.required_from(start)


def sift_new_file(part: Part, sifting: Sifting, crew: Crew) -> tuple[Snapshot, Sieve]:
    """The first pass over a file, which also reports its rows in doubt and takes its fingerprint."""
    if part.head:
        sifting = sifting.in_best_order(
            part.location, FileFormat(part.location.name, part.head, part.options), part.size
        )
    spec = cast(Spec, _FirstPass(part, sifting))
    has_enough: Any = sifting.is_enough
    is_enough = has_enough and (lambda ranges: has_enough([sinks.each[0] for sinks in ranges]))
    running = crew.threads, crew.progress, crew.memory_limit
    snapshot = built(
        part.location, part.options, [spec], *running, top=part.top, is_enough=is_enough, found_in=_found_in
    )
    return dataclasses.replace(snapshot, structures=()), cast(_FirstPass, snapshot.structures[0]).sieve


def sift(file: Snapshot, sifting: Sifting, candidates: Hits) -> Sieve:
    file_format, offsets = file.file_format, None if candidates.is_everything else candidates.offsets
    if offsets is None:
        sifting = sifting.in_best_order(file.location, file_format, file.rows_end)
    new_sieve = functools.partial(sifting.new_sieve, file_format)
    if offsets is None:
        sieves: Any = scan_columns(
            file, sifting.columns, file_format.head.data_start, file.rows_end, new_sieve, sifting.is_enough
        )
    elif len(offsets) > max(_MIN_SCANNED_ROWS, file.num_rows // _ROWS_SCANNED_PER_FETCH):
        sieves = scan_columns(
            file,
            sifting.columns,
            int(offsets[0]),
            file.rows_end,
            lambda: new_sieve(offsets),
            sifting.is_enough,
        )
    else:
        sieves = _fetched(file, sifting.columns, offsets, new_sieve)
    sieve = new_sieve()
    for later in sieves:
        sieve = sieve.merged(later)
        if sifting.plan.outlet and sifting.is_enough and sifting.is_enough([sieve]):
            break
    sieve.way = "scan" if isinstance(sieves, list) else "fetch"
    encoding = file_format.head.dialect.encoding
    if sieve.bad_rows.count:
        with file.open() as source:
            sieve.bad_rows.report(source, encoding, file_format.options.on_bad_row, counts_lines=False)
    if sieve.has_invalid_text:
        place = "column " + ", ".join(repr(file_format.head.columns[column]) for column in sifting.columns)
        warn(
            invalid_text_message(file_format.file_name, place, encoding, file_format.options.encoding is None)
        )
    return sieve


def _fetched(
    file: Snapshot, columns: tuple[int, ...], offsets: Int64s, new_sieve: Callable[[], Sieve]
) -> Iterator[Sieve]:
    def sifted(batch: cells.Batch) -> Sieve:
        found = {column: batch.column(slot) for slot, column in enumerate(columns)}
        missing = {column: mask for column, own in found.items() if (mask := own.starts == batch.size).any()}
        sieve = new_sieve()
        sieve.add(Rows(batch.offsets, found, missing))
        return sieve

    names = [file.file_format.field_names[column] for column in columns or (0,)]
    with RowReader(file) as reader:
        for _, sieve in reader.batches(
            [offsets], cells.Projection(file.file_format, names, keeps_extras=False), sifted
        ):
            yield sieve
