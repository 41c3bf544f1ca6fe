"""From expressions to a plan's terms and conditions: each column is found, and given its reading."""

import dataclasses
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, cast

import numpy as np

from csvindex.errors import OptionTypeError, phrase
from csvindex.keys.text_order import Bound
from csvindex.native.memory import spans_of
from csvindex.query.batches import Batch
from csvindex.query.column_types import ColumnTypes
from csvindex.query.constant_tests import ConstantTest, ConstantTests
from csvindex.query.domains import as_date
from csvindex.query.expressions import Expression, columns_of, parts
from csvindex.query.plan import (
    NEVER,
    Comparison,
    Computed,
    Condition,
    KeyTest,
    Read,
    Term,
    Test,
    grouped,
    reads_in,
)
from csvindex.schema.cell_types import (
    AS_DATES,
    AS_NUMBERS,
    AS_TIMES,
    DATE,
    EXACT,
    FLOAT,
    NULLS_OF_AMOUNTS,
    NULLS_OF_TIMES,
    TEXT,
)
from csvindex.schema.vectors import EPOCH, Vector, are_comparable, exact, result_kind
from csvindex.values.moments import span_of
from csvindex.values.spelling import TIMESTAMP

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_WRONG_TYPE_REMEDY = phrase("If a column has the wrong type, name the right one in `types`.")
_NULL = Vector(EXACT, np.zeros(1, np.int64), 0, np.ones(1, np.bool_))


class Binder:
    """It refuses what the columns' types do not allow, and notes what the advice should look at."""

    def __init__(self, types: ColumnTypes) -> None:
        self.types = types
        self._scope = types.scope
        self.orderings: dict[
            Read, list[Bound] | None
        ] = {}  # Where text is cut, or None if all of it is sorted.
        self.is_for_keys = False
        self.takers: dict[Read, list[Callable[[str], bool]]] = {}  # Each tells if a text passes those cuts.
        self.equalities: list[Test] = []  # Of columns of text.
        self.minds_nulls: set[str] = set()  # The columns that are tested for nulls.
        self.null_tests: set[Read] = set()  # Of those that nobody declared as text.

    def empty(self, term: Term) -> Vector:
        """No values, but their kind and scale."""
        return Batch(0, self.types.empty).values(term)

    def known(self, read: Read) -> Read:
        self.empty(read)
        return read

    def _is_blank(self, *terms: Term) -> bool:
        """A column of nothing but nulls suits any type. It is asked only in place of a refusal."""
        return any(term is _NULL for term in terms) or any(map(self.types.is_blank, reads_in(*terms)))

    def _open_column(self, expression: Expression) -> str | None:
        """The column's name, if the expression is a column whose type was not named."""
        symbol, _, column = parts(expression)
        name = self._scope.files.name_of(column) if symbol == "column" else None
        return None if name in self._scope.declared else name

    def term(self, expression: Expression) -> Term:
        symbol, operands, value = parts(expression)
        if symbol == "column":
            name = self._scope.files.name_of(value)
            return self.known(Read(name, self._scope.declared.get(name)))
        if symbol == "constant":
            return _constant(value)
        terms = [self.values(operand, AS_NUMBERS, f"{expression} cannot be computed") for operand in operands]
        left, right = self._with_dates(operands, terms)
        first, second = self.empty(left), self.empty(right)
        kind = result_kind(symbol, first.kind, second.kind)
        if left is _NULL or right is _NULL or (kind is None and self._is_blank(left, right)):
            return _NULL
        if kind is None:
            fault = f"it is {first.type_name} {symbol} {second.type_name}"
            raise OptionTypeError(f"{expression} cannot be computed: {fault}. " + _WRONG_TYPE_REMEDY)
        return Computed(str(expression), symbol, kind, left, right)

    def values(self, expression: Expression, reading: str, refusal: str) -> Term:
        """As `term`, but a column is read as numbers or times, even if inference would leave it as text."""
        if (name := self._open_column(expression)) is None:
            return self.term(expression)
        for read in (Read(name, reading), Read(name, AS_DATES if reading == AS_NUMBERS else AS_NUMBERS)):
            if self.empty(read).kind != TEXT:
                return read
        raise self.types.misfit_error(Read(name, reading), refusal)

    def _with_dates(self, operands: Sequence[Expression], terms: list[Term]) -> list[Term]:
        """Beside a date, text that spells one as YYYY-MM-DD is a date too."""
        dates = [
            as_date(value) if symbol == "constant" else None for symbol, _, value in map(parts, operands)
        ]
        if not any(dates) or all(self.empty(term).kind != DATE for term in terms):
            return terms
        return [_constant(date) if date else term for date, term in zip(dates, terms, strict=True)]

    def ordered(self, term: Term, bounds: list[Bound] | None = None) -> None:
        """Note that the question depends on the order of these values."""
        if (
            isinstance(term, Read)
            and term.column not in self._scope.declared
            and self.empty(term).kind == TEXT
        ):
            known = self.orderings.get(term, [])
            self.orderings[term] = None if bounds is None or known is None else known + bounds

    def condition(self, condition: Expression, is_negated: bool = False) -> Condition:
        symbol, operands, _ = parts(condition)
        if symbol == "~":
            return self.condition(operands[0], not is_negated)
        if symbol == "key":
            return self._key_test(condition)
        if symbol not in ("&", "|") and not any(True for _ in columns_of(condition)):
            raise OptionTypeError(f"{condition} names no column. Check the quotes around column names.")
        if symbol not in ("&", "|"):
            test = _as_test(condition, is_negated)
            return (
                self._tests(self._subject(test), [test]) if test else self._comparison(condition, is_negated)
            )
        needs_all, others = (symbol == "&") != is_negated, []
        by_column: dict[Read, list[ConstantTest]] = {}  # `a >= 1 & a < 5` is one range, found at once.
        for operand in operands:
            test = _as_test(operand, is_negated)
            if test and test.is_set_of_values and isinstance(subject := self._subject(test), Read):
                by_column.setdefault(subject, []).append(test)
            else:
                others.append(self.condition(operand, is_negated))
        sets = [self._tests(subject, tests, needs_all) for subject, tests in by_column.items()]
        return grouped(needs_all, [*sorted(sets, key=_is_broad), *others])

    def _key_test(self, condition: Expression) -> KeyTest:
        from csvindex.query.keys import WantedKeys

        _, columns, (request,) = parts(condition)
        keys, names = request.spec.keys, [self._scope.files.name_of(parts(column)[2]) for column in columns]
        reads = tuple(map(self.known, map(Read, names, keys.types)))
        # A timestamp's type also says whether the cells have zones.
        types = tuple(self.empty(read).kind if read.reading == TIMESTAMP else read.reading for read in reads)
        self.orderings.update({reads[part]: bounds for part, bounds in request.bounds.items()})
        self.is_for_keys, wanted = True, request.wanted(dataclasses.replace(keys, types=types))
        return KeyTest(str(condition), reads, WantedKeys(keys, wanted, request.keeps_key_order))

    def _subject(self, test: ConstantTest) -> Term:
        if test.wanted:
            return self.values(test.subject, test.wanted, f"{test.label} cannot be tested")
        name = self._open_column(test.subject)
        if name is not None and test.symbol == "is_null":
            return self._for_nulls(name)
        if name is None or not test.wants_text:
            return self.term(test.subject)
        is_text = name in self._scope.text_columns or self._is_blank(Read(name, None))
        return Read(name, TEXT if is_text else None)

    def _for_nulls(self, name: str) -> Read:
        """Among amounts and times that inference keeps as text, an empty cell is a null all the same."""
        self.minds_nulls.add(name)
        for reading in (None, NULLS_OF_AMOUNTS, NULLS_OF_TIMES):
            if self.empty(Read(name, reading)).kind != TEXT:
                return Read(name, reading)
        self.null_tests.add(Read(name, None))
        return Read(name, None)

    def _tests(self, subject: Term, each: list[ConstantTest], needs_all: bool = True) -> Condition:
        tests, empty = ConstantTests(each, "&" if needs_all else "|"), self.empty(subject)
        try:
            for test in each:
                test.check(empty)
        except OptionTypeError:
            if self._is_blank(subject):
                return NEVER
            raise
        bound = Test(tests.label, subject, tests)
        if isinstance(subject, Read) and empty.kind == TEXT:
            if cuts := [cut for test in each for cut in test.cuts]:
                self.ordered(subject, [Bound(text.strip(), is_after) for text, is_after in cuts])
                self.takers.setdefault(subject, []).append(lambda text: tests.hold(_constant(text))[0])
            if tests.listed_texts:
                self.equalities.append(bound)
        return bound

    def _comparison(self, condition: Expression, is_negated: bool) -> Condition:
        symbol, operands, _ = parts(condition)
        left, right = map(self.term, operands)
        kinds = {self.empty(left).kind, self.empty(right).kind}
        if not are_comparable(min(kinds), max(kinds)) and self._is_blank(left, right):
            return NEVER
        if len(kinds) > 1 and TEXT in kinds:
            reading, refusal = (
                AS_NUMBERS if kinds & {EXACT, FLOAT} else AS_TIMES,
                f"{condition} cannot be tested",
            )
            left, right = (
                self.values(operand, reading, refusal) if self.empty(term).kind == TEXT else term
                for operand, term in zip(operands, (left, right), strict=True)
            )
        first, second = self.empty(left), self.empty(right)
        if not are_comparable(first.kind, second.kind):
            fault = f"it compares {first.type_name} with {second.type_name}"
            raise OptionTypeError(f"{condition} cannot be tested: {fault}. " + _WRONG_TYPE_REMEDY)
        if symbol in _MIRRORED and all(map(self._open_column, operands)):
            for term in (left, right):
                self.ordered(term)
                self.takers.setdefault(cast(Read, term), []).append(lambda text: True)
        return Comparison(
            _label(condition, is_negated), _OPPOSITE[symbol] if is_negated else symbol, left, right
        )


def _is_broad(condition: Condition) -> bool:
    """A lookup leaves the fewest rows as a rule, so it runs first."""
    return not (isinstance(condition, Test) and condition.tests.are_lookups)


def _label(condition: Expression, is_negated: bool) -> str:
    return repr(~condition if is_negated else condition)


def _as_test(condition: Expression, is_negated: bool) -> ConstantTest | None:
    symbol, operands, constants = parts(condition)
    if symbol in ("&", "|", "~"):
        return None
    label = _label(condition, is_negated)
    if constants is not None:
        return ConstantTest(label, operands[0], symbol, constants, is_negated)
    left, right = operands
    if parts(right)[0] == "constant":
        return ConstantTest(label, left, symbol, (parts(right)[2],), is_negated)
    if parts(left)[0] == "constant":
        return ConstantTest(label, right, _MIRRORED.get(symbol, symbol), (parts(left)[2],), is_negated)
    return None


def _constant(value: Any) -> Vector:
    if isinstance(value, str):
        return Vector(TEXT, spans_of([value.encode(errors="replace")]))
    if isinstance(value, float):
        return Vector(FLOAT, np.array([value]))
    if isinstance(value, int | Decimal):
        scale = max(0, -int(Decimal(value).as_tuple().exponent))
        numerator, denominator = value.as_integer_ratio()
        return Vector(EXACT, exact([numerator * 10**scale // denominator]), scale)
    if day := as_date(value):
        return Vector(DATE, exact([(day - EPOCH).days]))
    return Vector(TIMESTAMP, exact([span_of(value, TIMESTAMP)[0]]))
