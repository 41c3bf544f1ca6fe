"""From the constants of a condition to the set of a column's values that meet it."""

import contextlib
import datetime
import itertools
import operator
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from csvindex.btree.sort import sort_keys
from csvindex.index.bulk_keys import encoded_keys
from csvindex.keys import codec
from csvindex.keys.format import KeyFormat
from csvindex.keys.text import compacted, text_key
from csvindex.native.memory import picked
from csvindex.regexes import regex
from csvindex.schema.cell_types import DATE, EXACT, FLOAT, TEXT
from csvindex.schema.vectors import EPOCH
from csvindex.values.moment_text import read_moment
from csvindex.values.moments import span_of
from csvindex.values.spelling import TIME_TYPES
from csvindex.values.value_set import INT64_MAX, ValueSet, float_ranks

# Where the values equal to a constant start, and where those above it start. The two are equal if none is.
Domain = Callable[[Any], tuple[Any, Any]]

_TEXT_KEYS = KeyFormat(("text",), "trimmed", False)
_ISO_DATE = regex("[0-9]{4}-[0-9]{2}-[0-9]{2}")
_BEYOND = 10**5000  # Past any product of constants and columns that is worth computing.


def as_date(value: Any) -> datetime.date | None:
    """A date, or text that spells one as YYYY-MM-DD. Other ISO forms, such as 10010101, look like codes."""
    if isinstance(value, str) and _ISO_DATE.fullmatch(value.strip()):
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(value.strip())
    if isinstance(value, datetime.datetime):
        is_midnight = value.time() == datetime.time() and not getattr(value, "nanosecond", 0)
        return value.date() if is_midnight else None
    return value if isinstance(value, datetime.date) else None


def as_moment(value: Any) -> datetime.date | None:
    """A date or a datetime, or text that spells one."""
    if isinstance(value, str):
        return read_moment(value.strip())
    return value if isinstance(value, datetime.date) else None


def suits(kind: str, value: Any) -> bool:
    if kind == TEXT:
        return isinstance(value, str)
    if kind in TIME_TYPES:
        return as_moment(value) is not None
    return as_date(value) is not None if kind == DATE else isinstance(value, int | Decimal | float)


def as_float(number: int | Decimal | float) -> float:
    return float(Decimal(number))  # An int too large for a float is infinity, not an error.


def vector_domain(kind: str, scale: int) -> Domain:
    def of_text(text: str) -> tuple[bytes, bytes]:
        return (key := text_key(text, "trimmed")), key + b"\0"

    def of_date(value: Any) -> tuple[int, int]:
        return (days := ((as_date(value) or EPOCH) - EPOCH).days), days + 1

    def of_float(number: Any) -> tuple[int, int]:
        return (rank := int(float_ranks(np.array([as_float(number)]))[0])), rank + 1

    def of_exact(number: Any) -> tuple[int, int]:
        if type(number) is int:
            return (whole := number * 10**scale), whole + 1
        if isinstance(number, float):
            return (edge := -_BEYOND if number < 0 else _BEYOND), edge
        numerator, denominator = number.as_integer_ratio()
        below, rest = divmod(numerator * 10**scale, denominator)
        return below + (rest > 0), below + 1

    if kind in TIME_TYPES:
        return lambda value: span_of(as_moment(value) or EPOCH, kind)
    return {TEXT: of_text, DATE: of_date, FLOAT: of_float}.get(kind, of_exact)


def key_domain(key_type: str) -> Domain:
    """For the bytes in an index."""
    if key_type == "text":
        return vector_domain(TEXT, 0)

    def of_value(value: Any) -> tuple[bytes, bytes]:
        value = as_moment(value) if key_type in TIME_TYPES else value
        value = as_date(value) if key_type == "date" else as_float(value) if key_type == "float" else value
        if value != value:  # NaN is above all numbers.
            return codec.NAN_KEY, codec.NAN_KEY + b"\0"
        first, after = (
            codec.encode_bound(value, key_type, is_low=True, inclusive=flag) for flag in (True, False)
        )
        return first, after

    return of_value


def value_set(symbol: str, constants: tuple[Any, ...], domain: Domain) -> ValueSet:
    if symbol == "startswith":
        return ValueSet.of_ranges([_TEXT_KEYS.starting_with(constants[0])])
    places = [domain(constant) for constant in constants]
    if symbol == "isin":
        return ValueSet.of_ranges(places)
    if symbol == "between":
        return ValueSet.of_ranges([(places[0][0], places[1][1])])
    first, after = places[0]
    ranges = {"<": (None, first), "<=": (None, after), ">": (after, None), ">=": (first, None)}
    values = ValueSet.of_ranges([ranges.get(symbol, (first, after))])
    return ~values if symbol == "!=" else values


def listed_values(
    constants: tuple[Any, ...], only_type: type | None, kind: str, scale: int
) -> ValueSet | None:
    """The set of many ints or of many texts, with no Python work for each. None if it takes `value_set`."""
    if only_type is int and kind == EXACT:
        with contextlib.suppress(OverflowError):
            numbers = np.fromiter(constants, np.int64, len(constants))
            if max(int(numbers.max()), -int(numbers.min()), 1) * 10**scale < INT64_MAX:
                return ValueSet.of_numbers(numbers * 10**scale)
    if only_type is str and kind == TEXT:
        keys = encoded_keys(_TEXT_KEYS, constants)
        order, bounds = sort_keys(keys)
        distinct = compacted(
            picked(keys, order[bounds[:-1]])
        )  # With a NUL after it, a key is the next one up.
        if np.count_nonzero(distinct.data) == (distinct.ends - distinct.starts).sum():
            firsts = distinct.data[: distinct.ends[-1]].tobytes().split(b"\0")
            edges: list[bytes] = [b""] * (2 * len(firsts))
            edges[::2], edges[1::2] = firsts, map(operator.add, firsts, itertools.repeat(b"\0"))
            return ValueSet(edges)
    return None
