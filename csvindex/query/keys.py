"""A scan for keys, which are read and compared exactly as an index does it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from csvindex.dialect.file_format import FileFormat
from csvindex.index.inverted import IndexSpec
from csvindex.index.sink import CellKeys
from csvindex.keys.format import ByteRange, KeyFormat
from csvindex.keys.listed import ABSENT, ListedKeys
from csvindex.keys.text_order import Bound
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s
from csvindex.query.from_file import Sieve, Sifting
from csvindex.query.plan import KeyTest
from csvindex.records import cached_property, record
from csvindex.rows.offsets import Offsets
from csvindex.scan.chunks import Rows
from csvindex.schema.cell_types import EXACT
from csvindex.schema.findings import Findings
from csvindex.schema.vectors import Vector
from csvindex.snapshot.bad_rows import BadRows
from csvindex.values.value_set import ValueSet


class KeyRequest(NamedTuple):
    spec: IndexSpec
    wanted: Callable[
        [KeyFormat], Spans | ByteRange
    ]  # Some keys or a range, once it is known how they are encoded.
    bounds: dict[
        int, list[Bound]
    ]  # For each part that is text and was not named so, where the range cuts it.
    keeps_key_order: bool  # Whether a file's rows come key by key, and not in its own order.


@record()
class WantedKeys:
    keys: KeyFormat
    wanted: Any
    keeps_key_order: bool

    @cached_property
    def _finder(self) -> ListedKeys | ValueSet:
        return (
            ListedKeys(self.wanted) if isinstance(self.wanted, Spans) else ValueSet.of_ranges([self.wanted])
        )

    @property
    def sieve(self) -> type[Sieve]:
        return KeySieve

    def ranks_of(self, keys: Spans) -> Int64s:
        """For each key, its place among the wanted ones, or ABSENT."""
        finder = self._finder
        return finder.numbers_of(keys) if isinstance(finder, ListedKeys) else finder.has_texts(keys) + ABSENT


class KeySieve(Sieve):
    def __init__(self, sifting: Sifting, file_format: FileFormat, candidates: Int64s | None = None) -> None:
        super().__init__(sifting, file_format)
        assert isinstance(sifting.condition, KeyTest)
        self._reads, self._wanted = sifting.condition.reads, sifting.condition.wanted
        columns = tuple(sifting.positions[read] for read in self._reads)
        spellings = tuple(sifting.plan.types[read].spelling for read in self._reads)
        self._cell_keys = CellKeys(file_format, columns, self._wanted.keys, spellings)
        self._ranks: list[Int64s] = []
        self.bad_rows = BadRows()
        if self._wanted.keeps_key_order:  # A later row of an earlier key comes before the rows so far.
            self.offsets.limit = None

    def add(self, rows: Rows) -> None:
        if not len(rows.offsets):
            return
        keys, faults = self._cell_keys.encode(rows)
        self.has_invalid_text |= self._cell_keys.has_invalid_text
        for read, evidence in zip(self._reads, self._cell_keys.evidence, strict=True):
            self.findings[read] |= Findings(evidence=evidence)
        for read, sample in self.samples.items():
            sample.add(rows.cells[self._sifting.positions[read]])
        ranks = self._wanted.ranks_of(keys)
        if (is_bad := self.bad_rows.add(rows.offsets, faults)) is not None:
            ranks[is_bad] = ABSENT
        kept = np.flatnonzero(ranks != ABSENT)
        self.offsets.add(rows.offsets[kept])
        if self.accumulator:  # That of a join.
            self.accumulator.add(Vector(EXACT, ranks[kept]), Vector(EXACT, rows.offsets[kept]))
        if self._wanted.keeps_key_order:
            self._ranks.append(ranks[kept].astype(np.uint32))

    def merged(self, later: Any) -> Any:
        self._ranks += later._ranks
        return super().merged(later)

    def found_offsets(self) -> Offsets | None:
        if (offsets := super().found_offsets()) is None or not self._ranks:
            return offsets
        return Offsets.of(offsets.whole()[np.argsort(np.concatenate(self._ranks), kind="stable")])
