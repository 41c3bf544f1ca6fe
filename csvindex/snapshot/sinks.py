"""What one range of a pass collects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from csvindex.native.primitives import Int64s
from csvindex.scan.chunks import Rows
from csvindex.snapshot.doubts import Doubts
from csvindex.snapshot.structure import AccessStructure, StructureSink
from csvindex.storage.budget import Budget

if TYPE_CHECKING:
    from csvindex.snapshot.paging import Pager


@runtime_checkable
class _PagedSink(Protocol):
    """The sink of a stored column. The pages of all of them must end at the same rows."""

    pager: "Pager"

    def working_bytes(self, rows: Rows) -> Int64s | int: ...


class Sinks:
    """A sink for each structure, over one range."""

    def __init__(self, structures: Sequence[AccessStructure], budget: Budget) -> None:
        self.each: list[StructureSink] = [structure.new_sink(budget) for structure in structures]
        self.num_rows = 0
        self.doubts = Doubts()
        self._budget = budget
        self._paged = [sink for sink in self.each if isinstance(sink, _PagedSink)] if budget.limit else []

    def add(self, rows: Rows) -> None:
        if self._paged and len(rows.offsets):
            needs = np.atleast_1d(sum(sink.working_bytes(rows) for sink in self._paged))
            row = needs.argmax()
            self._budget.check_row(int(needs[row]), f"the text of the row at byte {rows.offsets[row]:,}")
        self.num_rows += len(rows.offsets)
        if rows.in_doubt:
            self.doubts.add(rows.in_doubt)
        for sink in self.each:
            sink.add(rows)
        if self._paged:
            self._end_pages(self._budget.page_text_bytes)

    def seal(self) -> None:
        self._end_pages(0)
        for sink in self.each:
            sink.seal()

    def _end_pages(self, least_text_bytes: int) -> None:
        if (text_bytes := sum(sink.pager.waiting_text_bytes for sink in self._paged)) >= least_text_bytes:
            for sink in self._paged:
                sink.pager.flush(text_bytes)
