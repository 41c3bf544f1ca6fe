"""`join`. The left side is streamed, and the right side's rows are fetched by their offsets."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from collections.abc import Generator, Iterator, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from csvindex.catalog.crew import Crew
from csvindex.catalog.files import Files, Part
from csvindex.dialect.names import Column, ColumnFinder, field_names
from csvindex.errors import OptionError, OptionTypeError, check_choice, import_extra, option
from csvindex.index.api import Index
from csvindex.index.arguments import checked_column, index_spec
from csvindex.index.bulk_keys import encoded_keys
from csvindex.index.key_columns import computed
from csvindex.keys.codec import NULL_KEY
from csvindex.keys.composite import join_parts
from csvindex.keys.format import KeyFormat
from csvindex.keys.text import text_keys
from csvindex.native.memory import Spans, concatenated, packed, picked, spans_of
from csvindex.native.primitives import Int64s
from csvindex.query.fixed_types import FixedTypes
from csvindex.query.matches import NO_ROW, Left, Right, output_counts, pairs
from csvindex.query.plan import Read
from csvindex.query.run import Found
from csvindex.query.scope import Scope
from csvindex.query.search import Search
from csvindex.query.stream import streamed
from csvindex.rows.access import Types
from csvindex.rows.offsets import Offsets
from csvindex.rows.reader import RowReader
from csvindex.rows.request import Columns, chosen_names
from csvindex.schema.cell_types import TEXT
from csvindex.schema.vectors import Vector
from csvindex.table.relation import Relation, open_csv, scope_of
from csvindex.table.selection import Selection
from csvindex.values.spelling import NAIVE, TIMESTAMP, ZONED

if TYPE_CHECKING:
    import pyarrow

HOWS = ("inner", "left", "semi", "anti")
_PIECE_CELLS, _PIECE_BYTES = 1 << 19, 8 << 20
_FLOAT_DIGITS = 15  # Decimals of no more digits have floats of their own.

Key = Column | Sequence[Column]


def _listed(key: Key) -> tuple[Column, ...]:
    return tuple(map(checked_column, key if isinstance(key, tuple | list) else [key]))


def _encoded(columns: Sequence[Any], key_format: KeyFormat) -> Spans:
    """Each column is a vector or an Arrow column, without nulls."""
    parts = []
    for column, key_type in zip(columns, key_format.types, strict=True):
        if isinstance(column, Vector) and column.kind == TEXT:
            parts.append(text_keys(column.values, key_format.match, lambda raw: (raw.decode(), False))[0])
            continue
        if isinstance(column, Vector) and {column.kind, key_type} == {NAIVE, ZONED}:
            raise OptionTypeError("only one side's times have zones. Give them to both sides or to neither.")
        values = column.to_numpy() if isinstance(column, Vector) else column
        keys = encoded_keys(KeyFormat((key_type,), key_format.match, False), values)
        if key_type != TEXT:  # A frame's text may spell a null. No number or time has an empty key.
            is_null = (keys.ends - keys.starts == len(NULL_KEY)) & (keys.data[keys.starts] == NULL_KEY[0])
            keys = keys._replace(ends=np.where(is_null, keys.starts, keys.ends))
        parts.append(keys)
    return join_parts(parts) if key_format.is_composite else parts[0]


class FileSide:
    """A left side that is read from files. A batch has a vector for each column."""

    def __init__(self, relation: Relation, on: tuple[Column, ...]) -> None:
        self._scope_now = functools.partial(scope_of, relation, on)
        self._scope = scope = self._scope_now()
        self.names = list(scope.files.header.names)
        self._keys = [scope.files.name_of(column) for column in on]
        self.key_types = [scope.declared.get(name) for name in self._keys]
        self.reads = [Read(name, scope.declared.get(name, TEXT)) for name in self.names]

    def batches(self, key_types: Sequence[str]) -> Generator[Left, None, None]:
        key_reads = list(map(Read, self._keys, key_types))
        reads = list(dict.fromkeys([*self.reads, *key_reads]))
        self.types = FixedTypes(self._scope_now, self._scope, reads)
        with contextlib.closing(streamed(self.types, reads)) as stream:
            for vectors in stream:
                keys, size = [vectors[reads.index(read)] for read in key_reads], vectors[0].size
                nulls = [np.zeros(size, np.bool_), *(key.nulls for key in keys if key.nulls is not None)]
                keyed = np.flatnonzero(~np.any(nulls, axis=0))
                encode = functools.partial(_encoded, [key.at(keyed) for key in keys])
                num_bytes = sum(len(one.values.data) + 16 * size for one in vectors if one.kind == TEXT)
                yield Left(size, keyed, encode, vectors[: len(self.names)], num_bytes)

    def has_long_decimals(self, left: Left, part: int) -> bool:
        key = left.rows[self.names.index(self._keys[part])].at(left.keyed)
        return bool((np.abs(key.values) >= 10**_FLOAT_DIGITS).any())

    def taken(self, arrow: Any, kept: list[tuple[Any, Int64s]]) -> list[Any]:
        from csvindex.rows.arrow_types import arrow_array, arrow_type

        types = [arrow_type(arrow, self.types.like(read), read.reading) for read in self.reads]
        return [
            arrow.chunked_array([arrow_array(arrow, vectors[slot], own) for vectors, _ in kept], own)
            for slot, own in enumerate(types)
        ]

    def kept(self, left: Left, rows: Int64s) -> Any:
        return [vector.at(rows).copied() for vector in left.rows], rows


class FrameSide:
    def __init__(self, arrow: Any, frame: Any, on: tuple[Column, ...]) -> None:
        frame, pandas = computed(frame), sys.modules.get("pandas")
        if pandas and isinstance(frame, pandas.DataFrame):
            self._table = arrow.Table.from_pandas(frame, preserve_index=False)
        elif hasattr(frame, "__arrow_c_stream__") and (hasattr(frame, "columns") or hasattr(frame, "schema")):
            self._table = frame.to_arrow() if hasattr(frame, "to_arrow") else arrow.table(frame)
        else:
            raise OptionTypeError(
                f"a {type(frame).__name__} cannot be the left side. Pass a pandas, Polars or Arrow frame, a "
                "Relation or a path."
            )
        self.names, kinds = self._table.column_names, arrow.types
        plain = {arrow.string_view(): arrow.large_string(), arrow.binary_view(): arrow.large_binary()}
        for at, field in enumerate(self._table.schema):
            if field.type in list(plain):  # Arrow cannot take rows from views.
                self._table = self._table.set_column(at, field.name, self._table[at].cast(plain[field.type]))
        keys = map(self._table.column, map(ColumnFinder(self.names, "the left frame").position, on))
        self._keys = [key.cast(key.type.value_type) if kinds.is_dictionary(key.type) else key for key in keys]
        # These have no one spelling as text.
        typed = {kinds.is_floating: "float", kinds.is_decimal: "decimal", kinds.is_date: "date"}
        typed[kinds.is_timestamp] = TIMESTAMP
        self.key_types = [
            "int"
            if getattr(key.type, "scale", None) == 0
            else next((typed[is_] for is_ in typed if is_(key.type)), None)
            for key in self._keys
        ]

    def batches(self, key_types: Sequence[str]) -> Generator[Left, None, None]:
        keyed = np.flatnonzero(np.all([key.is_valid().to_numpy() for key in self._keys], axis=0))
        keys = [key.take(keyed) if len(keyed) < len(key) else key for key in self._keys]
        yield Left(len(self._table), keyed, functools.partial(_encoded, keys), None)

    def has_long_decimals(self, left: Left, part: int) -> bool:
        keys = self._keys[part].unique().drop_null().to_pylist()
        return any(Decimal(f"{key:.{_FLOAT_DIGITS - 1}e}") != key for key in keys)

    def taken(self, arrow: Any, kept: list[tuple[Any, Int64s]]) -> list[Any]:
        return self._table.take(np.concatenate([np.empty(0, np.int64), *(rows for _, rows in kept)])).columns

    def kept(self, left: Left, rows: Int64s) -> Any:
        return None, rows


class Join:
    def __init__(
        self,
        left: FileSide | FrameSide,
        right: Relation | Index,
        right_on: tuple[Column, ...] | None,
        how: str,
        key_type: Any = None,
        match: str = "trimmed",
        columns: Columns = None,
    ) -> None:
        check_choice("how", how, HOWS)
        self._left, self._how = left, how
        self._rounded: list[int] = []  # The parts of the key whose decimals become floats unasked.
        if right_on is not None and (len(right_on) != len(left.key_types) or not right_on):
            raise OptionError(
                option("on")
                + " and "
                + option("right_on")
                + " must name the same number of columns, one or more."
            )
        if isinstance(right, Index):
            self.right = _right_of_index(right, right_on, len(left.key_types), key_type, match)
        else:
            assert right_on
            scope = scope_of(right, right_on)
            if key_type is None:
                named = (scope.declared.get(scope.files.name_of(column)) for column in right_on)
                each = [own or other for own, other in zip(named, left.key_types, strict=True)]
                self._rounded = [
                    at for at, name in enumerate(each) if name == left.key_types[at] == "decimal"
                ]
                key_type = tuple("float" if name == "decimal" else name for name in each)
            column = right_on if len(right_on) > 1 else right_on[0]
            self.right = Right(scope, index_spec(column, key_type=key_type, match=match))
        files = self.right.scope.files
        others = [name for name in files.header.names if name not in self.right.names]
        chosen = chosen_names(files.header.names, columns, files.name) or others
        self._right_names = chosen if how in ("inner", "left") else []
        suffixed = (name + "_right" * (name in left.names) for name in self._right_names)
        self.names = field_names([*left.names, *suffixed], 0)

    def _matched(self) -> Generator[tuple[Left, Any], None, None]:
        with contextlib.closing(self._left.batches(self.right.spec.keys.types)) as batches:
            yield from self.right.matched(map(self._checked, batches))

    def _checked(self, left: Left) -> Left:
        if any(self._left.has_long_decimals(left, part) for part in self._rounded):
            raise OptionError(
                f"the left side's key has decimals of over {_FLOAT_DIGITS} digits, which floats cannot tell "
                "apart. Pass " + option("key_type", "float") + " to round them, or join them as text."
            )
        return left

    def counts(self) -> Iterator[int]:
        return (int(output_counts(*both, self._how).sum()) for both in self._matched())

    def cells(self, slots: Sequence[int]) -> Generator[list[Spans], None, None]:
        """Some columns of the answer, as text and in bounded memory. The left side must be of files."""
        num_left = len(self._left.names)
        fetched = [self._right_names[slot - num_left] for slot in slots if slot >= num_left]
        for left, found in self._matched():
            row_bytes = max((file.row_bytes for file in self.right.files.values()), default=1)
            most = max(1, min(_PIECE_CELLS // len(slots), _PIECE_BYTES // row_bytes))
            for rows, addresses in pairs(left, found, self._how, most):
                right = iter(self._right_cells(addresses, fetched) if fetched else ())
                yield [
                    picked(left.rows[slot].values, rows) if slot < num_left else next(right) for slot in slots
                ]

    def _right_cells(self, addresses: Int64s, names: list[str]) -> list[Spans]:
        distinct, numbers = np.unique(np.append(addresses, NO_ROW), return_inverse=True)
        blocks, slots = [[spans_of([b""])] * len(names)], range(len(names))
        for number, offsets in self.right.by_part(distinct[1:]):
            file = self.right.files[number]
            projection = self.right.scope.files.header.projection(file, names)
            with RowReader(file) as reader:
                batches = reader.batches(
                    [offsets], projection, lambda batch: [packed(batch.column(at)) for at in slots]
                )
                blocks += [columns for _, columns in batches]
        return [picked(concatenated(column), numbers[:-1]) for column in zip(*blocks, strict=True)]

    def to_arrow(self, arrow: Any, types: Types) -> pyarrow.Table:
        kept, addresses = [], [np.empty(0, np.int64)]
        for left, found in self._matched():
            for rows, own in pairs(left, found, self._how, _PIECE_CELLS):
                kept.append(self._left.kept(left, rows))
                addresses.append(own)
        columns = self._left.taken(arrow, kept)
        if self._right_names:
            distinct, numbers = np.unique(np.concatenate([*addresses, [NO_ROW]]), return_inverse=True)
            offsets = dict(self.right.by_part(distinct[1:]))
            found = {
                number: Found(file, len(own), Offsets.of(own))
                for number, file in sorted(self.right.files.items())
                for own in [offsets.get(number, distinct[:0])]
            }
            selection = Selection(Search.finished(self.right.scope, found, []))
            table = selection.to_arrow(
                columns=map(self.right.scope.files.header.names.index, self._right_names), types=types
            )
            columns += table.take(arrow.array(numbers[:-1] - 1, mask=numbers[:-1] == 0)).columns
        return arrow.Table.from_arrays(columns, self.names)


def _right_of_index(
    index: Index, right_on: tuple[Column, ...] | None, num_parts: int, key_type: Any, match: str
) -> Right:
    snapshot, own = index._own_snapshot(), index._inverted
    file_format = snapshot.file_format
    part = Part(snapshot.location, file_format.options, file_format.head.columns)
    scope = Scope(
        Files(file_format.file_name, [part], False, file_format.options), {}, Crew(threads=snapshot.threads)
    )
    keys = own.spec.keys
    spec = index_spec(
        own.columns if keys.is_composite else own.columns[0],
        key_type=key_type or keys.types,
        match=keys.match,
    )
    positions = own.columns if right_on is None else tuple(map(file_format.position, right_on))
    if (positions, num_parts, spec.keys) != (own.columns, len(own.columns), keys) or match not in (
        "trimmed",
        keys.match,
    ):
        raise OptionError(
            f"the index has {', '.join(keys.types)} keys of {', '.join(map(repr, own.names))}, matched as "
            f"{keys.match!r}, and the join asks for others. Pass its path in place of the index."
        )
    return Right(scope, spec, snapshot)


def join(
    left: Any,
    right: Relation | Index | str | os.PathLike[str],
    on: Key,
    *,
    right_on: Key | None = None,
    how: str = "inner",
    columns: Columns = None,
    types: Types = None,
    key_type: str | tuple[str, ...] | None = None,
    match: str = "trimmed",
) -> pyarrow.Table:
    """Join rows to those of a CSV file that have the same key, in the order of `left`, then of `right`.

    Args:
        left: A pandas, Polars or Arrow frame, a `Relation` or a path.
        right: A `Relation`, an `Index` or a path. An index that is saved for its key is used.
        on: The key's column, or a list of them. A null key matches nothing.
        right_on: The key's columns in `right`, if they have other names.
        how: "inner"; "left", which keeps the rows without a match; "semi" or "anti", which give only the
            rows of `left` that have a match, or that have none.
        columns: The columns to take from `right`; by default, all but its key. A name that both sides have
            gets `_right`.
        types: Their types, as for `Index.to_arrow`.
        key_type: As for `build_index`, and so is `match`.
    """
    arrow, on = import_extra("pyarrow", "arrow", "join"), _listed(on)
    left, other = (open_csv(side) if isinstance(side, str | os.PathLike) else side for side in (left, right))
    if not isinstance(other, Relation | Index):
        raise OptionTypeError(
            f"a {type(other).__name__} cannot be the right side. Pass a Relation, an Index or a path."
        )
    side = FileSide(left, on) if isinstance(left, Relation) else FrameSide(arrow, left, on)
    own_on = _listed(right_on) if right_on is not None else None if isinstance(other, Index) else on
    return Join(side, other, own_on, how, key_type, match, columns).to_arrow(arrow, types)
