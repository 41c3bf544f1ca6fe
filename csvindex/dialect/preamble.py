"""Which of the first rows is the header, and which are notes above it.

The first row is the header unless there is evidence against it: a row's width, the names that were
asked for, words above columns of numbers, a blank line, a "#". Evidence that could as well describe
data gives a doubt, which the user settles.
"""

from collections.abc import Set
from typing import NamedTuple

from csvindex.dialect.figures import figure_columns, has_figures, heads_figures, is_figure, is_word
from csvindex.dialect.names import loose
from csvindex.dialect.options import Dialect
from csvindex.dialect.sample import Row, commonest, is_spaced

_NUM_TYPED_ROWS = 12
_SENTENCE_WORDS = 4
_MAX_FULL_NOTES = 16


class Choice(NamedTuple):
    header: int
    rival: int | None = None  # Another row that is as likely to be the header.


def holds_name(row: Row, names: Set[str]) -> bool:
    return bool(names) and not names.isdisjoint(map(loose, row.fields))


def find_header(rows: list[Row], dialect: Dialect, names: Set[str]) -> Choice:
    """Choose the header among `rows`. `names` are the loose forms of the columns that were asked for."""
    top = _Top(rows, dialect)
    return top.by_name(names) or top.by_shape()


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
                if not has_figures(self.rows[later]):
                    return Choice(first, rival=later)
        return self._named_below_notes(first)

    def _named_below_notes(self, at: int) -> Choice | None:
        """The row holds a wanted name. It is the header unless that is just a value in the data."""
        row, above = self.rows[at], self.rows[:at]
        if not above or at <= self.num_hashed:
            is_hashed_data = at > 0 and not self._is_remark(0) and self._fits(above[0]) and has_figures(row)
            return None if is_hashed_data else Choice(at)
        if row.reach < 2 and self.reach < 2:
            return Choice(at) if self._is_set_apart(at) and not has_figures(row) else None
        titles = [note.is_hashed or note.has_stray_quote or note.num_filled < 2 for note in above]
        if all(titles) and row.num_filled > 1 and (not has_figures(row) or not self._fits(above[-1])):
            return Choice(at)
        if has_figures(row):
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
            return self._or_later(0)
        if at == self.num_hashed:
            return self._below_hashes(at)
        if self._heads_figures(at) and not self._has_data_above(at):
            return self._or_later(at)
        short = max(range(self.num_hashed, at), key=lambda above: rows[above].num_filled)
        if has_figures(rows[at]):  # This row is data, so the header is shorter than its rows.
            is_plain = short == self.num_hashed or self._heads_figures(short)
            return Choice(short, rival=None if is_plain and not self._is_set_apart(at) else at)
        # One name above two fields could head values that hold a comma, unless it is padded to their width.
        is_title = rows[short].num_filled < 2 and (
            len(rows[short].fields) == self.width
            or (self.width > 2 and not self.body_is_spaced and self._is_even_from(at))
        )
        if self._is_set_apart(at) or is_title or rows[short].has_stray_quote:
            return Choice(at)
        return Choice(at, rival=short)

    def _below_hashes(self, at: int) -> Choice:
        """A "#" starts remarks, but also headers ("#id,name") and data ("#ff0000,red")."""
        first = at
        while first > 0 and self._fits(self.rows[first - 1]) and not self._is_remark(first - 1):
            first -= 1
        if first == at or self._heads_figures(at) or self._is_set_apart(at):
            return self._or_later(at)
        if has_figures(self.rows[at]) and self.rows[at - 1].text.startswith("# "):
            return Choice(at - 1)
        is_plain = has_figures(self.rows[at]) or not self.rows[first].text.startswith("# ")
        return Choice(first, rival=None if is_plain else at)

    def _or_later(self, at: int) -> Choice:
        """The row at `at`, unless it reads as a title and a later one is plainly the header."""
        row, later = self.rows[at], self._later_header(at)
        is_sentence = any(len(field.split()) >= _SENTENCE_WORDS for field in row.fields)
        if later is None:
            has_rows = at + 3 < len(self.rows) and len(self._figure_columns(at + 1)) > 1
            return Choice(at + 1 if is_sentence and has_rows and self._names_all_figures(at + 1) else at)
        is_label = row.fields[0].rstrip().endswith(":")
        is_title = is_sentence or self._is_prose(row) or has_figures(row)
        is_names = not is_title and row.num_filled == row.reach >= self.rows[later].reach
        if is_names and not self._is_set_apart(later):  # A header that is too wide gets a warning.
            return Choice(at)
        is_data = all(
            column < row.reach and is_figure(row.fields[column]) for column in self._figure_columns(later)
        )
        if (
            is_title
            and (is_label or not is_data)
            and self._names_all_figures(later)
            and not self._has_data_above(later)
        ):
            return Choice(later)
        return Choice(at, later)

    def _names_all_figures(self, at: int) -> bool:
        """Whether the row has a word in every column, and no two alike as units would be."""
        names = self.rows[at].fields[: self.reach]
        return len(set(names)) == self.reach and all(map(is_word, names))

    def _later_header(self, at: int) -> int | None:
        """A row that makes the one at `at` look like a note, though that is as wide as the table."""
        row = self.rows[at]
        is_odd = self._is_prose(row) or has_figures(row) or "" in row.fields[1 : row.reach]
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

    def _is_even_from(self, at: int) -> bool:
        """Whether most rows are as wide as this one. Lists in a single column, such as "a|b|c", are not."""
        top, table = self.rows[at], self.rows[at:]
        num_even = sum(row.reach <= len(top.fields) and top.reach <= len(row.fields) for row in table)
        return 4 * num_even >= 3 * len(table)

    def _is_note(self, row: Row) -> bool:
        """Whether the row's shape suggests a note and not a part of the table."""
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
        """Whether a blank line is above the row, in a file that does not have one above every row."""
        return self.rows[at].follows_blank and not any(
            row.follows_blank for row in self.rows[at + 1 : at + 3]
        )

    def _rows_below(self, at: int) -> list[Row]:
        below = self.rows[at + 1 : at + 1 + _NUM_TYPED_ROWS]
        return [row for row in below if row.reach > 1] or below

    def _figure_columns(self, at: int) -> list[int]:
        return figure_columns(self._rows_below(at), len(self.rows[at].fields))

    def _heads_figures(self, at: int) -> bool:
        return heads_figures(self.rows[at], self._rows_below(at))

    def _has_data_above(self, at: int) -> bool:
        """Whether a row between the first and `at` has figures where the rows below have them."""
        columns = self._figure_columns(at)
        for row in self.rows[self.num_hashed + 1 : at]:
            values = [row.fields[column] for column in columns if column < row.reach]
            if values and all(map(is_figure, values)) and not self._is_prose(row):
                return True
        return False
