"""A file's format: all that it takes to read its rows."""

from dataclasses import dataclass, replace
from functools import cached_property

from csvindex.dialect.encodings import decode
from csvindex.dialect.names import Column, ColumnFinder, field_names
from csvindex.dialect.options import Head, ReadOptions
from csvindex.values.spelling import MixedCellsError, Spelling, likely, settle


@dataclass(frozen=True)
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

    def spelling(self, name: str, key_type: str, evidence: int, *, is_final: bool) -> Spelling:
        """How to read a column whose cells have shown this. With `is_final`, doubt is an error."""
        try:
            spelling = (settle if is_final else likely)(
                evidence,
                key_type,
                decimal=self.options.decimal,
                date_format=self.options.date_format,
                delimiter=self.head.dialect.delimiter,
                place=f"column {name!r} of {self.file_name}",
            )
        except MixedCellsError as error:
            error.column_name = name
            raise
        return replace(spelling, null_values=self.options.null_values or ())

    def decode_cells(self, raw: bytes) -> tuple[str, bool]:
        """The text of cells as the scanner gives them, in UTF-8, and whether any of it was invalid."""
        return decode(raw, "utf-8", self.guesses_text)
