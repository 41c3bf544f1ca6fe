"""From key bytes to offsets, over all the segments of an index.

A build makes one segment. A refresh adds one for the new rows and merges it with the smaller ones before
it, so there are few, and each row is rewritten a logarithmic number of times. A last row without a line
break may still grow: it has a segment of its own, which the next refresh replaces.
"""

import functools
import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from csvindex.btree.pages import ABSENT
from csvindex.index.decoding import decoded
from csvindex.index.jobs import Batch, Job
from csvindex.index.segment import Run, Segment
from csvindex.lists.layout import Layout
from csvindex.native.memory import picked, strings_of
from csvindex.native.primitives import Int64s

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
        from csvindex.index.merge import merge_runs  # A lookup in a saved index does not wait for it.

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

    def count_many(self, keys: list[bytes]) -> int:
        return sum(int(segment.counts(segment.directory.find(keys)).sum()) for segment in self.segments)

    def many(self, keys: list[bytes], *, device: str = "auto", to_host: bool = True) -> tuple[Any, Any]:
        """All the keys' offsets, and where each key's start. CuPy arrays if "gpu" and not `to_host`."""
        positions = [segment.directory.find(keys) for segment in self.segments]
        counts = list(map(Segment.counts, self.segments, positions))
        starts = np.zeros(len(keys) + 1, np.int64)
        np.cumsum(sum(counts, starts[1:]), out=starts[1:])
        batches, targets = [], starts[:-1]
        for segment, found, found_counts in zip(self.segments, positions, counts, strict=True):
            batches.append(Batch(segment, found, found_counts, targets))
            targets = targets + found_counts
        job = Job(self.layout, batches, int(starts[-1]), sort=False)
        if to_host or device != "gpu":
            return decoded(job, device), starts
        from csvindex.index.gpu_decoding import decode_and_keep

        return decode_and_keep(job, starts)

    def between(self, low: bytes, high: bytes | None) -> Int64s:
        """The offsets of the keys with `low <= key < high`, ascending."""
        return decoded(Job.in_file_order(self.layout, self.lists_between(low, high)))

    def count_between(self, low: bytes, high: bytes | None) -> int:
        return sum(
            int(segment.counts(positions).sum()) for segment, positions in self.lists_between(low, high)
        )

    def lists_between(self, low: bytes, high: bytes | None) -> Iterator[tuple[Segment, Int64s]]:
        for segment in self.segments:
            for entries in segment.directory.between(low, high, with_keys=False):
                yield segment, entries.payloads.starts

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


def _keys_of(segment: Segment) -> Iterator[bytes]:
    return itertools.chain.from_iterable(map(strings_of, segment.keys()))
