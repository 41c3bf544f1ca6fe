"""The text of --where and --sum. It is parsed into an expression, and never run as Python.

or         and {OR and}
and        not {AND not}
not        NOT not | test
test       sum [comparison sum | [NOT] BETWEEN sum AND sum | [NOT] IN (sum, ...)
                | [NOT] (STARTSWITH | LIKE | ILIKE) text | IS [NOT] NULL]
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
from csvindex.errors import ColumnNotFoundError, CsvIndexError, OptionError, either, warn
from csvindex.query.expressions import Expression, as_written, col, columns_of, constant, parts
from csvindex.regexes import regex
from csvindex.schema.vectors import ARITHMETIC, COMPARISONS
from csvindex.values.moment_text import read_moment
from csvindex.values.moments import is_day

MAX_NESTING = 40
_MAX_TOKENS_OF_A_NAME = 12
_BEFORE_CONSTANTS = {"=", "==", "!=", "<>", "<", "<=", ">", ">=", "between", "and", "(", "[", ","}

_TOKEN = regex(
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
_END_OF_A_VALUE = regex(r"\s(?:and|or)\s|[,)\]&|]", re.IGNORECASE)


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str, column_names: Sequence[str], source: str = "the file") -> Expression:
    """Parse an expression. What is in double quotes is a column if `column_names` has it, or else text."""
    return _Parser(text, column_names, source).whole()


def certain_columns(text: str) -> list[str | int]:
    """The columns that the text names whatever the header is. They help to find that header."""
    try:
        return list(columns_of(_Parser(text, None, "").whole()))
    except CsvIndexError:  # It is said better once the names are known.
        return []


def _noting_source(rule: Callable[["_Parser"], Expression]) -> Callable[["_Parser"], Expression]:
    def noted(parser: "_Parser") -> Expression:
        first = parser._next
        return as_written(rule(parser), parser._text_from(first))

    return noted


class _Parser:
    def __init__(self, text: str, column_names: Sequence[str] | None, source: str) -> None:
        self._text, self._source = text, source
        self._names = None if column_names is None else {loose(name): name for name in column_names}
        matches = _TOKEN.finditer(text)
        self._tokens = [
            _Token(kind := found.lastgroup or "", found[kind], found.start(kind)) for found in matches
        ]
        self._next = 0
        self._nesting = 0
        self._bare_names: list[
            str
        ] = []  # Columns that the text spells out, but that are read as something else.

    def whole(self) -> Expression:
        try:
            expression = self._or()
            if self._tokens[self._next].kind != "end":
                raise self._error("an operator or the end")
        except CsvIndexError:
            if self._bare_names:
                raise ColumnNotFoundError(self._needs_backticks()) from None
            raise
        if self._bare_names:
            columns = {loose(str(column)) for column in columns_of(expression)}
            if not columns or not columns <= set(self._names or ()):
                raise ColumnNotFoundError(self._needs_backticks())
            warn(self._needs_backticks())
        return expression

    def _needs_backticks(self) -> str:
        text, name = self._text, self._bare_names[0]
        return f"in {text!r:.200}, {name} is not read as the column of that name. For that, write `{name}`."

    def _note_bare_name(self) -> None:
        """A name such as 2024, item/Cost or unit price looks like a number or like several words."""
        kind, text, position = self._tokens[self._next]
        before = self._tokens[self._next - 1].text.lower() if self._next else ""
        if not self._names or kind not in ("word", "number", "date"):
            return
        after = _SYNONYMS.get(following := self._tokens[self._next + 1].text, following)
        for last in self._tokens[self._next : self._next + _MAX_TOKENS_OF_A_NAME][::-1]:
            spelled = self._text[position : last.position + len(last.text)]
            is_constant = (
                kind != "word"
                and spelled == text
                and before in _BEFORE_CONSTANTS
                and after not in COMPARISONS
            )
            if (
                loose(spelled) in self._names
                and (kind != "word" or spelled.strip() != text)
                and not is_constant
            ):
                self._bare_names.append(self._names[loose(spelled)])
                return

    def _text_from(self, first: int, without: int | None = None) -> str:
        start, last = self._tokens[first].position, self._tokens[self._next - 1]
        text = self._text[start : last.position + len(last.text)]
        if without is not None:
            gap = [self._tokens[at].position - start for at in (without, without + 1)]
            text = text[: gap[0]] + text[gap[1] :]
        return text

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

    @_noting_source
    def _or(self) -> Expression:
        return functools.reduce(operator.or_, self._separated(self._and, "or"))

    @_noting_source
    def _and(self) -> Expression:
        return functools.reduce(operator.and_, self._separated(self._not, "and"))

    @_noting_source
    def _not(self) -> Expression:
        return ~self._nested(self._not) if self._take("not") else self._test()

    def _test(self) -> Expression:
        first, subject = self._next, self._sum()
        if symbol := self._take(*COMPARISONS):
            return as_written(COMPARISONS[symbol](subject, self._value()), self._text_from(first))
        is_null_test = self._take("is")
        negation = self._next - 1 if self._take("not") else None
        if is_null_test:
            self._expect("null")
            test = subject.is_null()
        elif self._take("between"):
            low = _bare(self._value())
            self._expect("and")
            test = subject.between(low, _bare(self._value()))
        elif self._take("in"):
            self._expect("(")
            test = subject.isin(
                self._separated(lambda: None if self._take("null") else _bare(self._value()), ",")
            )
            self._expect(")")
        elif name := self._take("startswith", "endswith", "contains", "like", "ilike"):
            test = getattr(subject, name)(_bare(self._value()))
        elif negation is not None:
            raise self._error("between, in, like, ilike, contains, startswith or endswith")
        else:
            return subject
        as_written(test, self._text_from(first, negation))
        return test if negation is None else as_written(~test, self._text_from(first))

    def _value(self) -> Expression:
        """What a subject is compared with. A word that is no column is probably text without its quotes."""
        kind, word, position = self._tokens[self._next]
        value = self._sum()
        if (
            kind == "word"
            and parts(value)[0] == "column"
            and self._names is not None
            and loose(word) not in self._names
        ):
            text = _END_OF_A_VALUE.split(self._text[position:])[0].strip().replace("'", "''")
            raise ColumnNotFoundError(
                f"{self._source} has no column {word!r}. If that is text, put it in single quotes: '{text}'."
            )
        return value

    def _chain(self, rule: Callable[[], Expression], *symbols: str) -> Expression:
        first, result = self._next, rule()
        while symbol := self._take(*symbols):
            result = as_written(ARITHMETIC[symbol](result, rule()), self._text_from(first))
        return result

    def _sum(self) -> Expression:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Expression:
        return self._chain(self._factor, "*", "/")

    @_noting_source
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
        self._note_bare_name()
        kind, text, _ = self._tokens[self._next]
        if kind == "word" and self._tokens[self._next + 1].text == "(" and text.lower() not in _RESERVED:
            raise OptionError(
                f"the expression {self._text!r:.200} calls {text}, and there are no functions here. "
                "It can hold columns, constants, comparisons and + - * /. "
                + either("A selection has sum, mean, min and max.", "See --sum and --count.")
            )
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
                if quote == "`" or (quote == '"' and loose(content) in (self._names or ()))
                else constant(content)
            )
        return col(text) if kind == "word" and text.lower() not in _RESERVED else None


def _bare(expression: Expression) -> Any:
    symbol, _, value = parts(expression)
    return value if symbol == "constant" else expression
