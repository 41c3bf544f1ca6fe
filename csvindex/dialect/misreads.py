"""Signs that a file parses, but not as its writer meant. Each gives a warning, as none is a proof."""

from csvindex.dialect.figures import figure_columns, has_figures, is_figure, is_word
from csvindex.dialect.first_line import FirstLine
from csvindex.dialect.options import MISFIT, WHITESPACE, Dialect, ReadOptions
from csvindex.dialect.sample import Candidate, Row, count_lines
from csvindex.errors import option, phrase


def first_misread(
    candidate: Candidate, dialect: Dialect, options: ReadOptions, width: int, first_line: FirstLine, text: str
) -> str | None:
    """The warning for the first sign that there is. `width` is the usual number of fields in a row."""
    table, names, line = candidate.table, options.header, dialect.skip_rows + 1
    above = [] if candidate.is_named else candidate.rows[: candidate.first]
    if warning := _skipped_row(above, table, dialect, text, first_line is FirstLine.HEADER):
        return warning
    if first_line is FirstLine.LIKELY_DATA:
        doubt = f"line {line} is read as data, but its one figure could be a column's name. "
        return doubt + phrase(
            "Pass `header=True` if it is the header, or {} if it is not", _as_data(line - 1)
        )
    if not dialect.header:
        return None if isinstance(names, bool | None) else _unlike_names(table, len(names), width)
    if first_line is FirstLine.EITHER:
        doubt = f"line {line} is read as the header, but it looks like the rows below it. "
        return doubt + phrase("Pass {} if it is data, or `header=True` if it is not", _as_data(line - 1))
    is_guessed = names is None and options.skip_rows is None and not candidate.is_named
    return _unlike_header(table, dialect, width) or (_second_header(table, dialect) if is_guessed else None)


def _unlike_header(table: list[Row], dialect: Dialect, width: int) -> str | None:
    """The warning for a header that does not fit rows of the usual `width`, trailing delimiters aside."""
    header, rows = table[0], table[1:]
    num_names = len(header.fields)
    if header.reach > width:
        given = "the fields from the left, which is wrong if an earlier one has no field. Then pass "
    # Where only a few rows fill a field without a name, the scan puts those rows in doubt instead.
    elif 2 * sum(len(row.fields) == width and row.reach > num_names for row in rows) >= max(1, len(rows)):
        given = "the first fields, which is wrong if rows start with a row name, as R writes them. Pass "
    else:
        return None
    remedy = phrase(
        "`header` with a name for every field, and `skip_rows={}`", _lines_to_skip(header, dialect)
    )
    return f"the header has {num_names:,} {MISFIT} {width:,} fields. The names are given to {given}" + remedy


def _unlike_names(rows: list[Row], num_names: int, width: int) -> str | None:
    """The warning for names in `header=` that do not fit rows of the usual `width`."""
    if num_names > width or any(len(row.fields) == width and row.reach > num_names for row in rows):
        return (
            option("header") + f" has {num_names:,} {MISFIT} {width:,} fields. The names are given to the "
            "fields from the left. Pass a name for every field"
        )
    return None


def guessed_split(delimiter: str, width: int) -> str:
    return f"the lines are split into {width:,} fields with " + phrase(
        "`delimiter={}`, which is a guess. Pass that option if it is right, or else the right one: "
        "`delimiter='\\t'` keeps each line whole",
        delimiter,
    )


def _skipped_row(
    above: list[Row], table: list[Row], dialect: Dialect, text: str, is_sure: bool
) -> str | None:
    """The warning for a line that was taken for a padded title, but could be a row with empty fields.

    `is_sure` tells that the table's first line is unlike the rows below it.
    """
    top, *below = table
    padded = [row for row in above if not row.is_hashed and len(row.fields) == len(top.fields) > 1]
    if not padded or any(row.num_filled > 1 for row in padded):
        return None
    if top.follows_blank and not any(row.follows_blank for row in below[:2]):
        return None
    if dialect.header and (figure_columns(below, len(top.fields)) or any(map(is_figure, top.fields))):
        return None
    if is_sure and not _is_like_a_row(padded[0], below):
        return None
    lines = count_lines(text, padded[0].start)
    return f"line {lines + 1} is skipped as a title, but it could be a row with empty fields. " + phrase(
        "Pass `skip_rows={}` if it is a title, `skip_rows={}` if it is the header, or {} if it is data",
        dialect.skip_rows,
        lines,
        _as_data(lines),
    )


def _as_data(num_above: int) -> str:
    """The options that make a line the first row."""
    return phrase("`header=False` and `skip_rows={}`", num_above) if num_above else option("header", False)


def _is_like_a_row(title: Row, below: list[Row]) -> bool:
    """One empty field is usual in a row, and a title stands in the first column, above a table."""
    if len(title.fields) == 2 or not title.fields[0].strip() or not below:
        return True
    return any(
        len(row.fields) > 1 and (row.num_filled < 2 or row.fields[0] == title.fields[0]) for row in below
    )


def _second_header(table: list[Row], dialect: Dialect) -> str | None:
    """The warning for a first row that has a word above every one of several columns of figures."""
    if len(table) < 4 or has_figures(table[1]) or table[1].is_hashed:
        return None
    columns = figure_columns(table[2:], len(table[1].fields))
    if len(columns) < 2 or not all(is_word(table[1].fields[column]) for column in columns):
        return None
    return phrase(
        "the line below the header is read as a row, but it has only words above the figures. Pass "
        "`skip_rows={}` if it is the header, or `header=True` if it is a row",
        _lines_to_skip(table[0], dialect),
    )


def _lines_to_skip(header: Row, dialect: Dialect) -> int:
    return dialect.skip_rows + count_lines(header.text, len(header.text)) + 1


def holds_rows(unfinished: bytes, dialect: Dialect, width: int) -> bool:
    """Whether lines that look like rows follow the line on which a quote is still open."""
    delimiter = None if dialect.delimiter == WHITESPACE else dialect.delimiter.encode()
    return width > 1 and any(len(line.split(delimiter)) >= width for line in unfinished.splitlines()[1:])
