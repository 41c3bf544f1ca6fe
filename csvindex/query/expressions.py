"""Expressions over columns: `col("price") * 2 < 10`. They are trees of data, and know no table."""

import datetime
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from csvindex.errors import OptionError, OptionTypeError
from csvindex.index.arguments import checked_column
from csvindex.index.bulk_keys import listed_keys
from csvindex.index.key_columns import one_column
from csvindex.keys.codec import is_null
from csvindex.records import cached_property
from csvindex.values.moments import FIRST_MICROS, LAST_MICROS, datetime_of, is_day, span_of
from csvindex.values.spelling import NAIVE

MAX_DEPTH = 100
_MAX_EXPONENT = 1000
_MAX_SOURCE = 200
PATTERNS = ("contains", "endswith", "like", "ilike")
_CONDITIONS = {
    "==",
    "!=",
    "<",
    "<=",
    ">",
    ">=",
    "between",
    "isin",
    "startswith",
    "is_null",
    "&",
    "|",
    "~",
    "key",
    *PATTERNS,
}
_CHAINED = ("&", "|")
_WORDS = {"&": "and", "|": "or", "~": "not"}
_NUM_SHOWN = 4
# The narrow float types, as NumPy, pandas, Polars and Arrow name them. Their values must stay narrow:
# as a Python float, a float32 0.1 would be spelled 0.10000000149011612.
_NARROW_FLOATS: dict[str, type] = {
    **dict.fromkeys(("float32", "float", "float[pyarrow]"), np.float32),
    **dict.fromkeys(("float16", "halffloat", "halffloat[pyarrow]"), np.float16),
}

Constant = int | Decimal | float | str | datetime.date  # Only infinities and NaN stay floats.


class Expression:
    """Made by `col` and the operators. Combine conditions with `&`, `|` and `~`, each in parentheses."""

    __array_ufunc__ = None  # So that a NumPy scalar on the left leaves the operator to us.
    _source: str | None = None  # The text that it was parsed from, which is then what messages show.

    def __init__(self, symbol: str, operands: tuple["Expression", ...] = (), value: Any = None) -> None:
        self._symbol = symbol
        self._value = value  # A column, a constant, or the constants of a test.
        # A chain of & or | is flattened only when it is first used, so each new link takes constant time.
        if symbol in _CHAINED:
            self._links = operands
        else:
            self._operands = operands
        depths = (operand._depth - (operand._symbol == symbol in _CHAINED) for operand in operands)
        self._depth: int = 1 + max(depths, default=0)
        if self._depth > MAX_DEPTH:
            raise OptionError(f"the expression is nested more than {MAX_DEPTH} deep. Write it flatter.")
        for operand in operands:
            if is_condition(operand) != (symbol in ("&", "|", "~")):
                raise _misplaced(symbol, operand)

    @cached_property
    def _operands(self) -> tuple["Expression", ...]:
        operands, waiting = [], [self]
        while waiting:
            link = waiting.pop()
            if link._symbol == self._symbol:
                waiting += reversed(vars(link).get("_links") or link._operands)
            else:
                operands.append(link)
        vars(self).update(_operands=tuple(operands), _links=())
        return self._operands

    def __getstate__(self) -> dict[str, Any]:
        # Asking for `_operands` flattens a chain. Pickle would otherwise recurse into each of its links.
        return {"_operands": self._operands} | vars(self)

    def between(self, low: "Operand", high: "Operand") -> "Expression":
        """Test for `low <= value <= high`. Both ends are included."""
        if isinstance(low, Expression) or isinstance(high, Expression):
            return (self >= low) & (self <= high)
        return Expression("between", (self,), (_checked(low), _checked(high)))

    def isin(self, values: Iterable[Constant | np.generic | None]) -> "Expression":
        values = one_column(values)
        listed = listed_keys(values)
        if set(map(type, listed)) <= {int, str, type(None)}:  # There may be millions, and they need no check.
            return Expression("isin", (self,), tuple(listed))
        if narrow := _NARROW_FLOATS.get(_type_name(values)):
            listed = [value if is_null(value) else narrow(value) for value in listed]
        return Expression(
            "isin", (self,), tuple(None if is_null(value) else _checked(value) for value in listed)
        )

    def startswith(self, text: str) -> "Expression":
        return self._test_of_text("startswith", text)

    def endswith(self, text: str) -> "Expression":
        return self._test_of_text("endswith", text)

    def contains(self, text: str) -> "Expression":
        return self._test_of_text("contains", text)

    def like(self, pattern: str) -> "Expression":
        """Test the whole text against a pattern, in which % is any text and _ is any one character."""
        if isinstance(pattern, str) and re.fullmatch(
            r"[^%_\s][^%_]*%", pattern
        ):  # A prefix is a range of keys.
            return self.startswith(pattern[:-1])
        return self._test_of_text("like", pattern)

    def ilike(self, pattern: str) -> "Expression":
        """As `like`, but whatever the case."""
        return self._test_of_text("ilike", pattern)

    def _test_of_text(self, symbol: str, text: str) -> "Expression":
        if not isinstance(text, str):
            raise OptionTypeError(f"{symbol} takes text, not {text!r:.80}.")
        return Expression(symbol, (self,), (text,))

    def is_null(self) -> "Expression":
        return Expression("is_null", (self,), ())

    def _with(self, symbol: str, other: object, *, is_reflected: bool = False) -> "Expression":
        operands = (self, other if isinstance(other, Expression) else constant(other))
        return Expression(symbol, operands[::-1] if is_reflected else operands)

    def __eq__(self, other: object) -> "Expression":  # type: ignore[override]
        return self._with("==", other)

    def __ne__(self, other: object) -> "Expression":  # type: ignore[override]
        return self._with("!=", other)

    def __lt__(self, other: "Operand") -> "Expression":
        return self._with("<", other)

    def __le__(self, other: "Operand") -> "Expression":
        return self._with("<=", other)

    def __gt__(self, other: "Operand") -> "Expression":
        return self._with(">", other)

    def __ge__(self, other: "Operand") -> "Expression":
        return self._with(">=", other)

    def __and__(self, other: "Operand") -> "Expression":
        return self._with("&", other)

    def __rand__(self, other: "Operand") -> "Expression":
        return self._with("&", other, is_reflected=True)

    def __or__(self, other: "Operand") -> "Expression":
        return self._with("|", other)

    def __ror__(self, other: "Operand") -> "Expression":
        return self._with("|", other, is_reflected=True)

    def __invert__(self) -> "Expression":
        return Expression("~", (self,))

    def __add__(self, other: "Operand") -> "Expression":
        return self._with("+", other)

    def __radd__(self, other: "Operand") -> "Expression":
        return self._with("+", other, is_reflected=True)

    def __sub__(self, other: "Operand") -> "Expression":
        return self._with("-", other)

    def __rsub__(self, other: "Operand") -> "Expression":
        return self._with("-", other, is_reflected=True)

    def __mul__(self, other: "Operand") -> "Expression":
        return self._with("*", other)

    def __rmul__(self, other: "Operand") -> "Expression":
        return self._with("*", other, is_reflected=True)

    def __truediv__(self, other: "Operand") -> "Expression":
        return self._with("/", other)

    def __rtruediv__(self, other: "Operand") -> "Expression":
        return self._with("/", other, is_reflected=True)

    def __neg__(self) -> "Expression":
        return self._with("*", -1, is_reflected=True)

    def __bool__(self) -> NoReturn:
        raise OptionTypeError(
            f"{self} is an expression, and has no truth value. "
            "Use &, | and ~ for and, or and not; isin for in; and between for a < b < c."
        )

    def __repr__(self) -> str:
        symbol, operands, value = self._symbol, self._operands, self._value
        if self._source is not None:
            return self._source
        if symbol == "~" and (inner := operands[0]._source):
            return f"not {inner}"
        if symbol == "column":
            return value if isinstance(value, str) and value.isidentifier() else f"col({value!r})"
        if symbol == "constant":
            return shown(value)
        texts = [f"({operand})" if len(operand._operands) > 1 else repr(operand) for operand in operands]
        if value is not None:
            listed = [*map(shown, value[:_NUM_SHOWN]), *["..."] * (len(value) > _NUM_SHOWN)]
            return f"{texts[0]}.{symbol}({', '.join(listed)})"
        return f"~{texts[0]}" if symbol == "~" else f" {symbol} ".join(texts)


Operand = Expression | Constant | np.generic


def _misplaced(symbol: str, operand: Expression) -> OptionTypeError:
    remedy = "Put each comparison in parentheses: (col('a') > 1) & (col('b') < 2)."
    if is_parsed(operand):
        symbol, remedy = _WORDS.get(symbol, symbol), "Write comparisons like a > 1 and b < 2."
    article = "a" if is_condition(operand) else "no"
    return OptionTypeError(f"{symbol} cannot take {operand}, which is {article} condition. {remedy}")


def col(name: str | int) -> Expression:
    """A column, by its name or its position."""
    return Expression("column", value=checked_column(name))


def constant(value: Any) -> Expression:
    return Expression("constant", value=_checked(value))


def as_written(expression: Expression, text: str) -> Expression:
    """Note the text that a new expression was parsed from."""
    expression._source = text if len(text) <= _MAX_SOURCE else text[:_MAX_SOURCE] + "..."
    return expression


def is_parsed(expression: Expression) -> bool:
    return expression._source is not None


def spelled_column(name: str) -> str:
    """As the language writes it."""
    return name if name.isidentifier() else "`" + name.replace("`", "``") + "`"


def parts(expression: Expression) -> tuple[str, tuple[Expression, ...], Any]:
    """The expression's symbol, operands and value."""
    return expression._symbol, expression._operands, expression._value


def is_condition(expression: Expression) -> bool:
    return expression._symbol in _CONDITIONS


def columns_of(expression: Expression) -> Iterator[str | int]:
    if expression._symbol == "column":
        yield expression._value
    for operand in expression._operands:
        yield from columns_of(operand)


def shown(value: Any) -> str:
    return (
        f"{value!r:.80}"
        if isinstance(value, str)
        else str(Decimal(value) if isinstance(value, int) else value)
    )


def _type_name(values: Any) -> str:
    """The name of the item type of an array or a column, even if it is dictionary-encoded."""
    kind = getattr(values, "dtype", getattr(values, "type", ""))
    kind = getattr(getattr(kind, "categories", None), "dtype", getattr(kind, "value_type", kind))
    return kind.name if isinstance(kind, np.dtype) else str(kind).lower()


def _spelled(number: float | np.floating) -> Decimal:
    """The decimal that a float is printed as.

    A whole narrow float keeps its exact value, as NumPy prints the float32 2**30 as 1.0737418e+09, which is
    another whole number. A round one, such as 1e11, still means what it spells.
    """
    spelled = Decimal(str(number))
    if isinstance(number, np.float16 | np.float32) and float(number).is_integer():
        is_round = abs(spelled) >= 10**6 and len(spelled.as_tuple().digits) <= np.finfo(np.float32).precision
        return spelled if is_round else Decimal(int(number))
    return spelled


def _checked(value: Any) -> Constant:
    """Check and normalise a constant. A float becomes the decimal that it spells, so 0.07 is exact."""
    if type(value) is int or type(value) is str:  # `isin` may have very many.
        return value
    if is_null(value):
        raise OptionTypeError(f"{value!r:.80} cannot stand in an expression. To find nulls, use is_null().")
    if (
        isinstance(value, np.datetime64)
        and FIRST_MICROS <= (micros := span_of(value, NAIVE)[0]) <= LAST_MICROS
    ):
        moment = datetime_of(micros, NAIVE)
        return moment.date() if is_day(value) else moment
    if isinstance(value, float | np.floating):
        value = _spelled(value)
    if isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) > _MAX_EXPONENT:
        raise OptionError(f"{value:.3e} is too large or too small to compute with. Use a nearer number.")
    if isinstance(value, Decimal):
        return value if value.is_finite() else float("nan" if value.is_nan() else value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64):
        return int(value)
    if isinstance(value, str | datetime.date):
        return value
    raise OptionTypeError(
        f"{value!r:.80} cannot stand in an expression. Give a number, text, a date or a time."
    )
