"""A compressed column as a structure of a pass over the file."""

import dataclasses
import functools
import operator
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.names import Column
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s
from csvindex.records import record
from csvindex.scan.chunks import Rows
from csvindex.schema.cell_types import AS_DATES, AS_NUMBERS, DATE, EXACT, TEXT, CellType
from csvindex.schema.findings import Findings
from csvindex.schema.vectors import Vector
from csvindex.snapshot.bad_rows import BadRows
from csvindex.snapshot.cell_reader import CellReader
from csvindex.snapshot.paging import Pager, StoredPage, appended, rewritten, together
from csvindex.storage.budget import Budget
from csvindex.storage.container import Part
from csvindex.values.spelling import TIMESTAMP, Spelling

# Storing a cell takes so many times its size. Python normalises other text in up to four bytes a character.
_ASCII_COPIES, _UNICODE_COPIES = 8, 20
_LONG_CELL_BYTES = 64 << 10


@record()
class StoredSpec:
    """A spec without a column stores the rows' offsets and all the table's `types`. Others have their own."""

    column: Column | None
    types: tuple[tuple[Column, str], ...]

    @classmethod
    def of_column(cls, column: Column, declared: str | None) -> "StoredSpec":
        return cls(column, ((column, declared),) if declared else ())

    @property
    def wanted(self) -> tuple[Column, ...]:
        return () if self.column is None else (self.column,)

    def declared_types(self, file_format: FileFormat) -> dict[int, str]:
        return {file_format.position(column): name for column, name in self.types}

    def start(self, file_format: FileFormat) -> "StoredColumn":
        columns = tuple(map(file_format.position, self.wanted))
        declared = self.declared_types(file_format).get(columns[0]) if columns else "int"
        cell_type = CellType.first_guess(declared, file_format.column(columns[0] if columns else 0))
        return StoredColumn(self, file_format, columns, cell_type)


class StoredSink:
    def __init__(self, stored: "StoredColumn", budget: Budget) -> None:
        self._columns = stored.columns
        self._cell_type = stored.cell_type
        self._reader = CellReader(stored.file_format, stored.columns[0]) if stored.columns else None
        self.pager = Pager(budget)
        self.findings = Findings()
        self.bad_rows = BadRows("given a null")

    @property
    def has_invalid_text(self) -> bool:
        return self._reader is not None and self._reader.has_invalid_text

    def add(self, rows: Rows) -> None:
        if self._reader is None:
            self.pager.add(Vector(EXACT, rows.offsets))
        elif len(rows.offsets):
            vector, findings, faults = self._reader.read(self._cell_type, rows)
            self.findings |= findings
            self.bad_rows.add(rows.offsets, faults)
            self.pager.add(vector)

    def working_bytes(self, rows: Rows) -> Int64s | int:
        """About how much memory it takes to store each of the rows."""
        if self._cell_type.kind != TEXT:
            return 0
        cells = rows.cells[self._columns[0]]
        sizes = cells.ends - cells.starts
        needs = _ASCII_COPIES * sizes
        for row in np.flatnonzero(sizes > _LONG_CELL_BYTES).tolist():
            if cells.data[cells.starts[row] : cells.ends[row]].max() > 0x7F:
                needs[row] = _UNICODE_COPIES * sizes[row]
        return needs

    def seal(self) -> None:
        self.pager.flush()


@record(eq=False)
class StoredColumn:
    spec: StoredSpec
    file_format: FileFormat
    columns: tuple[int, ...]
    cell_type: CellType
    is_tentative: bool = False  # It is set if only the unfinished last row, which may change, needs the type.
    findings: Findings = dataclasses.field(default_factory=Findings)  # They cover only the finished rows.
    scale: int = 0
    finished: tuple[StoredPage, ...] = ()
    last_row: tuple[StoredPage, ...] = ()

    @property
    def pages(self) -> tuple[StoredPage, ...]:
        return self.finished + self.last_row

    @property
    def nbytes(self) -> int:
        return sum(part.unverified.nbytes for part in {page.part for page in self.pages})

    @property
    def has_values(self) -> bool:
        return any(stored.page.bounds is not None for stored in self.pages)

    def texts(self) -> Iterator[Spans]:
        """Yield every text of a text column at least once, a page at a time."""
        return (stored.page.values.words() for stored in self.pages if stored.page.bounds is not None)

    def holds(self, cell_type: CellType) -> bool:
        """Whether its pages give the values that the cells have under this type."""
        own = self.cell_type
        if TEXT in (own.kind, cell_type.kind):  # Only the file can name the rows that misfit a named type.
            return own.kind == TEXT and cell_type.declared in (None, TEXT)
        evidence = -1 if self.last_row else self.findings.evidence  # That of the last row is not on record.
        if own.declared is None and not self.has_values:
            return True
        is_alike = own.kind == cell_type.kind or (own.declared == TIMESTAMP and not self.has_values)
        return is_alike and own.declared == cell_type.declared and cell_type.reads_as(own.spelling, evidence)

    def type_under(self, reading: str | None) -> CellType | None:
        """The type that this reading has in the file, if storing the column has settled that too."""
        own = self.cell_type
        if own.declared or reading not in (AS_NUMBERS, AS_DATES):
            return own if own.declared == reading else None
        if own.kind == TEXT or (reading == AS_DATES and not self.has_values):
            return None
        kind = own.kind if (own.kind == DATE) == (reading == AS_DATES) else TEXT
        # With a pattern for dates, numbers such as 20240131 may be dates too.
        if kind == TEXT and reading == AS_DATES:
            return None
        return dataclasses.replace(own, kind=kind, is_for_question=True)

    @property
    def needs_preview(self) -> bool:
        return bool(self.columns) and self.cell_type.kind != TEXT

    def new_sink(self, budget: Budget) -> StoredSink:
        return StoredSink(self, budget)

    def _findings_with(self, sinks: list[StoredSink]) -> Findings:
        return functools.reduce(operator.or_, (sink.findings for sink in sinks), self.findings)

    def revised(self, sinks: list[StoredSink], last_row: StoredSink | None, *, is_final: bool) -> Self | None:
        if not self.columns:
            return None
        column, findings = self.file_format.column(self.columns[0]), self._findings_with(sinks)
        everything = findings | last_row.findings if last_row else findings
        cell_type = self.cell_type.next_for(everything, column, is_final=is_final)
        if cell_type == self.cell_type:
            return None
        is_certain = cell_type == self.cell_type.next_for(findings, column, is_final=False)
        return dataclasses.replace(
            self.emptied(), cell_type=cell_type, is_tentative=self.is_tentative or not is_certain
        )

    def emptied(self) -> Self:
        return type(self)(self.spec, self.file_format, self.columns, self.cell_type, self.is_tentative)

    def extended(self, sinks: list[StoredSink], last_row: StoredSink | None, budget: Budget) -> Self:
        findings, kind = self._findings_with(sinks), self.cell_type.kind
        scale = max(findings.scale, last_row.findings.scale if last_row else 0)
        new = [page for sink in sinks for page in sink.pager.pages]
        budget.check_pages(len(new), self.file_format.file_name)
        return dataclasses.replace(
            self,
            findings=findings,
            scale=scale,
            finished=appended(self.finished, new, kind, scale, budget),
            last_row=(rewritten(last_row.pager.pages, kind, scale, budget),) if last_row else (),
        )

    def saved(self, budget: Budget) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        pages = together(self.pages, budget)
        meta = {
            "type": "column",
            "spec": dataclasses.asdict(self.spec),
            "columns": self.columns,
            "cell_type": dataclasses.asdict(self.cell_type),
            "is_tentative": self.is_tentative,
            "findings": dataclasses.asdict(self.findings),
            "scale": self.scale,
            "has_last_row": bool(self.last_row),
        }
        if self.finished and self.finished[-1].text_bytes is not None:  # A refresh may add to that page.
            meta["last_page_text_bytes"] = self.finished[-1].text_bytes
        table = np.array([(page.start, page.end, page.rows, page.is_trimmed) for page in pages], np.int64)
        return meta, {
            "pages": pages[0].part.unverified if pages else np.empty(0, np.uint8),
            "table": table.ravel(),
        }


def restore_column(
    file_format: FileFormat, meta: dict[str, Any], parts: Mapping[str, Part], memory_limit: int | None
) -> StoredColumn:
    cell_type = CellType(**meta["cell_type"] | {"spelling": Spelling(**meta["cell_type"]["spelling"])})
    if (column := meta["spec"]["column"]) is None:
        spec = StoredSpec(None, tuple((typed, name) for typed, name in meta["spec"]["types"]))
    else:
        spec = StoredSpec.of_column(column, cell_type.declared)
    table = parts["table"].verified().reshape(-1, 4).tolist()
    num_finished = len(table) - meta["has_last_row"]
    text_bytes = {num_finished - 1: meta.get("last_page_text_bytes")}
    pages = tuple(
        StoredPage(parts["pages"], start, end, rows, meta["scale"], bool(is_trimmed), text_bytes.get(number))
        for number, (start, end, rows, is_trimmed) in enumerate(table)
    )
    state = (meta["is_tentative"], Findings(**meta["findings"]), meta["scale"])
    return StoredColumn(
        spec,
        file_format,
        tuple(meta["columns"]),
        cell_type,
        *state,
        pages[:num_finished],
        pages[num_finished:],
    )
