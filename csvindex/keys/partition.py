"""Dealing keys and their payloads into ranges of the key order that can be sorted in the cache."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.keys.sort import key_word
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, copy_bytes, is_at_most, picked, spans_of, strings_of
from csvindex.native.primitives import PADDING, Bytes, Int64s, item, set_item
from csvindex.native.threads import run_each

_SAMPLES_PER_RANGE = 24
_SPILL_BYTES = 16  # What `copy_bytes` may write past its end.

Pairs = tuple[Spans, Spans]  # Keys, and the payload of each.


class _Dealt(NamedTuple):
    data: Bytes  # Each key is followed by its payload.
    starts: Int64s
    middles: Int64s
    ends: Int64s


class _Tally(NamedTuple):
    """For each range. First how much an input has for it, then where its next pair goes."""

    pairs: Int64s
    bytes: Int64s


@kernel
def _choose_ranges(
    keys: Spans, payloads: Spans, fences: Spans, fence_words: Int64s, tally: _Tally, ranges: NDArray[np.int32]
) -> None:
    """A key's range is the number of fences at or below it. Their words decide, unless those are equal."""
    num_fences = len(fence_words)
    for fence in range(num_fences):
        fence_words[fence] = key_word(fences, fence, 0)
    for key in range(len(ranges)):
        word = key_word(keys, key, 0)
        low, num_left = 0, num_fences
        while num_left > 1:  # Without a branch to mispredict.
            half = num_left >> 1
            low += half & -(item(fence_words, low + half - 1) < word)
            num_left -= half
        low += item(fence_words, low) < word
        high = num_fences if low < num_fences and item(fence_words, low) == word else low
        while low < high:
            middle = (low + high) >> 1
            if item(fence_words, middle) == word and is_at_most(fences, middle, keys, key):
                low = middle + 1
            else:
                high = middle
        ranges[key] = low
        size = keys.ends[key] - keys.starts[key] + payloads.ends[key] - payloads.starts[key]
        set_item(tally.pairs, low, item(tally.pairs, low) + 1)
        set_item(tally.bytes, low, item(tally.bytes, low) + size)


@kernel
def _deal(keys: Spans, payloads: Spans, ranges: NDArray[np.int32], cursors: _Tally, out: _Dealt) -> None:
    for key in range(len(ranges)):
        slot, start = item(cursors.pairs, ranges[key]), item(cursors.bytes, ranges[key])
        middle = copy_bytes(out.data, start, keys.data, keys.starts[key], keys.ends[key] - keys.starts[key])
        size = payloads.ends[key] - payloads.starts[key]
        end = copy_bytes(out.data, middle, payloads.data, payloads.starts[key], size)
        set_item(out.starts, slot, start)
        set_item(out.middles, slot, middle)
        set_item(out.ends, slot, end)
        set_item(cursors.pairs, ranges[key], slot + 1)
        set_item(cursors.bytes, ranges[key], end)


def partition(inputs: Sequence[Pairs], num_ranges: int) -> list[Pairs]:
    """Up to `num_ranges` of them, at least two, in key order. In each, the inputs keep their order."""
    num_pairs = sum(len(keys.starts) for keys, _ in inputs)
    stride = max(1, num_pairs // (num_ranges * _SAMPLES_PER_RANGE))
    sample = sorted(key for keys, _ in inputs for key in strings_of(picked(keys, slice(None, None, stride))))
    fences = spans_of([sample[len(sample) * number // num_ranges] for number in range(1, num_ranges)])
    pairs, sizes = np.zeros((2, len(inputs), num_ranges), np.int64)

    def choose(number: int) -> NDArray[np.int32]:
        ranges = np.empty(len(inputs[number][0].starts), np.int32)
        _choose_ranges(
            *inputs[number],
            fences,
            np.empty(num_ranges - 1, np.int64),
            _Tally(pairs[number], sizes[number]),
            ranges,
        )
        return ranges

    chosen = run_each(choose, range(len(inputs)))
    sizes += _SPILL_BYTES
    out = _Dealt(np.empty(sizes.sum() + PADDING, np.uint8), *np.empty((3, num_pairs), np.int64))
    bounds = np.cumsum([0, *pairs.sum(axis=0)]).tolist()
    cursors = [
        np.ascontiguousarray(amounts.T.cumsum().reshape(num_ranges, -1).T - amounts)
        for amounts in (pairs, sizes)
    ]
    run_each(
        lambda number: _deal(
            *inputs[number], chosen[number], _Tally(cursors[0][number], cursors[1][number]), out
        ),
        range(len(inputs)),
    )
    keys, payloads = Spans(out.data, out.starts, out.middles), Spans(out.data, out.middles, out.ends)
    slices = [slice(first, stop) for first, stop in itertools.pairwise(bounds) if first < stop]
    return [(picked(keys, part), picked(payloads, part)) for part in slices]
