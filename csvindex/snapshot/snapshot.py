"""A snapshot: a file's bytes up to some size, and the structures built from them. It never changes."""

from typing import TYPE_CHECKING

from csvindex.records import cached_property, record
from csvindex.rows.file import IndexedFile
from csvindex.snapshot.structure import AccessStructure

if TYPE_CHECKING:
    from csvindex.rows.few import FewRows


@record(eq=False)
class Snapshot(IndexedFile):
    structures: tuple[AccessStructure, ...]
    memory_limit: int | None = None  # The limit also applies to refreshing and saving.
    num_doubtful_rows: int = 0  # This counts only finished rows.
    has_doubtful_last_row: bool = False
    outdated_from: int | None = None  # The next refresh reads again from here; see `earlier_rules.py`.

    @property
    def doubtful_rows(self) -> int:
        return self.num_doubtful_rows + self.has_doubtful_last_row

    @cached_property
    def few_rows(self) -> "FewRows":
        from csvindex.rows.few import FewRows

        return FewRows(self)
