"""Merging runs, or earlier segments, as streams.

The keys are cut into ranges that fit the cache. For each range, a thread reads the few pages that each run
has of it, sorts them together and writes new pages. Pages that overlap no other run's are copied as they are,
so keys that arrive in order are never sorted. A run's memory is freed behind the merge.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.btree.page_lists import read_pieces
from csvindex.btree.page_reader import PageSizes, first_keys, page_sizes, slots_between, spelled_keys
from csvindex.btree.pages import Pages, Slots
from csvindex.btree.sort import sort_keys
from csvindex.index.runs import SegmentWriter, sorted_pages
from csvindex.index.segment import Segment
from csvindex.lists.pieces import Pieces
from csvindex.native.memory import Spans, concatenated, packed, picked, strings_of
from csvindex.native.primitives import PADDING, Int64s
from csvindex.native.threads import run_ahead
from csvindex.storage.budget import Budget
from csvindex.storage.mappings import FrugalMapping, forget, frugal_mapping, release

RANGE_BYTES = 6 << 20  # One range gets about this much working space.
_PAGES_PER_RUN = 2  # With very many runs, a range is larger, so that it has about this many pages of each.
_BYTES_PER_KEY, _BYTES_PER_GAP = 96, 24  # A key and a gap take this much working space.
_PLAN_BYTES_PER_RUN, _PLAN_BYTES_PER_PAGE = 4096, 200


class _Run(NamedTuple):
    segment: Segment
    sizes: PageSizes
    positions: Int64s
    ends: Int64s
    weights: Int64s  # Each page needs this much working space.
    fences: Spans  # These are the first key of each page, and then the last key of the run.
    mapping: FrugalMapping | None
    is_spent: bool  # A spent run is not needed after the merge, so its memory can be freed.

    @classmethod
    def of(cls, segment: Segment, is_spent: bool) -> "_Run":
        directory, parts, fences = segment.directory, [], []
        for pages in directory.batches_of_pages():
            parts.append(page_sizes(directory.data, pages, with_keys=True))
            fences.append(packed(first_keys(directory.data, pages)))
        sizes = PageSizes(*map(np.concatenate, zip(*parts, strict=True)))
        last = Slots(pages[-1:], sizes.num_keys[-1:] - 1, sizes.num_keys[-1:])
        fences.append(spelled_keys(directory.data, last, int(sizes.key_bytes[-1])))
        ends = np.append(sizes.starts[1:], len(directory.data) - PADDING)
        weights = _BYTES_PER_KEY * sizes.num_keys + _BYTES_PER_GAP * sizes.num_gaps + sizes.key_bytes
        positions = directory.arrays().positions.copy()
        forget(directory.data)
        weights += 3 * (ends - sizes.starts)
        mapping = frugal_mapping(directory.data)
        return cls(segment, sizes, positions, ends, weights, concatenated(fences), mapping, is_spent)

    def cost(self, threads: int) -> int:
        """Return the most memory that this run adds to a merge, however the ranges fall."""
        plan_bytes = _PLAN_BYTES_PER_RUN + _PLAN_BYTES_PER_PAGE * len(self.ends) + 2 * len(self.fences.data)
        return plan_bytes + threads * (_PAGES_PER_RUN + 1) * int(self.weights.max())


class _Range(NamedTuple):
    """The keys from `low` to below `high` lie in the pages `firsts[i]` to `stops[i]` of each run i."""

    low: bytes
    high: bytes | None
    firsts: Int64s
    stops: Int64s
    is_whole: bool  # Whole pages of a single run can be copied as they are.


def merge(
    earlier: Sequence[Segment], runs: Sequence[Segment], threshold: float, budget: Budget
) -> list[Segment]:
    """Merge the earlier segments and the runs, which are both in file order. This uses up the runs.

    The result is one segment, unless a memory limit is too small to merge them all at once.
    """
    inputs = (_Run.of(segment, number >= len(earlier)) for number, segment in enumerate([*earlier, *runs]))
    merged = [
        _merged(group, threshold, budget) if len(group) > 1 else group[0].segment
        for group in _groups(inputs, budget)
    ]
    return merge(merged, [], threshold, budget) if 1 < len(merged) < len(earlier) + len(runs) else merged


def _groups(runs: Iterator[_Run], budget: Budget) -> Iterator[list[_Run]]:
    group: list[_Run] = []
    cost = 0
    for run in runs:
        if group and cost + run.cost(budget.threads) > budget.merge_bytes:
            yield group
            group, cost = [], 0
        group.append(run)
        cost += run.cost(budget.threads)
    yield group


def _merged(runs: list[_Run], threshold: float, budget: Budget) -> Segment:
    ranges = _ranges(runs, 1 if budget.limit else 2)  # Larger ranges merge sooner, and take more memory.
    expected_bytes = sum(len(run.segment.directory.data) for run in runs) * 9 // 8
    writer = SegmentWriter(runs[0].segment.layout, budget, expected_bytes)
    threads_for_each = 1 if budget.limit else -(-budget.threads // len(ranges))  # Few keys make few ranges.

    def merge_range(locate: Callable[[], _Range]) -> tuple[_Range, Pages]:
        keys = locate()
        return keys, _pages_of(runs, keys, threshold, threads_for_each)

    for keys, pages in run_ahead(merge_range, ranges, budget.threads):
        writer.append(pages)
        for number in np.flatnonzero(keys.firsts < keys.stops).tolist():
            run = runs[number]
            if run.is_spent and not run.mapping:
                release(run.segment.directory.data, int(run.sizes.starts[keys.stops[number] - 1]))
    return writer.finished(sum(run.segment.sizes.num_rows for run in runs))


def _ranges(runs: list[_Run], scale: int) -> list[Callable[[], _Range]]:
    """Each range is located only when its turn comes, because it holds two numbers for every run."""
    num_pages = np.array([len(run.ends) for run in runs])
    weights = np.concatenate([np.append(run.weights, 0) for run in runs])
    if weights.sum() <= RANGE_BYTES // 4:
        return [lambda: _Range(b"", None, np.zeros_like(num_pages), num_pages, False)]
    fences = concatenated([run.fences for run in runs])
    order, groups = sort_keys(fences)
    ranks = np.empty_like(order)  # Equal fences have the same rank.
    ranks[order] = np.repeat(np.arange(len(groups) - 1), np.diff(groups))
    bases = np.cumsum(num_pages + 1) - num_pages - 1
    step = max(
        min(scale * RANGE_BYTES, int(weights.sum()) // 4),
        scale * _PAGES_PER_RUN * len(runs) * int(np.sort(weights)[len(weights) // 2]),
    )
    cuts = ranks[order[np.flatnonzero(np.diff(np.cumsum(weights[order]) // step)) + 1]]
    cuts = np.sort(np.concatenate([[0], cuts, _edges_of_overlaps(ranks[bases], ranks[bases + num_pages])]))
    cuts = cuts[(np.diff(cuts, prepend=-1) > 0) & (cuts < len(groups) - 1)]
    lows = strings_of(picked(fences, order[groups[cuts]]))
    # With each run's ranks above those of the run before, one search serves all the runs.
    lifts = np.arange(len(runs)) * len(groups)
    lifted = ranks + np.repeat(lifts, num_pages + 1)

    def range_of(low: int, high: int, low_key: bytes, high_key: bytes | None) -> _Range:
        num_to_low = lifted.searchsorted(lifts + low, "right") - bases
        num_below_high = lifted.searchsorted(lifts + high) - bases
        firsts = np.clip(num_to_low - 1, 0, num_pages - 1)
        stops = np.where(ranks[bases + num_pages] < low, firsts, np.minimum(num_below_high, num_pages))
        is_whole = False
        if len(active := np.flatnonzero(firsts < stops)) == 1:
            (run,) = active
            following = ranks[bases[run] + stops[run]]
            ends_inside = following < high if stops[run] == num_pages[run] else following == high
            is_whole = bool(ranks[bases[run] + firsts[run]] >= low and ends_inside)
        return _Range(low_key, high_key, firsts, stops, is_whole)

    bounds = zip(cuts.tolist(), [*cuts[1:].tolist(), len(groups) - 1], lows, [*lows[1:], None], strict=True)
    return [functools.partial(range_of, *each) for each in bounds]


def _edges_of_overlaps(firsts: Int64s, lasts: Int64s) -> Int64s:
    """Return the ranks at which a stretch of keys that only one run covers may start or end."""
    ascending_firsts, ascending_lasts = np.sort(firsts), np.sort(lasts)

    def has_few_runs(ranks: Int64s) -> NDArray[np.bool_]:
        return ascending_firsts.searchsorted(ranks, "right") - ascending_lasts.searchsorted(ranks) <= 2

    firsts, lasts = firsts[has_few_runs(firsts)], lasts[has_few_runs(lasts)]
    # A cut at a run's last key would split its last page, and the whole range before it would be rewritten.
    follows_a_run = ascending_lasts[ascending_lasts.searchsorted(firsts - 1)] == firsts - 1
    return np.concatenate([firsts[~follows_a_run] - 1, firsts, lasts + 1])


def _pages_of(runs: list[_Run], keys: _Range, threshold: float, threads: int) -> Pages:
    active = [
        (run, slice(first, stop))
        for run, first, stop in zip(runs, keys.firsts.tolist(), keys.stops.tolist(), strict=True)
        if first < stop
    ]
    pages = _copied(active)
    if keys.is_whole or not active:
        return Pages(pages.data[:-PADDING], pages.positions)
    counts = np.array([some.stop - some.start for _, some in active])
    num_keys = np.concatenate([run.sizes.num_keys[some] for run, some in active])
    key_bytes = int(np.concatenate([run.sizes.key_bytes[some] for run, some in active]).sum())
    num_gaps = int(np.concatenate([run.sizes.num_gaps[some] for run, some in active]).sum())
    stops = np.cumsum(counts)
    slots = slots_between(*pages, num_keys, (keys.low, stops - counts), (keys.high, stops - 1))
    spelled = spelled_keys(pages.data, slots, key_bytes)
    if not (count := len(spelled.starts)):
        return Pages(pages.data[:0], pages.positions[:0])
    starts, ends = np.empty((2, count), np.int64)
    pieces = Pieces(np.empty(count + num_gaps, np.int64), pages.data, starts, ends)
    read_pieces(slots, pieces)
    return sorted_pages(runs[0].segment.layout, threshold, spelled, pieces, threads)


def _copied(active: list[tuple[_Run, slice]]) -> Pages:
    """Copy the chosen pages of each run into one padded array."""
    extents = [(int(run.sizes.starts[some.start]), int(run.ends[some.stop - 1])) for run, some in active]
    content = np.empty(sum(end - start for start, end in extents) + PADDING, np.uint8)
    positions, size = [np.empty(0, np.int64)], 0
    for (run, some), (start, end) in zip(active, extents, strict=True):
        part, target = run.segment.directory.data[start:end], content[size : size + end - start]
        if run.mapping:
            run.mapping.copy(part, target)
        else:
            target.data[:] = part.data  # NumPy would release the GIL for each of these small copies.
        positions.append(run.positions[some] + (size - start))
        size += end - start
    return Pages(content, np.concatenate(positions))
