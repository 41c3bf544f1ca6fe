"""From key bytes to offsets, over all the segments of an index.

A build makes one segment, unless a memory limit forbids it. A refresh adds one for the new rows and merges it
with the smaller ones before it, so there are few, and each row is rewritten a logarithmic number of times. A
last row without a line break may still grow: it has a segment of its own, which the next refresh replaces.
"""

import functools
import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from csvindex.btree.pages import ABSENT
from csvindex.btree.sort import sort_keys
from csvindex.index.jobs import Batch, Job
from csvindex.index.segment import Segment
from csvindex.keys.text import FORMULAS
from csvindex.lists.layout import Layout
from csvindex.native.memory import Spans, concatenated, packed, picked, spans_of, strings_of
from csvindex.native.primitives import Int64s
from csvindex.records import cached_property
from csvindex.storage.mappings import frugal_mapping

if TYPE_CHECKING:
    from csvindex.storage.budget import Budget

# An estimate, not a measurement: fewer offsets would not repay starting CUDA and crossing the bus.
MIN_GPU_VALUES = 1 << 24

_SIZE_RATIO = 8  # A segment is left alone once it is this many times all that follows it.
_SMALL_SEGMENT_ROWS = 4096  # Always merged.


class Postings:
    def __init__(
        self,
        layout: Layout,
        threshold: float,
        finished: Sequence[Segment] = (),
        last_row: Segment | None = None,
    ) -> None:
        self.layout = layout
        self.threshold = threshold
        self.finished = tuple(finished)
        self.last_row = last_row
        self.segments = (*finished, last_row) if last_row else self.finished
        self.num_rows = sum(segment.sizes.num_rows for segment in self.segments)
        # It takes `KeyFormat.form` and a user's key. It returns the offsets, or None if `get` is needed.
        self.try_get: Callable[[int, object], Int64s | None] = _decline

    def extended(self, runs: list[Segment], last_row: Segment | None, budget: "Budget") -> "Postings":
        """This uses up the runs."""
        num_kept, num_new_rows = len(self.finished), sum(run.sizes.num_rows for run in runs)
        while runs and num_kept:
            num_rows = self.finished[num_kept - 1].sizes.num_rows
            if num_rows > max(_SMALL_SEGMENT_ROWS, _SIZE_RATIO * num_new_rows):
                break
            num_kept, num_new_rows = num_kept - 1, num_new_rows + num_rows
        return self._merged(num_kept, runs, last_row, budget)

    def compacted(self, budget: "Budget") -> "Postings":
        return self if len(self.finished) < 2 else self._merged(0, [], self.last_row, budget)

    def _merged(
        self, num_kept: int, runs: list[Segment], last_row: Segment | None, budget: "Budget"
    ) -> "Postings":
        kept, merged = self.finished[:num_kept], [*self.finished[num_kept:], *runs]
        if len(merged) > 1:
            from csvindex.index.merge import merge  # A lookup in a saved index does not wait for it.

            merged = merge(self.finished[num_kept:], runs, self.threshold, budget)
        return Postings(self.layout, self.threshold, [*kept, *merged], last_row)

    def get(self, key: bytes) -> Int64s:
        """One key's offsets, from the CPU. After enough calls, a faster function takes this name."""
        if not self.finished or not self.finished[0].directory.repays_tree():
            return self.at(self.places(spans_of([key])), 1, device="cpu")[0]
        from csvindex.index.point_lookup import by_bytes, by_object

        # No closure may refer to `self`: the cycle would keep old segments and their device memory alive.
        getters = list(map(by_bytes, self.segments))
        last_key = next(_keys_of(self.last_row)) if self.last_row else None

        def get_from_all(key: bytes) -> Int64s:
            return np.concatenate([get(key) for get in getters])

        def get_from_one(key: bytes) -> Int64s:
            return get_from_all(key) if key == last_key else getters[0](key)

        get = get_from_all if len(self.finished) > 1 else get_from_one if self.last_row else getters[0]
        # If some keys are formulas, a miss must reach the Python code that explains it.
        if len(self.finished) == 1 and not self.has_formulas():
            self.try_get = by_object(self.finished[0], last_key)
        self.get = get  # type: ignore[method-assign, assignment]
        return get(key)

    def has_formulas(self) -> bool:
        return any(len(places) for _, places in self.lists_between(*FORMULAS))

    def count(self, key: bytes) -> int:
        return sum(segment.count(key) for segment in self.segments)

    def places(self, keys: Spans, threads: int = 1) -> list[Int64s]:
        """For each segment, where the keys are."""
        return [segment.directory.find(keys, threads) for segment in self.segments]

    def at(
        self, places: list[Int64s], num_keys: int, *, device: str, to_host: bool = True
    ) -> tuple[Any, Any]:
        """Those keys' offsets, and where each key's start. CuPy arrays if "gpu" and not `to_host`."""
        opened = list(map(Segment.opened, self.segments, places))
        starts = np.zeros(num_keys + 1, np.int64)
        np.cumsum(sum((lists.counts for lists in opened), starts[1:]), out=starts[1:])
        batches, targets = [], starts[:-1]
        for segment, lists in zip(self.segments, opened, strict=True):
            batches.append(Batch(segment, lists, targets))
            targets = targets + lists.counts
        job = Job(self.layout, batches, int(starts[-1]), sort=False)
        if to_host or device != "gpu":
            return decoded(job, device), starts
        from csvindex.index.gpu_decoding import decode_and_keep

        return decode_and_keep(job, starts)

    def between(self, low: bytes, high: bytes | None) -> Int64s:
        """The offsets of the keys with `low <= key < high`, ascending."""
        return decoded(Job.in_file_order(self.layout, self.lists_between(low, high)))

    def count_between(self, low: bytes, high: bytes | None) -> int:
        return sum(int(segment.counts(places).sum()) for segment, places in self.lists_between(low, high))

    def lists_between(self, low: bytes, high: bytes | None) -> Iterator[tuple[Segment, Int64s]]:
        for segment in self.segments:
            for entries in segment.directory.between(low, high, with_keys=False):
                yield segment, entries.places

    def keys(self) -> Iterator[bytes]:
        if len(self.segments) == 1:
            return _keys_of(self.segments[0])
        return (key for key, _ in itertools.groupby(heapq.merge(*map(_keys_of, self.segments))))

    @cached_property
    def num_keys(self) -> int:
        total = sum(segment.sizes.num_keys for segment in self.segments)
        for number, segment in enumerate(self.segments[1:], 1):
            for keys in segment.keys():  # noqa: SIM118 (it is no dict)
                is_known = (_has_keys(earlier, keys) for earlier in self.segments[:number])
                total -= int(functools.reduce(np.logical_or, is_known).sum())
        return total

    def counted(self) -> Iterator[tuple[Spans, Int64s]]:
        """Each key once with its number of rows, some at a time. Only one segment's are in key order."""
        for number, segment in enumerate(self.segments):
            for keys, places in segment.entries():
                counts, is_new = segment.counts(places), np.ones(len(keys.starts), np.bool_)
                for earlier in self.segments[:number]:
                    is_new &= earlier.directory.find(keys) == ABSENT
                for later in self.segments[number + 1 :]:
                    counts += later.counts(later.directory.find(keys))
                yield picked(keys, np.flatnonzero(is_new)), counts[is_new]

    def counts(self) -> tuple[Spans, Int64s]:
        """All the keys in order, and the number of rows of each."""
        keys, counts = _together(list(self.counted()))
        order = sort_keys(keys)[0] if len(self.segments) > 1 else slice(None)
        return picked(keys, order), counts[order]

    def commonest(self, limit: int) -> tuple[Spans, Int64s]:
        """The keys with the most rows, and their counts. Among equals, the first in key order."""
        best = []
        for keys, counts in self.counted():
            chosen = np.argsort(-counts, kind="stable")[:limit]
            best.append((packed(picked(keys, chosen)), counts[chosen]))
        keys, counts = _together(best)
        order = sort_keys(keys)[0]
        order = order[np.argsort(-counts[order], kind="stable")[:limit]]
        return picked(keys, order), counts[order]


def decoded(job: Job, device: str = "auto") -> Int64s:
    if device == "cpu" or (device == "auto" and job.num_values < MIN_GPU_VALUES):
        return job.on_cpu()
    from csvindex.index.gpu_decoding import decode  # A small job should not wait for this import.

    return decode(job, device)


def _decline(form: int, key: object) -> None:
    return None


def _has_keys(segment: Segment, keys: Spans) -> NDArray[np.bool_]:
    """The keys ascend. Under a memory limit their range is streamed, as a search could touch every page."""
    if not frugal_mapping(segment.directory.data):
        return np.not_equal(segment.directory.find(keys), ABSENT)
    is_there = np.zeros(len(keys.starts), np.bool_)
    low, high = strings_of(picked(keys, np.array([0, -1])))
    for own, _ in segment.directory.between(low, high + b"\0", with_keys=True):
        assert own
        order, groups = sort_keys(concatenated([keys, own]))
        is_there[order[groups[:-1][np.diff(groups) > 1]]] = True
    return is_there


def _together(counted: list[tuple[Spans, Int64s]]) -> tuple[Spans, Int64s]:
    keys, counts = zip(*counted or [(spans_of([]), np.empty(0, np.int64))], strict=True)
    return concatenated(keys), np.concatenate(counts)


def _keys_of(segment: Segment) -> Iterator[bytes]:
    return itertools.chain.from_iterable(map(strings_of, segment.keys()))
