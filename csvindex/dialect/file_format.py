"""A file's format: all that it takes to read its rows."""

from dataclasses import replace
from functools import partial

from csvindex.dialect.encodings import decode
from csvindex.dialect.names import Column, ColumnFinder, field_names
from csvindex.dialect.options import Head, ReadOptions
from csvindex.records import cached_property, record
from csvindex.values.spelling import MixedCellsError, Spelling, likely, settle


@record()
class ColumnFormat:
    """All that decides how a column's cells are read, apart from the cells themselves."""

    name: str
    source: str  # The name of its file, or of its files together.
    options: ReadOptions
    delimiter: str = ","

    def __str__(self) -> str:
        return f"column {self.name!r} of {self.source}"

    def spelling(self, key_type: str, evidence: int, *, is_final: bool) -> Spelling:
        """How to read cells that have shown this. With `is_final`, doubt is an error."""
        choose = partial(settle, place=str(self)) if is_final else likely
        decimal, date_format = self.options.decimal, self.options.date_format
        try:
            spelling = choose(
                evidence, key_type, decimal=decimal, date_format=date_format, delimiter=self.delimiter
            )
        except MixedCellsError as error:
            error.column_name = self.name
            raise
        return replace(spelling, null_values=self.options.null_values or ())


@record()
class FileFormat:
    """What the top of the file says, and the options that the user gave."""

    file_name: str
    head: Head
    options: ReadOptions

    @cached_property
    def field_names(self) -> list[str]:
        """The header's names, made distinct."""
        return field_names(self.head.columns, 0)

    def position(self, column: Column) -> int:
        return self._finder.position(column)

    @cached_property
    def _finder(self) -> ColumnFinder:
        return ColumnFinder(self.head.columns, self.file_name)

    @property
    def guesses_text(self) -> bool:
        """Whether invalid bytes in a cell are read as Windows-1252. If not, they become U+FFFD."""
        return self.options.encoding is None and self.head.dialect.encoding == "utf-8"

    def column(self, position: int) -> ColumnFormat:
        return ColumnFormat(
            self.field_names[position], self.file_name, self.options, self.head.dialect.delimiter
        )

    def decode_cells(self, raw: bytes) -> tuple[str, bool]:
        """The text of cells as the scanner gives them, in UTF-8, and whether any of it was invalid."""
        return decode(raw, "utf-8", self.guesses_text)
