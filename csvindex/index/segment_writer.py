"""Writing a segment a batch of pages at a time, within a budget."""

import numpy as np

from csvindex.btree.pages import Pages
from csvindex.index.segment import Segment, closing_bytes
from csvindex.lists.layout import Layout
from csvindex.native.primitives import Int64s
from csvindex.storage.budget import Budget, Output


class SegmentWriter:
    def __init__(self, layout: Layout, budget: Budget, expected_bytes: int) -> None:
        self._layout = layout
        self._output = Output(budget, expected_bytes)
        self._positions: list[Int64s] = []

    def append(self, pages: Pages) -> None:
        """The pages are not padded, and their keys follow those already written."""
        self._positions.append(pages.positions + self._output.size)
        self._output.append(pages.data)

    def finished(self, num_rows: int) -> Segment:
        size = self._output.size
        for part in closing_bytes(size, np.concatenate(self._positions)):
            self._output.append(part)
        return Segment.of(self._layout, self._output.finished(), size, num_rows)
