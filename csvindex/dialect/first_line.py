"""Whether a table's first line is its header, or already data.

It is data if it is like the rows below it. But figures name columns too: years, days, positions and
measuring points do. Those stand in order, or are of another kind than the values below them.
"""

import enum
import itertools
import re
from collections.abc import Sequence

from csvindex.dialect.figures import (
    NUM_TYPED_COLUMNS,
    is_date_or_time,
    is_figure,
    is_null,
    is_year,
    values_in,
)
from csvindex.dialect.sample import Row

_NUMBER = re.compile(r"[-+]?\d++(?:[.,]\d++)?")
_HEX_CODE = re.compile(r"(?=.*\d)[0-9a-fA-F-]{16,}")
_ADDRESS = re.compile(r"[^@\s]++@[\w-]++\.[\w.-]++|[a-z]++://\S++")
_PERIOD = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?")  # A month or a day, as in 203102.
_NUM_ROWS = 24
_MIN_ROWS_OUT_OF_ORDER = 8


class FirstLine(enum.Enum):
    HEADER = enum.auto()
    DATA = enum.auto()
    EITHER = enum.auto()


def judge_first_line(table: Sequence[Row]) -> FirstLine:
    top = table[0]
    # Files that were joined repeat their header, and that is no sign of data.
    below = [row for row in table[1 : _NUM_ROWS + 1] if row.fields != top.fields]
    below = [row for row in below if not row.is_hashed] or below
    below = [row for row in below if len(row.fields) > 1] or below  # Not a footer, or a dump's end mark.
    figures: dict[int, list[str]] = {}  # The values below each figure, if they are figures too.
    texts: list[FirstLine | None] = []
    for column, field in enumerate(field.strip() for field in top.fields[:NUM_TYPED_COLUMNS]):
        if is_null(field):
            continue
        values = values_in(below, column)
        has_figures_below = 4 * sum(map(is_figure, values)) > 3 * len(values)
        if is_figure(field) and (has_figures_below or not values):
            figures[column] = list(filter(is_figure, values))
        elif has_figures_below:
            return FirstLine.HEADER
        else:
            texts.append(_judge_text(field, values))
    if FirstLine.DATA in texts:
        return FirstLine.DATA
    if not figures:
        is_alike = FirstLine.EITHER in texts and FirstLine.HEADER not in texts
        return FirstLine.EITHER if is_alike else FirstLine.HEADER
    verdict = _judge_figures(top, below, figures)
    if FirstLine.HEADER in texts:
        return FirstLine.EITHER if verdict is FirstLine.DATA else FirstLine.HEADER
    return FirstLine.EITHER if verdict is FirstLine.HEADER and FirstLine.EITHER in texts else verdict


def _judge_text(field: str, values: list[str]) -> FirstLine | None:
    """What one column of text suggests, if anything."""
    if not values:
        return None
    for pattern in (_HEX_CODE, _ADDRESS):
        if all(map(pattern.fullmatch, values)):
            return FirstLine.DATA if pattern.fullmatch(field) else FirstLine.HEADER
    if field in values:
        return FirstLine.EITHER
    shapes = set(map(_shape, values))
    if not all("9" in shape for shape in shapes):
        return None
    if _shape(field) in shapes:
        return FirstLine.DATA if sum(map(str.isdigit, field)) >= 5 and len(shapes) == 1 else FirstLine.EITHER
    return FirstLine.HEADER if len(values) > 1 and len(shapes) == 1 and "9" not in _shape(field) else None


def _shape(text: str) -> str:
    """Such as "A-9" for "XY-204"."""
    return re.sub(r"\d+", "9", re.sub("[a-z]+", "a", re.sub("[A-Z]+", "A", text[:100])))


def _kind(figure: str) -> str:
    if is_date_or_time(figure):
        return "date"
    if figure.endswith("%"):
        return "percent"
    if _PERIOD.fullmatch(figure):
        return "period"
    return "year" if is_year(figure) else "int" if figure.lstrip("+-").isdigit() else "fraction"


def _judge_figures(top: Row, below: Sequence[Row], figures: dict[int, list[str]]) -> FirstLine:
    heads = [top.fields[column].strip() for column in figures]
    kinds, kinds_below = list(map(_kind, heads)), [set(map(_kind, values)) for values in figures.values()]
    pairs = [(kind, others) for kind, others in zip(kinds, kinds_below, strict=True) if others]
    if any(kind == "date" and "date" not in others for kind, others in pairs):
        return FirstLine.HEADER
    is_unlike = all(kind not in others for kind, others in pairs)
    if set(kinds) == {"year"}:
        is_mostly_years = all(2 * sum(map(is_year, values)) > len(values) for values in figures.values())
        if not is_mostly_years:
            is_in_range = all(any(len(value) == 4 for value in values) for values in figures.values())
            is_plain = len(heads) > 1 or (is_unlike and not is_in_range)
            return FirstLine.HEADER if is_plain else FirstLine.EITHER
    numbers = _numbers(heads)
    is_count = bool(numbers) and numbers[0] in (0, 1) and _steps(numbers) <= {1} and set(kinds) == {"int"}
    if is_count and len(heads) > 1:  # As pandas names columns that have no names.
        first_column = _numbers([heads[0], *next(iter(figures.values()))])
        if numbers[0] == 1 and len(first_column) > 2 and len(_steps(first_column)) == 1:
            return FirstLine.DATA  # It starts the count that runs down the file.
        is_index_head = top.fields[0] == "" or (numbers[0] == 0 and len(heads) > 2)
        return FirstLine.HEADER if (is_unlike and pairs) or is_index_head else FirstLine.EITHER
    if not pairs:
        return FirstLine.DATA if {"date", "fraction"} & set(kinds) else FirstLine.EITHER
    if is_count and heads == ["0"] and (is_unlike or top.fields[0] == "") and len(top.fields) <= 2:
        return FirstLine.EITHER
    if _may_be_labels(top, below, figures, is_unlike) or _is_scale(top, below, list(figures), is_unlike):
        return FirstLine.EITHER
    return FirstLine.DATA


def _may_be_labels(top: Row, below: Sequence[Row], figures: dict[int, list[str]], is_unlike: bool) -> bool:
    """Whether figures that are in no order could still name the columns."""
    heads = [top.fields[column].strip() for column in figures]
    if is_unlike and len(set(heads)) == len(heads):
        return len(heads) > 2 or {"percent", "period"}.issuperset(map(_kind, heads))
    if not top.fields[0] and len(heads) == len(top.fields) - 1:  # The corner of a matrix.
        return all(row.fields[0] for row in below)
    if heads == ["0"] and top.fields[-1] == "0":  # As pandas names a series.
        return {"0", "1"}.isdisjoint(*figures.values())
    return False


def _is_scale(top: Row, below: Sequence[Row], columns: list[int], is_unlike: bool) -> bool:
    """Whether the figures rise or fall from column to column as those of the rows below do not."""
    steps = _steps(_numbers([top.fields[column] for column in columns]))
    if not steps or not (min(steps) > 0 or max(steps) < 0):
        return False
    if is_unlike:
        return True
    rows = [_numbers([row.fields[column] for column in columns]) for row in below if row.reach > columns[-1]]
    if len(steps) == 1 and len(columns) > 2:
        return all(_steps(row) != steps for row in rows)
    if len(columns) < 4 and sum(map(bool, rows)) < _MIN_ROWS_OUT_OF_ORDER:
        return False  # So few figures are in order by chance.
    return not any(all(step * min(steps) > 0 for step in _steps(row)) for row in rows if row)


def _numbers(figures: list[str]) -> list[float]:
    """Empty unless all are plain numbers."""
    are_plain = all(_NUMBER.fullmatch(figure.strip()) for figure in figures)
    return [float(figure.replace(",", ".")) for figure in figures] if are_plain else []


def _steps(numbers: list[float]) -> set[float]:
    return {round(after - before, 9) for before, after in itertools.pairwise(numbers)}
