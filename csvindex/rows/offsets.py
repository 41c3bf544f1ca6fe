"""Fetched rows as dicts or as an Arrow table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from csvindex.dialect.names import field_names
from csvindex.errors import OffsetError, OptionTypeError, import_extra
from csvindex.native.primitives import Int64s
from csvindex.rows.file import IndexedFile

_ARROW_BATCH_ROWS = 1 << 16


def checked_offsets(offsets: Any) -> Int64s:
    try:
        given = np.asarray(offsets) if hasattr(offsets, "__array__") else list(offsets)
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.ndim == 1 and (array.dtype.kind == "i" or not len(array)):
        return array.astype(np.int64, copy=False)
    if array.ndim == 1 and all(
        isinstance(item, int | np.integer) and not isinstance(item, bool) for item in given
    ):
        if (widest := max(map(int, given), key=abs)).bit_length() > 63:
            raise OffsetError(f"offset {widest:,} is out of range. Use offsets that this index gave.")
        return np.array(list(map(int, given)), np.int64)
    raise OptionTypeError(
        f"{offsets!r:.80} is not a sequence of whole numbers. Give offsets as lookup returns them."
    )


def fitted(row: list[str], num_columns: int) -> list[str]:
    """A short row is filled with empty text. A long one loses only what trailing delimiters added."""
    if len(row) < num_columns:
        return row + [""] * (num_columns - len(row))
    end = len(row)
    while end > num_columns and not row[end - 1]:
        end -= 1
    return row[:end]


def fitted_rows(file: IndexedFile, offsets: Int64s) -> list[list[str]]:
    num_columns = len(file.file_format.head.columns)
    return [row if len(row) == num_columns else fitted(row, num_columns) for row in file.fields(offsets)]


def names_for(file: IndexedFile, rows: Sequence[list[str]]) -> list[str]:
    file_format, longest = file.file_format, max(map(len, rows), default=0)
    return (
        file_format.field_names
        if longest <= len(file_format.field_names)
        else field_names(file_format.head.columns, longest)
    )


def row_dicts(file: IndexedFile, offsets: Int64s) -> list[dict[str, str]]:
    rows = fitted_rows(file, offsets)
    names, new_dict = names_for(file, rows), dict.fromkeys(file.file_format.field_names, "").copy
    dicts = []
    for row in rows:  # Filling a copy is faster than growing a new dict.
        dicts.append(filled := new_dict())
        filled.update(zip(names, row))  # noqa: B905 (a keyword slows zip down)
    return dicts


def arrow_table(file: IndexedFile, offsets: Int64s) -> Any:
    """Every column is text, as written. One that only some over-long rows have is null in the others."""
    pyarrow = import_extra("pyarrow", "arrow", "to_arrow")
    batches = []
    for first in range(0, len(offsets) or 1, _ARROW_BATCH_ROWS):
        rows = fitted_rows(file, offsets[first : first + _ARROW_BATCH_ROWS])
        columns = {
            name: pyarrow.array([row[field] if field < len(row) else None for row in rows], pyarrow.string())
            for field, name in enumerate(names_for(file, rows))
        }
        batches.append(pyarrow.table(columns))
    return pyarrow.concat_tables(batches, promote_options="default")
