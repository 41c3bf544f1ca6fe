"""The values of some columns, a batch at a time and in file order, for a reader who may stop at any time.

The engine pushes rows into accumulators, so it runs on a thread of its own, a little ahead of the reader.
"""

import atexit
import contextlib
import copy
import dataclasses
import itertools
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from csvindex.catalog.files import Part
from csvindex.dialect.head import head_of
from csvindex.errors import CsvIndexError, held_warnings, warn
from csvindex.native.memory import Spans, joined
from csvindex.query.accumulators import Accumulator
from csvindex.query.bind import Binder
from csvindex.query.expressions import Expression
from csvindex.query.fixed_types import FixedTypes, column_of, lenient
from csvindex.query.holdings import Holdings
from csvindex.query.plan import ALWAYS, NEVER, Plan, Read
from csvindex.query.run import Found, Outcome
from csvindex.query.search import Question
from csvindex.schema.cell_types import TEXT
from csvindex.schema.findings import Findings, Shown
from csvindex.schema.vectors import Vector

_SMALL_FILE_BYTES = 4 << 20  # Such files are read side by side, and each is handed over whole.
_WAIT_SECONDS = 0.05
_PATIENCE_SECONDS = 2.0  # How long a reader who stops waits for the engine's warnings.
_EXIT_SECONDS = 0.3

Columns = list[Vector]


def _own_copy(vector: Vector) -> Vector:
    if vector.kind != TEXT:
        return vector.copied()
    bounds = np.zeros(vector.size + 1, np.int64)  # Starts and ends share it, as they outweigh short texts.
    np.cumsum(vector.values.ends - vector.values.starts, out=bounds[1:])
    return vector._replace(values=Spans(joined(vector.values), bounds[:-1], bounds[1:]))


class _Batches(Accumulator):
    def _clear(self) -> None:
        self.waiting: list[Columns] = []
        self.count = 0  # It includes the rows that were handed over.

    def add(self, *vectors: Vector) -> None:
        self.waiting.append(list(map(_own_copy, vectors)))
        self.count += vectors[0].size

    def merge(self, later: Self) -> None:
        self.waiting += later.waiting
        self.count += later.count


def _may_change_dialect(part: Part) -> bool:
    """Whether rows far down could make a first pass start again, and read the earlier ones otherwise."""
    if part.top is None or part.top.head.may_be_unquoted:
        return True
    return part.top.is_borrowed and head_of(part.location, part.options, part.wanted) != part.top.head


class _Flow(Question):
    """A question whose types are given, so that its rows can leave before it ends."""

    def __init__(
        self, types: FixedTypes, reads: Sequence[Read], hand_over: Callable[[list[Columns]], bool]
    ) -> None:
        scope = types.scope_now()
        types.settle(reads, Findings(), may_respell=True)
        resolvers = {read: copy.copy(types.resolvers[read]) for read in reads}
        for resolver in resolvers.values():
            resolver.cell_type = lenient(resolver.cell_type)
        scope = dataclasses.replace(
            scope,
            declared=dict(reads),  # type: ignore[arg-type]
            crew=dataclasses.replace(scope.crew, client=None),
            guesses=resolvers,
        )
        super().__init__(scope, [column_of(scope.files, read.column) for read in reads], None)
        self._fixed, self._reads, self._hand_over = types, reads, hand_over
        self._num_given = 0  # The rows that have left the part that is being read.
        self._first, self._num_seen = None, 0  # The first of its accumulators, and how many there were.

    def run(self, condition: Expression | None, explain: Callable[[str], object]) -> None:
        types = self.new_types()
        binder, parts = Binder(types), self._files.parts
        bound = ALWAYS if condition is None else binder.condition(condition)
        plan = types.plan(condition=bound, accumulator=_Batches(*map(binder.known, self._reads)))
        self._check({read: types.shown_by_paths(read, plan.types[read]) for read in plan.unproved})
        live = self._not_ruled_out(plan, range(len(parts)))
        if len(live) < len(parts):
            explain(f"{condition}: folders and headers, {len(live):,} of {len(parts):,} files")
        most = _SMALL_FILE_BYTES * (len(live) > 1)  # A small file may hold much text, if it is compressed.
        for is_small, group in itertools.groupby(live, lambda at: parts[at].size <= most):
            numbers = list(group)
            outcomes: Any = (
                self.outcomes(plan, numbers) if is_small else (self._poured(plan, at) for at in numbers)
            )
            with contextlib.closing(outcomes):
                for number, outcome in zip(numbers, outcomes, strict=True):
                    for note in (*outcome.saved_notes, *(outcome.notes or ["all rows"])):
                        explain(f"{parts[number].location.name}: " * self._files.is_many + note)
                    for warning in outcome.warnings:
                        warn(warning)
                    if not self._hand_over([]):
                        self._check(outcome.shown)
                    if self._is_enough([outcome.accumulator], []):
                        return
                    self._num_given = 0

    def _poured(self, plan: Plan, number: int) -> Outcome:
        """A large part hands its rows over as it goes, so whatever could overturn them is looked at first."""
        access, part, found = self.access_for_guess(number), self._files.parts[number], dict[int, Found]()

        def check_pages(holdings: Holdings | None, notes: object) -> bool:
            for read in plan.unproved if holdings else ():
                if holdings and isinstance(at := access.sources[read.column], int) and at in holdings.stored:
                    self._check({read: holdings.shown(at, plan.types[read], only_tests=False) or Shown()})
            return holdings is not None

        if not access.use(check_pages) and _may_change_dialect(part):
            (first,) = self.outcomes(Plan({}, frozenset(), NEVER), [number])
            assert first.found
            found[number] = first.found._replace(offsets=None)
            for warning in first.warnings:
                warn(warning)
        (outcome,) = self.outcomes(dataclasses.replace(plan, outlet=self._is_enough), [number], found)
        del self._opened[number]
        return outcome

    def _check(self, shown: Mapping[Read, Shown]) -> None:
        for read, own in shown.items():
            self._fixed.check(read, own.certain | own.last_row)

    def _is_enough(self, accumulators: Sequence[Any], findings: Sequence[Mapping[Read, Findings]]) -> bool:
        """Hand over the waiting rows. The accumulators are all those of this attempt at a part so far."""
        if self._hand_over([]):
            return True
        first = min(self._num_seen, len(accumulators) - 1) if accumulators[0] is self._first else 0
        self._first, self._num_seen = accumulators[0], len(accumulators)
        for read, own in (pair for each in findings[first:] for pair in each.items()):
            self._fixed.check(read, own)
        fresh, end = [], sum(one.count for one in accumulators)
        waiting = [columns for one in accumulators[first:] for columns in one.waiting]
        for one in accumulators[first:]:
            one.waiting = []
        # A part starts again if a saved file proves damaged, and the rows that have left must not come twice.
        num_new, self._num_given = end - self._num_given, max(end, self._num_given)
        for columns in reversed(waiting):
            if num_new > 0:
                fresh.append([vector.at(slice(-num_new, None)) for vector in columns])
                num_new -= columns[0].size
        return self._hand_over(fresh[::-1])


class _Stream:
    """The thread that runs a flow, and the queue to its reader."""

    def __init__(self) -> None:
        self._handed: queue.Queue[list[Columns] | BaseException | None] = queue.Queue(1)
        self._warnings: list[str] = []
        self.is_stopped = False
        self.reader = threading.get_ident()

    def start(self, run: Callable[[], None]) -> None:
        self._thread = threading.Thread(target=self._run, args=(run,), daemon=True)
        self._thread.start()

    def _run(self, run: Callable[[], None]) -> None:
        try:
            with held_warnings() as held:
                run()
            self._warnings = held
            self.hand_over(None)
        except BaseException as error:
            self.hand_over(error)

    def hand_over(self, item: Any) -> bool:
        """Returns whether the reader has stopped."""
        while item != [] and not self.is_stopped:
            with contextlib.suppress(queue.Full):
                self._handed.put(item, timeout=_WAIT_SECONDS)
                break
        return self.is_stopped

    def __iter__(self) -> Iterator[Columns]:
        item: Any = []
        while item is not None:
            is_alive, self.reader = self._thread.is_alive(), threading.get_ident()
            if isinstance(item, BaseException):
                raise item
            if self.is_stopped or not (item or is_alive or self._handed.qsize()):
                raise CsvIndexError("the scan was stopped, as its process is ending or was forked.")
            if item:
                yield item.pop(0)
                continue
            with contextlib.suppress(queue.Empty):
                item = self._handed.get(timeout=_WAIT_SECONDS)

    def close(self) -> None:
        """The engine stops at its next stretch, and then says what it has met so far."""
        if self.is_stopped:
            return
        self.is_stopped = True
        with contextlib.suppress(queue.Empty):
            self._handed.get_nowait()  # That wakes the thread.
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(_PATIENCE_SECONDS)
        for warning in dict.fromkeys(self._warnings):
            warn(warning)


_open: set[_Stream] = set()


def stop_streams(*, waits: bool = False) -> None:
    for stream in list(_open):
        if waits:
            stream.close()
        stream.is_stopped = True


@atexit.register
def _before_exit() -> None:
    """Another engine's thread aborts the process if it enters Python too late, so it gets time to give up."""
    stop_streams()
    if any(stream.reader != threading.get_ident() for stream in list(_open)):
        time.sleep(_EXIT_SECONDS)


def streamed(
    types: FixedTypes,
    reads: Sequence[Read],
    condition: Expression | None = None,
    explain: Callable[[str], object] = lambda note: None,
) -> Generator[Columns, None, None]:
    """The condition names only columns that are among the reads. Text lies back to back in its buffer."""
    _open.add(stream := _Stream())
    stream.start(lambda: _Flow(types, reads, stream.hand_over).run(condition, explain))
    try:
        yield from stream
    except KeyboardInterrupt:
        stream.is_stopped = True
        raise
    finally:
        _open.discard(stream)
        stream.close()
