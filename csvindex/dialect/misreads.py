"""Signs that a file parses, but not as its writer meant. Each gives a warning, as none is a proof."""

from dataclasses import replace

from csvindex.dialect.fields import split_row
from csvindex.dialect.options import Dialect
from csvindex.dialect.sample import Row, closes_properly, count_lines


def misread_at_the_top(table: list[Row], dialect: Dialect) -> str | None:
    """What the header and the first rows below it suggest, with the option that settles it."""
    width, rows = len(table[0].fields), table[1:]
    if any(_needs_backslashes(row, width, dialect) for row in rows):
        return (
            "some rows fit the header only if a backslash escapes the quote after it, and it is read as "
            "ordinary text. If it is an escape, pass escape='\\'"
        )
    if all(len(row.fields) > width for row in rows) and any(row.reach > width for row in rows):
        return (
            f"the header has {width:,} names, but each of the first rows has more fields. The names are "
            "given to the first fields, which is wrong if rows start with a row name, as R writes them. "
            f"Pass header= with a name for every field, and skip_rows={_lines_to_skip(table[0], dialect)}"
        )
    return None


def _lines_to_skip(header: Row, dialect: Dialect) -> int:
    return dialect.skip_rows + count_lines(header.text, len(header.text)) + 1


def _needs_backslashes(row: Row, width: int, dialect: Dialect) -> bool:
    if (
        len(row.fields) == width
        or dialect.escape
        or not dialect.quote
        or "\\" + dialect.quote not in row.text
    ):
        return False
    escaped = split_row(row.text, 0, replace(dialect, escape="\\"))
    return escaped is not None and len(escaped[0]) == width


def swallows_lines(row: bytes, dialect: Dialect) -> bool:
    """Whether a quote runs over a line break and ends inside a field: two strays have paired up."""
    row = row.rstrip(b"\r\n")
    return (b"\n" in row or b"\r" in row) and not closes_properly(row.decode("latin-1"), dialect)


def holds_rows(unfinished: bytes, dialect: Dialect, width: int) -> bool:
    """Whether lines that look like rows follow the line on which a quote is still open."""
    later_lines = unfinished.splitlines()[1:]
    return width > 1 and any(line.count(dialect.delimiter.encode()) >= width - 1 for line in later_lines)
