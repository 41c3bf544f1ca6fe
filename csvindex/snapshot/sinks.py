"""What one range of a pass collects."""

from collections.abc import Sequence

from csvindex.scan.chunks import Rows
from csvindex.snapshot.doubts import Doubts
from csvindex.snapshot.structure import AccessStructure, StructureSink
from csvindex.storage.budget import Budget


class Sinks:
    """A sink for each structure, over one range."""

    def __init__(self, structures: Sequence[AccessStructure], budget: Budget) -> None:
        self.each: list[StructureSink] = [structure.new_sink(budget) for structure in structures]
        self.num_rows = 0
        self.doubts = Doubts()

    def add(self, rows: Rows) -> None:
        self.num_rows += len(rows.offsets)
        if rows.in_doubt:
            self.doubts.add(rows.in_doubt)
        for sink in self.each:
            sink.add(rows)

    def seal(self) -> None:
        for sink in self.each:
            sink.seal()
