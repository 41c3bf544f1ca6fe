"""The warning for a spreadsheet's last row of totals, which doubles a sum.

The last row with a value is taken for one if that value is the sum of those above it, and it has a label,
or an empty first cell, or adds up too many values for chance. Rows of notes may follow it.
"""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Mapping

import numpy as np

from csvindex.errors import CsvIndexError, either, held_warnings, warn
from csvindex.native.primitives import Int64s
from csvindex.query.accumulators import LAST_VALUES, Sum, Suspect, Values
from csvindex.query.expressions import col, spelled_column
from csvindex.query.hits import LAST_ROWS
from csvindex.query.plan import ALWAYS, Plan, Read
from csvindex.regexes import regex
from csvindex.rows.dicts import Row, row_dicts
from csvindex.schema.cell_types import EXACT, FLOAT
from csvindex.schema.vectors import Vector, joined
from csvindex.snapshot.snapshot import Snapshot

_LABEL = regex(
    r"\b((sub|grand_?)?total\w{0,3}|totaal|sum|summe|summa|somme|suma|gesamt\w*|insgesamt|overall|razem|celkem"
    r"|toplam|yhteensä|i alt|итого|всего)\b|^\W*all\W*$|合计|合計|总计|總計|総計|합계",
    re.IGNORECASE,
)
_ROUNDING = 0.01  # A labelled total may have been summed before its terms were rounded.
_FLOAT_ERROR = 1e-12
_TERMS_BEYOND_CHANCE = 8
_NOTE_BYTES = 64 << 10  # Notes may follow the totals, and be longer than rows.


def warn_of_totals(
    file: Snapshot,
    plan: Plan,
    reads: Mapping[Read, int],
    total: Sum,
    is_everything: bool,
    offsets: Callable[[], Int64s],
) -> None:
    """`offsets` gives the last of the summed rows. The file is read only if one of them is a large part."""
    fewest = 0 if is_everything else 1  # A folder's totals may have a file to themselves.
    # The sum stands even if the file is gone, or if rows that were not selected cannot be read.
    with contextlib.suppress(CsvIndexError, OverflowError):
        values = joined(total.last).floats()[-LAST_VALUES:].tolist() if total.count > fewest else []
        if not _has_large_share(values, total.as_float()):
            return
        selected = offsets()[-LAST_ROWS:]
        selected = selected[selected > file.rows_end - LAST_ROWS * file.row_bytes - _NOTE_BYTES]
        is_half = (
            is_everything
            and isinstance(total.terms[0], Read)
            and math.isclose(2 * values[-1], total.as_float())
        )
        if not is_half and not any(_labels(row) or _is_nameless(row) for row in _rows(file, selected)):
            return
        for read, position in reads.items():
            valued, numbers = _whole_column(file, plan, read, position)
            for num_later in range(min(LAST_VALUES, len(valued))):
                pair, above = (
                    valued[: len(valued) - num_later][-2:],
                    numbers.at(slice(len(valued) - num_later)),
                )
                if pair[-1] in selected and _warns_of_row(
                    file, read.column, pair, above, num_later, is_half, total
                ):
                    return


def _has_large_share(values: list[float], total: float) -> bool:
    """With subtotals above it, a total is a third of the sum up to its row."""
    for value in reversed(values):
        if value and 3 * abs(value) >= (1 - _ROUNDING) * abs(total):
            return True
        total -= value
    return False


def _rows(file: Snapshot, offsets: Int64s) -> list[Row]:
    with held_warnings():  # Nobody asked for their text.
        return row_dicts(file, offsets, file.whole_rows)


def _labels(row: Row) -> list[tuple[str, str]]:
    return [(name, cell) for name, cell in row.items() if _LABEL.search(cell)]


def _is_nameless(row: Row) -> bool:
    return not next(iter(row.values())).strip()


def _whole_column(file: Snapshot, plan: Plan, read: Read, position: int) -> tuple[Int64s, Vector]:
    """The rows that have a value, and those values. The sum has reported its own bad rows."""
    from csvindex.query.from_file import Sieve, Sifting
    from csvindex.rows.survey import scan_columns

    whole = Plan(plan.types, frozenset(), accumulator=Values(read), keeps_offsets=True)
    new_sieve = functools.partial(Sieve, Sifting(whole, ALWAYS, {read: position}, {}), file.file_format)
    sieves = scan_columns(file, (position,), file.file_format.head.data_start, file.rows_end, new_sieve)
    sieve = functools.reduce(Sieve.merged, sieves)
    offsets = sieve.offsets.offsets()
    assert isinstance(sieve.accumulator, Values) and offsets is not None
    numbers = joined(sieve.accumulator.vectors)
    return offsets.whole()[slice(None) if numbers.nulls is None else ~numbers.nulls], numbers.present()


def _warns_of_row(
    file: Snapshot, column: str, pair: Int64s, numbers: Vector, num_later: int, is_half: bool, total: Sum
) -> bool:
    """The second of two rows with values is judged. `numbers` ends in its value, and `num_later` follow."""
    from csvindex.scan.lines import line_numbers

    *before, row = _rows(file, pair.copy())
    # A word that the row above has too, as in a column of kinds, marks nothing.
    labels = [(name, cell) for name, cell in _labels(row) if not any(one.get(name) == cell for one in before)]
    is_nameless = _is_nameless(row) and not any(map(_is_nameless, before))
    if labels:
        fewest_terms = 2 if num_later else 1
    elif num_later or not (is_nameless or is_half):
        return False
    else:
        fewest_terms = 2 if is_nameless else _TERMS_BEYOND_CHANCE
    adds_up = _ends_in_its_sum(numbers, fewest_terms, is_labelled=bool(labels))
    if not (adds_up or ((labels or is_nameless) and numbers.kind in (EXACT, FLOAT))):
        return False
    with file.open() as source:
        (line,) = line_numbers(source, file.file_format.head.dialect.encoding, [int(pair[-1])])
    example = ""
    for name, cell in ((name, cell.strip()) for name, cell in labels[:1]):
        quoted = "'" + cell.replace("'", "''") + "'"
        example = ", such as " + either(str(col(name) != cell), f"{spelled_column(name)} != {quoted}")
    summed = "those above it" if adds_up else "all the others"
    warning = (
        f"{file.file_format.file_name}: line {line} looks like a row of totals, as its "
        f"{spelled_column(column)} is the sum of {summed}. It is counted with them. Leave it out "
        "with a condition" + example + "."
    )
    if adds_up:
        warn(warning)
    elif value := float(numbers.floats()[-1]):
        total.suspects.append(Suspect(value, _ROUNDING if labels else _FLOAT_ERROR, warning))
    return adds_up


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
    return math.isclose(last, rest, rel_tol=_FLOAT_ERROR)
