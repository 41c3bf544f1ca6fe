"""Which of the first rows is the header, and which are notes above it.

The first row is the header unless there is evidence against it: a row's width, the names that were
asked for, words above columns of numbers, a blank line, a "#". Evidence that could as well describe
data gives a doubt, which the user settles.
"""

import re
from collections.abc import Set
from typing import NamedTuple

from csvindex.dialect.names import loose
from csvindex.dialect.options import Dialect
from csvindex.dialect.sample import Row, commonest, is_spaced

# Numbers, amounts, dates and times, however they are spelled.
_FIGURE = re.compile(r"[-+(\u2212$€£¥ ]*+\.?\d[\d\s.,:/'+-]*+(?:[eET][\d.:+-]++Z?)?[%)$€£]?")
_YEAR = re.compile(r"(?:1[89]|20)\d\d")
_NULLS = frozenset(("", "-", "?", "na", "n/a", "nan", "null", "none", "\\n", "#n/a"))
_NUM_TYPED_ROWS = 12
_NUM_TYPED_COLUMNS = 200
_MAX_FULL_NOTES = 16


class Choice(NamedTuple):
    header: int
    rival: int | None = None  # Another row that is as likely to be the header.


def holds_name(row: Row, names: Set[str]) -> bool:
    return bool(names) and not names.isdisjoint(map(loose, row.fields))


def find_header(rows: list[Row], dialect: Dialect, names: Set[str]) -> Choice:
    """`names` are the loose forms of the columns that were asked for."""
    top = _Top(rows, dialect)
    return top.by_name(names) or top.by_shape()


def _is_figure(field: str) -> bool:
    return _FIGURE.fullmatch(field.strip()) is not None


def _has_figures(row: Row) -> bool:
    """Years do not count, as they often name columns."""
    return any(_is_figure(f) and not _YEAR.fullmatch(f.strip()) for f in row.fields[:_NUM_TYPED_COLUMNS])


class _Top:
    def __init__(self, rows: list[Row], dialect: Dialect) -> None:
        self.rows = rows
        self.dialect = dialect
        self.num_hashed = next((at for at, row in enumerate(rows) if not row.is_hashed), len(rows))
        plain = rows[self.num_hashed :] or rows
        body = plain[len(plain) // 2 :]  # The later rows are the least likely to be notes.
        self.width = commonest(len(row.fields) for row in body)
        self.reach = commonest(row.reach for row in body)
        self.body_is_spaced = is_spaced(body[-1], dialect)

    def by_name(self, names: Set[str]) -> Choice | None:
        named = (at for at, row in enumerate(self.rows) if holds_name(row, names))
        first = next(named, None)
        if first is None:
            return None
        if self._is_note(self.rows[first]):
            # A note may mention the name, but so may a data row under a short header.
            later = next((at for at in named if not self._is_note(self.rows[at])), None)
            if later is not None and all(map(self._is_note, self.rows[:later])):
                if self._heads_figures(later) or self._is_set_apart(later) or self._is_remark(first):
                    return Choice(later)
                if not _has_figures(self.rows[later]):
                    return Choice(first, rival=later)
        return self._named_below_notes(first)

    def _named_below_notes(self, at: int) -> Choice | None:
        """The row holds a wanted name. It is the header unless that is just a value in the data."""
        row, above = self.rows[at], self.rows[:at]
        if not above or at <= self.num_hashed:
            is_hashed_data = at > 0 and not self._is_remark(0) and self._fits(above[0]) and _has_figures(row)
            return None if is_hashed_data else Choice(at)
        if row.reach < 2 and self.reach < 2:
            return Choice(at) if self._is_set_apart(at) and not _has_figures(row) else None
        titles = [note.is_hashed or note.has_stray_quote or note.num_filled < 2 for note in above]
        if all(titles) and row.num_filled > 1 and (not _has_figures(row) or not self._fits(above[-1])):
            return Choice(at)
        if _has_figures(row):
            return None
        full = [
            note
            for note, is_title in zip(above, titles, strict=True)
            if not is_title and note.reach >= min(row.reach, self.reach) and not self._is_prose(note)
        ]
        if not full and row.num_filled > 1:
            return Choice(at)
        heads_figures, is_set_apart = self._heads_figures(at), self._is_set_apart(at)
        if not heads_figures and not is_set_apart:
            return None
        if heads_figures and (is_set_apart or len(full) == 1) and not self._has_data_above(at):
            return Choice(at)
        return Choice(0, rival=at)

    def by_shape(self) -> Choice:
        rows = self.rows
        at = next((at for at, row in enumerate(rows) if not self._is_note(row)), None)
        if at is None:  # Every line starts with "#".
            return Choice(next((at for at in range(len(rows)) if not self._is_remark(at)), 0))
        if at == 0:
            return Choice(0, self._later_header(0))
        if at == self.num_hashed:
            return self._below_hashes(at)
        if self._heads_figures(at) and not self._has_data_above(at):
            return Choice(at, self._later_header(at))
        short = max(range(self.num_hashed, at), key=lambda above: rows[above].num_filled)
        if _has_figures(rows[at]):  # Data, so the header is shorter than its rows.
            is_plain = short == self.num_hashed or self._heads_figures(short)
            return Choice(short, rival=None if is_plain and not self._is_set_apart(at) else at)
        is_padded_title = rows[short].num_filled < 2 and len(rows[short].fields) == self.width > 2
        if self._is_set_apart(at) or is_padded_title or rows[short].has_stray_quote:
            return Choice(at)
        return Choice(at, rival=short)

    def _below_hashes(self, at: int) -> Choice:
        """A "#" starts remarks, but also headers ("#id,name") and data ("#ff0000,red")."""
        first = at
        while first > 0 and self._fits(self.rows[first - 1]) and not self._is_remark(first - 1):
            first -= 1
        if first == at or self._heads_figures(at) or self._is_set_apart(at):
            return Choice(at, self._later_header(at))
        if _has_figures(self.rows[at]) and self.rows[at - 1].text.startswith("# "):
            return Choice(at - 1)
        is_plain = _has_figures(self.rows[at]) or not self.rows[first].text.startswith("# ")
        return Choice(first, rival=None if is_plain else at)

    def _later_header(self, at: int) -> int | None:
        """A row that makes the one at `at` look like a note, though that is as wide as the table."""
        row = self.rows[at]
        is_odd = self._is_prose(row) or _has_figures(row) or "" in row.fields[1 : row.reach]
        for later in range(at + 1, min(at + _MAX_FULL_NOTES, len(self.rows))):
            other = self.rows[later]
            is_wider = other.reach > len(row.fields)
            if (
                (is_odd or is_wider or self._is_set_apart(later) or row.reach > self.width)
                and other.num_filled >= self.reach
                and self._heads_figures(later)
            ):
                return later
        return None

    def _fits(self, row: Row) -> bool:
        return len(row.fields) in (self.width, self.reach)

    def _is_note(self, row: Row) -> bool:
        """Whether its shape allows that it is no part of the table."""
        return row.is_hashed or row.reach < max(self.reach, 1) or (self.reach > 2 and row.num_filled < 2)

    def _is_prose(self, row: Row) -> bool:
        return row.fields[0].rstrip().endswith(":") or (
            is_spaced(row, self.dialect) and not self.body_is_spaced
        )

    def _is_remark(self, at: int) -> bool:
        """Whether a line that starts with "#" reads as a sentence, not as a list of names."""
        row = self.rows[at]
        if not row.is_hashed:
            return False
        if self.width == 1:
            return row.fields[0].lstrip().lstrip("#")[:1] in ("", " ")
        return row.num_filled < 2 or self._is_prose(row) or ": " in row.fields[0]

    def _is_set_apart(self, at: int) -> bool:
        """Whether a blank line is above it, in a file that does not have one above every row."""
        return self.rows[at].follows_blank and not any(
            row.follows_blank for row in self.rows[at + 1 : at + 3]
        )

    def _figure_columns(self, at: int) -> list[int]:
        """The columns that hold only figures in the rows below `at`."""
        below = self.rows[at + 1 : at + 1 + _NUM_TYPED_ROWS]
        below = [row for row in below if row.reach > 1] or below
        columns = []
        for column in range(min(len(self.rows[at].fields), _NUM_TYPED_COLUMNS)):
            values = [row.fields[column] for row in below if column < len(row.fields)]
            values = [value for value in values if value.strip().lower() not in _NULLS]
            if values and all(map(_is_figure, values)):
                columns.append(column)
        return columns

    def _heads_figures(self, at: int) -> bool:
        """Whether the row is all names, and a name stands above a column of figures."""
        row = self.rows[at]
        if _has_figures(row):
            return False
        heads = [row.fields[column].strip() for column in self._figure_columns(at)]
        return any(head.lower() not in _NULLS and not _is_figure(head) for head in heads)

    def _has_data_above(self, at: int) -> bool:
        """Whether a row between the first and `at` has figures where the rows below have them."""
        columns = self._figure_columns(at)
        for row in self.rows[self.num_hashed + 1 : at]:
            values = [row.fields[column] for column in columns if column < row.reach]
            if values and all(map(_is_figure, values)) and not self._is_prose(row):
                return True
        return False
