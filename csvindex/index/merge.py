"""Making a segment from the runs of several threads, or of earlier segments."""

from collections.abc import Sequence

import numpy as np

from csvindex.index.segment import Run, Segment, Sizes
from csvindex.keys.directory import Directory
from csvindex.keys.pages import Pages, write_pages
from csvindex.keys.partition import Pairs, partition
from csvindex.keys.sort import sort_keys
from csvindex.lists.join import join_lists
from csvindex.lists.layout import Layout
from csvindex.native.memory import concatenated, picked
from csvindex.native.threads import run_pooled

_BYTES_PER_THREAD = 256 << 10  # Merging less does not repay a thread.
_KEYS_PER_RANGE = 1 << 15
_MAX_RANGES = 4096


def merge_runs(layout: Layout, threshold: float, runs: Sequence[Run], threads: int) -> Segment:
    """One segment from runs in file order. The threads take ranges of the keys in turn."""
    num_keys = sum(len(run.keys.starts) for run in runs)
    threads = min(
        threads, 1 + sum(len(run.keys.data) + len(run.lists.data) for run in runs) // _BYTES_PER_THREAD
    )
    num_ranges = min(max(threads, num_keys // _KEYS_PER_RANGE), _MAX_RANGES)
    if num_ranges > 1:
        ranges = partition([(run.keys, run.lists) for run in runs], num_ranges)
    else:
        lists = concatenated([run.lists for run in runs])
        # A read-only array would be compiled for anew.
        ranges = [
            (
                concatenated([run.keys for run in runs]),
                lists._replace(data=np.require(lists.data, requirements="W")),
            )
        ]

    def merge(pairs: Pairs) -> tuple[Pages, int, int]:
        keys, lists = pairs
        order, groups = sort_keys(keys)
        joined = join_lists(layout, threshold, picked(lists, order), groups)
        return write_pages(picked(keys, order[groups[:-1]]), joined), len(joined.ends), int(joined.ends[-1])

    pages, key_counts, list_sizes = zip(*run_pooled(merge, ranges, threads), strict=True)
    del ranges
    sizes = Sizes(sum(run.num_rows for run in runs), sum(key_counts), sum(list_sizes))
    return Segment(layout, Directory.of(list(pages)), sizes)
