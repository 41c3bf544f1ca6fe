"""From key bytes to offsets, over all the segments of an index.

A build makes one segment. A refresh adds one for the new rows and merges it with the smaller ones before
it, so there are few, and each row is rewritten a logarithmic number of times. A last row without a line
break may still grow: it has a segment of its own, which the next refresh replaces.
"""

import functools
import heapq
import itertools
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from csvindex.gpu.device import Result, run_on
from csvindex.gpu.memory import upload
from csvindex.index.segment import Run, Segment, merge_runs
from csvindex.keys.pages import ABSENT
from csvindex.lists import gpu
from csvindex.lists.gpu_sample import self_test
from csvindex.lists.layout import Layout
from csvindex.native.memory import picked, strings_of
from csvindex.native.primitives import Int64s

_SIZE_RATIO = 8  # A segment is left alone once it is this many times all that follows it.
_SMALL_SEGMENT_ROWS = 4096  # Always merged.

# Held beside the segments, so that it goes when they go, and is never saved or pickled.
_device_lists: weakref.WeakKeyDictionary[Segment, gpu.DeviceLists] = weakref.WeakKeyDictionary()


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

    def extended(self, runs: list[Run], last_row: Run | None, threads: int) -> "Postings":
        finished = list(self.finished)
        while runs and finished:
            num_new_rows = sum(run.num_rows for run in runs)
            if finished[-1].sizes.num_rows > max(_SMALL_SEGMENT_ROWS, _SIZE_RATIO * num_new_rows):
                break
            runs = [finished.pop().run(), *runs]
        if runs:
            finished.append(self._merged(runs, threads))
        return Postings(self.layout, self.threshold, finished, last_row and self._merged([last_row], 1))

    def compacted(self, threads: int) -> "Postings":
        if len(self.finished) < 2:
            return self
        whole = self._merged([segment.run() for segment in self.finished], threads)
        return Postings(self.layout, self.threshold, [whole], self.last_row)

    def _merged(self, runs: list[Run], threads: int) -> Segment:
        return merge_runs(self.layout, self.threshold, runs, threads)

    def get(self, key: bytes) -> Int64s:
        """One key's offsets, from the CPU. Once the index is warm, a faster function takes this name."""
        if not self.finished or self.finished[0].directory.tree is None:
            return self.many([key], device="cpu")[0]
        # It must not refer to `self`: a cycle would keep replaced segments, and their device memory, alive.
        self.get = self._getter()  # type: ignore[method-assign, assignment]
        return self.get(key)

    def _getter(self) -> Callable[[bytes], Int64s]:
        getters = [segment.getter() for segment in self.segments]

        def get_from_all(key: bytes) -> Int64s:
            return np.concatenate([get(key) for get in getters])

        if len(self.finished) > 1:
            return get_from_all
        if not self.last_row:
            return getters[0]
        get, (last_key,) = getters[0], _keys_of(self.last_row)
        return lambda key: get_from_all(key) if key == last_key else get(key)

    def count(self, key: bytes) -> int:
        return sum(segment.count(key) for segment in self.segments)

    def many(self, keys: list[bytes], *, device: str = "auto", to_host: bool = True) -> tuple[Any, Any]:
        """All the keys' offsets, and where each key's start. CuPy arrays if "gpu" and not `to_host`."""
        positions = [segment.directory.find(keys) for segment in self.segments]
        counts = list(map(Segment.counts, self.segments, positions))
        starts = np.zeros(len(keys) + 1, np.int64)
        np.cumsum(sum(counts, starts[1:]), out=starts[1:])
        batches, targets = [], starts[:-1]
        for segment, found, found_counts in zip(self.segments, positions, counts, strict=True):
            batches.append(_Batch(segment, found, found_counts, targets))
            targets = targets + found_counts
        job = _Job(self.layout, batches, int(starts[-1]), sort=False)

        def on_gpu(cupy: Any) -> tuple[Any, Any]:
            if to_host or device != "gpu":
                return job.on_gpu(cupy), starts
            return job.on_gpu(cupy, to_host=False), upload(cupy, starts)

        return job.run(device, on_gpu, lambda: (job.on_cpu(), starts))

    def between(self, low: bytes, high: bytes | None) -> Int64s:
        """The offsets of the keys with `low <= key < high`, ascending."""
        batches, done = [], 0
        for segment, positions, counts in self._lists_between(low, high):
            batches.append(_Batch(segment, positions, counts, done + np.cumsum(counts) - counts))
            done += int(counts.sum())
        job = _Job(self.layout, batches, done, sort=sum(len(batch.positions) for batch in batches) > 1)
        return job.run("auto", job.on_gpu, job.on_cpu)

    def count_between(self, low: bytes, high: bytes | None) -> int:
        return sum(int(counts.sum()) for _, _, counts in self._lists_between(low, high))

    def _lists_between(self, low: bytes, high: bytes | None) -> Iterator[tuple[Segment, Int64s, Int64s]]:
        for segment in self.segments:
            for entries in segment.directory.between(low, high, with_keys=False):
                yield segment, entries.payloads.starts, segment.counts(entries.payloads.starts)

    def keys(self) -> Iterator[bytes]:
        if len(self.segments) == 1:
            return _keys_of(self.segments[0])
        return (key for key, _ in itertools.groupby(heapq.merge(*map(_keys_of, self.segments))))

    @functools.cached_property
    def num_keys(self) -> int:
        total = sum(segment.sizes.num_keys for segment in self.segments)
        for number, segment in enumerate(self.segments[1:], 1):
            for keys in map(strings_of, segment.keys()):
                is_known = [earlier.directory.find(keys) != ABSENT for earlier in self.segments[:number]]
                total -= int(np.any(is_known, axis=0).sum())
        return total

    def commonest(self, limit: int) -> list[tuple[bytes, int]]:
        """The keys with the most rows, and their counts."""
        candidates = set(_keys_of(self.last_row)) if self.last_row else set()
        for segment in self.compacted(1).finished:
            for entries in segment.directory.between(b"", None, with_keys=True):
                assert entries.keys
                best = np.argsort(-segment.counts(entries.payloads.starts), kind="stable")[:limit]
                candidates.update(strings_of(picked(entries.keys, best)))
        return sorted(((key, self.count(key)) for key in candidates), key=lambda pair: (-pair[1], pair[0]))[
            :limit
        ]


class _Batch(NamedTuple):
    """The list at each position is written to the result from its target on."""

    segment: Segment
    positions: Int64s
    counts: Int64s
    targets: Int64s


class _Job(NamedTuple):
    """Batches that fill one result, and the two places where they can be decoded."""

    layout: Layout
    batches: list[_Batch]
    num_values: int
    sort: bool

    def run(self, device: str, on_gpu: Callable[[Any], Result], on_cpu: Callable[[], Result]) -> Result:
        num_lists = sum(int(np.count_nonzero(batch.counts)) for batch in self.batches)
        is_large = gpu.repays_gpu(self.layout, self.num_values, num_lists, sort=self.sort)
        return run_on(device, is_large=is_large, self_test=self_test, on_gpu=on_gpu, on_cpu=on_cpu)

    def on_cpu(self) -> Int64s:
        out = np.empty(self.num_values, np.int64)
        for segment, positions, counts, targets in self.batches:
            segment.decode(positions, counts, targets, out)
        if self.sort:
            out.sort()
        return out

    def on_gpu(self, cupy: Any, *, to_host: bool = True) -> Any:
        if self.layout not in gpu.KERNELS:  # There is nothing to decompress.
            return self.on_cpu() if to_host else upload(cupy, self.on_cpu())
        requests = [
            gpu.Request(_device_lists_of(segment), positions[found], counts[found], targets[found])
            for segment, positions, counts, targets in self.batches
            if len(found := np.flatnonzero(counts))
        ]
        return gpu.decode_on(cupy, requests, to_host=to_host, sort=self.sort)


def _device_lists_of(segment: Segment) -> gpu.DeviceLists:
    if (lists := _device_lists.get(segment)) is not None:
        return lists
    data, _ = segment.directory.arrays()  # This verifies a saved segment.
    all_entries = segment.directory.between(b"", None, with_keys=False)
    positions = np.concatenate([entries.payloads.starts for entries in all_entries])
    return _device_lists.setdefault(segment, gpu.DeviceLists(segment.layout, data, positions))


def _keys_of(segment: Segment) -> Iterator[bytes]:
    return itertools.chain.from_iterable(map(strings_of, segment.keys()))
