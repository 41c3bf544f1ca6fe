"""The values of an expression for some rows, and exact arithmetic on them."""

import datetime
import functools
import operator
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from csvindex.keys.text import text_keys
from csvindex.native.memory import Spans, concatenated, packed, picked, spans_of, strings_of
from csvindex.native.primitives import Int64s
from csvindex.packing.bitmaps import Mask, spread
from csvindex.schema.cell_types import DATE, EXACT, FLOAT, TEXT, Parsed
from csvindex.values.moments import DAY_MICROS
from csvindex.values.spelling import NAIVE, TIME_TYPES, ZONED
from csvindex.values.value_set import INT64_MAX, ValueSet, float_ranks

EPOCH = datetime.date(1970, 1, 1)
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Vector(NamedTuple):
    """A value for each of some rows. Text is Spans; exact numbers are int64, or Python ints if larger."""

    kind: str
    values: Any
    scale: int = 0
    nulls: Mask | None = None

    @property
    def size(self) -> int:
        return len(self.values.starts if self.kind == TEXT else self.values)

    @classmethod
    def empty(cls, kind: str, scale: int = 0) -> "Vector":
        return cls(
            kind,
            spans_of([]) if kind == TEXT else np.empty(0, np.float64 if kind == FLOAT else np.int64),
            scale,
        )

    @classmethod
    def of(cls, kind: str, parsed: Parsed, missing: Mask | None = None) -> "Vector":
        """`missing` marks cells that are null whatever they hold."""
        nulls = (
            parsed.nulls if missing is None else missing if parsed.nulls is None else missing | parsed.nulls
        )
        return cls(kind, parsed.values, parsed.findings.scale, nulls)

    @property
    def type_name(self) -> str:
        return self.kind if self.kind != EXACT else "decimal" if self.scale else "int"

    def copied(self) -> "Vector":
        """Text may lie in a buffer that the next batch reuses."""
        return self._replace(values=packed(self.values) if self.kind == TEXT else self.values.copy())

    def at(self, rows: Int64s | slice) -> "Vector":
        values = picked(self.values, rows) if self.kind == TEXT else self.values[rows]
        return Vector(self.kind, values, self.scale, None if self.nulls is None else self.nulls[rows])

    def present(self) -> "Vector":
        return self if self.nulls is None else self.at(np.flatnonzero(~self.nulls))._replace(nulls=None)

    def rescaled(self, scale: int) -> "Vector":
        """The same numbers with `scale` decimals. The caller may lower the scale only to drop zeros."""
        if scale == self.scale:
            return self
        if scale < self.scale:
            return self._replace(values=self.values // 10 ** (self.scale - scale), scale=scale)
        return self._replace(values=_product(self.values, exact([10 ** (scale - self.scale)])), scale=scale)

    def floats(self) -> Any:
        if self.kind == FLOAT:
            return self.values
        if self.values.dtype == object or self.scale > 22:  # No float is exactly 10**23 or a higher power.
            return np.array(
                [float(decimal_of(value, self.scale)) for value in self.values.tolist()], np.float64
            )
        return self.values / 10.0**self.scale

    def is_in(self, values: ValueSet) -> Mask:
        if self.kind == TEXT:
            matches = values.has_texts(trimmed(self.values))
        else:
            matches = values.has_numbers(float_ranks(self.values) if self.kind == FLOAT else self.values)
        return matches if self.nulls is None else matches & ~self.nulls

    def to_numpy(self) -> Any:
        if self.kind == TEXT:
            array = np.array([text.decode() for text in strings_of(self.values)], object)
        elif self.kind == EXACT and self.scale:
            array = np.array([decimal_of(value, self.scale) for value in self.values.tolist()], object)
        elif self.kind == DATE:
            array = spread(self.present().values, self.nulls).astype("datetime64[D]")
        elif self.kind in TIME_TYPES:
            array = self.values.astype("datetime64[us]")
        else:
            array = self.values
        return np.ma.masked_array(array, self.nulls) if self.nulls is not None and self.nulls.any() else array


def is_in_calendar(dates: Vector) -> bool:
    days = dates.present().values
    first, last = ((day - EPOCH).days for day in (datetime.date.min, datetime.date.max))
    return bool(((first <= days) & (days <= last)).all())


def exact(numbers: list[int]) -> Any:
    return np.array(numbers, np.int64 if max(map(abs, numbers)) <= INT64_MAX else object)


def decimal_of(mantissa: int, scale: int) -> Decimal:
    """Make `mantissa / 10**scale` exactly, whatever precision the caller's decimal context has."""
    sign, digits, _ = Decimal(mantissa).as_tuple()
    return Decimal((sign, digits, -scale))


def trimmed(texts: Spans) -> Spans:
    """Text is compared as an index compares it: without outer blanks, and in NFC."""
    return text_keys(texts, "trimmed", lambda raw: (raw.decode(), False))[0]


def joined(vectors: Sequence[Vector]) -> Vector:
    if len(vectors) == 1:
        return vectors[0]
    kind, scale = vectors[0].kind, max(vector.scale for vector in vectors)
    parts = [vector.rescaled(scale).values for vector in vectors]
    nulls = None
    if any(vector.nulls is not None for vector in vectors):
        nulls = np.concatenate([np.zeros(v.size, np.bool_) if v.nulls is None else v.nulls for v in vectors])
    return Vector(kind, concatenated(parts) if kind == TEXT else np.concatenate(parts), scale, nulls)


def _magnitude(numbers: Any) -> int:
    return max(int(numbers.max(initial=0)), -int(numbers.min(initial=0)))


def _product(left: Any, right: Any) -> Any:
    return (left.astype(object) if _magnitude(left) * _magnitude(right) > INT64_MAX else left) * right


def exact_sum(numbers: Any, counts: Int64s | None = None) -> int:
    if counts is not None:
        numbers = _product(numbers, counts)
    if numbers.dtype == object or _magnitude(numbers) * len(numbers) <= INT64_MAX:
        return int(numbers.sum())
    return (int((numbers >> 32).sum()) << 32) + int((numbers & 0xFFFFFFFF).sum())


def _either_null(left: Vector, right: Vector) -> Mask | None:
    masks = [vector.nulls for vector in (left, right) if vector.nulls is not None]
    return functools.reduce(operator.or_, masks) if masks else None


def result_kind(symbol: str, left: str, right: str) -> str | None:
    """The kind of an operation's result, or None if it makes no sense. A number moves a date by days."""
    if {left, right} <= {EXACT, FLOAT}:
        return FLOAT if symbol == "/" or FLOAT in (left, right) else EXACT
    if (symbol, left, right) in (("+", DATE, EXACT), ("+", EXACT, DATE), ("-", DATE, EXACT)):
        return DATE
    return EXACT if (symbol, left, right) == ("-", DATE, DATE) else None


def are_comparable(left: str, right: str) -> bool:
    kinds = {left, right}
    return (
        len(kinds) == 1
        or kinds == {EXACT, FLOAT}
        or (kinds <= {DATE, *TIME_TYPES} and kinds != {ZONED, NAIVE})
    )


def calculate(symbol: str, kind: str, left: Vector, right: Vector) -> Vector:
    """Raises FloatingPointError if finite floats give one that is too large."""
    nulls = _either_null(left, right)
    if kind == FLOAT:
        first, second = left.floats(), right.floats()
        if nulls is not None:
            first = np.where(nulls, np.nan, first)  # What lies under a null must not overflow.
        with np.errstate(all="ignore", over="raise"):
            return Vector(FLOAT, ARITHMETIC[symbol](first, second), 0, nulls)
    if symbol == "*":
        return Vector(kind, _product(left.values, right.values), left.scale + right.scale, nulls)
    scale = max(left.scale, right.scale)
    first, second = left.rescaled(scale).values, right.rescaled(scale).values
    if _magnitude(first) + _magnitude(second) > INT64_MAX:
        first = first.astype(object)
    return Vector(kind, ARITHMETIC[symbol](first, second), scale, nulls)


def compare(symbol: str, left: Vector, right: Vector) -> Mask:
    """True where neither is null and the comparison holds."""
    if left.kind == TEXT:
        sides = [np.array(strings_of(trimmed(side.values)), object) for side in (left, right)]
    elif DATE in (left.kind, right.kind):  # A date stands for all the times of its day.
        sides = [
            side.values // DAY_MICROS if side.kind in TIME_TYPES else side.values for side in (left, right)
        ]
    elif FLOAT in (left.kind, right.kind):
        sides = [float_ranks(side.floats()) for side in (left, right)]
    else:
        sides = [side.rescaled(max(left.scale, right.scale)).values for side in (left, right)]
    holds, nulls = COMPARISONS[symbol](*sides), _either_null(left, right)
    return holds if nulls is None else holds & ~nulls
