"""The right side of a join: which of its rows have the keys of some left rows.

A right row has an address, with its part's number above its offset, so that addresses sort in file order.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np

from csvindex.catalog.saved import Keeper, recall_bad_rows, recall_doubts
from csvindex.errors import ColumnNotFoundError, CorruptIndexError, CsvFormatError
from csvindex.index.inverted import IndexSpec, InvertedIndex
from csvindex.index.segment import Segment
from csvindex.keys.format import KeyFormat
from csvindex.keys.listed import ListedKeys
from csvindex.native.memory import Spans, concatenated
from csvindex.native.primitives import Int64s
from csvindex.query.accumulators import Accumulator
from csvindex.query.expressions import Expression, as_written
from csvindex.query.fixed_types import column_of
from csvindex.query.keys import KeyRequest
from csvindex.query.scope import Scope
from csvindex.query.search import Search
from csvindex.rows.offsets import runs_of
from csvindex.schema.vectors import Vector
from csvindex.snapshot.passes import built
from csvindex.snapshot.snapshot import Snapshot
from csvindex.values.spelling import AMBIGUOUS

NO_ROW = -1
# A scan is cheaper than a build, but it holds the left rows and all their matches at once.
_SCANNED_ROWS, _SCANNED_BYTES, _SCANNED_MATCHES = 1 << 20, 64 << 20, 1 << 21


class Left(NamedTuple):
    """Some left rows."""

    size: int
    keyed: Int64s  # Those whose key has no null.
    keys: Callable[[KeyFormat], Spans]  # It gives their keys.
    rows: Any
    num_bytes: int = 0


class Lists(NamedTuple):
    rows: Int64s  # The left rows that have matches here, ascending.
    counts: Int64s
    addresses: Callable[[slice], Int64s]  # Those of the matches of some of these rows.


class _Matches(Accumulator):
    """For each right row that a scan finds, the rank of its key and its offset."""

    def __init__(self, most: float) -> None:
        self._most = most
        self._tally = [0]  # The copies share it, so that all of them give up together.
        super().__init__()

    def _clear(self) -> None:
        self.pairs = [np.empty((2, 0), np.int64)]

    @property
    def has_given_up(self) -> bool:
        return self._tally[0] > self._most

    def add(self, *vectors: Vector) -> None:
        self._tally[0] += vectors[0].size
        self.pairs += [] if self.has_given_up else [np.stack([vector.values for vector in vectors])]

    def merge(self, later: Self) -> None:
        self.pairs += later.pairs


class Right:
    def __init__(self, scope: Scope, spec: IndexSpec, given: Snapshot | None = None) -> None:
        """`given` has the index of the only part, if the user has one open."""
        files = scope.files
        self.scope, self.spec = (
            dataclasses.replace(scope, crew=dataclasses.replace(scope.crew, client=None)),
            spec,
        )
        self.names = [files.name_of(column) for column in spec.wanted]
        self.notes: list[str] = []
        self.files: dict[int, Snapshot] = {}  # The parts that have been read.
        self._shift = 63 - len(files.parts).bit_length()
        self._saved_for = files.saved_finder(self.names)
        self._positions: dict[int, Any] = {}  # Where a part has the key. The others have a null for it.
        for number, part in enumerate(files.parts):
            sources = files.sources(part, self.names)
            if of_paths := [name for name, source in sources.items() if isinstance(source, str)]:
                raise ColumnNotFoundError(
                    f"the right side's key {of_paths[0]!r} comes from the paths of {files.name}, and has "
                    "to be in the files. Swap the sides, or use SQL."
                )
            if None not in sources.values():
                self._positions[number] = tuple(sources[name] for name in self.names)
        self._indexes: dict[int, InvertedIndex] = {}
        for number in self._positions:
            self._take(number, given) if given else self._open_saved(number, verifies=False)
        # All the files together say how a number or a date is spelled.
        is_typed = set(spec.keys.types) != {"text"}
        if is_typed and (len(self._indexes) < len(self._positions) or not self._agree()):
            self._indexes, self.notes = {}, []

    def _index_in(self, number: int, snapshot: Snapshot) -> InvertedIndex | None:
        keys, indexes = self.spec.keys, (one for one in snapshot.structures if isinstance(one, InvertedIndex))
        wanted = self.scope.files.parts[number].columns, self._positions[number], keys.types, keys.match
        header = snapshot.file_format.head.columns
        fitting = (
            one
            for one in indexes
            if (header, one.columns, one.spec.keys.types, one.spec.keys.match) == wanted
        )
        return next(fitting, None)

    def _take(self, number: int, snapshot: Snapshot) -> None:
        self._indexes[number] = cast(InvertedIndex, self._index_in(number, snapshot))
        self.files[number] = dataclasses.replace(
            snapshot, threads=self.scope.crew.threads or snapshot.threads
        )

    def _open_saved(self, number: int, *, verifies: bool) -> bool:
        scope, part, crew = self.scope, self.scope.files.parts[number], self.scope.crew
        keeper = Keeper(
            scope.say or self.notes.append, bool(scope.say), crew.threads, crew.progress, crew.memory_limit
        )
        helps = functools.partial(self._index_in, number)
        for saved in self._saved_for(part):
            old = keeper.usable(saved, part.location, part.options, helps)
            if old and (current := keeper.current(saved, old, verifies=verifies)) and helps(current):
                self._take(number, current)
                self.notes.append(f"using {saved.path}")
                recall_doubts(current)
                recall_bad_rows(self._indexes[number], current)
                return True
        return False

    def _build(self, number: int) -> None:
        part, crew = self.scope.files.parts[number], self.scope.crew
        spec = dataclasses.replace(self.spec, wanted=self._positions[number])
        running = crew.threads, crew.progress, crew.memory_limit
        self._take(number, built(part.location, part.options, [spec], *running, top=part.top))

    def _agree(self) -> bool:
        indexes = self._indexes.values()
        is_ambiguous = any(
            shown & AMBIGUOUS for one in indexes for shown in (*one.evidence, one.last_row_evidence)
        )
        return not is_ambiguous or len({one.spellings for one in indexes}) == 1

    def _built(self, numbers: Sequence[int]) -> bool:
        """Returns False if only a scan, which sees all the files, can tell how the keys are spelled."""
        try:
            for number in numbers:
                self._build(number)
            if self._agree():
                self.notes.append("the key: an index is built, as a scan would hold too many rows")
                return True
        except CsvFormatError:
            if len(self._positions) == 1:
                raise
        for number in numbers:
            self._indexes.pop(number, None)
        return False

    def matched(self, batches: Iterator[Left]) -> Iterator[tuple[Left, list[Lists]]]:
        may_build = True
        while unindexed := [number for number in self._positions if number not in self._indexes]:
            group, is_all = _first_batches(batches)
            if not group:
                return
            scanned = self._scanned(group, unindexed, may_build) if is_all or not may_build else None
            if scanned is None:
                may_build, batches = self._built(unindexed), itertools.chain(group, batches)
                continue
            for left, lists in zip(group, scanned, strict=True):
                yield left, [lists, *self._looked_up(left)]
        for left in batches:
            yield left, self._looked_up(left)

    def _looked_up(self, left: Left) -> list[Lists]:
        keys, found = functools.cache(left.keys), []
        for number in list(self._indexes) if len(left.keyed) else ():
            try:
                found.append(self._lists(number, left, keys))
            except CorruptIndexError:  # Damage shows only when a page is read.
                if not self._open_saved(number, verifies=True):
                    self._build(number)
                found.append(self._lists(number, left, keys))
        return [lists for lists in found if len(lists.rows)]

    def _lists(self, number: int, left: Left, keys: Callable[[KeyFormat], Spans]) -> Lists:
        index = self._indexes[number]
        postings = index.postings
        places = postings.places(keys(index.keys), self.files[number].threads)
        counts = sum(map(Segment.counts, postings.segments, places), np.zeros(len(left.keyed), np.int64))
        hits = np.flatnonzero(counts)
        places = [own[hits] for own in places]

        def addresses(some: slice) -> Int64s:
            offsets = postings.at([own[some] for own in places], some.stop - some.start, device="cpu")[0]
            return offsets + (number << self._shift)

        return Lists(left.keyed[hits], counts[hits], addresses)

    def _scanned(self, group: list[Left], numbers: list[int], may_give_up: bool) -> list[Lists] | None:
        files, keys = self.scope.files, list[Spans]()

        def wanted(key_format: KeyFormat) -> Spans:
            keys.append(concatenated([left.keys(key_format) for left in group]))
            return keys[-1]

        some = dataclasses.replace(files, parts=[files.parts[number] for number in numbers], file_set=None)
        columns = tuple(column_of(some, name) for name in self.names)
        test = Expression("key", columns, (KeyRequest(self.spec, wanted, {}, False),))
        search = Search(Scope(some, {}, self.scope.crew), as_written(test, "the key"))
        matches, _ = search.fold([], lambda binder: _Matches(_SCANNED_MATCHES if may_give_up else np.inf))
        if matches.has_given_up:
            return None
        found = {numbers[at]: own for at, own in search.found(with_offsets=False).items()}
        self.files |= {number: own.file for number, own in found.items()}
        self.notes.append(f"the key: a scan for {len(keys[-1].starts):,} keys")
        ranks, addresses = np.concatenate(matches.pairs, axis=1)
        addresses += np.repeat(
            np.array(list(found), np.int64) << self._shift, [own.count for own in found.values()]
        )
        addresses = addresses[np.argsort(ranks, kind="stable")]
        counts = np.bincount(ranks, minlength=len(keys[-1].starts))
        starts = np.cumsum(counts) - counts

        def lists_of(left: Left, own_ranks: Int64s) -> Lists:
            hits = np.flatnonzero(counts[own_ranks])
            firsts, sizes = starts[own_ranks[hits]], counts[own_ranks[hits]]
            return Lists(left.keyed[hits], sizes, lambda some: addresses[_ranges(firsts[some], sizes[some])])

        cuts = np.cumsum([len(left.keyed) for left in group[:-1]], dtype=np.int64)
        return list(map(lists_of, group, np.split(ListedKeys(keys[-1]).numbers_of(keys[-1]), cuts)))

    def by_part(self, addresses: Int64s) -> Iterator[tuple[int, Int64s]]:
        """The offsets in each part. The addresses ascend."""
        numbers, firsts = np.unique(addresses >> self._shift, return_index=True)
        offsets = np.split(addresses & (1 << self._shift) - 1, firsts[1:])
        return zip(numbers.tolist(), offsets, strict=False)


def _first_batches(batches: Iterator[Left]) -> tuple[list[Left], bool]:
    """As many as a scan may hold, and whether those are all."""
    group, num_rows, num_bytes = [], 0, 0
    for left in batches:
        group.append(left)
        num_rows, num_bytes = num_rows + left.size, num_bytes + left.num_bytes
        if num_rows > _SCANNED_ROWS or num_bytes > _SCANNED_BYTES:
            return group, False
    return group, True


def _ranges(firsts: Int64s, sizes: Int64s) -> Int64s:
    return np.repeat(firsts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


def output_counts(left: Left, found: Sequence[Lists], how: str) -> Int64s:
    """How many rows of the answer each left row makes."""
    counts = np.zeros(left.size, np.int64)
    for lists in found:
        counts[lists.rows] += lists.counts
    if how in ("semi", "anti"):
        return ((counts > 0) == (how == "semi")).astype(np.int64)
    return np.maximum(counts, how == "left")


def pairs(left: Left, found: Sequence[Lists], how: str, most: int) -> Iterator[tuple[Int64s, Int64s]]:
    """The answer's left rows, each with the address of its right row or NO_ROW, `most` at a time."""
    counts = output_counts(left, found, how)
    for run in runs_of(counts, most):
        rows = np.repeat(np.arange(run.start, run.stop), counts[run])
        addresses, free = np.full(len(rows), NO_ROW), np.cumsum(counts[run]) - counts[run]
        for lists in found if how in ("inner", "left") else ():
            some = slice(*lists.rows.searchsorted([run.start, run.stop]).tolist())
            own, sizes = lists.rows[some] - run.start, lists.counts[some]
            addresses[_ranges(free[own], sizes)] = lists.addresses(some)
            free[own] += sizes
        if len(found) > 1:  # The parts that were scanned lie among those that have an index.
            addresses = addresses[np.lexsort((addresses, rows))]
        for first in range(0, len(rows), most):
            yield rows[first : first + most], addresses[first : first + most]
