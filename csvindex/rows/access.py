"""The ways to get rows, which an index and a dataset share. A selection calls the same functions."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, BinaryIO, Generic, Literal, TypeVar

from csvindex.dialect.names import ColumnTypes
from csvindex.rows.dicts import Row, row_dicts
from csvindex.rows.request import Columns, RowRequest

if TYPE_CHECKING:
    import pyarrow

Where = TypeVar("Where")
Types = ColumnTypes | Literal["infer"] | None
Target = str | os.PathLike[str] | BinaryIO


def as_dicts(request: RowRequest) -> list[Row]:
    rows: list[Row] = []
    for file, offsets, _ in request.parts():
        rows += row_dicts(file, offsets.whole(), request.own_projection(file))
    return rows


def as_arrow(request: RowRequest, types: Types) -> "pyarrow.Table":
    from csvindex.rows.arrow import arrow_table

    return arrow_table(request, types)


def as_batches(request: RowRequest, types: Types) -> "pyarrow.RecordBatchReader":
    from csvindex.rows.arrow import arrow_batches

    return arrow_batches(request, types)


def written(
    request: RowRequest, file: Target, format: str, escape_formulas: bool, omit_header: bool, progress: bool
) -> int:
    from csvindex.rows.writing import Style, write_rows

    return write_rows(request, file, Style(format, escape_formulas, bool(omit_header)), progress)


def _detached(offsets: Any) -> Any:
    """A copy of the offsets. A stream reads them later, when the caller may have changed its own."""
    if isinstance(offsets, Mapping):
        return {path: _detached(own) for path, own in offsets.items()}
    return offsets.copy() if hasattr(offsets, "copy") else offsets


class RowAccess(ABC, Generic[Where]):
    """`offsets` is what a lookup or a range gave, and rows come in its order. `columns` chooses columns."""

    @abstractmethod
    def _request(self, offsets: Where, columns: Columns) -> RowRequest: ...

    def read(self, offsets: Where, *, columns: Columns = None) -> list[dict[str, str]]:
        """The rows at these offsets, as written in the file."""
        return as_dicts(self._request(offsets, columns))

    def to_arrow(self, offsets: Where, *, columns: Columns = None, types: Types = None) -> "pyarrow.Table":
        """The rows at these offsets as a `pyarrow.Table`.

        Columns are text, unless `types` maps them to a table's types, such as "int", or is "infer".
        """
        return as_arrow(self._request(offsets, columns), types)

    def batches(
        self, offsets: Where, *, columns: Columns = None, types: Types = None
    ) -> "pyarrow.RecordBatchReader":
        """The same rows as `to_arrow` gives, as a stream in bounded memory."""
        return as_batches(self._request(_detached(offsets), columns), types)

    def write(
        self,
        offsets: Where,
        file: Target,
        *,
        format: str = "csv",
        columns: Columns = None,
        escape_formulas: bool = False,
        omit_header: bool = False,
        progress: bool = False,
    ) -> int:
        """Write the rows at these offsets to a path or a binary file. Returns how many there were.

        Args:
            format: "csv", "tsv", "jsonl", "table" for aligned columns, or "raw" for the file's own bytes.
            escape_formulas: Put ' before a cell that a spreadsheet would run.
            omit_header: Write only the rows.
            progress: Show a progress bar on standard error if it takes long.
        """
        return written(self._request(offsets, columns), file, format, escape_formulas, omit_header, progress)
