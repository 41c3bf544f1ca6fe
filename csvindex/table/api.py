"""`Table`, `build_table` and `load_table`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Unpack

from csvindex.catalog.saved import RESTORERS
from csvindex.dialect.head import head_of
from csvindex.dialect.names import Column, ColumnFinder, ColumnTypes
from csvindex.dialect.options import ReadArguments, read_options
from csvindex.index.api import Index
from csvindex.index.arguments import checked_column, index_spec
from csvindex.index.inverted import InvertedIndex
from csvindex.query.expressions import Expression
from csvindex.query.scope import Scope, checked_types, table_scope
from csvindex.snapshot.handle import SnapshotHandle
from csvindex.snapshot.passes import built
from csvindex.snapshot.refresh import SnapshotHolder
from csvindex.snapshot.saving import Flat, default_path, open_snapshot, unflattened
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.stored_column import StoredColumn, StoredSpec
from csvindex.snapshot.structure import Spec
from csvindex.source.location import Location, PathLike, StorageOptions
from csvindex.table.selection import Selection, selected


@dataclass(frozen=True)
class TableStats:
    rows: int
    column_bytes: int  # The `store` columns.
    index_bytes: int
    total_bytes: int  # The two above, the rows' offsets, and the hashes that notice a changed file.
    doubtful_rows: int = 0  # Rows of an unusual width, or with quotes in odd places.


class Table(SnapshotHandle):
    """Indexes and compressed columns over one CSV file. `build_table` and `load_table` make one."""

    _KIND = "table"

    def __init__(self, holder: SnapshotHolder) -> None:
        super().__init__(holder)
        self._last_scope: Scope | None = None
        self._indexes = {
            structure.spec.wanted if structure.spec.keys.is_composite else structure.spec.wanted[0]: Index(
                holder, slot
            )
            for slot, structure in enumerate(holder.snapshot.structures)
            if isinstance(structure, InvertedIndex)
        }

    @property
    def _scope(self) -> Scope:
        scope, snapshot = self._last_scope, self._holder.snapshot
        if scope is None or scope.table is not snapshot:
            scope = self._last_scope = table_scope(snapshot, self._holder.surveys)
        return scope

    @property
    def indexes(self) -> Mapping[Column | tuple[Column, ...], Index]:
        """The table's indexes, under the names that were passed as `index`. They refresh with the table."""
        return MappingProxyType(self._indexes)

    @property
    def types(self) -> dict[str, str]:
        """The type of each stored column, under the name that it has in `rows`."""
        snapshot = self._holder.snapshot
        names = snapshot.file_format.field_names
        return {
            names[stored.columns[0]]: stored.cell_type.name(stored.scale) for stored in _stored(snapshot)[1:]
        }

    def where(self, condition: Expression | str | None = None) -> Selection:
        """The rows that meet a condition: `col("qty") < 24`, or text such as "qty < 24". None selects all."""
        selection = selected(self._scope, condition)
        selection._search.found(with_offsets=True)  # A table answers at once.
        return selection

    def stats(self) -> TableStats:
        snapshot = self._holder.snapshot
        offsets, *stored = _stored(snapshot)
        column_bytes = sum(column.nbytes for column in stored)
        indexes = (structure for structure in snapshot.structures if isinstance(structure, InvertedIndex))
        index_bytes = sum(
            segment.directory.nbytes() for index in indexes for segment in index.postings.segments
        )
        total_bytes = column_bytes + index_bytes + offsets.nbytes + snapshot.fingerprint.nbytes
        return TableStats(
            self._num_rows_in(snapshot), column_bytes, index_bytes, total_bytes, snapshot.doubtful_rows
        )

    def _default_path(self, snapshot: Snapshot) -> str:
        header = snapshot.file_format.head.columns
        names = [header[column] for structure in snapshot.structures for column in structure.columns]
        return default_path(snapshot.location, names, ".table")

    def _num_rows_in(self, snapshot: Snapshot) -> int:
        return snapshot.num_rows + snapshot.has_last_row

    def _unpickler(self) -> Callable[[Flat], "Table"]:
        return _unpickle_table

    def __repr__(self) -> str:
        snapshot = self._holder.snapshot
        return f"<Table of {snapshot.file_format.file_name!r}: {self._num_rows_in(snapshot):,} rows>"


def _stored(snapshot: Snapshot) -> list[StoredColumn]:
    """The rows' offsets, and then the stored columns."""
    return [structure for structure in snapshot.structures if isinstance(structure, StoredColumn)]


def _unpickle_table(flat: Flat) -> Table:
    return Table(SnapshotHolder(unflattened(flat, RESTORERS)))


def _listed(columns: Any) -> list[Any]:
    return (
        list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str | bytes) else [columns]
    )


def _checked_key(key: Any) -> Column | tuple[Column, ...]:
    return tuple(map(checked_column, key)) if isinstance(key, list | tuple) else checked_column(key)


def build_table(
    path: PathLike,
    *,
    index: Iterable[Column | tuple[Column, ...]] = (),
    store: Iterable[Column] = (),
    types: ColumnTypes | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    progress: bool = False,
    storage_options: StorageOptions = None,
    **options: Unpack[ReadArguments],
) -> Table:
    """Index some columns of a CSV file and compress others, in one pass.

    Args:
        path: The CSV file, plain or compressed: a path or an fsspec URL.
        index: The columns that get an `Index`.
        store: The columns that are kept, compressed.
        types: Maps a column to "int", "decimal", "float", "date", "timestamp" or "text". A stored column
            that is not named gets the narrowest type that loses nothing; an index gets text keys.

    The other arguments are those of `build_index`.
    """
    declared = tuple(checked_types(types))
    keys = list(dict.fromkeys(map(_checked_key, _listed(index))))
    stored = list(map(checked_column, _listed(store)))
    location, checked = Location.of(path, storage_options), read_options(**options)

    # A column may be spelled one way in `types` and another in `index`.
    wanted = [column for key in keys for column in index_spec(key).wanted] + stored
    position = ColumnFinder(head_of(location, checked, wanted).columns, location.name).position
    positions = {column: position(column) for column in (*wanted, *dict(declared))}
    types_at = {positions[column]: name for column, name in declared}
    key_types = {at: "float" if name == "decimal" else name for at, name in types_at.items()}
    specs: list[Spec] = [StoredSpec(None, declared)]
    for key in keys:
        specs.append(
            index_spec(key, key_type=[key_types.get(positions[part]) for part in index_spec(key).wanted])
        )
    distinct = {positions[column]: column for column in stored}
    specs += [StoredSpec.of_column(column, types_at.get(at)) for at, column in distinct.items()]
    return Table(SnapshotHolder(built(location, checked, specs, threads, progress, memory_limit)))


def load_table(
    path: PathLike, *, source: PathLike | None = None, storage_options: StorageOptions = None
) -> Table:
    """Open a saved table, and take in the rows appended since. `source` names the CSV if it has moved."""
    holder = SnapshotHolder(open_snapshot(path, "table", source, RESTORERS, storage_options))
    holder.refresh(verify=False)
    return Table(holder)
