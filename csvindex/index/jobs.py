"""A job of decoding many lists into one array, and how the CPU does it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from csvindex.index.segment import Segment
from csvindex.lists.layout import Layout
from csvindex.native.primitives import Int64s


class Batch(NamedTuple):
    """The list at each position is written to the result from its target on."""

    segment: Segment
    positions: Int64s
    counts: Int64s
    targets: Int64s


class Job(NamedTuple):
    """Batches that fill one result."""

    layout: Layout
    batches: list[Batch]
    num_values: int
    sort: bool

    @classmethod
    def in_file_order(cls, layout: Layout, lists: Iterable[tuple[Segment, Int64s]]) -> "Job":
        """For all the offsets of the lists at these positions, ascending."""
        batches, done = [], 0
        for segment, positions in lists:
            counts = segment.counts(positions)
            batches.append(Batch(segment, positions, counts, done + np.cumsum(counts) - counts))
            done += int(counts.sum())
        return cls(layout, batches, done, sort=sum(len(batch.positions) for batch in batches) > 1)

    def on_cpu(self) -> Int64s:
        out = np.empty(self.num_values, np.int64)
        for segment, positions, _, targets in self.batches:
            segment.decode(positions, targets, out)
        if self.sort:
            out.sort()
        return out
