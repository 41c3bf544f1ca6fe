"""An access structure is what a pass over a file builds: an inverted index, or a stored column.

An index has one such structure, and a table has several.

Building, refreshing and saving are written once, over these interfaces.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self

from numpy.typing import NDArray

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.names import Column
from csvindex.storage.container import Part

if TYPE_CHECKING:
    from csvindex.scan.chunks import Rows
    from csvindex.snapshot.bad_rows import BadRows
    from csvindex.storage.budget import Budget


class Spec(Protocol):
    """The user's description of a structure to build."""

    @property
    def wanted(self) -> tuple[Column, ...]: ...

    def start(self, file_format: FileFormat) -> AccessStructure:
        """Make the empty structure that a pass starts from."""


class StructureSink(Protocol):
    """Collects one range of the file, on one thread."""

    bad_rows: BadRows
    has_invalid_text: bool  # Whether some bytes were read by a guess.

    def add(self, rows: Rows) -> None: ...

    def seal(self) -> None:
        """Pack the collected rows and free the working space. More rows seldom follow, but they may."""


class AccessStructure(Protocol):
    """A structure never changes. Adding rows makes a new one."""

    @property
    def spec(self) -> Spec: ...

    @property
    def columns(self) -> tuple[int, ...]: ...

    @property
    def needs_preview(self) -> bool:
        """Whether `revised` can ever ask for a restart. If so, reading the first rows may save a pass."""

    @property
    def is_tentative(self) -> bool:
        """Whether the unfinished last row changed how the others are read, in a way that cannot be undone."""

    def new_sink(self, budget: Budget) -> Any:
        """Make a `StructureSink` for one range of the file."""

    def revised(self, sinks: list[Any], last_row: Any | None, *, is_final: bool) -> Self | None:
        """If the new rows show that cells were misread, return an empty structure to start again with."""

    def emptied(self) -> Self: ...

    def extended(self, sinks: list[Any], last_row: Any | None, budget: Budget) -> Self:
        """A new structure that adds the rows of `sinks`, and replaces the unfinished row by `last_row`."""

    def saved(self, budget: Budget) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """The structure as JSON and flat arrays. The JSON's "type" names its `Restorer`."""


class Restorer(Protocol):
    def __call__(
        self,
        file_format: FileFormat,
        meta: dict[str, Any],
        parts: Mapping[str, Part],
        memory_limit: int | None,
    ) -> AccessStructure: ...
