"""The warning for a spreadsheet's last row of totals, which doubles a sum."""

import contextlib
import copy
import math
import re
from dataclasses import replace

import numpy as np

from csvindex.dialect.names import Column
from csvindex.errors import CsvIndexError, warn
from csvindex.native.primitives import Int64s
from csvindex.rows.cell_types import AS_NUMBERS, EXACT, FLOAT
from csvindex.rows.dicts import row_dicts
from csvindex.scan.lines import line_numbers
from csvindex.table.expressions import Expression, col, columns_of, parts
from csvindex.table.hits import Hits
from csvindex.table.vectors import Vector, joined
from csvindex.table.view import View

_LABEL = re.compile(
    r"\b((sub|grand_?)?total\w{0,3}|totaal|sum|summe|summa|somme|suma|gesamt\w*|insgesamt|overall|razem|celkem"
    r"|toplam|yhteensä|i alt|итого|всего)\b|^\W*all\W*$|合计|合計|总计|總計|総計|합계",
    re.IGNORECASE,
)
_ROUNDING = 0.01  # A labelled total may have been summed before its terms were rounded.
_TERMS_BEYOND_CHANCE = 8
_LAST_ROWS = 100  # Notes may follow the totals.
LAST_VALUES = 4  # A few of those notes may have a number, such as a year, in the summed column.


def warn_of_totals(view: View, hits: Hits, expression: Expression, total: float, last: Vector) -> None:
    """`last` has the last values that were added to `total`. The file is read only if one is a large part."""
    values = last.floats().tolist()
    if not _has_large_share(values, total):
        return
    grid = view.grid
    last_pages = range(len(grid.offset_pages))[-2:]  # The last page may hold a single row.
    tail = np.concatenate(list(map(grid.offsets_in, last_pages)))[-_LAST_ROWS:]
    if not len(selected := Hits(grid, bits=hits.bits & Hits(grid, offsets=tail).bits).offsets):
        return
    is_half = hits.is_everything and parts(expression)[0] == "column" and math.isclose(2 * values[-1], total)
    view = _skipping_bad_rows(view)
    # The sum stands even if the file is gone, or if rows that were not selected cannot be read.
    with contextlib.suppress(CsvIndexError):
        for column in columns_of(expression):
            nulls = _numbers(view, column, Hits(grid, offsets=tail)).nulls
            valued = tail if nulls is None else tail[~nulls]
            for num_later in range(min(LAST_VALUES, len(valued))):
                offsets = valued[: len(valued) - num_later][-2:].copy()
                if offsets[-1] in selected and _warns_of_row(view, column, offsets, num_later, is_half):
                    return


def _has_large_share(values: list[float], total: float) -> bool:
    """With subtotals above it, a total is a third of the sum up to its row."""
    for value in reversed(values):
        if value and 3 * abs(value) >= (1 - _ROUNDING) * abs(total):
            return True
        total -= value
    return False


def _skipping_bad_rows(view: View) -> View:
    """A view that reports no bad rows. The sum has reported its own, and the others do not concern it."""
    file_format, quiet = view.snapshot.file_format, copy.copy(view)
    options = replace(file_format.options, on_bad_row="skip")
    quiet.snapshot = replace(view.snapshot, file_format=replace(file_format, options=options))
    return quiet


def _numbers(view: View, column: Column, hits: Hits) -> Vector:
    batches = view.batches(col(column), hits)
    return joined([batch.read_as(column, AS_NUMBERS, f"{column} cannot be summed") for batch, _ in batches])


def _warns_of_row(view: View, column: Column, offsets: Int64s, num_later: int, is_half: bool) -> bool:
    """`offsets` are those of two rows with values. The second is judged, and `num_later` values follow it."""
    snapshot = view.snapshot
    *before, row = row_dicts(snapshot, offsets, snapshot.whole_rows)
    labels = [(name, cell) for name, cell in row.items() if _LABEL.search(cell)]
    # A word that the row above has too, as in a column of kinds, marks nothing.
    labels = [(name, cell) for name, cell in labels if not any(one.get(name) == cell for one in before)]
    first_name = next(iter(row))
    is_nameless = not row[first_name].strip() and all(one[first_name].strip() for one in before)
    if not labels and (num_later or not (is_nameless or is_half)):
        return False
    fewest_terms = 2 if num_later else 1 if labels else 2 if is_nameless else _TERMS_BEYOND_CHANCE
    numbers = _numbers(view, column, Hits(view.grid)).present()
    numbers = numbers.at(slice(numbers.size - num_later))
    if not _ends_in_its_sum(numbers, fewest_terms, is_labelled=bool(labels)):
        return False
    with snapshot.open() as source:
        (line,) = line_numbers(source, snapshot.file_format.head.dialect.encoding, [int(offsets[-1])])
    example = "".join(f", such as {col(name) != cell.strip()}" for name, cell in labels[:1])
    warn(
        f"{snapshot.file_format.file_name}: line {line} looks like a row of totals, as its {col(column)} is "
        f"the sum of those above it. It is counted with them. Leave it out with a condition{example}."
    )
    return True


def _ends_in_its_sum(vector: Vector, fewest_terms: int, *, is_labelled: bool) -> bool:
    if vector.kind not in (EXACT, FLOAT):
        return False
    values = vector.floats()
    with np.errstate(all="ignore"):
        last, rest = float(values[-1]), float(values[:-1].sum())
    if not last or not math.isfinite(last) or np.count_nonzero(values[:-1]) < fewest_terms:
        return False
    if is_labelled:
        return any(math.isclose(times * last, rest, rel_tol=_ROUNDING) for times in (1, 2))
    return math.isclose(last, rest, rel_tol=1e-12)
