"""The values that meet a condition, as the points at which membership flips."""

import itertools
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, is_at_most, spans_of
from csvindex.native.primitives import Int64s, item, shift_right
from csvindex.native.sorting import sort_integers
from csvindex.native.wrapping import wrapping_subtract
from csvindex.packing.bitmaps import Mask
from csvindex.records import cached_property

INT64_MIN, INT64_MAX = -(2**63), 2**63 - 1
_FEW_EDGES = 24  # So many passes over the values still beat a search for each.
_BUCKETS_PER_EDGE = 4


def float_ranks(floats: NDArray[np.float64]) -> Int64s:
    """Integers in the floats' order, as in SQL: -0.0 equals 0.0; NaN equals itself and is the greatest."""
    bits = np.where(np.isnan(floats), np.nan, floats).view(np.int64)
    return np.where(bits < 0, -(bits & INT64_MAX), bits)


class ValueSet:
    """The edges ascend, and are ints of any size or bytes. Each is the first value on its side of a flip."""

    def __init__(self, edges: list[Any], starts_inside: bool = False) -> None:
        self.edges = edges
        self.starts_inside = starts_inside

    @classmethod
    def of_ranges(cls, ranges: Iterable[tuple[Any, Any]]) -> "ValueSet":
        """The union of `low <= value < high`. None leaves an end open."""
        edges: list[Any] = []
        filled = (pair for pair in ranges if None in pair or pair[0] < pair[1])
        for low, high in sorted(filled, key=lambda pair: (pair[0] is not None, pair[0])):
            if not edges or (edges[-1] is not None and low is not None and low > edges[-1]):
                edges += [low, high]
            elif edges[-1] is not None:
                edges[-1] = None if high is None else max(edges[-1], high)
        return cls([edge for edge in edges if edge is not None], bool(edges) and edges[0] is None)

    @classmethod
    def of_numbers(cls, numbers: Int64s) -> "ValueSet":
        """`numbers` is sorted in place. It must not be empty, and must not hold INT64_MAX."""
        sort_integers(numbers)
        gaps = np.flatnonzero(numbers[1:] > numbers[:-1] + 1)
        edges = np.column_stack([numbers[np.append(0, gaps + 1)], numbers[np.append(gaps, -1)] + 1]).ravel()
        values = cls(edges.tolist())
        values._int64_edges = edges, False
        return values

    @classmethod
    def of_mask(cls, mask: Mask) -> "ValueSet":
        """The positions at which `mask` is true."""
        return cls((np.flatnonzero(mask[1:] != mask[:-1]) + 1).tolist(), bool(mask[:1].any()))

    def ranges(self) -> Iterator[tuple[Any, Any]]:
        ends = [None] * self.starts_inside + self.edges + [None]
        return zip(ends[::2], ends[1::2], strict=False)

    @cached_property
    def as_passes(self) -> tuple[bool, list[tuple[Any, Any]]]:
        """One range to keep (True), or else the ranges to drop one after the other (False)."""
        inside = list(self.ranges())
        return (True, inside) if len(inside) == 1 else (False, list((~self).ranges()))

    def __invert__(self) -> "ValueSet":
        return ValueSet(self.edges, not self.starts_inside)

    def __and__(self, other: "ValueSet") -> "ValueSet":
        return ~ValueSet.of_ranges(itertools.chain((~self).ranges(), (~other).ranges()))

    def within(self, low: Any, high: Any) -> "ValueSet":
        """The same for the values from `low` to `high`. It has no edges if they are all in, or all out."""
        first, stop = bisect_right(self.edges, low), bisect_right(self.edges, high)
        if stop - first == len(self.edges):
            return self
        return ValueSet(self.edges[first:stop], self.starts_inside != bool(first & 1))

    def near(self, low: Any, high: Any) -> "ValueSet":
        """As `within`, but a set of many edges stays itself if many are left: its arrays are made already."""
        edges = self.edges
        if len(edges) > _FEW_EDGES and bisect_right(edges, high) - bisect_right(edges, low) > _FEW_EDGES:
            return self
        return self.within(low, high)

    def translated(self, edge_of: Callable[[Any], Any]) -> "ValueSet":
        """The set in another domain of the same order. Edges that fall together cancel."""
        groups = itertools.groupby(map(edge_of, self.edges))
        return ValueSet([edge for edge, same in groups if len(list(same)) & 1], self.starts_inside)

    def has_numbers(self, numbers: NDArray[Any]) -> Mask:
        if numbers.dtype == object:
            return np.searchsorted(np.array(self.edges, object), numbers, "right") & 1 != self.starts_inside
        edges, starts_inside = self._int64_edges
        if len(edges) > _FEW_EDGES:
            is_odd = np.empty(len(numbers), np.bool_)
            _pass_number_edges(edges, *self._buckets, np.ascontiguousarray(numbers, np.int64), is_odd)
            return is_odd != starts_inside
        is_inside = np.full(len(numbers), starts_inside)
        for edge in edges:
            is_inside ^= numbers >= edge
        return is_inside

    def has_texts(self, texts: Spans) -> Mask:
        is_odd = np.empty(len(texts.starts), np.bool_)
        _pass_edges(self._text_edges, texts, is_odd)
        return is_odd != self.starts_inside

    @cached_property
    def _int64_edges(self) -> tuple[Int64s, bool]:
        held = self.within(INT64_MIN, INT64_MAX)
        return np.array(held.edges, np.int64), held.starts_inside

    @cached_property
    def _buckets(self) -> tuple[int, Int64s]:
        """The shift that gives a number's bucket, and the count of the edges before each bucket."""
        edges = self._int64_edges[0]
        shift = ((int(edges[-1]) - int(edges[0])) // (_BUCKETS_PER_EDGE * len(edges))).bit_length()
        buckets = (edges.view(np.uint64) - edges.view(np.uint64)[0]) >> np.uint64(shift)
        return shift, np.append(0, np.cumsum(np.bincount(buckets.view(np.int64))))

    @cached_property
    def _text_edges(self) -> Spans:
        return spans_of(self.edges)


@kernel
def _pass_number_edges(edges: Int64s, shift: int, before: Int64s, numbers: Int64s, is_odd: Mask) -> None:
    """Whether an odd number of edges lie at or below each number. Only its own bucket is searched."""
    least, most = edges[0], edges[len(edges) - 1]
    for place in range(len(numbers)):
        number = item(numbers, place)
        bucket = shift_right(wrapping_subtract(min(max(number, least), most), least), shift)
        low, high = item(before, bucket), item(before, bucket + 1)
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if item(edges, middle) <= number else (low, middle)
        is_odd[place] = (low + (item(edges, low) <= number)) & 1


@kernel
def _pass_edges(edges: Spans, texts: Spans, is_odd: Mask) -> None:
    """Whether an odd number of edges lie at or below each text."""
    for text in range(len(is_odd)):
        low, high = 0, len(edges.starts)
        while low < high:
            middle = (low + high) >> 1
            if is_at_most(edges, middle, texts, text):
                low = middle + 1
            else:
                high = middle
        is_odd[text] = low & 1
