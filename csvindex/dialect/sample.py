"""The first rows of a file, as one candidate dialect would read them."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from csvindex.dialect.fields import line_end, split_row
from csvindex.dialect.options import MAX_COLUMNS, Dialect

_MAX_HASHED_ROWS = 1000
_LAST_HASHED_CHARACTERS = 4096
_REST_OF_LINE = r"[^\r\n]*+\r?+\n?+"


class Sample(NamedTuple):
    text: str
    start: int  # Where the lines that are skipped for certain end.
    is_whole: bool  # Whether the text reaches the end of the file.


class Row(NamedTuple):
    fields: list[str]
    text: str  # As written, without the line break.
    start: int
    reach: int  # The number of fields up to the last that is not blank.
    follows_blank: bool
    has_stray_quote: bool  # A quote opens and never properly closes, so the row is cut at its first line.

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def num_filled(self) -> int:
        return sum(1 for field in self.fields if field.strip())

    @property
    def is_hashed(self) -> bool:
        """Whether the row starts with "#". A spreadsheet puts such a line in quotes if it holds a comma."""
        return self.fields[0].lstrip().startswith("#")


class Candidate(NamedTuple):
    """The top of a file under one dialect."""

    dialect: Dialect
    rows: list[Row]
    first: int  # The header's place in `rows`, or the first row's if there is no header.
    width: int
    num_agreeing: int  # How many rows from `first` on have this width.
    is_named: bool  # Whether the header holds a wanted name, or the width is that of the given names.
    is_cut: bool  # Whether the sample ended before enough rows were read.
    doubt: str | None  # What is ambiguous, and the option that settles it.
    warning: str | None = None  # A suspicion that does not stop the build, and its remedy.

    @property
    def table(self) -> list[Row]:
        return self.rows[self.first :]

    @property
    def is_regular(self) -> bool:
        return self.num_agreeing == len(self.rows) - self.first


def next_line(text: str, end: int) -> int:
    """The start of the line after the line break at `end`."""
    return min(len(text), end + (2 if text.startswith("\r\n", end) else 1))


def count_lines(text: str, end: int) -> int:
    """The number of line breaks before `end`."""
    return text.count("\n", 0, end) + text.count("\r", 0, end) - text.count("\r\n", 0, end)


def commonest(widths: Iterable[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def usual_width(rows: list[Row], num_names: int) -> int:
    """The commonest number of fields. The header's own counts double, as the writer meant it."""
    counts = Counter(len(row.fields) for row in [row for row in rows if not row.is_hashed] or rows)
    counts[num_names] *= 2
    return max(counts, key=lambda width: (counts[width], width == num_names, width))


def first_rows(sample: Sample, dialect: Dialect, limit: int, may_have_titles: bool) -> tuple[list[Row], bool]:
    """Up to `limit` rows after any leading "#" lines, and whether the sample's end cut them short."""
    text, position = sample.text, sample.start
    blanks = " \t" + dialect.delimiter_marks
    # A CR at the end of a sample may be half of a line break.
    cut = len(text) + 1 if sample.is_whole else len(text) - text.endswith("\r")
    rows: list[Row] = []
    follows_blank, in_hashes, in_titles = False, may_have_titles, may_have_titles
    while position < len(text) and limit > 0:
        start, end = position, line_end(text, position)
        is_comment = dialect.comment is not None and text.startswith(dialect.comment, start)
        if is_comment or not text[start:end].strip(blanks):
            follows_blank = follows_blank or (bool(rows) and not is_comment)
            if not rows:
                position = _after_marked_lines(text, start, dialect.comment, blanks)
            if position == start and is_comment:
                position = _end_of(f"(?:{re.escape(dialect.comment or '')}{_REST_OF_LINE})*+", text, start)
            elif position == start:
                position = _after_blanks(text, start, blanks)
            continue
        split = split_row(text, start, dialect)
        is_stray = split is None or (
            in_titles and split[1] > end and not closes_properly(text[start : split[1]], dialect)
        )
        if is_stray:
            if rows and not in_titles:
                return rows, split is None and not sample.is_whole
            split = split_row(text[start:end], 0, replace(dialect, quote=None))
        elif split:
            end = split[1]
        assert split is not None
        fields = split[0]
        if end >= cut and len(fields) <= MAX_COLUMNS:
            return rows, True
        reach = len(fields)
        while reach and not fields[reach - 1].strip():
            reach -= 1
        row = Row(fields, text[start:end], start, reach, follows_blank, is_stray)
        rows.append(row)
        if len(fields) > MAX_COLUMNS or (is_stray and not may_have_titles):
            return rows, False
        in_hashes = in_hashes and row.is_hashed
        in_titles = in_titles and (is_stray or row.is_hashed or row.num_filled < 2)
        limit -= not in_hashes
        follows_blank, position = False, next_line(text, end)
        if in_hashes and len(rows) == _MAX_HASHED_ROWS:
            position = _near_end_of_hashes(text, position, blanks)
    return rows, limit > 0 and not sample.is_whole


def _after_blanks(text: str, start: int, blanks: str) -> int:
    """The start of the first line that holds more than blanks."""
    end = _end_of(f"[{re.escape(blanks)}\r\n]*+", text, start)
    return end if end == len(text) else _last_line(text, start, end)


def _last_line(text: str, start: int, end: int) -> int:
    """The start of the line that `end` is in, or `start` if that is later."""
    return max(start, 1 + text.rfind("\n", start, end), 1 + text.rfind("\r", start, end))


def _after_marked_lines(text: str, start: int, mark: str | None, blanks: str) -> int:
    """The start of the first line that is not blank and does not start with `mark`."""
    marked = f"{re.escape(mark)}{_REST_OF_LINE}|" if mark else ""
    return _end_of(rf"(?:{marked}[{re.escape(blanks)}]*+[\r\n]++)*+", text, start)


def _near_end_of_hashes(text: str, start: int, blanks: str) -> int:
    """Skip to the last of very many "#" lines, as a header is among the first or the last of them."""
    near_end = _after_marked_lines(text, start, "#", blanks) - _LAST_HASHED_CHARACTERS
    return _last_line(text, start, max(start, near_end))


def after_lines(text: str, count: int) -> int:
    """The start of the line that follows the first `count`."""
    return _end_of(f"(?:{_REST_OF_LINE}){{0,{min(count, len(text))}}}+", text, 0)


def _end_of(pattern: str, text: str, start: int) -> int:
    found = re.compile(pattern).match(text, start)
    assert found is not None
    return found.end()


def closes_properly(row: str, dialect: Dialect) -> bool:
    """Whether no line break is left once the quoted fields that end where a field ends are gone."""
    if dialect.escape_mark:
        row = re.sub(re.escape(dialect.escape_mark) + ".", "_", row, flags=re.DOTALL)
    bare = _without_quoted_fields(row, dialect)
    return line_end(bare, 0) == len(bare)


def _without_quoted_fields(row: str, dialect: Dialect) -> str:
    if dialect.quote is None or dialect.quote not in row:
        return row
    d, q = re.escape(dialect.delimiter_marks), re.escape(dialect.quote)
    return re.sub(rf"(?<![^{d}])( *+){q}[^{q}]*+(?:{q}{q}[^{q}]*+)*+{q} *(?![^{d}])", r"\1_", row)


def is_spaced(row: Row, dialect: Dialect) -> bool:
    """Whether a space follows each delimiter, as it does in prose."""
    spaced = dialect.delimiter + " "
    if spaced not in row.text:
        return False
    bare = _without_quoted_fields(row.text, dialect).rstrip(spaced)
    return bare.count(spaced) == bare.count(dialect.delimiter) > 0
