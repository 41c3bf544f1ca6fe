"""Arrow, pandas and Polars columns as NumPy arrays that have lost no value and no null.

`numpy.asarray` alone rounds integers that have nulls, makes NaN of a null, and fills in a dictionary's nulls.
No library is imported here: whoever holds one of its columns has imported it.
"""

import contextlib
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.errors import OptionError, OptionTypeError
from csvindex.packing.bitmaps import Mask, spread

Cells = tuple[NDArray[Any], Mask]  # A value for every row, and the rows whose value means nothing.


def as_array(values: Any) -> NDArray[Any]:
    """The column as an array. A null becomes None among objects, NaT among times, and a masked number."""
    arrow, pandas, polars = map(sys.modules.get, ("pyarrow", "pandas", "polars"))
    if arrow and isinstance(values, arrow.Array | arrow.ChunkedArray):
        return _marked(*_widened(*_arrow_cells(arrow, values)))
    if pandas and isinstance(values, pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray):
        return _marked(*_pandas_cells(pandas, values))
    if polars and isinstance(values, polars.Series):
        return _marked(*_widened(*_polars_cells(polars, values)))
    if isinstance(values, np.ma.MaskedArray):
        return values
    array = np.asarray(values)
    declared = str(getattr(values, "dtype", getattr(values, "type", ""))).lower()
    if array.ndim == 1 and array.dtype.kind == "f" and "int" in declared:
        # Other libraries also hand over integers with nulls as floats.
        return _objects(values.to_pylist() if hasattr(values, "to_pylist") else list(values))
    return array


def _marked(array: NDArray[Any], nulls: Mask) -> NDArray[Any]:
    if not nulls.any():
        return array
    if array.dtype.kind in "OUS":
        return np.where(nulls, np.array(None), array)
    if array.dtype.kind in "Mm":
        return np.where(nulls, np.array("NaT", array.dtype), array)
    return np.ma.MaskedArray(array, nulls)


def _widened(array: NDArray[Any], nulls: Mask) -> Cells:
    """Integers with nulls become int64 if they fit, as a list with None does. Users rely on that type."""
    if array.dtype.kind in "iu" and nulls.any() and int(array[~nulls].max(initial=0)) < 2**63:
        return array.astype(np.int64, copy=False), nulls
    return array, nulls


def _objects(items: list[Any]) -> NDArray[Any]:
    return np.fromiter(items, object, len(items))


def _without_nulls(array: NDArray[Any]) -> Cells:
    return array, np.zeros(len(array), np.bool_)


def _around_nulls(present: NDArray[Any], nulls: Mask) -> Cells:
    # Arrow and Polars allow a time with the bits that NumPy uses for NaT.
    if present.dtype.kind in "Mm" and np.isnat(present).any():
        raise OptionError(
            "values holds a time of -2**63 units, which NumPy would take for a null. Cast it to integers."
        )
    return spread(present, nulls if nulls.any() else None), nulls


def _looked_up(entries: Cells, ids: NDArray[Any], nulls: Mask) -> Cells:
    """A row is null if its id is, or if the entry that it names is."""
    values, null_entries = entries
    ids = ids[~nulls]
    return spread(values[ids], nulls), nulls | spread(null_entries[ids], nulls)


def _arrow_cells(arrow: Any, column: Any) -> Cells:
    if isinstance(column, arrow.ChunkedArray):
        # Arrow cannot join every type of chunk, and each chunk may have a dictionary of its own.
        parts = [_arrow_cells(arrow, chunk) for chunk in column.chunks or [arrow.nulls(0, column.type)]]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    if isinstance(column, arrow.ExtensionArray):
        values, nulls = _arrow_cells(arrow, column.storage)
        return values != 0 if column.type.extension_name == "arrow.bool8" else values, nulls
    if isinstance(column, arrow.DictionaryArray):
        if len(column.dictionary) > len(column):  # Many small chunks may share one large dictionary.
            with contextlib.suppress(NotImplementedError):  # Arrow cannot decode every type.
                return _arrow_cells(arrow, column.dictionary_decode())
        return _looked_up(_arrow_cells(arrow, column.dictionary), *_arrow_cells(arrow, column.indices))
    if isinstance(column, arrow.RunEndEncodedArray):
        first, count = column.find_physical_offset(), column.find_physical_length()  # A slice keeps all runs.
        rows = np.arange(column.offset, column.offset + len(column))
        runs = np.searchsorted(np.asarray(column.run_ends.slice(first, count)), rows, side="right")
        return _looked_up(_arrow_cells(arrow, column.values.slice(first, count)), *_without_nulls(runs))
    return _plain_arrow_cells(arrow.types, column)


def _plain_arrow_cells(types: Any, column: Any) -> Cells:
    def is_any(*names: str) -> bool:
        return any(getattr(types, f"is_{name}")(column.type) for name in names)

    if is_any("boolean", "integer", "floating", "date", "timestamp", "duration"):
        return _around_nulls(np.asarray(column.drop_null()), np.asarray(column.is_null()))
    if is_any("string", "large_string", "binary", "large_binary", "fixed_size_binary"):
        return _without_nulls(np.asarray(column))
    if is_any("string_view", "binary_view") or column.null_count == len(column):
        return _without_nulls(_objects(column.to_pylist()))
    raise OptionTypeError(
        f"values of the Arrow type {column.type} cannot be compressed. "
        "Cast them to integers or text, or give the parts of a nested column one at a time."
    )


def _pandas_cells(pandas: Any, column: Any) -> Cells:
    dtype = column.dtype
    if isinstance(dtype, np.dtype) or type(column) is pandas.arrays.NumpyExtensionArray:
        return _without_nulls(np.asarray(column))
    array = getattr(column, "array", column)
    if isinstance(dtype, pandas.CategoricalDtype):
        return _looked_up(_pandas_cells(pandas, dtype.categories), array.codes, array.codes < 0)
    if isinstance(dtype, pandas.ArrowDtype) and not _gives_date_objects(dtype.pyarrow_dtype):
        return _widened(*_arrow_cells(sys.modules["pyarrow"], array.__arrow_array__()))
    if isinstance(dtype, pandas.SparseDtype) and dtype.subtype.kind in "fO":
        return _without_nulls(np.asarray(array))  # NaN is a value here, as it is in the dense column.
    nulls = np.asarray(array.isna())
    # A sparse column would come in a type that also holds its fill value: floats, for uint64.
    is_sparse = isinstance(dtype, pandas.SparseDtype) and dtype.subtype.kind in "iu"
    return spread(np.asarray(array[~nulls], dtype.subtype if is_sparse else None), nulls), nulls


def _gives_date_objects(arrow_type: Any) -> bool:
    """pandas hands over dates and zoned times as objects, so they follow the rules for a list."""
    return str(arrow_type).startswith("date") or getattr(arrow_type, "tz", None) is not None


def _polars_cells(polars: Any, column: Any) -> Cells:
    dtype = column.dtype
    is_number = dtype.is_float() or (dtype.is_integer() and not str(dtype).endswith("128"))
    if is_number or dtype in (polars.Boolean, polars.Date, polars.Datetime, polars.Duration):
        return _around_nulls(np.asarray(column.drop_nulls()), np.asarray(column.is_null()))
    # Text without nulls comes as NumPy's fixed-width text, which would drop a NUL at the end.
    if dtype == polars.String and not column.str.ends_with("\0").any():
        return _without_nulls(np.asarray(column))
    return _without_nulls(_objects(column.to_list()))
