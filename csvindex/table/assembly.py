"""A table that is put together from the indexes and tables that were built for one file."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from csvindex.index.inverted import InvertedIndex
from csvindex.rows.cell_types import EXACT
from csvindex.rows.column_scan import scan_column
from csvindex.rows.file import IndexedFile
from csvindex.rows.survey import Surveys
from csvindex.scan.chunks import Rows
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import AccessStructure
from csvindex.storage.budget import Budget
from csvindex.table.hits import Grid
from csvindex.table.paging import Pager, StoredPage
from csvindex.table.stored_column import StoredColumn, StoredSpec
from csvindex.table.vectors import Vector
from csvindex.table.view import View


class Uses(NamedTuple):
    """What a query does with the columns at these positions."""

    tested: set[int]
    summed: set[int]
    maybe_text: set[int]  # In a test that text could meet too: against text, another column or null.
    types: Mapping[int, str]


class Offer(NamedTuple):
    """A structure that can answer for a column, and the type that this names for it."""

    structure: AccessStructure
    declared: str | None


def offers_of(snapshot: Snapshot, uses: Uses) -> list[Offer]:
    """Its structures for the columns that are used, but for those of another type than is asked for."""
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
            if keys.types[0] != "text" or (structure.spec.named_text and (offsets or column in uses.types)):
                declared = declared or keys.types[0]
        if uses.types.get(column, declared) == declared:
            offers.append(Offer(structure, declared))
    return offers


def _may_change_answers(index: InvertedIndex, uses: Uses) -> bool:
    """Whether a key type that the query has not named reads the column otherwise than it would."""
    (column,), (key_type,) = index.columns, index.spec.keys.types
    if key_type == "text" or column in uses.types:
        return False
    has_bad_rows = bool(index.num_bad_rows or index.has_bad_last_row)
    return has_bad_rows or key_type == "float" or (key_type == "int" and column in uses.maybe_text)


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
