"""A condition put to some files: bind, plan, run on each part, merge, and again if a guess was wrong."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from csvindex.catalog.crew import Crew
from csvindex.dialect.names import Column
from csvindex.errors import CsvFormatError, OptionError, OptionTypeError, SumOverflowError, warn
from csvindex.keys.text_order import Sample
from csvindex.query.advice import advise, explained_miss
from csvindex.query.batches import Tallies, add_tally, folded
from csvindex.query.bind import Binder
from csvindex.query.column_types import ColumnTypes, Seen
from csvindex.query.expressions import Expression, col, columns_of, parts
from csvindex.query.hits import FEW_OFFSETS, KeptOffsets
from csvindex.query.plan import ALWAYS, NEVER, Plan, Read
from csvindex.query.run import Access, Found, Job, Outcome, constants_of, run_job
from csvindex.query.scope import Scope
from csvindex.schema.vectors import Vector
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.pipe import MoreIsNeededError

if TYPE_CHECKING:
    from csvindex.query.accumulators import Accumulator

_SMALL_FILE_BYTES = 192 << 10  # Such files take turns, as threads would only wait for each other's Python.
# Such files take turns too, each on all the threads, so that Ctrl-C ends them soon.
_LARGE_FILE_BYTES = 256 << 20
# A wrong guess of a type can cause any of these, so they are raised only once the types are proved.
_DOUBTFUL_ERRORS = (OptionError, OptionTypeError, SumOverflowError, CsvFormatError)

NewAccumulator = Callable[[Binder], "Accumulator"]


class _State(NamedTuple):
    found: Mapping[int, Found]  # By the number of each part that was visited.
    notes: Sequence[str]


class Merged:
    """The outcomes of the parts, taken in order."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.found: dict[int, Found] = {}
        self.count = 0
        self.accumulator = plan.accumulator and plan.accumulator.emptied()
        self.seen = Seen(plan.limit is not None)
        self.samples: dict[Read, Sample] = {}
        self.tallies: Tallies = {}
        self.warnings: list[str] = []

    def add(self, number: int, outcome: Outcome) -> None:
        plan, found = self._plan, outcome.found
        assert found is not None
        if plan.limit is not None:
            found = _first(found, plan.limit - self.count)
        elif not plan.keeps_offsets and not found.hits and self.count > FEW_OFFSETS and found.count:
            found = found._replace(offsets=None)
        self.found[number], self.count = found, self.count + found.count
        if self.accumulator and outcome.accumulator:
            self.accumulator.merge(outcome.accumulator)
        self.seen.add(number, outcome)
        for read, sample in outcome.samples.items():
            self.samples[read] = self.samples[read].merged(sample) if read in self.samples else sample
        for label, counts in outcome.tallies.items():
            add_tally(self.tallies, label, *counts)
        self.warnings += outcome.warnings


def _first(found: Found, count: int) -> Found:
    if count >= found.count:
        return found
    assert found.offsets is not None
    return Found(found.file, count, KeptOffsets.of(found.offsets.limited(count), True).offsets())


class Search:
    """Nothing is read until it is first asked. From then on it keeps to the rows that the files had then."""

    def __init__(
        self,
        scope: Scope,
        condition: Expression | None,
        limit: int | None = None,
        earlier: Mapping[int, Found] | None = None,
    ) -> None:
        self.scope, self.condition, self._limit, self._earlier = scope, condition, limit, earlier
        self._state: _State | None = None

    @classmethod
    def finished(cls, scope: Scope, found: Mapping[int, Found], notes: Sequence[str]) -> Search:
        search = cls(scope, None)
        search._state = _State(found, notes)
        return search

    @property
    def has_run(self) -> bool:
        return self._state is not None

    def limited(self, limit: int) -> Search:
        scope = (
            self.scope if self.scope.held else dataclasses.replace(self.scope, proved=dict(self.scope.proved))
        )
        if self._state is None or not _have_offsets(self._state.found):
            limit = limit if self._limit is None else min(limit, self._limit)
            return Search(scope, self.condition, limit, self._state.found if self._state else self._earlier)
        kept = {}
        for number, found in self._state.found.items():
            kept[number] = _first(found, limit)
            limit -= kept[number].count
        return Search.finished(scope, kept, self._state.notes)

    def found(self, *, with_offsets: bool) -> Mapping[int, Found]:
        if self._state is None or (with_offsets and not _have_offsets(self._state.found)):
            self._answer((), None, with_offsets or self._limit is not None)
        assert self._state is not None
        return self._state.found

    def notes(self) -> Sequence[str]:
        self.found(with_offsets=not self.has_run)
        assert self._state is not None
        return self._state.notes

    def fold(self, expressions: Sequence[Expression], new: NewAccumulator) -> tuple[Any, list[Vector]]:
        """An accumulator that has taken in all the rows, and an empty vector of each of its terms' types."""
        if self._limit is not None:  # Which rows are the first is known only after a merge.
            self.found(with_offsets=True)
        accumulator, binder = self._answer(expressions, new, False)
        return accumulator, list(map(binder.empty, accumulator.terms))

    def file_of(self, number: int, to_the_end: bool = False) -> Snapshot:
        """A part that was not visited, or not as far as this asks, has to be read for it."""
        if (found := self.found(with_offsets=False).get(number)) and not (to_the_end and found.is_cut_short):
            return found.file
        (outcome,) = Question(self.scope, [], {}).outcomes(Plan({}, frozenset(), NEVER), [number])
        assert outcome.found is not None
        return outcome.found.file

    def _answer(
        self, expressions: Sequence[Expression], new: NewAccumulator | None, keeps_offsets: bool
    ) -> tuple[Any, Binder]:
        state = self._state
        earlier = state.found if state else self._earlier
        condition = None if state and _have_offsets(state.found) else self.condition
        question = Question(
            self.scope, expressions if condition is None else [condition, *expressions], earlier
        )
        limit = None if state else self._limit
        merged, binder, notes = question.answer(condition, new, keeps_offsets, limit)
        if state:
            gained = {
                number: found for number, found in merged.found.items() if state.found[number].offsets is None
            }
            self._state = _State(
                {**state.found, **gained}, list(dict.fromkeys([*state.notes, *question.saved_notes]))
            )
        else:
            self._state = _State(merged.found, notes)
        for warning in dict.fromkeys(merged.warnings):
            warn(warning)
        if state:  # The condition has had its advice.
            binder.equalities, binder.null_tests = [], set()
        advise(binder, merged, functools.partial(first_cell, self.scope))
        return merged.accumulator, binder


def first_cell(scope: Scope, condition: Expression, name: str, type_name: str) -> str | None:
    """A column's cell in the first row that meets a condition, if the column has this type."""
    from csvindex.rows.dicts import row_dicts

    scope = dataclasses.replace(scope, declared={**scope.declared, name: type_name}, say=None)
    with contextlib.suppress(MoreIsNeededError):  # Advice is no reason to wait for the rest of a pipe.
        for file, count, offsets, _ in Search(scope, condition, 1).found(with_offsets=True).values():
            if count and offsets:
                return row_dicts(file, offsets.whole(), scope.files.header.projection(file, [name]))[0][name]
    return None


def explain_missing_keys(
    scope: Scope, keys: Mapping[Column, Sequence[str]], has_index: bool
) -> Iterator[str]:
    """Words for each column whose cells are written unlike the keys that were not found in it."""
    for column, texts in keys.items():
        name = scope.files.name_of(column)
        types = Question(scope, [col(column)], None).new_types()
        cells = Sample([types.first_cells(name)]).texts
        miss = explained_miss(name, texts, cells, functools.partial(first_cell, scope))
        if miss and not (has_index and miss.kind == "formula"):  # An index says that by itself.
            yield miss.told(str(types.column(name)), is_key=True)


def _have_offsets(found: Mapping[int, Found]) -> bool:
    return all(own.offsets is not None for own in found.values())


class Question:
    """One way from expressions to a merged outcome."""

    def __init__(self, scope: Scope, expressions: Sequence[Any], earlier: Mapping[int, Found] | None) -> None:
        self._scope, self._files, self._earlier = scope, scope.files, earlier
        self._names = {scope.files.name_of(column) for one in expressions for column in columns_of(one)}
        self._saved_for = functools.cache(functools.partial(scope.files.saved_finder, self._names))
        self._opened: dict[int, dict[str, Any]] = {}
        self.saved_notes: list[str] = []

    def new_types(self) -> ColumnTypes:
        """They are not kept here, as that circle would hold a pipe's piece until a garbage collection."""
        return ColumnTypes(self._scope, self.access_for_guess)

    def _access(self, number: int, found: Mapping[int, Found] | None, crew: Crew, opened: Any) -> Access:
        scope, part = self._scope, self._files.parts[number]
        saved = () if scope.held else self._saved_for()(part)
        own, sources = found.get(number) if found else None, self._files.sources(part, self._names)
        return Access(part, sources, saved, own, crew, scope.say, scope.held, opened)

    def access_for_guess(self, number: int) -> Access:
        """What is opened for a guess stays open for the run."""
        crew = dataclasses.replace(self._scope.crew, client=None)
        return self._access(number, self._earlier, crew, self._opened.setdefault(number, {}))

    def outcomes(
        self, plan: Plan, numbers: Sequence[int], found: Mapping[int, Found] | None = None
    ) -> Iterator[Outcome]:
        crew = self._scope.crew.here()
        sizes = [self._files.parts[number].size for number in numbers]
        threads = crew.threads_for_each(1 if max(sizes, default=0) > _LARGE_FILE_BYTES else len(numbers))
        own = dataclasses.replace(
            crew, client=None, threads=threads, progress=crew.progress and len(numbers) == 1
        )
        if (
            not crew.client
            and all(0 < size < _SMALL_FILE_BYTES for size in sizes)
            and not self._files.parts[0].location.is_remote
        ):
            threads = crew.threads_for_each(1)
        opened = {} if crew.client else self._opened
        jobs = [Job(self._access(number, found, own, opened.get(number)), plan) for number in numbers]
        return crew.in_order(run_job, jobs, lambda job: job.access.part.location.name, threads)

    def _not_ruled_out(self, plan: Plan, numbers: Sequence[int]) -> Sequence[int]:
        """The parts in which the condition can hold, as far as their paths and headers tell."""
        verdicts: dict[tuple[Any, ...], bool] = {}

        def may_hold(number: int) -> bool:
            sources = self._files.sources(self._files.parts[number], self._names)
            if (key := tuple(sources.values())) not in verdicts:
                verdicts[key] = folded(plan.condition, constants_of(sources, plan), {}) is not NEVER
            return verdicts[key]

        return list(filter(may_hold, numbers)) if self._files.is_many else numbers

    def _live_parts(self, types: ColumnTypes, condition: Expression | None) -> Sequence[int]:
        """Tests of the paths alone come first, so that no guess is taken from a part that they rule out."""
        if self._earlier is not None:
            return list(self._earlier)
        numbers = range(len(self._files.parts))
        if condition is None or not self._files.is_many:
            return numbers
        tests = parts(condition)[1] if parts(condition)[0] == "&" else [condition]
        of_paths = [
            one
            for one in tests
            if all(map(self._files.is_in_no_file, map(self._files.name_of, columns_of(one))))
        ]
        if not of_paths:
            return numbers
        bound = Binder(types).condition(functools.reduce(operator.and_, of_paths))
        return self._not_ruled_out(types.plan(condition=bound), numbers)

    def answer(
        self, condition: Expression | None, new: NewAccumulator | None, keeps_offsets: bool, limit: int | None
    ) -> tuple[Merged, Binder, list[str]]:
        types = self.new_types()
        candidates = types.guessed_from = self._live_parts(types, condition)
        while True:
            binder = Binder(types.started_again())
            try:
                bound = ALWAYS if condition is None else binder.condition(condition)
                accumulator = new and new(binder)
                sampled = frozenset({*binder.orderings, *binder.null_tests})
                plan = types.plan(
                    condition=bound,
                    accumulator=accumulator,
                    sampled=sampled,
                    keeps_offsets=keeps_offsets,
                    limit=limit,
                )
                live = candidates if self._earlier is not None else self._not_ruled_out(plan, candidates)
                merged, notes = self._run(plan, live)
            except _DOUBTFUL_ERRORS:
                if types.hold(
                    None,
                    candidates,
                    self._unfinished(self._earlier or {}),
                    functools.partial(self._survey, self._earlier),
                ):
                    raise
                continue
            if types.hold(
                merged.seen,
                list(merged.found),
                self._unfinished(merged.found),
                functools.partial(self._survey, merged.found),
            ):
                break
        if self._earlier is None and len(live) < len(self._files.parts):
            notes.insert(
                0, f"{condition}: folders and headers, {len(live):,} of {len(self._files.parts):,} files"
            )
        return merged, binder, notes

    def _run(self, plan: Plan, live: Sequence[int]) -> tuple[Merged, list[str]]:
        merged, notes, self.saved_notes = Merged(plan), [], []
        with contextlib.closing(self.outcomes(plan, live, self._earlier)) as outcomes:  # type: ignore[type-var]
            for number, outcome in zip(live, outcomes, strict=True):
                merged.add(number, outcome)
                lead = f"{self._files.parts[number].location.name}: " * self._files.is_many
                self.saved_notes += [lead + note for note in outcome.saved_notes]
                notes += [lead + note for note in (*outcome.saved_notes, *(outcome.notes or ["all rows"]))]
                if merged.count == plan.limit:
                    break
        return merged, notes

    def _unfinished(self, found: Mapping[int, Found]) -> list[int]:
        is_piece = getattr(self._files.parts[0].location, "has_more", False)
        return [0] if is_piece else [number for number, own in found.items() if own.is_cut_short]

    def _survey(
        self, found: Mapping[int, Found] | None, plan: Plan, numbers: Sequence[int], to_the_end: bool
    ) -> Iterator[Outcome]:
        names, files = {read.column for read in plan.types}, self._files
        if to_the_end and getattr(files.parts[0].location, "has_more", False):
            raise MoreIsNeededError
        for number in self._unfinished(found or {}) if to_the_end else ():
            found = {other: own for other, own in (found or {}).items() if other != number}
            self._opened.pop(number, None)
        have_one = [
            one for one in numbers if int in map(type, files.sources(files.parts[one], names).values())
        ]
        return self.outcomes(plan, have_one, found)
