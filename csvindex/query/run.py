"""Running a plan on one part. It happens on a thread here, or on a Dask worker."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from csvindex.catalog.crew import Crew
from csvindex.catalog.files import Part, Sources
from csvindex.catalog.saved import Keeper, SavedFile, Say, recall_bad_rows, recall_doubts, under_policy
from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.head import head_of
from csvindex.errors import CorruptIndexError, held_warnings, warn
from csvindex.native.primitives import Int64s
from csvindex.query.batches import Tallies, add_tally, constant_cell, folded
from csvindex.query.hits import Hits, KeptOffsets
from csvindex.query.holdings import Holdings, serves
from csvindex.query.plan import ALWAYS, Condition, Plan, Read, conjuncts, grouped, reads_in
from csvindex.query.steps import Step, Steps, all_of
from csvindex.records import record
from csvindex.rows.offsets import Offsets
from csvindex.schema.findings import Shown
from csvindex.schema.resolver import shown_in
from csvindex.schema.vectors import Vector
from csvindex.snapshot.snapshot import Snapshot

if TYPE_CHECKING:
    from csvindex.keys.text_order import Sample
    from csvindex.query.accumulators import Accumulator
    from csvindex.query.from_file import Sieve

Result = TypeVar("Result")

_MOST_LISTED = 0.5  # The share of the rows above which an index is no better than a scan.
_FEW_ROWS = 500  # For so few, the way does not matter.


class Found(NamedTuple):
    """The rows of one part that met the condition. Later questions see the same `file`."""

    file: Snapshot
    count: int  # type: ignore[assignment]
    offsets: Offsets | None  # None if there were many, and nobody asked for them.
    hits: Hits | None = None  # Only for a table, which keeps its pages.

    @property
    def is_cut_short(self) -> bool:
        """Whether the first pass stopped before the end of the file."""
        return self.file.fingerprint.has_more


@record()
class Access:
    """All that it takes to open one part."""

    part: Part
    sources: Sources
    saved: tuple[SavedFile, ...]
    found: Found | None
    crew: Crew  # Without a client, and with this part's share of the threads.
    say: Say | None  # Whoever listens also lets saved files be mended.
    held: Holdings | None
    opened: dict[str, Any] | None = None  # Where to keep what was opened, if it is needed again.

    def file_format(self, holdings: Holdings | None) -> FileFormat:
        if holdings:
            return holdings.file.file_format
        part = self.part
        head = part.head or head_of(part.location, part.options, part.wanted)
        return FileFormat(part.location.name, head, part.options)

    def use(self, work: Callable[[Holdings | None, list[str]], Result]) -> Result:
        """`work` gets the part's holdings, and notes on the saved files that were passed over."""
        if self.held:
            return work(self.held, [])
        kept = {} if self.opened is None else self.opened
        try:
            return self._use(work, kept, verifies=False)
        except CorruptIndexError:  # Damage shows only when a page is read.
            kept.clear()
            return self._use(work, kept, verifies=True)

    def _use(
        self, work: Callable[[Holdings | None, list[str]], Result], kept: dict[str, Any], *, verifies: bool
    ) -> Result:
        if not kept:
            notes: list[str] = []
            with held_warnings() as warnings:
                kept.update(holdings=self._opened(notes, verifies=verifies), notes=notes, warnings=warnings)
        for warning in kept["warnings"]:
            warn(warning)
        if kept["holdings"] is None and self.found:  # It was opened before its first pass.
            return work(Holdings(self.found.file), list(kept["notes"]))
        return work(kept["holdings"], list(kept["notes"]))

    def _opened(self, notes: list[str], *, verifies: bool) -> Holdings | None:
        part, crew = self.part, self.crew
        positions = {source for source in self.sources.values() if isinstance(source, int)}
        keeper = Keeper(
            self.say or notes.append, bool(self.say), crew.threads, crew.progress, crew.memory_limit
        )
        helps = functools.partial(serves, part.columns, positions)
        snapshots = [("", part.member.snapshot())] if part.member else []
        for saved in self.saved:
            old = keeper.usable(saved, part.location, part.options, helps)
            if old and (current := keeper.current(saved, old, verifies=verifies)) and helps(current):
                snapshots.append((saved.path, under_policy(current, part.options.on_bad_row)))
        if self.found and snapshots and not part.member:
            self.found.file.check()
        if not (self.found or snapshots):
            return None
        file = self.found.file if self.found else snapshots[0][1]
        return Holdings(dataclasses.replace(file, threads=crew.threads or file.threads)).take(
            snapshots, positions
        )


@record()
class Job:
    access: Access
    plan: Plan


@dataclass(repr=False, eq=False)
class Outcome:
    found: Found | None = None
    accumulator: Accumulator | None = None
    shown: dict[Read, Shown] = field(default_factory=dict)
    partly_seen: set[Read] = field(default_factory=set)  # Unproved columns whose cells were not all read.
    lacks_scale: set[Read] = field(default_factory=set)  # Those that only typed keys told of.
    samples: dict[Read, Sample] = field(default_factory=dict)
    tallies: Tallies = field(default_factory=dict)
    saved_notes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def run_job(job: Job) -> Outcome:
    with held_warnings() as warnings:
        outcome = job.access.use(lambda holdings, notes: _Run(job, holdings, notes).outcome())
    outcome.warnings = warnings
    return outcome


def constants_of(sources: Sources, plan: Plan) -> dict[Read, Vector]:
    own = ((read, sources[read.column], cell_type) for read, cell_type in plan.types.items())
    return {
        read: constant_cell(source, cell_type)
        for read, source, cell_type in own
        if not isinstance(source, int)
    }


class _Run:
    def __init__(self, job: Job, holdings: Holdings | None, saved_notes: list[str]) -> None:
        self._access, self._plan, self._holdings = job.access, job.plan, holdings
        sources = job.access.sources
        self._positions = {read: at for read in job.plan.types if isinstance(at := sources[read.column], int)}
        self._constants = constants_of(sources, job.plan)
        self._unproved = [read for read in job.plan.unproved if read in self._positions]
        self._outcome = Outcome(saved_notes=saved_notes)

    def outcome(self) -> Outcome:
        plan, found, outcome = self._plan, self._access.found, self._outcome
        is_known = found is not None and found.offsets is not None
        condition = ALWAYS if is_known else folded(plan.condition, self._constants, outcome.tallies)
        if self._holdings is None:
            from csvindex.query.from_file import Sifting, sift_new_file

            sifting = Sifting(plan, condition, self._to_read(condition, self._unproved), self._constants)
            self._take(*sift_new_file(self._access.part, sifting, self._access.crew), is_whole=True)
        elif plan.is_survey:
            self._survey(self._holdings)
        else:
            self._run_steps(self._holdings, condition)
        outcome.partly_seen |= set(self._unproved) - outcome.shown.keys()
        if outcome.found and not self._access.held:
            outcome.found = outcome.found._replace(
                file=found.file if found else outcome.found.file.detached()
            )
        return outcome

    def _to_read(self, condition: Condition, also: Iterable[Read] = ()) -> dict[Read, int]:
        terms = self._plan.accumulator.terms if self._plan.accumulator else ()
        return {
            read: self._positions[read]
            for read in (*reads_in(condition, *terms), *also)
            if read in self._positions
        }

    def _survey(self, holdings: Holdings) -> None:
        pairs = {read: (self._positions[read], self._plan.types[read]) for read in self._unproved}
        known = {read: holdings.shown(*pair, only_tests=False) for read, pair in pairs.items()}
        missing = [read for read, shown in known.items() if shown is None]
        surveyed = (
            holdings.surveys().shown(holdings.file, [pairs[read] for read in missing]) if missing else []
        )
        self._outcome.shown = {read: shown for read, shown in known.items() if shown} | dict(
            zip(missing, surveyed, strict=True)
        )

    def _run_steps(self, holdings: Holdings, condition: Condition) -> None:
        plan, found, outcome = self._plan, self._access.found, self._outcome
        steps = Steps(plan, holdings, self._positions, self._constants)
        planned = [(member, steps.step(member)) for member in conjuncts(condition)]
        if self._prefers_a_scan(holdings, steps, [step for _, step in planned]):
            planned = [(member, None) for member, _ in planned]
        rest = grouped(True, [member for member, step in planned if step is None])
        hits = all_of([step for _, step in planned if step]).run(_candidates(holdings, found))
        outcome.notes += steps.notes
        accumulator = outcome.accumulator = plan.accumulator and plan.accumulator.emptied()
        lists_rows = not (plan.keeps_offsets and hits.is_everything and not holdings.grid.has_pages)
        if rest is ALWAYS and lists_rows and (not accumulator or steps.fill(accumulator, hits)):
            outcome.found = self._found_in(holdings, hits)
            if accumulator:
                self._look_for_totals(holdings.file, accumulator, hits.is_everything, lambda: hits.offsets)
        else:
            from csvindex.query.from_file import Sifting, sift

            sifting = Sifting(
                plan, rest, self._to_read(rest, self._unproved * hits.is_everything), self._constants
            )
            is_whole = hits.is_everything and plan.limit is None
            self._take(holdings.file, sift(holdings.file, sifting, hits), is_whole=is_whole)
        for label, counts in steps.tallies.items():
            add_tally(outcome.tallies, label, *counts)
        self._take_records(holdings, steps.indexed - self._to_read(rest).keys())
        paths = dict.fromkeys(filter(None, map(holdings.paths.get, steps.used)))
        outcome.saved_notes += [f"using {path}" for path in paths]
        if not (self._access.held or self._access.part.member):
            if not found:
                recall_doubts(holdings.file)
            for structure in steps.used:
                recall_bad_rows(structure, holdings.file)

    def _prefers_a_scan(self, holdings: Holdings, steps: Steps, planned: list[Step | None]) -> bool:
        """If the file has to be read for most rows anyway, long lists only add to the work."""
        plan, num_rows, ready = self._plan, holdings.grid.num_rows, list(filter(None, planned))
        if self._access.held or not ready or not all(step.is_by_index for step in ready):
            return False
        terms = plan.accumulator.terms if plan.accumulator else ()
        reads_file = len(ready) < len(planned) or plan.keeps_offsets or not steps.are_stored(reads_in(*terms))
        num_listed = min(step.cost[1] for step in ready)
        if not reads_file or num_rows < _FEW_ROWS or num_listed <= num_rows * _MOST_LISTED:
            return False
        self._outcome.notes.append(
            f"a scan is chosen, as the saved lists hold {num_listed:,} of {num_rows:,} rows"
        )
        return True

    def _found_in(self, holdings: Holdings, hits: Hits) -> Found:
        plan, found = self._plan, self._access.found
        if found and found.offsets is not None:
            return found
        if self._access.held and plan.limit is None:
            return Found(holdings.file, hits.count, Offsets(hits.count, hits.offset_pieces), hits)
        if not plan.keeps_offsets and hits.known_offsets is None:
            return Found(holdings.file, hits.count, None)
        kept = KeptOffsets.of(Offsets(hits.count, hits.offset_pieces).limited(plan.limit), plan.keeps_offsets)
        return Found(holdings.file, kept.count, kept.offsets())

    def _take(self, file: Snapshot, sieve: Sieve, *, is_whole: bool) -> None:
        outcome = self._outcome
        outcome.found = Found(file, sieve.offsets.count, sieve.found_offsets())
        outcome.accumulator, outcome.samples = sieve.accumulator, sieve.samples
        outcome.shown = {
            read: shown_in(file.file_format, Shown(found)) for read, found in sieve.findings.items()
        }
        outcome.partly_seen = set(self._unproved) & sieve.partly_seen if is_whole else set(self._unproved)
        for label, (num_tested, num_met) in sieve.tallies.items():
            outcome.notes.append(
                f"{label}: file ({sieve.way} of {num_tested:,} candidates), {num_met:,} rows"
            )
            add_tally(outcome.tallies, label, num_tested, num_met)
        if sieve.accumulator:
            is_everything = sieve.offsets.count == file.num_rows + file.has_last_row
            self._look_for_totals(file, sieve.accumulator, is_everything, lambda: sieve.offsets.last)

    def _take_records(self, holdings: Holdings, only_tested: set[Read]) -> None:
        """Add what the structures know of whole columns."""
        plan, outcome = self._plan, self._outcome
        for read in self._unproved:
            if read in outcome.shown and read not in outcome.partly_seen:
                continue
            position, cell_type = self._positions[read], plan.types[read]
            shown = holdings.shown(position, cell_type, only_tests=False)
            if shown is None and read in only_tested:
                shown = holdings.shown(position, cell_type, only_tests=True)
                outcome.lacks_scale.add(read)
            if shown is not None:
                outcome.shown[read] = shown
                outcome.partly_seen.discard(read)
        for read in plan.sampled & self._positions.keys():
            if sample := holdings.sample(self._positions[read]):
                outcome.samples[read] = sample

    def _look_for_totals(
        self, file: Snapshot, accumulator: Accumulator, is_everything: bool, offsets: Callable[[], Int64s]
    ) -> None:
        from csvindex.query.accumulators import Sum

        if isinstance(accumulator, Sum):
            from csvindex.query.totals import warn_of_totals

            reads = {
                read: at
                for read in reads_in(*accumulator.terms)
                if (at := self._positions.get(read)) is not None
            }
            warn_of_totals(file, self._plan, reads, accumulator, is_everything, offsets)


def _candidates(holdings: Holdings, found: Found | None) -> Hits:
    if found is None or found.offsets is None or found.count == holdings.grid.num_rows:
        return Hits(holdings.grid)
    return found.hits or Hits(holdings.grid, offsets=found.offsets.whole())
