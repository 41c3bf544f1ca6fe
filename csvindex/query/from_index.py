"""Tests answered from an index's lists."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from csvindex.btree.page_lists import SHORT
from csvindex.btree.pages import ABSENT
from csvindex.index.inverted import InvertedIndex
from csvindex.index.jobs import Job
from csvindex.index.postings import decoded
from csvindex.index.segment import Segment
from csvindex.keys import codec
from csvindex.lists.scary_plus import SCARY_PLUS
from csvindex.native.memory import Spans, spans_of
from csvindex.native.primitives import Int64s
from csvindex.query.constant_tests import ConstantTests
from csvindex.query.domains import key_domain, value_set
from csvindex.query.expressions import PATTERNS
from csvindex.query.hits import Hits, union
from csvindex.schema.cell_types import DATE, EXACT, FLOAT, TEXT, CellType
from csvindex.schema.findings import Findings, Shown, Sign
from csvindex.schema.resolver import shown_by
from csvindex.schema.vectors import Vector
from csvindex.values.spelling import TIME_TYPES, TIMESTAMP, Evidence
from csvindex.values.value_set import INT64_MAX, ValueSet

# Each list is walked beside all the candidates, so with more lists it is faster to decode and sort them.
_MAX_SKIPPED_LISTS = 16
_KEYS_PER_LOOKUP = 16  # Reading so many keys as numbers costs as much as spelling and finding one.
_KINDS_OF_KEYS = {"int": (EXACT,), "float": (EXACT, FLOAT), "date": (DATE,), TIMESTAMP: TIME_TYPES}

Places = Iterable[tuple[Segment, Int64s]]


class Lists:
    """Some lists of an index, as places in its segments."""

    def __init__(self, inverted: InvertedIndex, lists: Places) -> None:
        self._job = Job.in_file_order(inverted.postings.layout, lists)
        self._can_skip = inverted.postings.layout is SCARY_PLUS
        self.num_rows = self._job.num_values

    def among(self, candidates: Hits) -> Hits:
        grid, known, batches = candidates.grid, candidates.known_offsets, self._job.batches
        if (
            known is not None
            and self._can_skip
            and sum(len(one.targets) for one in batches) <= _MAX_SKIPPED_LISTS
        ):
            from csvindex.lists.skipping import mark_members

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


def is_usable(inverted: InvertedIndex) -> bool:
    """Whether each key stands for one text of one column, or for one value."""
    keys = inverted.spec.keys
    return not keys.is_composite and (keys.types[0] != "text" or keys.match != "caseless")


class IndexedColumn:
    def __init__(self, inverted: InvertedIndex) -> None:
        self.inverted = inverted
        self._segments = inverted.postings.segments
        (self._key_type,) = inverted.spec.keys.types
        self.has_bad_rows = bool(inverted.num_bad_rows or inverted.has_bad_last_row)
        self._evidence = inverted.evidence[0] | inverted.last_row_evidence
        # Text with invalid bytes has no key, yet a question reads it, with U+FFFD in their place.
        lacks_texts = self.has_bad_rows and not inverted.file_format.guesses_text
        self.has_texts = self._key_type == "text" and not lacks_texts
        self._key_values: dict[CellType, list[tuple[Vector, Segment, Int64s]]] = {}

    def texts(self) -> Iterator[Spans]:
        return (keys for segment in self._segments for keys in segment.keys())  # noqa: SIM118 (it is no dict)

    def holds(self, cell_type: CellType) -> bool:
        """Whether the keys give the values that the cells have under this type."""
        if self._key_type == "text":
            return self.has_texts
        if cell_type.kind not in _KINDS_OF_KEYS[self._key_type]:
            return False
        if not cell_type.reads_as(self.inverted.spellings[0], self._evidence):
            return False
        if (
            self._key_type == "float"
            and cell_type.declared != "float"
            and self._evidence & Evidence.LONG_NUMBER
        ):
            return False
        if cell_type.declared:  # A cell that does not fit is a null, and is in no list.
            return self._key_type == cell_type.key_type
        # Inference reads 007 as text, which keys do not show.
        return (
            not self.has_bad_rows
            and (cell_type.is_for_question or cell_type.is_dated)
            and not self._has_long_ints()
        )

    def _has_long_ints(self) -> bool:
        beyond = self._key_type == "int" and ~value_set("between", (-INT64_MAX, INT64_MAX), key_domain("int"))
        return bool(beyond and self._with_keys(beyond).num_rows)

    def shown(self, cell_type: CellType) -> Shown:
        """What the cells show under a type that it holds. Typed keys do not tell the number of decimals."""
        if self._key_type != "text":
            has_value = self._null_key().num_rows < self.inverted.postings.num_rows
            return Shown(Findings(Sign.HAS_VALUE * has_value, self._evidence))
        return (
            Shown(self.inverted.key_findings)
            if self._has_plain_ints(cell_type)
            else shown_by(self.texts(), cell_type)
        )

    def has_record_for(self, cell_type: CellType) -> bool:
        """Whether `shown` reads no keys."""
        return self.holds(cell_type) and (self._key_type != "text" or self._has_plain_ints(cell_type))

    def _has_plain_ints(self, cell_type: CellType) -> bool:
        return cell_type.kind == EXACT and not self.inverted.key_findings.signs & Sign.NOT_PLAIN

    def lists(self, tests: ConstantTests, cell_type: CellType, has_grid: bool) -> Lists | None:
        """The lists of the keys that pass, or None if the keys cannot tell."""
        wants_nulls = tests.first.symbol == "is_null" and not tests.first.is_negated
        if not self.holds(cell_type) or (wants_nulls and self.has_bad_rows and not has_grid):
            return None
        if self._key_type == "float" and cell_type.kind == EXACT and tests.outdo_floats:
            return None
        is_direct = self._key_type != "text" or (
            cell_type.kind == TEXT and self.inverted.spec.keys.match == "trimmed"
        )
        if not is_direct or tests.first.symbol in PATTERNS:
            return self._by_spelling(tests, cell_type) or self._by_every_key(tests, cell_type)
        if tests.first.symbol == "is_null":
            return self._null_key() if wants_nulls else self._with_keys(~ValueSet([]))
        if tests.is_one_list_of({"int": int, "text": str}.get(self._key_type)):
            from csvindex.index.bulk_keys import encoded_keys

            return self._with_listed(encoded_keys(self.inverted.keys, tests.first.known))
        key_type = cell_type.kind if self._key_type == TIMESTAMP else self._key_type
        return self._with_keys(tests.values(cell_type.kind, 0, key_type))

    def with_keyless(self, hits: Hits, candidates: Hits) -> Hits:
        """Add the candidates that are in none of the lists."""
        keyless = candidates.without(self._between([(None, None)]).among(candidates))
        return union(candidates.grid, [hits, keyless])

    def _by_spelling(self, tests: ConstantTests, cell_type: CellType) -> Lists | None:
        """Among plain whole numbers each number has one spelling, so a few can simply be looked up."""
        if tests.first.symbol == "is_null" or not self._has_plain_ints(cell_type):
            return None
        most = self.inverted.key_findings.magnitude
        ranges = list((tests.values(EXACT) & ValueSet([-most, most + 1])).ranges())
        num_keys = sum(segment.sizes.num_keys for segment in self._segments)
        if sum(high - low for low, high in ranges) > max(len(ranges), num_keys // _KEYS_PER_LOOKUP):
            return None
        nulls = {text.strip() for text in cell_type.spelling.null_values}
        texts = map(str, itertools.chain.from_iterable(itertools.starmap(range, ranges)))
        return self._with_listed(spans_of([text.encode() for text in texts if text not in nulls]))

    def _by_every_key(self, tests: ConstantTests, cell_type: CellType) -> Lists | None:
        """The keys are read as cells are, so a test runs once for each key."""
        if cell_type.kind == TEXT:
            entries = ((segment, *entry) for segment in self._segments for entry in segment.entries())
            return Lists(
                self.inverted,
                ((one, places[tests.hold(Vector(TEXT, keys))]) for one, keys, places in entries),
            )
        if cell_type not in self._key_values:
            batches = []
            for segment in self._segments:
                for keys, places in segment.entries():
                    if (parsed := cell_type.parse(keys)).unreadable is not None and cell_type.declared:
                        return None  # Only the file can name the rows that are given a null.
                    batches.append((Vector.of(cell_type.kind, parsed).copied(), segment, places))
            self._key_values[cell_type] = batches
        batches = self._key_values[cell_type]
        return Lists(
            self.inverted, ((segment, places[tests.hold(values)]) for values, segment, places in batches)
        )

    def _with_keys(self, keys: ValueSet) -> Lists:
        """The null key is never among them."""
        if self._key_type != "text":
            keys &= ValueSet([codec.value_bounds(self.inverted.keys.types[0])[0]])
        return self._between(list(keys.ranges()))

    def _with_listed(self, keys: Spans) -> Lists:
        places = map(np.sort, self.inverted.postings.places(keys))
        distinct = (found[np.diff(found, prepend=ABSENT) != 0] for found in places)
        return Lists(self.inverted, zip(self._segments, distinct, strict=True))

    def _null_key(self) -> Lists:
        return self._between([] if self._key_type == "text" else [(codec.NULL_KEY, codec.NULL_KEY + b"\0")])

    def _between(self, ranges: list[tuple[bytes | None, bytes | None]]) -> Lists:
        single = [low for low, high in ranges if low is not None and high == low + b"\0"]
        wide = [(low or b"", high) for low, high in ranges if low is None or high != low + b"\0"]
        lists = [
            (segment, found[found != ABSENT])
            for segment in self._segments
            for found in [segment.directory.find(spans_of(single))]
        ]
        wide_lists = itertools.starmap(self.inverted.postings.lists_between, wide)
        return Lists(self.inverted, itertools.chain(lists, *wide_lists))
