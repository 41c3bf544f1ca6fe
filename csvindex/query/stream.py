"""The values of some columns, a batch at a time and in file order, for a reader who may stop at any time.

The engine pushes rows into accumulators, so it runs on a thread of its own, a little ahead of the reader.
"""

import atexit
import contextlib
import copy
import dataclasses
import functools
import itertools
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import Any, Self

from csvindex.errors import CsvIndexError, held_warnings, warn
from csvindex.query.accumulators import Accumulator
from csvindex.query.bind import Binder
from csvindex.query.expressions import Expression
from csvindex.query.fixed_types import FixedTypes, column_of, lenient
from csvindex.query.holdings import Holdings
from csvindex.query.plan import ALWAYS, NEVER, Plan, Read
from csvindex.query.run import Found, Outcome
from csvindex.query.search import Question
from csvindex.schema.findings import Findings, Shown
from csvindex.schema.vectors import Vector

_SMALL_FILE_BYTES = 4 << 20  # Such files are read side by side, and each is handed over whole.
_WAIT_SECONDS = 0.05
_PATIENCE_SECONDS = 2.0  # How long a reader who stops waits for the engine's warnings.

Columns = list[Vector]


class _Batches(Accumulator):
    def _clear(self) -> None:
        self.waiting: list[Columns] = []
        self.count = 0  # It includes the rows that were handed over.

    def add(self, *vectors: Vector) -> None:
        self.waiting.append([vector.copied() for vector in vectors])
        self.count += vectors[0].size

    def merge(self, later: Self) -> None:
        self.waiting += later.waiting
        self.count += later.count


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
        self._num_given = 0  # Of the part that is being read.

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
                    if self._is_enough([outcome.accumulator], [], outcome.shown):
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

        if (
            not access.use(check_pages)
            and part.top
            and (part.top.is_borrowed or part.top.head.may_be_unquoted)
        ):
            (first,) = self.outcomes(
                Plan({}, frozenset(), NEVER), [number]
            )  # Its last rows can change its dialect.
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

    def _is_enough(
        self,
        accumulators: Sequence[Any],
        findings: Iterable[Mapping[Read, Findings]],
        shown: Mapping[Read, Shown] | None = None,
    ) -> bool:
        """Hand over the waiting rows. The accumulators are all those of this attempt at a part so far."""
        if self._hand_over([]):
            return True
        each = list(findings)
        for read in self._reads:
            if own := [one[read] for one in each if read in one]:
                self._fixed.check(read, functools.reduce(Findings.__or__, own))
        self._check(shown or {})
        fresh, end = [], sum(one.count for one in accumulators)
        waiting = [columns for one in accumulators for columns in one.waiting]
        for one in accumulators:
            one.waiting = []
        # A part starts again if a saved file proves damaged, and the rows that have left must not come twice.
        num_new, self._num_given = end - self._num_given, max(end, self._num_given)
        for columns in reversed(waiting):
            if num_new > 0:
                fresh.append([vector.at(slice(-num_new, None)) for vector in columns])
                num_new -= columns[0].size
        return self._hand_over(fresh[::-1])


_running: dict[threading.Thread, threading.Event] = {}


def _stop(thread: threading.Thread, stopped: threading.Event, seconds: float) -> None:
    stopped.set()
    if thread.is_alive() and thread is not threading.current_thread():
        thread.join(seconds)


@atexit.register
def stop_streams(seconds: float = _PATIENCE_SECONDS) -> None:
    """Another engine's thread may be waiting for rows, and must be out of Python before Python ends."""
    for thread, stopped in list(_running.items()):
        _stop(thread, stopped, seconds)


def streamed(
    types: FixedTypes,
    reads: Sequence[Read],
    condition: Expression | None = None,
    explain: Callable[[str], object] = lambda note: None,
) -> Generator[Columns, None, None]:
    """The condition names only columns that are among the reads. Text lies back to back in its buffer."""
    handed: queue.Queue[list[Columns] | BaseException | None] = queue.Queue(1)
    stopped, warnings = threading.Event(), list[str]()

    def hand_over(item: Any) -> bool:
        while item != [] and not stopped.is_set():
            with contextlib.suppress(queue.Full):
                handed.put(item, timeout=_WAIT_SECONDS)
                break
        return stopped.is_set()

    def run() -> None:
        try:
            with held_warnings() as held:
                _Flow(types, reads, hand_over).run(condition, explain)
            warnings.extend(held)
            hand_over(None)
        except BaseException as error:
            hand_over(error)
        finally:
            del _running[thread]

    thread = threading.Thread(target=run, daemon=True)
    _running[thread] = stopped
    thread.start()
    try:
        while True:
            is_alive = thread.is_alive()
            try:
                item = handed.get(timeout=_WAIT_SECONDS)
            except queue.Empty:
                if is_alive and not stopped.is_set():
                    continue
                raise CsvIndexError("the scan was stopped, as its process is ending or was forked.") from None
            if isinstance(item, BaseException):
                raise item
            if item is None:
                return
            while item:
                yield item.pop(0)
    except KeyboardInterrupt:
        stopped.set()
        raise
    finally:
        if not stopped.is_set():
            stopped.set()
            with contextlib.suppress(queue.Empty):
                handed.get_nowait()  # That wakes the thread.
            _stop(thread, stopped, _PATIENCE_SECONDS)
            for warning in dict.fromkeys(warnings):
                warn(warning)
