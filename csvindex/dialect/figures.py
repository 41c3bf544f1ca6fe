"""Telling figures from words, which is most of what tells data from names."""

from collections.abc import Sequence

from csvindex.dialect.sample import Row
from csvindex.regexes import regex

NUM_TYPED_COLUMNS = 200

# Numbers, amounts, dates and times, however they are spelled.
_FIGURE = regex(r"[-+(\u2212$€£¥ ]*+\.?\d[\d\s.,:/'+-]*+(?:[eET][\d.:+-]++Z?)?[%)$€£]?")
_YEAR = regex(r"(?:1[89]|20)\d\d")
_DATE_OR_TIME = regex(r"\d[-/:]\d|\d\.\d\d?\.\d")
_NULLS = frozenset(("", "-", "?", "na", "n/a", "nan", "null", "none", "\\n", "#n/a"))


def is_figure(field: str) -> bool:
    return _FIGURE.fullmatch(field.strip()) is not None


def is_year(field: str) -> bool:
    return _YEAR.fullmatch(field.strip()) is not None


def is_date_or_time(figure: str) -> bool:
    return _DATE_OR_TIME.search(figure) is not None


def is_null(field: str) -> bool:
    return field.strip().lower() in _NULLS


def is_word(field: str) -> bool:
    return not is_null(field) and not is_figure(field)


def has_figures(row: Row) -> bool:
    """Whether the row has a figure other than a year, as years often name columns."""
    return any(is_figure(field) and not is_year(field) for field in row.fields[:NUM_TYPED_COLUMNS])


def values_in(rows: Sequence[Row], column: int) -> list[str]:
    """The column's trimmed values, without the nulls."""
    fields = (row.fields[column] for row in rows if column < len(row.fields))
    return [field.strip() for field in fields if not is_null(field)]


def figure_columns(rows: Sequence[Row], width: int) -> list[int]:
    """The columns that hold only figures."""
    columns = ((column, values_in(rows, column)) for column in range(min(width, NUM_TYPED_COLUMNS)))
    return [column for column, values in columns if values and all(map(is_figure, values))]


def heads_figures(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row is all names, and a name stands above a column of figures."""
    return not has_figures(row) and any(
        is_word(row.fields[at]) for at in figure_columns(below, len(row.fields))
    )
