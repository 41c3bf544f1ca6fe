"""What is asked for: some rows of one file or of many, and some of their columns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from csvindex.dialect.names import Column, ColumnFinder, shown
from csvindex.errors import OptionError, option
from csvindex.records import record
from csvindex.rows.cells import Projection
from csvindex.rows.file import IndexedFile
from csvindex.rows.offsets import Offsets
from csvindex.source.location import Location

if TYPE_CHECKING:
    from csvindex.rows.combined import CombinedHeader
    from csvindex.rows.survey import Surveys

Columns = Iterable[Column] | Column | None


class FileRows(NamedTuple):
    file: IndexedFile
    offsets: Offsets
    surveys: Callable[[], "Surveys"]


def chosen_names(names: Sequence[str], columns: Columns, file_name: str) -> list[str] | None:
    """The `columns` option, as some of these distinct names."""
    if columns is None:
        return None
    finder, chosen = ColumnFinder(names, file_name), dict[str, None]()
    is_one = (
        not isinstance(columns, Iterable)
        or isinstance(columns, str | bytes)
        or not getattr(columns, "ndim", 1)
    )
    for column in [columns] if is_one else columns:  # type: ignore[union-attr]
        if (name := names[finder.position(column)]) in chosen:  # type: ignore[arg-type]
            raise OptionError(option("columns") + f" names {shown(name)} twice. Name each column once.")
        chosen[name] = None
    if not chosen:
        raise OptionError(
            option("columns") + " is empty. Name some columns, or leave it out for all of them."
        )
    return list(chosen)


def projection_of(file: IndexedFile, columns: Columns) -> Projection:
    if columns is None:
        return file.whole_rows
    chosen = chosen_names(file.file_format.field_names, columns, file.location.name)
    return Projection(file.file_format, chosen)


@record()
class RowRequest:
    name: str  # For messages.
    header: Sequence[str]  # As it is printed.
    all_names: Sequence[str]  # The header's names, made distinct.
    chosen: list[str] | None
    count: int
    parts: Callable[[], Iterator[FileRows]]  # At least one. A dataset opens each index when its turn comes.
    inputs: Sequence[Location]  # The files that must not be overwritten.
    combined: "CombinedHeader | None" = None  # For many files.
    every_file: Callable[[], Iterator[FileRows]] | None = None  # Also those without any of the rows.

    @classmethod
    def of(cls, rows: FileRows, columns: Columns) -> "RowRequest":
        file_format, location = rows.file.file_format, rows.file.location
        name, header, names = file_format.file_name, file_format.head.columns, file_format.field_names
        chosen = chosen_names(names, columns, name)
        return cls(name, header, names, chosen, rows.offsets.count, lambda: iter([rows]), [location])

    @property
    def names(self) -> Sequence[str]:
        return self.chosen or self.all_names

    def fields_of(self, file: IndexedFile) -> Sequence[str]:
        """The name that each of a file's fields has in the answer."""
        return self.combined.fields_of(file) if self.combined else file.file_format.field_names

    def projection(self, file: IndexedFile) -> Projection:
        """A projection with a cell for each of `names`, whether this file has that column or not."""
        return self.combined.projection(file, self.chosen) if self.combined else self.own_projection(file)

    def own_projection(self, file: IndexedFile) -> Projection:
        """A projection of only those chosen columns that this file has."""
        if self.combined:
            return self.combined.own_projection(file, self.chosen)
        return Projection(file.file_format, self.chosen) if self.chosen else file.whole_rows
