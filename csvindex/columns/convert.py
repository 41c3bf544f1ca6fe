"""From the caller's values to a stream and a null mask, and back."""

import datetime
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.columns.foreign import as_array
from csvindex.columns.stream import Kind, Stream
from csvindex.errors import OptionError, OptionTypeError
from csvindex.native.memory import Spans, back_to_back, padded, spans_of
from csvindex.native.primitives import Int64s
from csvindex.packing.bitmaps import Mask, spread

_SUPPORTED = (
    "Give integers, floats, booleans, dates, text or bytes, all of one kind, with None for a null; "
    "or an array of datetime64 or timedelta64."
)
_KINDS = {np.dtype("M8[D]"): Kind.DATE, np.dtype("f4"): Kind.FLOAT32, np.dtype("f8"): Kind.FLOAT64}


class Form(NamedTuple):
    """How to give the values back."""

    dtype: np.dtype[Any]
    holds_bytes: bool = False
    is_masked: bool = False


class Column(NamedTuple):
    stream: Stream  # Without the nulls.
    nulls: Mask | None
    form: Form


def to_column(values: Any) -> Column:
    if isinstance(values, list | tuple):
        return _from_objects(values, np.dtype(object))
    array = as_array(values)
    if array.ndim == 0:
        raise OptionTypeError(f"values cannot be one {type(values).__name__}. Give an array or a list.")
    if array.ndim > 1:
        raise OptionError(f"values has the shape {array.shape}. Give one dimension, a column at a time.")
    if isinstance(array, np.ma.MaskedArray):
        mask = np.ma.getmaskarray(array) if not array.dtype.names else np.zeros(len(array), np.bool_)
        stream, inner, form = to_column(np.asarray(array)[~mask])
        if inner is not None:
            mask = mask | spread(inner, mask)
        return Column(stream, mask if mask.any() else None, form._replace(is_masked=True))
    if array.dtype.kind in "OUST":
        return _from_objects(array.tolist(), array.dtype)
    return Column(_number_stream(array), None, Form(array.dtype))


def _number_stream(array: NDArray[Any]) -> Stream:
    dtype = array.dtype.newbyteorder("=")
    if dtype.kind not in "biufMm" or dtype.itemsize > 8:
        raise OptionTypeError(f"values of type {array.dtype} cannot be compressed. {_SUPPORTED}")
    bits = array.astype(dtype, copy=False).view(_bits_type(dtype))
    return Stream(
        np.require(bits, np.int64, ("C", "A")).view(np.int64), 8 * dtype.itemsize, _KINDS.get(dtype, Kind.INT)
    )


def _bits_type(dtype: np.dtype[Any]) -> str:
    return f"{'u' if dtype.kind == 'u' and dtype.itemsize < 8 else 'i'}{dtype.itemsize}"


def _from_objects(items: Sequence[Any], dtype: np.dtype[Any]) -> Column:
    types = set(map(type, items))
    null_types = {kind for kind in types if kind is type(None) or kind.__name__ in ("NAType", "NaTType")}
    float_types = {kind for kind in types if issubclass(kind, float)}
    is_text = dtype.kind == "T" or any(issubclass(kind, str | bytes) for kind in types)
    if is_text and float_types and all(item != item for item in items if isinstance(item, float)):
        null_types |= float_types  # NaN is how pandas marks missing text.
    nulls = None
    if null_types:
        objects = np.fromiter(items, object, len(items))
        nulls = np.fromiter(map(null_types.__contains__, map(type, items)), np.bool_, len(items))
        items, types = objects[~nulls].tolist(), types - null_types
    if dtype.kind == "S" or (types and _all_are(types, bytes)):
        return Column(Stream.of_words(spans_of(list(items))), nulls, Form(dtype, holds_bytes=True))
    if _all_are(types, str):
        return Column(Stream.of_words(_text_spans(items)), nulls, Form(dtype))
    array = _typed_array(items, types)
    return Column(_number_stream(array), nulls, Form(array.dtype, is_masked=nulls is not None))


def _all_are(types: set[type], wanted: Any) -> bool:
    return all(issubclass(kind, wanted) for kind in types)


def _text_spans(texts: Sequence[str]) -> Spans:
    joined = "".join(texts)
    if not joined.isascii():
        return spans_of(list(map(operator.methodcaller("encode", "utf-8", "surrogatepass"), texts)))
    return back_to_back(padded(joined.encode()), np.fromiter(map(len, texts), np.int64, len(texts)))


def _typed_array(items: Sequence[Any], types: set[type]) -> NDArray[Any]:
    if _all_are(types, bool | np.bool_) or (len(types) == 1 and _all_are(types, np.generic)):
        return np.array(items)
    if types == {datetime.date}:
        return np.array(items, "M8[D]")
    if types == {datetime.datetime} and set(map(operator.attrgetter("tzinfo"), items)) == {None}:
        return np.array(items, "M8[us]")
    if _all_are(types, int | np.integer):
        integers = items if types == {int} else list(map(int, items))
        low, high = min(integers), max(integers)
        if low < -(2**63) or high >= (2**63 if low < 0 else 2**64):
            raise OptionError("values holds integers that no one 64-bit type can hold. Give them as text.")
        return np.array(integers, np.int64 if high < 2**63 else np.uint64)
    if _all_are(types, int | float | np.integer | np.float32):
        if not _all_are(types, float) and any(
            isinstance(item, int | np.integer) and abs(int(item)) > 2**53 for item in items
        ):
            raise OptionError("values mixes floats with integers that a float would round. Give one kind.")
        return np.array(items, np.float64)
    names = " and ".join(sorted(kind.__name__ for kind in types))
    is_zoned = any(getattr(item, "tzinfo", None) is not None for item in items)
    zone = " A datetime must have no time zone: convert it to UTC, and drop the zone." if is_zoned else ""
    raise OptionTypeError(f"values of type {names} cannot be compressed. {_SUPPORTED}{zone}")


def from_integers(values: Int64s, words: Spans | None, form: Form) -> NDArray[Any]:
    """Convert a decoded stream back to the type that the caller gave."""
    if words is None:
        native = form.dtype.newbyteorder("=")
        return values.astype(_bits_type(native), copy=False).view(native).astype(form.dtype, copy=False)
    content = words.data[: words.ends[-1] if len(words.ends) else 0].tobytes()
    places = map(slice, words.starts.tolist(), words.ends.tolist())
    strings: Any
    if form.holds_bytes:
        strings = map(content.__getitem__, places)
    elif content.isascii():
        strings = map(content.decode().__getitem__, places)
    else:
        strings = map(
            operator.methodcaller("decode", "utf-8", "surrogatepass"), map(content.__getitem__, places)
        )
    return np.fromiter(strings, object, len(words.starts)).astype(form.dtype, copy=False)[values]


def with_nulls(array: NDArray[Any], nulls: Mask | None, form: Form) -> NDArray[Any]:
    array = spread(array, nulls)
    if form.is_masked:
        if nulls is not None and array.dtype.kind == "f":
            array[nulls] = np.nan  # So that code which drops the mask does not take a null for zero.
        return np.ma.MaskedArray(array, np.ma.nomask if nulls is None else nulls)
    if nulls is not None:
        array[nulls] = getattr(form.dtype, "na_object", None)
    return array
