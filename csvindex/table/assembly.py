"""A table that is put together from the indexes and tables that were built for one file."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from csvindex.columns.value_set import INT64_MAX
from csvindex.errors import CsvFormatError
from csvindex.index.inverted import InvertedIndex
from csvindex.rows.cell_types import AS_NUMBERS, EXACT, TEXT, CellType, Sign
from csvindex.rows.column_scan import scan_column
from csvindex.rows.file import IndexedFile
from csvindex.rows.survey import Surveys
from csvindex.scan.chunks import Rows
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import AccessStructure
from csvindex.storage.budget import Budget
from csvindex.table.domains import key_domain, value_set
from csvindex.table.from_index import IndexedColumn
from csvindex.table.hits import Grid
from csvindex.table.paging import Pager, StoredPage
from csvindex.table.stored_column import StoredColumn, StoredSpec
from csvindex.table.text_values import type_of_texts
from csvindex.table.vectors import Vector
from csvindex.table.view import View
from csvindex.values.spelling import AMBIGUOUS, TIMESTAMP, Evidence

_PREVIEW_BYTES = 128 << 10


class Uses(NamedTuple):
    """What a query does with the columns at these positions."""

    tested: set[int]
    summed: set[int]
    maybe_text: set[int]  # In a test that text could meet too: against text, another column or null.
    only_text: set[int]  # In a test that only text can meet: against text that is no date.
    types: Mapping[int, str]


class Offer(NamedTuple):
    """A structure that can answer for a column, and the type that it was told to give that column."""

    structure: AccessStructure
    declared: str | None


def offers_of(snapshot: Snapshot, uses: Uses) -> list[Offer]:
    """The snapshot's structures for the columns that are used, unless the query names another type."""
    offsets = _offsets_of(snapshot)
    own_types = offsets.spec.declared_types(snapshot.file_format) if offsets else {}
    offers = []
    for structure in snapshot.structures:
        if len(structure.columns) != 1 or (column := structure.columns[0]) not in uses.tested | uses.summed:
            continue
        declared = own_types.get(column)
        if isinstance(structure, InvertedIndex):
            keys = structure.spec.keys
            if keys.is_composite or (keys.types[0] == "text" and keys.match != "trimmed"):
                continue
            if not offsets and (column not in uses.tested or _may_change_answers(structure, uses)):
                continue
            if keys.types[0] != "text" or column in uses.types or (offsets and structure.spec.named_text):
                declared = declared or keys.types[0]
        if uses.types.get(column, declared) == declared:
            offers.append(Offer(structure, declared))
    return offers


def _may_change_answers(index: InvertedIndex, uses: Uses) -> bool:
    """Whether the index's key type, which the query has not named, may differ from the inferred type."""
    (column,), (key_type,) = index.columns, index.spec.keys.types
    if key_type == "text" or column in uses.types:
        return False
    if index.num_bad_rows or index.has_bad_last_row or key_type == "float":
        return True
    evidence = index.evidence[0] | index.last_row_evidence
    if key_type == "int":  # Its cells may be text as 007 is, decimals such as 1.0, or in doubt as 1,000 is.
        return column in uses.maybe_text | uses.summed or bool(
            evidence & (AMBIGUOUS | Evidence.LEADING_ZEROS)
        )
    if key_type == TIMESTAMP:  # Inference makes these cells text, or dates if none has a time of day.
        return column in uses.maybe_text or not evidence & Evidence.TIME_OF_DAY
    return False


def reads_as_inferred(view: View, uses: Uses) -> bool:
    """Whether the view reads each tested column as a new table would, and so refuses the same tests."""
    for column in uses.tested - uses.types.keys() - view.stored.keys():
        indexed = view.indexed.get(column)
        if indexed and indexed.key_type != "text":
            if not _fits_key_type(view.snapshot, column, indexed):
                return False
        elif column in uses.only_text and column not in view.declared and not is_text(view, column):
            return False
    return True


def is_text(view: View, column: int) -> bool | None:
    """None if the column is stored and blank. The search ends at the first sign of text."""
    if stored := view.stored.get(column):
        return None if stored.is_blank else stored.cell_type.kind == TEXT
    if declared := view.declared.get(column):
        return declared == TEXT
    file_format, indexed = view.snapshot.file_format, view.indexed.get(column)
    try:
        if indexed and not indexed.may_lack_values:
            name = file_format.head.columns[column]
            found = type_of_texts(indexed.key_texts, None, file_format, name)
        else:
            found = view.surveys.column_type(view.snapshot, column, None)
    except CsvFormatError:  # A new table raises it too, and names the lines.
        return False
    return found.cell_type.kind == TEXT


def _fits_key_type(file: IndexedFile, column: int, indexed: IndexedColumn) -> bool:
    """Inference reads 007 as text and 20240131 as an int. Keys do not show that, so the first rows must."""
    start, as_number = file.file_format.head.data_start, CellType.first_guess(AS_NUMBERS, file.file_format)
    end = min(start + _PREVIEW_BYTES, file.rows_end)
    sinks, _ = scan_column(file, column, start, end, lambda: _Signs(column, as_number), end == file.rows_end)
    if any(sink.signs & Sign.NEEDS_TEXT for sink in sinks):
        return False
    if indexed.key_type == "int":
        in_64_bits = value_set("between", (-INT64_MAX, INT64_MAX), key_domain("int"))
        has_values = indexed.with_null_key().num_rows < file.num_rows + file.has_last_row
        return has_values and not indexed.with_keys(~in_64_bits).num_rows
    return any(sink.signs & Sign.UNREADABLE for sink in sinks)


class _Signs:
    def __init__(self, column: int, cell_type: CellType) -> None:
        self._column, self._cell_type = column, cell_type
        self.signs = 0

    def add(self, rows: Rows) -> None:
        if len(rows.offsets):
            self.signs |= self._cell_type.parse(rows.cells[self._column]).findings.signs


def assembled(snapshots: Sequence[Snapshot], uses: Uses) -> tuple[View, list[Snapshot]]:
    """A view of the indexes and of the table that offers most, and the snapshots that it uses."""
    tables = [snapshot for snapshot in snapshots if _offsets_of(snapshot)]
    best = max(tables, key=lambda table: len(offers_of(table, uses)), default=None)
    # A table's columns share its pages, so those of two tables cannot be mixed.
    candidates = [*filter(None, [best]), *(snapshot for snapshot in snapshots if snapshot not in tables)]
    base, used = candidates[0], []
    declared: dict[int, str | None] = dict(uses.types)
    chosen: dict[tuple[type, int], AccessStructure] = {}
    for snapshot in (one for one in candidates if _rows_of(one) == _rows_of(base)):
        num_chosen = len(chosen)
        for structure, own_type in offers_of(snapshot, uses):
            if declared.setdefault(structure.columns[0], own_type) == own_type:
                chosen.setdefault((type(structure), structure.columns[0]), structure)
        used += [snapshot] * (len(chosen) > num_chosen)
    spec = StoredSpec(None, tuple((column, name) for column, name in declared.items() if name))
    offsets = dataclasses.replace(_offsets_of(base) or spec.start(base.file_format), spec=spec)
    whole = dataclasses.replace(base, structures=(offsets, *chosen.values()))
    return View(whole, Surveys(), None if best else _LateGrid(base)), used


def _offsets_of(snapshot: Snapshot) -> StoredColumn | None:
    return first if isinstance(first := snapshot.structures[0], StoredColumn) else None


def _rows_of(file: IndexedFile) -> object:
    """What two snapshots of one file must share if their offsets are to mean the same rows."""
    head = file.file_format.head
    return head.dialect, head.columns, head.data_start, file.rows_end, file.num_rows


class _OffsetPager(Pager):
    def add(self, rows: Rows) -> None:  # type: ignore[override]
        super().add(Vector(EXACT, rows.offsets))


class _LateGrid(Grid):
    """An index does not list the rows that it lacks, so a step that needs all rows reads the file."""

    def __init__(self, file: IndexedFile) -> None:
        self._file = file
        self.num_rows = file.num_rows + file.has_last_row

    @cached_property
    def offset_pages(self) -> list[StoredPage]:  # type: ignore[override]
        file, budget = self._file, Budget(1)
        start = file.file_format.head.data_start
        pagers, _ = scan_column(file, 0, start, file.rows_end, lambda: _OffsetPager(budget), True)
        for pager in pagers:
            pager.flush()
        return [page for pager in pagers for page in pager.pages]
