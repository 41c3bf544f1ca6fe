"""Turning one column's cells into a vector.

A cell that is missing, or does not fit its declared type, becomes a null and counts as a bad row.
"""

from csvindex.columns.bitmaps import Mask
from csvindex.dialect.file_format import FileFormat
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s
from csvindex.rows.cell_types import CellParser, CellType, Parsed
from csvindex.snapshot.bad_rows import BadRows, too_short, unreadable
from csvindex.table.vectors import Vector


class CellReader(CellParser):
    def __init__(self, file_format: FileFormat, column: int) -> None:
        super().__init__(file_format)
        self._name = file_format.head.columns[column]

    def vector(
        self,
        cell_type: CellType,
        parsed: Parsed,
        cells: Spans,
        missing: Mask | None,
        offsets: Int64s,
        bad_rows: BadRows,
    ) -> Vector:
        faults = [] if missing is None else [too_short(missing, self._name)]
        if parsed.unreadable is not None and cell_type.declared:
            faults.append(unreadable(parsed.unreadable, cells, self._name, cell_type.declared))
        bad_rows.add(offsets, faults)
        nulls = parsed.nulls
        if missing is not None:
            nulls = missing if nulls is None else missing | nulls
        return Vector(cell_type.kind, parsed.values, parsed.findings.scale, nulls)
