"""`Selection`: the rows that met a condition, and what can be computed over them."""

import contextlib
import dataclasses
import datetime
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from csvindex.columns.operators import gather, tally
from csvindex.columns.value_set import float_ranks
from csvindex.dialect.names import Column
from csvindex.errors import OptionTypeError, SumOverflowError, option
from csvindex.native.memory import strings_of
from csvindex.native.primitives import Int64s
from csvindex.rows.access import Target, Types, as_arrow, as_batches, as_dicts, written
from csvindex.rows.cell_types import AS_NUMBERS, EXACT, FLOAT, TEXT
from csvindex.rows.offsets import Offsets
from csvindex.rows.request import Columns, FileRows, RowRequest
from csvindex.rows.survey import Surveys
from csvindex.snapshot.saving import Flat, flattened, unflattened
from csvindex.table.conditions import plan
from csvindex.table.expressions import Expression, col, is_condition, parts
from csvindex.table.float_sum import FloatSum
from csvindex.table.hits import Hits
from csvindex.table.order_warnings import ExtremeCheck
from csvindex.table.totals import LAST_VALUES, warn_of_totals
from csvindex.table.vectors import Vector, decimal_of, exact_sum, joined, trimmed
from csvindex.table.view import RESTORERS, View, as_values, evaluate
from csvindex.values.moments import datetime_of
from csvindex.values.spelling import TIME_TYPES

if TYPE_CHECKING:
    import pyarrow

Value = int | Decimal | float | datetime.date | str


class Selection:
    """The rows that met a condition. `Table.where` makes one.

    Sums, means and extremes leave nulls out, and are None if no value is left.
    """

    def __init__(self, view: View, hits: Hits, notes: list[str]) -> None:
        self._view = view
        self._hits = hits
        self._notes = notes

    def count(self) -> int:
        return self._hits.count

    def sum(self, expression: Expression | Column) -> int | Decimal | float | None:
        """The sum of a column or an expression. It is exact for ints and decimals."""
        total, scale, count = self._total(_computable(expression))
        return None if not count else decimal_of(int(total), scale) if scale else total

    def mean(self, expression: Expression | Column) -> float | None:
        total, scale, count = self._total(_computable(expression))
        if not count:
            return None
        try:
            return total / (count * 10**scale)
        except OverflowError:
            raise SumOverflowError(
                f"the mean of {expression} is too large for a float. Divide the values first."
            ) from None

    def min(self, expression: Expression | Column) -> Value | None:
        return self._extreme(expression, np.argmin)

    def max(self, expression: Expression | Column) -> Value | None:
        return self._extreme(expression, np.argmax)

    def values(self, expression: Expression | Column) -> NDArray[Any]:
        """A NumPy array in file order, masked where null. Decimals and text are Python objects."""
        return joined(list(self._vectors(_computable(expression)))).to_numpy()

    def offsets(self) -> Int64s:
        return self._hits.offsets.copy()

    def rows(self, *, columns: Columns = None) -> list[dict[str, str]]:
        """The rows as written in the file."""
        return as_dicts(self._request(columns))

    def read(self, *, columns: Columns = None) -> list[dict[str, str]]:
        """The same as `rows`."""
        return self.rows(columns=columns)

    def to_arrow(self, *, columns: Columns = None, types: Types = None) -> "pyarrow.Table":
        """The rows as an Arrow table. The options are those of `Index.to_arrow`."""
        return as_arrow(self._request(columns), types)

    def batches(self, *, columns: Columns = None, types: Types = None) -> "pyarrow.RecordBatchReader":
        """The rows as a stream of Arrow batches. The options are those of `Index.batches`."""
        return as_batches(self._request(columns), types)

    def write(
        self,
        file: Target,
        *,
        format: str = "csv",
        columns: Columns = None,
        escape_formulas: bool = False,
        progress: bool = False,
    ) -> int:
        """Write the rows to `file`, and return how many. The options are those of `Index.write`."""
        return written(self._request(columns), file, format, escape_formulas, progress)

    def _request(self, columns: Columns) -> RowRequest:
        return RowRequest.of(rows_of(self), columns)

    def explain(self) -> str:
        """A line for each condition, in the order that they ran: how it was answered, and the rows left."""
        return "\n".join(self._notes) or "all rows"

    def __reduce__(self) -> tuple[Callable[..., "Selection"], tuple[Flat, Int64s, list[str]]]:
        return _unpickle_selection, (flattened(self._view.snapshot), self._hits.offsets, self._notes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only a pickle of release 0.1.0 has a state."""
        from csvindex.table.old_selection import migrated

        self._view, self._hits = migrated(state["_view"], state["_hits"])
        self._notes = state["_notes"]

    def __repr__(self) -> str:
        return f"<Selection of {self.count():,} rows>"

    def _vectors(self, expression: Expression) -> Iterator[Vector]:
        return (evaluate(expression, *batch) for batch in self._view.batches(expression, self._hits))

    def _numbers(self, expression: Expression) -> Iterator[Vector]:
        refusal = f"{expression} has no sum"
        for batch, count in self._view.batches(expression, self._hits):
            yield as_values(expression, evaluate(expression, batch, count), batch, AS_NUMBERS, refusal)

    def _total(self, expression: Expression) -> tuple[int | float, int, int]:
        """The sum, its scale, and the number of values."""
        total, scale, count, last = self._added_up(expression)
        if last is not None and count > 1:
            with contextlib.suppress(OverflowError):  # No spreadsheet has such a total.
                warn_of_totals(self._view, self._hits, expression, total / 10**scale, last)
        return total, scale, count

    def _added_up(self, expression: Expression) -> tuple[int | float, int, int, Vector | None]:
        """The sum, its scale, the number of values, and the last few of those values."""
        symbol, _, column = parts(expression)
        stored = self._view.stored.get(self._view.position(column)) if symbol == "column" else None
        sums: list[int] = []
        count, scale, last = 0, 0, None
        # A stored exact column is summed with one product for each run or dictionary entry, if it has any.
        if stored and stored.cell_type.kind == EXACT:
            pages, ends = stored.pages, []
            for number, rows in self._hits.rows_by_page():
                places = pages[number].present_rows(rows)[0]
                sums.append(exact_sum(*tally(pages[number].page.values, places)))
                count += len(places)
                if len(places):
                    ends.append((pages[number].page.values, places[-LAST_VALUES:].copy()))
            if ends:  # The last page may hold a single row.
                last = Vector(EXACT, np.concatenate([gather(*end) for end in ends[-2:]]), stored.scale)
            return sum(sums), stored.scale, count, last
        floats = None
        for vector in map(Vector.present, self._numbers(expression)):
            last = vector.at(slice(-LAST_VALUES, None)) if vector.size else last
            if vector.kind == EXACT:
                sums.append(exact_sum(vector.values))
            elif vector.kind == FLOAT:
                (floats := floats or FloatSum()).add(vector.values)
            else:
                raise OptionTypeError(
                    f"{expression} is {vector.kind}, which has no sum. If it should be a number, say so in "
                    + option("types")
                    + "."
                )
            count, scale = count + vector.size, vector.scale
        try:
            return floats.rounded() if floats else sum(sums), scale, count, last
        except OverflowError:
            raise SumOverflowError(
                f"the sum of {expression} is too large for a float. Divide the values first."
            ) from None

    def _extreme(self, expression: Expression | Column, pick: Callable[[Any], Any]) -> Value | None:
        def best_of(vector: Vector) -> Vector:
            if vector.kind == TEXT:
                order = np.array(strings_of(trimmed(vector.values)), object)
            else:
                order = float_ranks(vector.values) if vector.kind == FLOAT else vector.values
            return vector.at(np.array([pick(order)]))

        view, expression = self._view, _computable(expression)
        symbol, _, column = parts(expression)
        is_inferred = symbol == "column" and view.position(column) not in view.declared
        check = ExtremeCheck(view.snapshot.file_format, view.position(column), pick) if is_inferred else None
        bests = []
        for vector in map(Vector.present, self._vectors(expression)):
            if vector.size:
                bests.append(best_of(vector))
                if check and vector.kind == TEXT:
                    check.add(trimmed(vector.values))
        if not bests:
            return None
        best = best_of(joined(bests))
        if check and best.kind == TEXT:
            check.finish(trimmed(best.values))
        if best.kind in TIME_TYPES:
            return datetime_of(int(best.values[0]), best.kind)
        return best.to_numpy().tolist()[0]


def selected(view: View, condition: Expression | None) -> Selection:
    notes: list[str] = []
    if condition is None:
        return Selection(view, Hits(view.grid), notes)
    if not isinstance(condition, Expression) or not is_condition(condition):
        raise OptionTypeError(f"{condition!r:.80} is not a condition. Write one like col('qty') < 24.")
    return Selection(view, plan(view, condition).run(Hits(view.grid), notes), notes)


def rows_of(selection: Selection) -> FileRows:
    """The selected rows as a file and offsets. The result keeps no index or stored column alive."""
    view = selection._view
    file, surveys = dataclasses.replace(view.snapshot, structures=()), view.surveys
    return FileRows(file, stream_rows(selection), lambda: surveys)


def stream_rows(selection: Selection) -> Offsets:
    """The selected rows' offsets, a piece at a time, so that memory stays bounded."""
    return Offsets(selection.count(), selection._hits.offset_pieces)


def first_rows(selection: Selection, limit: int | None) -> Selection:
    if limit is None or limit >= selection.count():
        return selection
    view, offsets = selection._view, stream_rows(selection).limited(limit).whole()
    return Selection(view, Hits(view.grid, offsets=offsets), selection._notes)


def _unpickle_selection(flat: Flat, offsets: Int64s, notes: list[str]) -> Selection:
    view = View(unflattened(flat, RESTORERS), Surveys())
    return Selection(view, Hits(view.grid, offsets=offsets), notes)


def _computable(expression: Expression | Column) -> Expression:
    if not isinstance(expression, Expression):
        return col(expression)
    if is_condition(expression):
        raise OptionTypeError(
            f"{expression} is a condition, not a value. To count its rows, pass it to where."
        )
    return expression
