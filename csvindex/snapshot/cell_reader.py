"""Turning one column's cells into a vector.

A cell that is missing, or does not fit its declared type, becomes a null and makes its row a bad one.
"""

from csvindex.dialect.file_format import FileFormat
from csvindex.scan.chunks import Rows
from csvindex.schema.cell_types import CellParser, CellType
from csvindex.schema.findings import Findings
from csvindex.schema.vectors import Vector
from csvindex.snapshot.bad_rows import Fault, too_short, unreadable


class CellReader(CellParser):
    def __init__(self, file_format: FileFormat, column: int) -> None:
        super().__init__(file_format)
        self._column = column
        self._name = file_format.head.columns[column]

    def read(self, cell_type: CellType, rows: Rows) -> tuple[Vector, Findings, list[Fault]]:
        cells, missing = rows.cells[self._column], rows.missing.get(self._column)
        parsed = self.parse(cell_type, cells)
        faults = [] if missing is None else [too_short(missing, self._name)]
        if parsed.unreadable is not None and cell_type.declared:
            faults.append(unreadable(parsed.unreadable, cells, self._name, cell_type.declared))
        return Vector.of(cell_type.kind, parsed, missing), parsed.findings, faults
