"""What is known of one file without reading it: its indexes and its stored columns, from any saved files."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, cast

from csvindex.index.inverted import InvertedIndex
from csvindex.keys.text_order import Sample
from csvindex.native.memory import Spans, concatenated, spans_of
from csvindex.query.from_index import IndexedColumn, is_usable
from csvindex.query.hits import Grid
from csvindex.schema.cell_types import TEXT, CellType
from csvindex.schema.findings import Findings, Shown, Sign
from csvindex.schema.resolver import shown_by, shown_in
from csvindex.snapshot.snapshot import Snapshot

if TYPE_CHECKING:
    from csvindex.rows.survey import Surveys
    from csvindex.snapshot.stored_column import StoredColumn


def offered(snapshot: Snapshot) -> set[int]:
    """The positions of the columns that it may answer for."""
    usable = (one for one in snapshot.structures if not isinstance(one, InvertedIndex) or is_usable(one))
    return {column for structure in usable for column in structure.columns}


def serves(columns: tuple[str, ...], positions: Collection[int], snapshot: Snapshot) -> bool:
    """Whether it has this header, and may answer for one of the columns at these positions."""
    return snapshot.file_format.head.columns == columns and not offered(snapshot).isdisjoint(positions)


def offsets_column(snapshot: Snapshot) -> StoredColumn | None:
    """A table's first structure, which has the offsets of all the rows and the types that were named."""
    return next((cast("StoredColumn", first) for first in snapshot.structures[:1] if not first.columns), None)


def has_same_rows(one: Snapshot, other: Snapshot) -> bool:
    """Whether the offsets of two snapshots of one file mean the same rows."""
    first, second = (
        (head.dialect, head.columns, head.data_start, file.rows_end, file.num_rows)
        for file in (one, other)
        for head in [file.file_format.head]
    )
    return first == second


class Holdings:
    def __init__(self, file: Snapshot, surveys: Callable[[], Surveys] | None = None) -> None:
        self.file = dataclasses.replace(file, structures=())
        self.grid = Grid(None, file.num_rows + file.has_last_row)
        self.stored: dict[int, StoredColumn] = {}
        self.indexes: dict[int, list[IndexedColumn]] = {}
        self.paths: dict[Any, str] = {}  # For a structure, the saved file that it came from.
        self._surveys = surveys
        self._samples: dict[int, Sample] = {}
        self._few_texts: dict[int, Spans] = {}

    def take(self, snapshots: Sequence[tuple[str, Snapshot]], positions: Collection[int]) -> Holdings:
        """Take the indexes, and the columns of the table that has most of those wanted.

        A table's columns share its pages, so those of two tables cannot be mixed.
        """
        for path, snapshot in sorted(
            snapshots, key=lambda pair: -len(offered(pair[1]).intersection(positions))
        ):
            if not has_same_rows(snapshot, self.file):
                continue
            offsets = offsets_column(snapshot) if not self.grid.has_pages else None
            if offsets:
                self.grid = Grid(offsets.pages, self.grid.num_rows)
            for structure in snapshot.structures:
                if isinstance(structure, InvertedIndex):
                    if is_usable(structure):
                        self.indexes.setdefault(structure.columns[0], []).append(IndexedColumn(structure))
                elif offsets and structure.columns:
                    self.stored[structure.columns[0]] = cast("StoredColumn", structure)
                self.paths[structure] = path
        return self

    def surveys(self) -> Surveys:
        if self._surveys is None:
            from csvindex.rows.survey import Surveys

            own = Surveys()
            self._surveys = lambda: own
        return self._surveys()

    def _texts_of(self, position: int) -> tuple[StoredColumn | None, InvertedIndex | None]:
        """What has every text of the column."""
        stored = self.stored.get(position)
        index = next((index.inverted for index in self.indexes.get(position, ()) if index.has_texts), None)
        return stored if stored and stored.cell_type.kind == TEXT else None, index

    def few_texts(self, position: int) -> Spans | None:
        """Some texts of the column, if that takes no reading of the file."""
        stored, index = self._texts_of(position)
        if position not in self._few_texts and index:
            from csvindex.index.key_order import spaced_texts

            self._few_texts[position] = concatenated([spans_of([]), *spaced_texts(index)])
        return next(stored.texts(), spans_of([])) if stored and not index else self._few_texts.get(position)

    def sample(self, position: int) -> Sample | None:
        stored, index = self._texts_of(position)
        if position not in self._samples and (stored or index):
            from csvindex.index.key_order import key_sample

            self._samples[position] = key_sample(index) if index else Sample(stored.texts() if stored else ())
        return self._samples.get(position)

    def pages(self, position: int, cell_type: CellType) -> StoredColumn | None:
        """The stored column, if it gives the values that the cells have under this type."""
        stored = self.stored.get(position)
        return stored if stored and stored.holds(cell_type) else None

    def shown(self, position: int, cell_type: CellType, *, only_tests: bool) -> Shown | None:
        """What the whole column shows, if that is on record or can be found in memory."""
        stored = self.pages(position, cell_type)
        if stored and stored.cell_type.kind != TEXT:
            found = stored.findings | Findings(Sign.HAS_VALUE * stored.has_values, scale=stored.scale)
            if stored.last_row:  # It may be all that shows the decimal mark, and it is not on record.
                from csvindex.rows.survey import findings_between

                found |= findings_between(
                    self.file, [(position, cell_type)], self.file.resume, self.file.rows_end
                )[0]
            return shown_in(self.file.file_format, Shown(found))
        for index in self.indexes.get(position, ()):
            if index.has_texts or (only_tests and index.holds(cell_type)):
                return shown_in(self.file.file_format, index.shown(cell_type))
        return shown_in(self.file.file_format, shown_by(stored.texts(), cell_type)) if stored else None
