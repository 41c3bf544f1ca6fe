"""The text of --where and --sum. It is parsed into an expression, and never run as Python.

or         and {OR and}
and        not {AND not}
not        NOT not | test
test       sum [comparison sum | [NOT] BETWEEN sum AND sum | [NOT] IN (sum, ...)
                | [NOT] STARTSWITH text | [NOT] LIKE 'text%' | IS [NOT] NULL]
sum        product {(+ | -) product}
product    factor {(* | /) factor}
factor     -factor | (or) | number | 'text' | [DATE] 2024-01-31 | [TIMESTAMP] 2024-01-31T10:30:00Z
           | name | `name` | "name or text"
"""

import datetime
import functools
import operator
import re
from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from csvindex.dialect.names import loose
from csvindex.errors import OptionError
from csvindex.query.expressions import Expression, col, constant, parts
from csvindex.schema.vectors import ARITHMETIC, COMPARISONS
from csvindex.values.moment_text import read_moment
from csvindex.values.moments import is_day

MAX_NESTING = 40

_TOKEN = re.compile(
    r"""\s*(?:(?P<timestamp>[0-9]{4}-[0-9]{2}-[0-9]{2}[T\ ][0-9]{2}:[0-9:.]+(?:Z|[+-][0-9:]+)?(?!\w))
    |(?P<date>[0-9]{4}-[0-9]{2}-[0-9]{2}(?!\w))
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?!\w))
    |(?P<word>\w+)
    |(?P<quoted>'(?:[^']|'')*+'|"(?:[^"]|"")*+"|`(?:[^`]|``)*+`)
    |(?P<symbol><=|>=|==|!=|<>|&&|\|\||[-+*/<>=(),&|~\[\]])
    |(?P<end>\Z)|(?P<unknown>.))""",
    re.VERBOSE | re.DOTALL,
)
_SYNONYMS = {
    "=": "==",
    "<>": "!=",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "~": "not",
    "[": "(",
    "]": ")",
}
_RESERVED = {"and", "or", "not", "in", "is", "between", "null"}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str, column_names: Sequence[str] | None) -> Expression:
    """Parse an expression. What is in double quotes is a column if `column_names` has it, or else text."""
    return _Parser(text, column_names).whole()


class _Parser:
    def __init__(self, text: str, column_names: Sequence[str] | None) -> None:
        self._text = text
        self._names = set(map(loose, column_names or ()))
        matches = _TOKEN.finditer(text)
        self._tokens = [
            _Token(kind := found.lastgroup or "", found[kind], found.start(kind)) for found in matches
        ]
        self._next = 0
        self._nesting = 0

    def whole(self) -> Expression:
        expression = self._or()
        if self._tokens[self._next].kind != "end":
            raise self._error("an operator or the end")
        return expression

    def _take(self, *wanted: str) -> str | None:
        kind, text, _ = self._tokens[self._next]
        word = _SYNONYMS.get(text, text.lower())
        if kind not in ("word", "symbol") or word not in wanted:
            return None
        self._next += 1
        return word

    def _expect(self, wanted: str) -> None:
        if not self._take(wanted):
            raise self._error(wanted)

    def _error(self, expected: str) -> OptionError:
        kind, text, position = self._tokens[self._next]
        found = "ends" if kind == "end" else f"has {text!r:.40} at character {position + 1}"
        return OptionError(
            f"the expression {self._text!r:.200} {found}, where it needs {expected}. "
            "Write 'text' in single quotes, and `a column name` in backticks if it holds spaces."
        )

    def _nested(self, rule: Callable[[], Expression]) -> Expression:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise OptionError(f"the expression is nested more than {MAX_NESTING} deep. Write it flatter.")
        expression = rule()
        self._nesting -= 1
        return expression

    def _separated(self, rule: Callable[[], Any], separator: str) -> list[Any]:
        items = [rule()]
        while self._take(separator):
            items.append(rule())
        return items

    def _or(self) -> Expression:
        return functools.reduce(operator.or_, self._separated(self._and, "or"))

    def _and(self) -> Expression:
        return functools.reduce(operator.and_, self._separated(self._not, "and"))

    def _not(self) -> Expression:
        return ~self._nested(self._not) if self._take("not") else self._test()

    def _test(self) -> Expression:
        subject = self._sum()
        if symbol := self._take(*COMPARISONS):
            return COMPARISONS[symbol](subject, self._sum())
        if self._take("is"):
            is_negated = self._take("not")
            self._expect("null")
            return ~subject.is_null() if is_negated else subject.is_null()
        is_negated = self._take("not")
        if self._take("between"):
            low = _bare(self._sum())
            self._expect("and")
            test = subject.between(low, _bare(self._sum()))
        elif self._take("in"):
            self._expect("(")
            test = subject.isin(
                self._separated(lambda: None if self._take("null") else _bare(self._sum()), ",")
            )
            self._expect(")")
        elif self._take("startswith"):
            test = subject.startswith(_bare(self._factor()))
        elif self._take("like"):
            if not re.fullmatch(r"'[^%_]*%'", self._tokens[self._next].text):
                raise self._error("a prefix such as 'abc%', with no other % or _ (startswith takes any text)")
            test = subject.startswith(_bare(self._factor())[:-1])
        elif is_negated:
            raise self._error("between, in, like or startswith")
        else:
            return subject
        return ~test if is_negated else test

    def _chain(self, rule: Callable[[], Expression], *symbols: str) -> Expression:
        result = rule()
        while symbol := self._take(*symbols):
            result = ARITHMETIC[symbol](result, rule())
        return result

    def _sum(self) -> Expression:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Expression:
        return self._chain(self._factor, "*", "/")

    def _factor(self) -> Expression:
        if self._take("-"):
            operand = _bare(self._nested(self._factor))
            if isinstance(operand, Decimal):
                return constant(operand.copy_negate())
            return -(operand if isinstance(operand, Expression) else constant(operand))
        if self._take("("):
            expression = self._nested(self._or)
            self._expect(")")
            return expression
        kind, text, _ = self._tokens[self._next]
        if text.lower() in ("date", "timestamp") and self._tokens[self._next + 1].kind in (
            "quoted",
            "date",
            "timestamp",
        ):
            self._next += 1
            kind, text = text.lower(), self._tokens[self._next].text.strip("'")
        try:
            atom = self._atom(kind, text)
        except OptionError:
            raise
        except (ValueError, InvalidOperation):
            raise self._error(f"a valid {kind}") from None
        if atom is None:
            raise self._error("a column or a value (for nulls, write: x is null)")
        self._next += 1
        return atom

    def _atom(self, kind: str, text: str) -> Expression | None:
        if kind == "date":
            return constant(datetime.date.fromisoformat(text))
        if kind == "timestamp":
            if (moment := read_moment(text)) is None:
                raise ValueError(text)
            return constant(datetime.datetime.combine(moment, datetime.time()) if is_day(moment) else moment)
        if kind == "number":
            return constant(Decimal(text))
        if kind == "quoted":
            quote, content = text[0], text[1:-1].replace(text[0] * 2, text[0])
            return (
                col(content)
                if quote == "`" or (quote == '"' and loose(content) in self._names)
                else constant(content)
            )
        return col(text) if kind == "word" and text.lower() not in _RESERVED else None


def _bare(expression: Expression) -> Any:
    symbol, _, value = parts(expression)
    return value if symbol == "constant" else expression
