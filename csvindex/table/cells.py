"""From one column's cells to a vector: what is not there or cannot be read is a null, and a bad row."""

from csvindex.columns.bitmaps import Mask
from csvindex.dialect.file_format import FileFormat
from csvindex.keys.text import text_keys
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s
from csvindex.snapshot.bad_rows import BadRows, too_short, unreadable
from csvindex.table.cell_types import TEXT, CellType, Parsed
from csvindex.table.vectors import Vector


class CellReader:
    def __init__(self, file_format: FileFormat, column: int) -> None:
        self._name = file_format.head.columns[column]
        self._file_format = file_format
        self.has_invalid_text = False

    def valid(self, cells: Spans) -> Spans:
        """Valid UTF-8."""
        texts, has_invalid = text_keys(cells, "exact", self._file_format.decode_cells)
        self.has_invalid_text |= has_invalid
        return texts

    def parse(self, cell_type: CellType, cells: Spans) -> Parsed:
        """A number may hold a no-break space in Windows-1252, which reads only once it is decoded."""
        if cell_type.kind != TEXT and (parsed := cell_type.parse(cells)).unreadable is None:
            return parsed
        return cell_type.parse(self.valid(cells))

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
