"""What a part's indexes and stored columns can answer. An AND runs its cheapest steps first."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csvindex.query.batches import Batch, Tallies, add_tally, repeated
from csvindex.query.expressions import PATTERNS
from csvindex.query.from_index import IndexedColumn, Lists
from csvindex.query.hits import Hits, union
from csvindex.query.holdings import Holdings
from csvindex.query.plan import Comparison, Condition, Group, KeyTest, Plan, Read, Test, reads_in
from csvindex.schema.cell_types import EXACT, TEXT
from csvindex.schema.vectors import Vector

if TYPE_CHECKING:
    from csvindex.query.accumulators import Accumulator
    from csvindex.snapshot.stored_column import StoredColumn

_BATCH_ROWS = 1 << 15  # Few enough to stay in the cache, and enough to repay a trip through Python.


class _Cost(enum.IntEnum):
    INDEX = 0
    PAGES = 1
    VECTORS = 2


class Step(NamedTuple):
    cost: tuple[_Cost, int]  # The int ranks index steps, by the number of rows in their lists.
    run: Callable[[Hits], Hits]

    @property
    def is_by_index(self) -> bool:
        return self.cost[0] == _Cost.INDEX


def all_of(steps: list[Step]) -> Step:
    steps = sorted(steps, key=lambda step: step.cost)
    cost = max((step.cost for step in steps), default=(_Cost.INDEX, 0))
    return Step(cost, lambda hits: functools.reduce(lambda left, step: step.run(left), steps, hits))


def _any_of(steps: list[Step]) -> Step:
    cost = (max((step.cost[0] for step in steps), default=_Cost.INDEX), sum(step.cost[1] for step in steps))
    return Step(cost, lambda hits: union(hits.grid, (step.run(hits) for step in steps)))


class Steps:
    """It makes the steps for one part, and keeps a record of those that ran."""

    def __init__(
        self, plan: Plan, holdings: Holdings, positions: Mapping[Read, int], constants: Mapping[Read, Vector]
    ) -> None:
        self._plan, self._holdings, self._positions, self._constants = plan, holdings, positions, constants
        self.notes: list[str] = []
        self.tallies: Tallies = {}
        self.used: dict[Any, None] = {}  # The structures, in order.
        self.indexed: set[Read] = set()

    def _pages(self, read: Read) -> StoredColumn | None:
        return self._holdings.pages(self._positions[read], self._plan.types[read])

    def are_stored(self, reads: Iterable[Read]) -> bool:
        return all(read in self._constants or self._pages(read) for read in reads)

    def step(self, condition: Condition) -> Step | None:
        """None if it takes the file."""
        if isinstance(condition, Group):
            steps = list(filter(None, map(self.step, condition.members)))
            return (
                None
                if len(steps) < len(condition.members)
                else (all_of if condition.needs_all else _any_of)(steps)
            )
        if isinstance(condition, Test) and isinstance(read := condition.subject, Read):
            cell_type, has_grid = self._plan.types[read], self._holdings.grid.has_pages
            for index in self._holdings.indexes.get(self._positions[read], ()):
                if lists := index.lists(condition.tests, cell_type, has_grid):
                    run = functools.partial(self._by_index, condition, read, index, lists)
                    return self._noted((_Cost.INDEX, lists.num_rows), condition.label, run)
            stored = None if condition.tests.first.symbol in PATTERNS else self._pages(read)
            if stored and stored.cell_type.kind == cell_type.kind:
                return self._noted(
                    (_Cost.PAGES, 0), condition.label, functools.partial(self._by_pages, condition, stored)
                )
        if isinstance(condition, KeyTest) or not self.are_stored(reads_in(condition)):
            return None
        return self._noted(
            (_Cost.VECTORS, 0), condition.label, functools.partial(self._by_vectors, condition)
        )

    def _noted(self, cost: tuple[_Cost, int], label: str, run: Callable[[Hits], tuple[Hits, str]]) -> Step:
        def run_and_note(candidates: Hits) -> Hits:
            hits, way = run(candidates)
            self.notes.append(f"{label}: {way}, {hits.count:,} rows")
            add_tally(self.tallies, label, candidates.count, hits.count)
            return hits

        return Step(cost, run_and_note)

    def _by_index(
        self, test: Test, read: Read, index: IndexedColumn, lists: Lists, candidates: Hits
    ) -> tuple[Hits, str]:
        self.used[index.inverted] = None
        self.indexed.add(read)
        hits, first = lists.among(candidates), test.tests.first
        if first.symbol == "is_null" and not first.is_negated and index.has_bad_rows:
            hits = index.with_keyless(hits, candidates)
        return hits, "index"

    def _by_pages(self, test: Test, stored: StoredColumn, candidates: Hits) -> tuple[Hits, str]:
        from csvindex.query.from_pages import with_nulls, with_values

        self.used[stored] = None
        if test.tests.first.symbol != "is_null":
            return with_values(stored, test.tests.values(stored.cell_type.kind, stored.scale), candidates)
        nulls = with_nulls(stored, candidates)
        return candidates.without(
            nulls
        ) if test.tests.first.is_negated else nulls, "no decompression (null bitmaps)"

    def _by_vectors(self, condition: Test | Comparison, candidates: Hits) -> tuple[Hits, str]:
        masks = [np.empty(0, np.bool_), *(batch.meets(condition, {}) for batch in self._batches(candidates))]
        return candidates.filtered(
            np.concatenate(masks)
        ), f"full decompression ({candidates.count:,} candidates)"

    def _batches(self, hits: Hits) -> Iterator[Batch]:
        from csvindex.query.from_pages import grouped_rows, values_at

        def vector_of(group: list[Any], size: int, read: Read) -> Vector:
            if read in self._constants:
                return repeated(self._constants[read], size)
            stored = self._holdings.stored[self._positions[read]]
            self.used[stored] = None
            return values_at(stored, self._plan.types[read], group)

        for group, size in grouped_rows(hits, _BATCH_ROWS):
            yield Batch(size, functools.partial(vector_of, group, size))

    def fill(self, accumulator: Accumulator, hits: Hits) -> bool:
        """Add the hits to the accumulator. Returns False if that takes the file."""
        from csvindex.query.accumulators import Counts, Sum

        first, reads = accumulator.terms[0], list(reads_in(*accumulator.terms))
        read = first if isinstance(first, Read) and reads == [first] and first in self._positions else None
        if (
            read
            and isinstance(accumulator, Counts)
            and hits.is_everything
            and self._count_keys(accumulator, read)
        ):
            return True
        if all(read in self._constants for read in reads):
            for first_row in range(0, hits.count, _BATCH_ROWS):
                size = min(_BATCH_ROWS, hits.count - first_row)
                vectors = {read: repeated(self._constants[read], size) for read in reads}
                if self._pour(Batch(size, vectors.__getitem__), accumulator):
                    break
        elif not self.are_stored(reads):
            return False
        elif (
            read
            and isinstance(accumulator, Sum)
            and (stored := self._pages(read))
            and stored.cell_type.kind == EXACT
        ):
            from csvindex.query.from_pages import add_up

            self.used[stored] = None
            add_up(stored, hits, accumulator)
        else:
            any(self._pour(batch, accumulator) for batch in self._batches(hits))
        return True

    def _pour(self, batch: Batch, accumulator: Accumulator) -> bool:
        """Returns whether no more rows are wanted."""
        accumulator.add_batch(batch)
        return bool(self._plan.outlet and self._plan.outlet([accumulator], []))

    def _count_keys(self, counts: Any, read: Read) -> bool:
        """An index knows how many rows each of its texts has."""
        cell_type = self._plan.types[read]
        for index in self._holdings.indexes.get(self._positions[read], ()):
            is_as_fine = cell_type.kind != TEXT or counts.match != "exact"
            if (
                index.has_texts
                and not index.has_bad_rows
                and is_as_fine
                and cell_type.declared in (None, TEXT)
            ):
                self.used[index.inverted] = None
                for keys, numbers in index.inverted.postings.counted():
                    counts.add_counted([Vector.of(cell_type.kind, cell_type.parse(keys))], numbers)
                return True
        return False
