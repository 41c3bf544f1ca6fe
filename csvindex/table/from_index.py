"""Conditions answered from an index's lists."""

import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from csvindex.btree.page_lists import SHORT
from csvindex.btree.pages import ABSENT
from csvindex.columns.bitmaps import Mask
from csvindex.columns.value_set import ValueSet
from csvindex.index.bulk_keys import encoded_keys
from csvindex.index.decoding import decoded
from csvindex.index.inverted import InvertedIndex
from csvindex.index.jobs import Job
from csvindex.index.key_order import key_texts
from csvindex.index.segment import Segment
from csvindex.keys import codec
from csvindex.lists.scary_plus import SCARY_PLUS
from csvindex.lists.skipping import mark_members
from csvindex.native.memory import Spans, concatenated, spans_of
from csvindex.native.primitives import Int64s
from csvindex.rows.cell_types import parse_whole
from csvindex.table.hits import Hits
from csvindex.table.vectors import Vector
from csvindex.values.spelling import Evidence

# Each list is walked beside all the candidates, so with more lists it is faster to decode and sort them.
_MAX_SKIPPED_LISTS = 16


class Lists:
    """Some lists of an index, as places in its segments."""

    def __init__(self, lists: Iterable[tuple[Segment, Int64s]]) -> None:
        self._job = Job.in_file_order(SCARY_PLUS, lists)
        self.num_rows = self._job.num_values

    def among(self, candidates: Hits) -> Hits:
        grid, known, batches = candidates.grid, candidates.known_offsets, self._job.batches
        if known is not None and sum(len(batch.targets) for batch in batches) <= _MAX_SKIPPED_LISTS:
            is_member = np.zeros(len(known), np.bool_)
            for segment, lists, _ in batches:
                mark_members(
                    segment.directory.data, lists.positions[lists.positions != SHORT], known, is_member
                )
                short = segment.short_offsets(lists)
                numbers = known.searchsorted(short[short <= known[-1]] if len(known) else short[:0])
                is_member[numbers[np.isin(known[numbers], short)]] = True
            return Hits(grid, offsets=known[is_member])
        offsets = decoded(self._job)
        if candidates.is_everything or not len(offsets):
            return Hits(grid, offsets=offsets)
        if known is None:
            return Hits(grid, bits=candidates.bits & Hits(grid, offsets=offsets).bits)
        return Hits(grid, offsets=known[offsets.take(np.searchsorted(offsets, known), mode="clip") == known])


class IndexedColumn:
    def __init__(self, inverted: InvertedIndex) -> None:
        self._inverted = inverted
        self._segments = inverted.postings.segments
        (self.key_type,) = inverted.keys.types
        self.has_bad_rows = bool(inverted.num_bad_rows or inverted.has_bad_last_row)
        # Text with invalid bytes has no key, yet a table reads it, with U+FFFD in their place.
        self.may_lack_values = (
            self.has_bad_rows and self.key_type == "text" and not inverted.file_format.guesses_text
        )
        self.has_rounded_keys = bool(
            (inverted.evidence[0] | inverted.last_row_evidence) & Evidence.LONG_NUMBER
        )

    @property
    def has_formula_keys(self) -> bool:
        return bool(self._inverted.formula_parts)

    def key_texts(self) -> Iterator[Spans]:
        return key_texts(self._inverted)

    def keyless(self, candidates: Hits) -> Hits:
        """The candidates that are in none of the index's lists."""
        return candidates.without(self._between([(None, None)]).among(candidates))

    def with_keys(self, keys: ValueSet) -> Lists:
        """The lists of the keys in the set. The null key is never among them."""
        if self.key_type != "text":
            keys &= ValueSet([codec.value_bounds(self.key_type)[0]])
        return self._between(list(keys.ranges()))

    def with_listed_keys(self, keys: tuple[int | str, ...]) -> Lists:
        postings = self._inverted.postings
        places = map(np.sort, postings.places(encoded_keys(self._inverted.keys, keys)))
        distinct = (found[np.diff(found, prepend=ABSENT) != 0] for found in places)
        return Lists(zip(self._segments, distinct, strict=True))

    def with_null_key(self) -> Lists:
        return self._between([] if self.key_type == "text" else [(codec.NULL_KEY, codec.NULL_KEY + b"\0")])

    def _between(self, ranges: list[tuple[bytes | None, bytes | None]]) -> Lists:
        single = [low for low, high in ranges if low is not None and high == low + b"\0"]
        wide = [(low or b"", high) for low, high in ranges if low is None or high != low + b"\0"]
        lists = [
            (segment, found[found != ABSENT])
            for segment in self._segments
            for found in [segment.directory.find(spans_of(single))]
        ]
        return Lists(itertools.chain(lists, *itertools.starmap(self._inverted.postings.lists_between, wide)))

    @cached_property
    def _parsed_keys(self) -> tuple[Vector, list[tuple[Segment, Int64s]]]:
        inverted = self._inverted
        batches = [(segment, *entries) for segment in self._segments for entries in segment.entries()]
        keys = concatenated([spans_of([]), *(keys for _, keys, _ in batches)])
        name = inverted.file_format.head.columns[inverted.columns[0]]
        cell_type, parsed = parse_whole(keys, None, inverted.file_format, name)
        vector = Vector(cell_type.kind, parsed.values, parsed.findings.scale, parsed.nulls)
        return vector, [(segment, places) for segment, _, places in batches]

    @property
    def key_values(self) -> Vector:
        """The keys of a text index, read as a stored column would be. A test then runs once per key."""
        return self._parsed_keys[0]

    def with_key_values(self, is_chosen: Mask) -> Lists:
        batches = self._parsed_keys[1]
        ends = itertools.accumulate(len(places) for _, places in batches)
        return Lists(
            (segment, places[is_chosen[end - len(places) : end]])
            for (segment, places), end in zip(batches, ends, strict=True)
        )
