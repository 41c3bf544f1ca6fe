"""A job of decoding many lists into one array, and how the CPU does it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from csvindex.index.segment import OpenLists, Segment
from csvindex.lists.layout import Layout
from csvindex.native.primitives import Int64s
from csvindex.native.sorting import sort_integers


class Batch(NamedTuple):
    """Some lists of one segment. Each is written to the result from its target on."""

    segment: Segment
    lists: OpenLists
    targets: Int64s


class Job(NamedTuple):
    """Batches that fill one result."""

    layout: Layout
    batches: list[Batch]
    num_values: int
    sort: bool

    @classmethod
    def in_file_order(cls, layout: Layout, lists: Iterable[tuple[Segment, Int64s]]) -> "Job":
        """Make the job that gives all the offsets of the keys at these places, in ascending order."""
        batches, done = [], 0
        for segment, places in lists:
            opened = segment.opened(places)
            batches.append(Batch(segment, opened, done + np.cumsum(opened.counts) - opened.counts))
            done += int(opened.counts.sum())
        return cls(layout, batches, done, sort=sum(len(batch.targets) for batch in batches) > 1)

    def on_cpu(self) -> Int64s:
        out = np.empty(self.num_values, np.int64)
        for segment, lists, targets in self.batches:
            segment.decode(lists, targets, out)
        if self.sort:
            sort_integers(out)
        return out
