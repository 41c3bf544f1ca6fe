"""Cutting keys and their payloads into ranges of the key order that can be sorted in the cache."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.btree.sort import key_word
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, copy_bytes, is_at_most, picked, spans_of, strings_of
from csvindex.native.primitives import PADDING, Bytes, Int64s, item, prefetch, set_item
from csvindex.native.threads import run_pooled

_SAMPLES_PER_RANGE = 24
_LOOKAHEAD = 8

Pairs = tuple[Spans, Spans]  # Keys, and the payload of each.


class _Tally(NamedTuple):
    """What an input has for each range."""

    pairs: Int64s
    bytes: Int64s


class _Gathered(NamedTuple):
    data: Bytes  # Each key is followed by its payload.
    bounds: Int64s
    middles: Int64s


@kernel
def _group_by_range(
    keys: Spans,
    payloads: Spans,
    fences: Spans,
    tally: _Tally,
    ranges: NDArray[np.int16],
    order: Int64s,
    scratch: Int64s,
) -> None:
    """Fill `order` with the keys' numbers, range by range.

    A key's range is the number of fences at or below it. Their words decide, unless those are equal.
    """
    num_fences, fence_words = len(fences.starts), scratch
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
    cursors, total = scratch, 0
    for number in range(len(cursors)):
        cursors[number], total = total, total + tally.pairs[number]
    for key in range(len(ranges)):
        set_item(order, item(cursors, ranges[key]), key)
        set_item(cursors, ranges[key], item(cursors, ranges[key]) + 1)


@kernel
def _gather(keys: Spans, payloads: Spans, members: Int64s, first: int, out: _Gathered) -> None:
    position, last = out.bounds[first], len(members) - 1
    for number in range(len(members)):
        far, near = (
            item(members, min(number + 2 * _LOOKAHEAD, last)),
            item(members, min(number + _LOOKAHEAD, last)),
        )
        prefetch(keys.starts, far)
        prefetch(payloads.starts, far)
        prefetch(keys.data, item(keys.starts, near))
        prefetch(payloads.data, item(payloads.starts, near))
        key, payload = item(keys.starts, members[number]), item(payloads.starts, members[number])
        position = copy_bytes(out.data, position, keys.data, key, item(keys.ends, members[number]) - key)
        set_item(out.middles, first + number, position)
        position = copy_bytes(
            out.data, position, payloads.data, payload, item(payloads.ends, members[number]) - payload
        )
        set_item(out.bounds, first + number + 1, position)


class Partition:
    """At least two ranges, in key order. Some may be empty."""

    def __init__(self, inputs: Sequence[Pairs], num_ranges: int, threads: int) -> None:
        self._inputs = inputs
        stride = max(1, sum(len(keys.starts) for keys, _ in inputs) // (num_ranges * _SAMPLES_PER_RANGE))
        sample = sorted(
            key for keys, _ in inputs for key in strings_of(picked(keys, slice(None, None, stride)))
        )
        fences = spans_of([sample[len(sample) * number // num_ranges] for number in range(1, num_ranges)])
        counts, sizes = np.zeros((2, len(inputs), num_ranges), np.int64)

        def group(number: int) -> list[Int64s]:
            count, tally = len(inputs[number][0].starts), _Tally(counts[number], sizes[number])
            order = np.empty(count, np.int64)
            _group_by_range(
                *inputs[number],
                fences,
                tally,
                np.empty(count, np.int16),
                order,
                np.empty(num_ranges, np.int64),
            )
            return np.split(order, np.cumsum(tally.pairs[:-1]))

        self._members = run_pooled(group, range(len(inputs)), threads)
        self._counts, self._sizes = counts.sum(axis=0).tolist(), sizes.sum(axis=0).tolist()
        self.filled = [number for number, count in enumerate(self._counts) if count]

    def gathered(self, number: int) -> Pairs:
        """A compact copy of one range, in which the inputs keep their order."""
        count, first = self._counts[number], 0
        out = _Gathered(
            np.empty(self._sizes[number] + PADDING, np.uint8),
            np.zeros(count + 1, np.int64),
            np.empty(count, np.int64),
        )
        for pairs, members in zip(self._inputs, self._members, strict=True):
            _gather(*pairs, members[number], first, out)
            first += len(members[number])
        return Spans(out.data, out.bounds[:-1], out.middles), Spans(out.data, out.middles, out.bounds[1:])
