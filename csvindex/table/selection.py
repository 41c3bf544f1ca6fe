"""`Selection`: the rows that met a condition, and what can be computed over them."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from csvindex.catalog.files import Files
from csvindex.catalog.saved import RESTORERS
from csvindex.dialect.names import Column
from csvindex.errors import OptionError, OptionTypeError, SumOverflowError, either, phrase
from csvindex.native.primitives import Int64s
from csvindex.query.bind import Binder
from csvindex.query.expressions import Expression, col, columns_of, is_condition, parts
from csvindex.query.hits import Hits, KeptOffsets
from csvindex.query.language import parse
from csvindex.query.plan import Read
from csvindex.query.run import Found
from csvindex.query.scope import Scope, table_scope
from csvindex.query.search import Search
from csvindex.rows.access import Target, Types, as_arrow, as_batches, as_dicts, written
from csvindex.rows.offsets import Offsets
from csvindex.rows.request import Columns, FileRows, RowRequest, chosen_names
from csvindex.schema.cell_types import AS_NUMBERS, EXACT, FLOAT
from csvindex.schema.vectors import Vector, decimal_of, joined
from csvindex.snapshot.saving import Flat, flattened, unflattened
from csvindex.snapshot.snapshot import Snapshot
from csvindex.values.moments import datetime_of
from csvindex.values.spelling import TIME_TYPES

if TYPE_CHECKING:
    import pyarrow

    from csvindex.query.accumulators import Sum
    from csvindex.rows.survey import Surveys

Value = int | Decimal | float | datetime.date | str


class Selection:
    """The rows that met a condition. The `where` of a relation, a table or a dataset makes one.

    Sums, means and extremes leave nulls out, and are None if no value is left.
    """

    def __init__(self, search: Search) -> None:
        self._search = search

    def limit(self, n: int) -> Selection:
        """A selection of the first `n` rows."""
        if isinstance(n, bool) or not hasattr(n, "__index__"):
            raise OptionTypeError(f"the limit {n!r:.80} is not a whole number. Pass an int.")
        if n < 0:
            raise OptionError(f"the limit {n} is negative. Pass 0 or more.")
        return Selection(self._search.limited(operator.index(n)))

    def count(self) -> int:
        return sum(found.count for found in self._search.found(with_offsets=False).values())

    def sum(self, expression: Expression | Column) -> int | Decimal | float | None:
        """The sum of a column or an expression. It is exact for ints and decimals."""
        return total_of(sum_of(self, _computable(expression)), expression)

    def mean(self, expression: Expression | Column) -> float | None:
        total = sum_of(self, _computable(expression))
        try:
            return total.mean() if total.count else None
        except OverflowError:
            raise _too_large("mean", expression) from None

    def min(self, expression: Expression | Column) -> Value | None:
        return self._extreme(_computable(expression), 0)

    def max(self, expression: Expression | Column) -> Value | None:
        return self._extreme(_computable(expression), 1)

    def values(self, expression: Expression | Column) -> NDArray[Any]:
        """A NumPy array in file order, masked where null. Decimals and text are Python objects."""
        from csvindex.query.accumulators import Values

        asked = _computable(expression)
        values, like = self._search.fold([asked], lambda binder: Values(binder.term(asked)))
        return joined([*like, *values.vectors]).to_numpy()

    def counts(self, expression: Expression | Column) -> tuple[NDArray[Any], Int64s]:
        """`(values, counts)`: each distinct value in order, a masked null first, and its number of rows."""
        from csvindex.query.accumulators import Counts

        asked = _computable(expression)
        counted, like = self._search.fold([asked], lambda binder: Counts(binder.term(asked)))
        (values,), counts = counted.totals(like)
        return values.to_numpy(), counts

    def offsets(self) -> Int64s | dict[str, Int64s]:
        """The rows' offsets, ascending. For a folder, a glob or a list, those of each file that has some."""
        by_path = {path: own.whole().copy() for path, own in offsets_by_path(self).items()}
        return by_path if is_of_many_files(self) else next(iter(by_path.values()), np.empty(0, np.int64))

    def rows(self, *, columns: Columns = None) -> list[dict[str, str]]:
        """The rows as written in the file."""
        return as_dicts(self._request(columns))

    def read(self, *, columns: Columns = None) -> list[dict[str, str]]:
        """The same as `rows`."""
        return self.rows(columns=columns)

    def to_arrow(self, *, columns: Columns = None, types: Types = None) -> pyarrow.Table:
        """The rows as an Arrow table. The options are those of `Index.to_arrow`."""
        return as_arrow(self._request(columns), types)

    def batches(self, *, columns: Columns = None, types: Types = None) -> pyarrow.RecordBatchReader:
        """The rows as a stream of Arrow batches. The options are those of `Index.batches`."""
        return as_batches(self._request(columns), types)

    def write(
        self,
        file: Target,
        *,
        format: str = "csv",
        columns: Columns = None,
        escape_formulas: bool = False,
        omit_header: bool = False,
        progress: bool = False,
    ) -> int:
        """Write the rows to `file`, and return how many. The options are those of `Index.write`."""
        return written(self._request(columns), file, format, escape_formulas, omit_header, progress)

    def _request(self, columns: Columns) -> RowRequest:
        search, files = self._search, self._search.scope.files
        chosen = chosen_names(files.header.names, columns, files.name)
        found, held = search.found(with_offsets=True), search.scope.held
        surveys = functools.cache(lambda number: held.surveys() if held else _new_surveys())

        def rows_of(numbers: Iterable[int], to_the_end: bool = False) -> Iterator[FileRows]:
            for number in numbers:
                offsets = (found[number].offsets if number in found else None) or Offsets.of([])
                yield FileRows(file_of(number, to_the_end), offsets, functools.partial(surveys, number))

        file_of = functools.cache(search.file_of)
        # An answer without rows still takes its form from a file.
        numbers = [number for number, own in found.items() if own.count] or list(found)[:1] or [0]
        return RowRequest(
            files.name,
            header_of(self),
            files.header.names,
            chosen,
            self.count(),
            functools.partial(rows_of, numbers),
            [part.location for part in files.parts],
            files.header if files.is_many or files.source_column is not None else None,
            functools.partial(rows_of, range(len(files.parts)), to_the_end=True),
        )

    def explain(self) -> str:
        """A line for each condition, in the order that they ran: how it was answered, and the rows left."""
        return "\n".join(self._search.notes()) or "all rows"

    def __reduce__(self) -> tuple[Callable[..., Selection], tuple[Any, ...]]:
        scope, found = self._search.scope, self._search.found(with_offsets=True)
        notes = list(self._search.notes())
        if scope.table:
            return _unpickle_selection, (flattened(scope.table), self.offsets(), notes)
        rows = {
            at: (flattened(own.file), (own.offsets or Offsets.of([])).whole()) for at, own in found.items()
        }
        cut_short = [at for at, own in found.items() if own.is_cut_short]
        return unpickle_selection, (scope.files.flat(), dict(scope.declared), rows, notes, cut_short)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only a pickle of release 0.1.0 has a state."""
        from csvindex.table.old_selection import migrated

        old = state["_hits"]
        self._search = _of_table(
            migrated(state["_view"]), state["_notes"], offsets=old.known_offsets, bits=old._bits
        )

    def __repr__(self) -> str:
        if not self._search.has_run:
            return f"<Selection of {self._search.scope.files.name!r}, not read yet>"
        return f"<Selection of {self.count():,} rows>"

    def _repr_html_(self) -> str:
        from csvindex.rows.display import HTML_ROWS, html_table

        names = self._search.scope.files.header.names
        return html_table(names, self.limit(HTML_ROWS + 1).rows(columns=range(len(names))))

    def _extreme(self, expression: Expression, end: int) -> Value | None:
        from csvindex.query.accumulators import Extreme

        def new(binder: Binder) -> Extreme:
            binder.ordered(term := binder.term(expression))
            return Extreme(term, end)

        extreme, like = self._search.fold([expression], new)
        if extreme.ends is None:
            return None
        ends = joined([*like, extreme.ends])
        if ends.kind in TIME_TYPES:
            return datetime_of(int(ends.values[end]), ends.kind)
        return ends.to_numpy().tolist()[end]


def checked_condition(condition: Any) -> Expression | str | None:
    if (
        condition is None
        or isinstance(condition, str)
        or (isinstance(condition, Expression) and is_condition(condition))
    ):
        return condition
    raise OptionTypeError(
        f"{condition!r:.80} is not a condition. Write one like " + either("col('qty') < 24", "qty < 24") + "."
    )


def selected(scope: Scope, condition: Expression | str | None) -> Selection:
    """The names are checked now, and the files are read when the selection is first asked."""
    names = scope.files.header.names
    condition = parse(condition, names, scope.files.name) if isinstance(condition, str) else condition
    if checked_condition(condition) is None:
        return Selection(Search(scope, None))
    assert condition is not None
    for column in columns_of(condition):
        scope.files.name_of(column)
    return Selection(Search(scope, condition))


def sum_of(selection: Selection, expression: Expression) -> Sum:
    from csvindex.query.accumulators import Sum

    def new(binder: Binder) -> Sum:
        term = binder.values(_computable(expression), AS_NUMBERS, f"{expression} has no sum")
        if (kind := binder.empty(term).kind) not in (EXACT, FLOAT):
            remedy = phrase("If it should be a number, say so in `types`.")
            raise OptionTypeError(f"{expression} is {kind}, which has no sum. " + remedy)
        return Sum(term)

    total, (like,) = selection._search.fold([expression], new)
    total.add_exact(0, like.scale, 0, [])  # The whole column decides the number of decimals.
    return total


def total_of(total: Sum, expression: object) -> int | Decimal | float | None:
    try:
        value = (
            total.as_float()
            if total.floats
            else decimal_of(total.exact, total.scale)
            if total.scale
            else total.exact
        )
    except OverflowError:
        raise _too_large("sum", expression) from None
    return value if total.count else None


def _too_large(what: str, expression: object) -> SumOverflowError:
    return SumOverflowError(f"the {what} of {expression} is too large for a float. Divide the values first.")


def scanned_columns(selection: Selection) -> list[str]:
    """The columns whose index could answer a part of the condition, if no saved file was of use."""
    search, files = selection._search, selection._search.scope.files
    if search.condition is None or any("using " in one or "saved lists" in one for one in search.notes()):
        return []
    symbol, operands, _ = parts(search.condition)
    names = []
    for test in operands if symbol == "&" else [search.condition]:
        own = list(dict.fromkeys(map(files.name_of, columns_of(test))))
        if symbol == "key" or (len(own) == 1 and not _computes(test) and not files.is_in_no_file(own[0])):
            names += own
    return names


def _computes(expression: Expression) -> bool:
    operands = parts(expression)[1]
    return bool(operands) and (not is_condition(expression) or any(map(_computes, operands)))


def header_of(selection: Selection) -> Sequence[str]:
    """The names as they are printed. Those of one file need not be distinct."""
    files = selection._search.scope.files
    return (
        files.header.names
        if files.is_many
        else [*files.parts[0].columns, *files.header.names[len(files.parts[0].columns) :]]
    )


def is_of_many_files(selection: Selection) -> bool:
    return selection._search.scope.files.is_many


def offsets_by_path(selection: Selection) -> dict[str, Offsets]:
    """For each file with some of the rows, their offsets. They come a piece at a time, in bounded memory."""
    files, found = selection._search.scope.files, selection._search.found(with_offsets=True)
    return {
        files.parts[at].location.path: own.offsets for at, own in found.items() if own.count and own.offsets
    }


def key_counts(
    selection: Selection, columns: Sequence[Column], key_types: Sequence[str], match: str
) -> tuple[list[Vector], Int64s]:
    """As `counts`, but the columns are read as the parts of an index's key are."""
    from csvindex.query.accumulators import Counts

    names = map(selection._search.scope.files.name_of, columns)
    reads = list(map(Read, names, key_types))
    counted, like = selection._search.fold(
        list(map(col, columns)), lambda binder: Counts(*map(binder.known, reads), match=match)
    )
    return counted.totals(like)


def _new_surveys() -> Surveys:
    from csvindex.rows.survey import Surveys  # The parsers are slow to import.

    return Surveys()


def _of_table(table: Snapshot, notes: list[str], **rows: Any) -> Search:
    scope = table_scope(table, None)
    assert scope.held
    hits = Hits(scope.held.grid, **rows)
    return Search.finished(
        scope, {0: Found(scope.held.file, hits.count, Offsets(hits.count, hits.offset_pieces), hits)}, notes
    )


def _unpickle_selection(flat: Flat, offsets: Int64s, notes: list[str]) -> Selection:
    return Selection(_of_table(unflattened(flat, RESTORERS), notes, offsets=offsets))


def unpickle_selection(
    files: dict[str, Any],
    declared: dict[str, str],
    rows: dict[int, tuple[Flat, Int64s]],
    notes: list[str],
    cut_short: Sequence[int] = (),
) -> Selection:
    scope, found = Scope(Files.of_flat(files), declared), {}
    for number, (flat, offsets) in rows.items():
        file = dataclasses.replace(unflattened(flat, RESTORERS), location=scope.files.parts[number].location)
        file.fingerprint.has_more = number in cut_short
        found[number] = Found(file, len(offsets), KeptOffsets.of(Offsets.of(offsets), True).offsets())
    return Selection(Search.finished(scope, found, notes))


def _computable(expression: Expression | Column) -> Expression:
    if not isinstance(expression, Expression):
        return col(expression)
    if is_condition(expression):
        raise OptionTypeError(
            f"{expression} is a condition, not a value. To count its rows, pass it to where."
        )
    return expression
