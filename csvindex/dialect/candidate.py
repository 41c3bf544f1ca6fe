"""The top of a file under one dialect."""

from collections import Counter
from typing import NamedTuple

from csvindex.dialect.options import Dialect
from csvindex.dialect.sample import Row


class Candidate(NamedTuple):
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


def usual_width(rows: list[Row], num_names: int) -> int:
    """The commonest number of fields. The header's own counts double, as the writer meant it."""
    counts = Counter(len(row.fields) for row in [row for row in rows if not row.is_hashed] or rows)
    counts[num_names] *= 2
    return max(counts, key=lambda width: (counts[width], width == num_names, width))
