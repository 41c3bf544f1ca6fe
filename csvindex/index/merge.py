"""Making a segment from the runs of several threads, or of earlier segments."""

from collections.abc import Sequence

from csvindex.btree.directory import Directory
from csvindex.btree.pages import PageStack, write_pages
from csvindex.btree.partition import Partition
from csvindex.btree.sort import sort_keys
from csvindex.index.segment import Run, Segment, Sizes
from csvindex.lists.join import join_lists
from csvindex.lists.layout import Layout
from csvindex.native.memory import Spans, concatenated, picked
from csvindex.native.threads import run_pooled

# A range fits the cache, and its buffers are used again for the next: memory is slow to touch the first time.
_KEYS_PER_RANGE = 1 << 15
_BYTES_PER_RANGE = 1 << 20
_SPARE_BYTES_PER_KEY = 4  # For the sizes in a page's entries. Only a guess: the stack grows.
_MAX_RANGES = 4096


def merge_runs(layout: Layout, threshold: float, runs: Sequence[Run], threads: int) -> Segment:
    """One segment from runs in file order. The threads take ranges of the keys in turn."""
    num_keys = sum(len(run.keys.starts) for run in runs)
    num_bytes = sum(len(run.keys.data) + len(run.lists.data) for run in runs)
    num_ranges = min(max(num_keys // _KEYS_PER_RANGE, num_bytes // _BYTES_PER_RANGE), _MAX_RANGES)
    stack = PageStack(num_bytes + _SPARE_BYTES_PER_KEY * num_keys)

    def merge(number: int, keys: Spans, lists: Spans) -> tuple[int, int]:
        order, groups = sort_keys(keys)
        joined = join_lists(layout, threshold, picked(lists, order), groups)
        stack.put(number, write_pages(picked(keys, order[groups[:-1]]), joined))
        return len(joined.ends), int(joined.ends[-1])

    if num_ranges > 1:
        partition = Partition([(run.keys, run.lists) for run in runs], num_ranges, threads)
        jobs = list(enumerate(partition.filled))
        counts = run_pooled(lambda job: merge(job[0], *partition.gathered(job[1])), jobs, threads)
    else:
        counts = [
            merge(0, concatenated([run.keys for run in runs]), concatenated([run.lists for run in runs]))
        ]
    sizes = Sizes(sum(run.num_rows for run in runs), *map(sum, zip(*counts, strict=True)))
    return Segment(layout, Directory.of(stack.finish()), sizes)
