"""An access structure is what a pass over a file builds: an inverted index, or a stored column.

An index has one such structure, and a table has several.

Building, refreshing and saving are written once, over these interfaces.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

from numpy.typing import NDArray

from csvindex.dialect.encodings import decode
from csvindex.dialect.names import ColumnFinder, field_names
from csvindex.dialect.options import Dialect, Head, ReadOptions
from csvindex.storage.container import Part

if TYPE_CHECKING:
    from csvindex.scan.chunks import Rows
    from csvindex.snapshot.bad_rows import BadRows

Column = str | int


@dataclass(frozen=True)
class FileFormat:
    """A file and how it is read."""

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

    def decode_cells(self, raw: bytes) -> tuple[str, bool]:
        """The text of cells as the scanner gives them, in UTF-8, and whether any of it was invalid."""
        return decode(raw, self._cell_dialect, self.guesses_text)

    @cached_property
    def _cell_dialect(self) -> Dialect:
        return replace(self.head.dialect, encoding="utf-8")


class Spec(Protocol):
    """What the user asked for."""

    @property
    def wanted(self) -> tuple[Column, ...]: ...

    def start(self, file_format: FileFormat) -> AccessStructure:
        """The structure of no rows."""


class StructureSink(Protocol):
    """Collects one range of the file, on one thread."""

    bad_rows: BadRows
    has_invalid_text: bool  # Whether some bytes were read by a guess.

    def add(self, rows: Rows) -> None: ...

    def seal(self) -> None:
        """No more rows will come. Several ranges may be sealed at once."""


class AccessStructure(Protocol):
    """It never changes; more rows make a new one."""

    @property
    def spec(self) -> Spec: ...

    @property
    def columns(self) -> tuple[int, ...]: ...

    @property
    def needs_preview(self) -> bool:
        """Whether `revised` can ever return something, so that a look at the first rows may save a pass."""

    @property
    def is_tentative(self) -> bool:
        """Whether the unfinished last row changed how the others are read, in a way that cannot be undone."""

    def new_sink(self) -> Any:
        """A `ProductSink`."""

    def revised(self, sinks: list[Any], last_row: Any | None, *, is_final: bool) -> Self | None:
        """A structure of no rows to start again with, if the new rows show that cells were misread."""

    def emptied(self) -> Self: ...

    def extended(self, sinks: list[Any], last_row: Any | None, threads: int) -> Self:
        """With the finished rows of `sinks` added, and `last_row` in place of the earlier unfinished row."""

    def saved(self, threads: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """JSON with a "type" that names its `Restorer`, and flat arrays."""


class Restorer(Protocol):
    def __call__(
        self, file_format: FileFormat, meta: dict[str, Any], parts: Mapping[str, Part]
    ) -> AccessStructure: ...
