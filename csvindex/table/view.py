"""One snapshot of a table: where each column can be read from, and the values of an expression."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from typing import Any, cast

import numpy as np

from csvindex.dialect.names import Column
from csvindex.errors import OptionError, OptionTypeError, SumOverflowError, option
from csvindex.index.inverted import InvertedIndex, restore_index
from csvindex.keys.text_order import PlainValues
from csvindex.native.memory import Spans, spans_of
from csvindex.native.primitives import Int64s
from csvindex.rows.cell_types import AS_NUMBERS, AS_TIMES, DATE, EXACT, FLOAT, TEXT
from csvindex.rows.first_cells import naming_lines
from csvindex.rows.survey import ColumnType, Surveys
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import Restorer
from csvindex.table.domains import as_date
from csvindex.table.expressions import Expression, columns_of, parts
from csvindex.table.from_file import read_column
from csvindex.table.from_index import IndexedColumn
from csvindex.table.hits import Grid, Hits
from csvindex.table.stored_column import StoredColumn, restore_column
from csvindex.table.text_values import misfit_error, stored_texts, type_of_texts, values_of
from csvindex.table.vectors import EPOCH, Vector, calculate, exact, is_in_calendar, joined, result_kind
from csvindex.values.moments import span_of
from csvindex.values.spelling import TIMESTAMP

RESTORERS: dict[str, Restorer] = {"index": restore_index, "column": restore_column}
WRONG_TYPE_REMEDY = "If a column has the wrong type, name the right one in " + option("types") + "."
_BATCH_ROWS = 1 << 15  # Few enough to stay in the cache, and enough to repay a trip through Python.


class Batch(dict[Column, Vector]):
    """Some rows of the columns of an expression, by the names that it uses."""

    def __init__(self, view: "View", hits: Hits, vectors: dict[Column, Vector]) -> None:
        super().__init__(vectors)
        self._view, self._hits = view, hits

    def read_as(self, column: Column, wanted: str, refusal: str) -> Vector:
        return self._view.read_as(self._view.position(column), self[column], wanted, refusal, self._hits)


class View:
    def __init__(self, snapshot: Snapshot, surveys: Surveys, grid: Grid | None = None) -> None:
        self.snapshot = snapshot
        self.surveys = surveys
        self._column_types: dict[tuple[int, str | None], ColumnType] = {}
        self._plain_values: dict[int, PlainValues | None] = {}
        offsets = cast(StoredColumn, snapshot.structures[0])
        self.grid = grid or Grid(offsets.pages)
        self.declared = offsets.spec.declared_types(snapshot.file_format)
        others = snapshot.structures[1:]
        self.stored = {
            structure.columns[0]: structure for structure in others if isinstance(structure, StoredColumn)
        }
        self.indexed = {
            structure.columns[0]: IndexedColumn(structure)
            for structure in others
            if isinstance(structure, InvertedIndex) and not structure.spec.keys.is_composite
        }

    def position(self, column: Column) -> int:
        return self.snapshot.file_format.position(column)

    def reads_file(self, expression: Expression) -> bool:
        return any(self.position(column) not in self.stored for column in columns_of(expression))

    def batches(
        self, expression: Expression, hits: Hits, *, as_text: bool = False
    ) -> Iterator[tuple[Batch, int]]:
        """Yield the columns of `expression` for the hits, in batches, each with its number of rows.

        The batches are in file order. There is always at least one, even for no hits.
        """
        positions = {column: self.position(column) for column in columns_of(expression)}
        usable = {} if as_text else self.stored  # Pages of nulls do not say how each was spelled.
        stored = {column: usable[at] for column, at in positions.items() if at in usable}
        read = {
            column: self._read(at, hits, as_text) for column, at in positions.items() if column not in stored
        }
        if not stored:
            yield Batch(self, hits, read), hits.count
            return
        pages = {column: structure.pages for column, structure in stored.items()}
        done = 0
        for group in _grouped(hits):
            count = sum(len(rows) for _, rows in group)
            batch = {column: vector.at(slice(done, done + count)) for column, vector in read.items()}
            for column, structure in stored.items():
                kind = structure.cell_type.kind
                vectors = [pages[column][number].vector(kind, rows) for number, rows in group]
                batch[column] = joined(vectors) if vectors else _empty(structure)
            yield Batch(self, hits, batch), count
            done += count

    def _read(self, position: int, hits: Hits, as_text: bool) -> Vector:
        declared = self.declared.get(position, "text" if as_text else None)
        with naming_lines(self.snapshot):
            return read_column(
                self.snapshot, position, declared, hits.offsets, lambda: self._column_type(position, declared)
            )

    def _column_type(self, position: int, wanted: str | None) -> ColumnType:
        if (position, wanted) not in self._column_types:
            file_format = self.snapshot.file_format
            if wanted in (AS_NUMBERS, AS_TIMES) and (texts := self._texts_in_memory(position)):
                found = type_of_texts(texts, wanted, file_format, file_format.head.columns[position])
            else:
                found = self.surveys.column_type(self.snapshot, position, wanted)
            self._column_types[position, wanted] = found
        return self._column_types[position, wanted]

    def evidence(self, position: int) -> int:
        """What the column's cells have shown of their spelling so far."""
        read = (found.findings for (at, _), found in self._column_types.items() if at == position)
        stored = [self.stored[position].findings] if position in self.stored else []
        return functools.reduce(operator.or_, (findings.evidence for findings in [*read, *stored]), 0)

    def _texts_in_memory(self, position: int) -> Callable[[], Iterable[Spans]] | None:
        stored, indexed = self.stored.get(position), self.indexed.get(position)
        if stored and stored.cell_type.kind == TEXT:
            return functools.partial(stored_texts, stored)
        return indexed.key_texts if indexed and not indexed.may_lack_values else None

    def read_as(
        self, position: int, vector: Vector, wanted: str, refusal: str, hits: Hits | None = None
    ) -> Vector:
        """Parse text as numbers or times, unless it was declared text. The whole column decides how."""
        if vector.kind != TEXT or position in self.declared:
            return vector
        with naming_lines(self.snapshot):
            column_type = self._column_type(position, wanted)
            column_type.check_rows(self.snapshot, hits.offset_pieces() if hits else ())
        if column_type.cell_type.kind == TEXT:
            raise misfit_error(self.snapshot, position, wanted, refusal)
        return values_of(vector, column_type)

    def plain_values(self, position: int) -> PlainValues | None:
        """Sample a stored or indexed text column. Returns None unless it plainly holds numbers or times."""
        if position not in self._plain_values:
            texts = self._texts_in_memory(position)
            self._plain_values[position] = PlainValues.of_batches(
                texts() if texts else (), self.snapshot.file_format
            )
        return self._plain_values[position]


def _grouped(hits: Hits) -> Iterator[list[tuple[int, Int64s]]]:
    group: list[tuple[int, Int64s]] = []
    count = 0
    for number, rows in hits.rows_by_page():
        if count >= _BATCH_ROWS:
            yield group
            group, count = [], 0
        group.append((number, rows))
        count += len(rows)
    yield group


def _empty(stored: StoredColumn) -> Vector:
    kind = stored.cell_type.kind
    values = spans_of([]) if kind == TEXT else np.empty(0, np.float64 if kind == FLOAT else np.int64)
    return Vector(kind, values, stored.scale, np.empty(0, np.bool_) if stored.is_blank else None)


def evaluate(expression: Expression, batch: Batch, count: int) -> Vector:
    """A value for each of the batch's rows."""
    vector = _evaluate(expression, batch)
    return vector if vector.size == count else vector.at(np.zeros(count, np.int64))


def _evaluate(expression: Expression, batch: Batch) -> Vector:
    symbol, operands, value = parts(expression)
    if symbol == "column":
        return batch[value]
    if symbol == "constant":
        return _constant(value)
    refusal = f"{expression} cannot be computed"
    vectors = with_dates(operands, [_evaluate(operand, batch) for operand in operands])
    left, right = (
        as_values(*pair, batch, AS_NUMBERS, refusal) for pair in zip(operands, vectors, strict=True)
    )
    kind = result_kind(symbol, left.kind, right.kind)
    if kind is None and symbol == "-" and left.is_blank and right.kind == DATE:
        return left
    if kind is None or (kind == DATE and (left.scale or right.scale)):
        raise OptionTypeError(
            f"{expression} cannot be computed: it is {type_name(left.kind, left.scale)} {symbol} "
            f"{type_name(right.kind, right.scale)}. " + WRONG_TYPE_REMEDY
        )
    try:
        result = calculate(symbol, kind, left, right)
    except FloatingPointError:
        raise SumOverflowError(f"{expression} is too large for a float. Divide the values first.") from None
    if kind == DATE and not is_in_calendar(result):
        raise OptionError(f"{expression} gives a date outside the years 1 to 9999. Move it by fewer days.")
    return result


def as_values(expression: Expression, vector: Vector, batch: Batch, wanted: str, refusal: str) -> Vector:
    """Return `vector`, the values of `expression`. A column of text is first parsed as `wanted`."""
    symbol, _, column = parts(expression)
    return batch.read_as(column, wanted, refusal) if symbol == "column" and vector.kind == TEXT else vector


def with_dates(operands: tuple[Expression, ...], vectors: list[Vector]) -> list[Vector]:
    """If one operand is a date, turn any constant that is a date in ISO text into a date too."""
    if all(vector.kind != DATE for vector in vectors):
        return vectors
    dates = [as_date(value) if symbol == "constant" else None for symbol, _, value in map(parts, operands)]
    return [_constant(date) if date else vector for date, vector in zip(dates, vectors, strict=True)]


def _constant(value: Any) -> Vector:
    if isinstance(value, str):
        return Vector(TEXT, spans_of([value.encode(errors="replace")]))
    if isinstance(value, float):
        return Vector(FLOAT, np.array([value]))
    if not isinstance(value, int | Decimal):
        day = as_date(value)
        return (
            Vector(DATE, exact([(day - EPOCH).days]))
            if day
            else Vector(TIMESTAMP, exact([span_of(value, TIMESTAMP)[0]]))
        )
    scale = max(0, -int(Decimal(value).as_tuple().exponent))
    numerator, denominator = value.as_integer_ratio()
    return Vector(EXACT, exact([numerator * 10**scale // denominator]), scale)


def type_name(kind: str, scale: int = 0) -> str:
    return kind if kind != EXACT else "decimal" if scale else "int"
