"""Many keys at once, from a user's column to their bytes and back, with no Python work for each key."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.dialect.names import Column
from csvindex.errors import OptionTypeError
from csvindex.index.key_columns import computed, key_columns
from csvindex.keys.codec import is_null
from csvindex.keys.format import KeyFormat
from csvindex.keys.text import compacted, text_keys
from csvindex.native.memory import Spans, back_to_back, padded, spans_of, strings_of
from csvindex.values.spelling import NAIVE, TIME_TYPES

_FEW_KEYS = 24  # Fewer are encoded sooner one by one.


def listed_keys(keys: Iterable[Any]) -> list[Any]:
    _check_many(keys)
    if hasattr(keys, "to_pylist"):  # The items of an Arrow array are not Python's values.
        return list(keys.to_pylist())
    if hasattr(keys, "levels"):  # A pandas MultiIndex.
        return list(keys)
    if hasattr(keys, "isna") and getattr(getattr(keys, "dtype", None), "kind", "") == "O":
        if not keys.isna().any():  # Among text and categories, pandas marks a null with NaN.
            return list(keys)
        return [None if is_na else key for key, is_na in zip(keys, keys.isna(), strict=True)]
    if isinstance(keys, np.ndarray):
        return list(keys) if keys.dtype.kind in "Mm" else keys.tolist()
    return keys.to_list() if hasattr(keys, "to_list") else list(keys)


def _check_many(keys: Iterable[Any]) -> None:
    if isinstance(keys, str | bytes) or not isinstance(keys, Iterable) or getattr(keys, "ndim", 1) == 0:
        raise OptionTypeError(
            f"{keys!r:.80} is one key, and many were expected. Put it in a list, or use lookup."
        )


def encoded_keys(key_format: KeyFormat, keys: Any, wanted: Sequence[Column] = ()) -> Spans:
    """What `key_format.encode` gives for each. `wanted` names the key's columns, to find them in a frame."""
    keys = computed(keys)
    columns = key_columns(keys, wanted or range(len(key_format.types)))
    if columns is not None and key_format.is_composite:
        return _joined(key_format, columns)
    return _encoded_column(key_format, keys if columns is None else columns[0])


def _encoded_column(key_format: KeyFormat, keys: Iterable[Any]) -> Spans:
    """Keys of a mixed or rare kind are encoded one by one."""
    _check_many(keys)
    column: Any = keys if hasattr(keys, "dtype") or hasattr(keys, "to_pylist") else list(keys)
    if len(column) > _FEW_KEYS and (encoded := _in_bulk(key_format, column)) is not None:
        return encoded
    listed = listed_keys(column)
    try:
        return spans_of(list(map(key_format.encode, listed)))
    except OptionTypeError:
        _refuse_null_text(key_format, listed)
        raise


def _refuse_null_text(key_format: KeyFormat, keys: list[Any]) -> None:
    """A null is the likeliest fault in a column, and pandas makes floats of the whole numbers beside it."""
    for position, key in enumerate(keys):
        parts = key if key_format.is_composite and isinstance(key, tuple | list) else [key]
        for part, key_type in zip(parts, key_format.types, strict=False):
            is_nan = isinstance(part, float | np.floating) and np.isnan(part)
            if key_type == "text" and (is_nan or is_null(part)):
                has_floats = any(isinstance(other, float) and other.is_integer() for other in keys)
                casting = " If the null has turned whole numbers into floats, make them ints again."
                raise OptionTypeError(
                    f"the key at position {position:,} has a null ({part}), and text keys have none. Drop "
                    f"the nulls, or replace them with '' to find the empty cells.{casting * has_floats}"
                ) from None


def _in_bulk(key_format: KeyFormat, column: Any) -> Spans | None:
    if not key_format.is_composite:
        return _encoded_part(column, key_format.types[0], key_format.match)
    tuples = listed_keys(column)
    if not set(map(type, tuples)) <= {tuple, list} or set(map(len, tuples)) != {len(key_format.types)}:
        return None
    return _joined(key_format, map(list, zip(*tuples, strict=True)))


def _joined(key_format: KeyFormat, columns: Iterable[Any]) -> Spans:
    from csvindex.keys.composite import join_parts

    parts = [
        _encoded_column(KeyFormat((key_type,), key_format.match, False), part)
        for key_type, part in zip(key_format.types, columns, strict=True)
    ]
    if len({len(part.starts) for part in parts}) > 1:
        raise OptionTypeError("the columns of the keys differ in length. Give every key all of its parts.")
    return join_parts(parts)


def _encoded_part(column: Any, key_type: str, match: str) -> Spans | None:
    if key_type in TIME_TYPES and key_type != NAIVE:
        column = _in_utc(column)
    values = _texts_or_array(column)
    if isinstance(values, Spans) and key_type == "text":
        return text_keys(values, match, lambda raw: (raw.decode(), False))[0]
    if values is None:
        return None
    from csvindex.keys.arrays import encode_array, encode_plain_texts  # The parsers are slow to import.

    return (encode_plain_texts if isinstance(values, Spans) else encode_array)(values, key_type)  # type: ignore[arg-type]


def _in_utc(column: Any) -> Any:
    """A column of times with a zone as one without, in UTC. Any other is left as it is."""
    dtype = getattr(column, "dtype", None)
    if getattr(dtype, "time_zone", None):  # Polars
        return column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if getattr(dtype, "tz", None):  # pandas
        return getattr(column, "array", column).tz_convert(None)
    if getattr(getattr(dtype, "pyarrow_dtype", None), "tz", None):
        column = getattr(column, "array", column).__arrow_array__()
    if getattr(getattr(column, "type", None), "tz", None):
        return column.cast(sys.modules["pyarrow"].timestamp(column.type.unit))
    return column


def _texts_or_array(column: Any) -> Spans | NDArray[Any] | None:
    """Text without nulls, or an array of numbers or dates that may be masked."""
    arrow, polars = sys.modules.get("pyarrow"), sys.modules.get("polars")
    dtype = getattr(column, "dtype", None)
    polars_texts = (polars.String, polars.Categorical, polars.Enum) if polars else ()
    if polars and isinstance(column, polars.Series) and dtype in polars_texts:
        if column.null_count():
            return None
        texts = column.cast(polars.String)
        return back_to_back(padded(texts.str.join("").item().encode()), texts.str.len_bytes().to_numpy())
    if getattr(dtype, "storage", None) == "pyarrow":  # A pandas column that Arrow holds.
        column = getattr(column, "array", column).__arrow_array__()
    elif hasattr(column, "isna") and getattr(dtype, "kind", None) == "O":
        column = listed_keys(column)
    if arrow and isinstance(getattr(column, "type", None), arrow.BaseExtensionType):
        return None  # Its numbers are not its values.
    if arrow and isinstance(column, arrow.Array | arrow.ChunkedArray) and "string" in str(column.type)[:24]:
        return _arrow_texts(arrow, column)
    if not isinstance(column, list):
        from csvindex.columns.foreign import as_array

        try:
            array = as_array(column)
        except OptionTypeError:  # A type that NumPy does not have, such as decimals.
            return None
        if array.ndim != 1:
            return None
        if array.dtype.kind in "iufM":
            has_zone = "tz=" in str(getattr(column, "type", "")) or getattr(dtype, "time_zone", None)
            return None if has_zone else array
        if array.dtype.kind not in "OUT":
            return None
        column = array.tolist()
    return _from_list(column)


def _from_list(items: list[Any]) -> Spans | NDArray[Any] | None:
    kinds = set(map(type, items))
    try:
        if kinds == {int} or kinds == {float}:
            return np.array(items, np.int64 if kinds == {int} else np.float64)
        if kinds == {str}:
            data = padded("\0".join(items).encode() + b"\0")
            ends = np.flatnonzero(data == 0)[: -len(padded(b""))]
            return Spans(data, np.append(0, ends[:-1] + 1), ends) if len(ends) == len(items) else None
    except (OverflowError, UnicodeError):
        pass
    return None


def _arrow_texts(arrow: Any, column: Any) -> Spans | None:
    try:
        texts = column.cast(arrow.large_string())
    except arrow.ArrowException:
        return None
    texts = texts.combine_chunks() if isinstance(texts, arrow.ChunkedArray) else texts
    if texts.null_count:
        return None
    _, bounds, data = texts.buffers()
    edges = np.frombuffer(bounds, np.int64, len(texts) + 1, 8 * texts.offset)
    return back_to_back(padded(memoryview(data or b"")[edges[0] : edges[-1]]), np.diff(edges))


def decoded_keys(key_format: KeyFormat, keys: Spans) -> NDArray[Any]:
    """Numbers and dates in NumPy's own types, masked at the null key. Text and tuples are Python objects."""
    from csvindex.keys.arrays import decode_array

    count, items = len(keys.starts), None
    if not key_format.is_composite and key_format.types[0] != "text":
        if (array := decode_array(keys, key_format.types[0])) is not None:
            return array
    elif not key_format.is_composite and count:
        texts = compacted(keys)
        items = texts.data[: texts.ends[-1]].tobytes().decode().split("\0")
    is_split = items is not None and len(items) == count  # A key may hold a NUL of its own.
    return np.fromiter(items if is_split else map(key_format.decode, strings_of(keys)), object, count)  # type: ignore[arg-type]
