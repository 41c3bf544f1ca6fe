"""Planning and running a condition.

Negations are pushed down to the tests, so every step finds just the rows for which it is true, and a null
meets nothing: SQL's three values, with two. An AND runs its cheapest steps first, each on the rows left.
"""

import enum
import functools
import itertools
import operator
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from csvindex.columns.bitmaps import Mask
from csvindex.columns.value_set import ValueSet
from csvindex.errors import OptionTypeError
from csvindex.rows.cell_types import DATE, EXACT, FLOAT, TEXT
from csvindex.table.domains import as_date, key_domain, listed_values, suits, value_set, vector_domain
from csvindex.table.expressions import Expression, columns_of, parts, shown
from csvindex.table.from_index import IndexedColumn
from csvindex.table.from_pages import with_nulls, with_values
from csvindex.table.hits import Hits, union
from csvindex.table.stored_column import StoredColumn
from csvindex.table.vectors import Vector, compare
from csvindex.table.view import WRONG_TYPE_REMEDY, Batch, View, evaluate, type_name, with_dates

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_KEY_KINDS = {"text": TEXT, "int": EXACT, "float": FLOAT, "date": DATE}
_FEW_CONSTANTS = 24

Notes = list[str]


class _Cost(enum.IntEnum):
    INDEX = 0
    PAGES = 1
    VECTORS = 2
    FILE = 3


class Step(NamedTuple):
    cost: tuple[_Cost, int]  # And within an index, the rows of the lists.
    run: Callable[[Hits, Notes], Hits]


@dataclass(frozen=True)
class _Test:
    """Something tested against constants."""

    label: str
    subject: Expression
    symbol: str
    constants: tuple[Any, ...]
    is_negated: bool

    @functools.cached_property
    def known(self) -> tuple[Any, ...]:
        """The constants that are not null."""
        return tuple(filter(functools.partial(operator.is_not, None), self.constants))

    @functools.cached_property
    def only_type(self) -> type | None:
        """That of the constants of a long list, if they are all ints or all text. Those are taken in bulk."""
        types = set(map(type, self.known))
        return types.pop() if len(self.known) > _FEW_CONSTANTS and types in ({int}, {str}) else None

    def values(self, kind: str, scale: int = 0, key_type: str | None = None) -> ValueSet:
        values = None if key_type else listed_values(self.known, self.only_type, kind, scale)
        if values is None:
            self.check(kind, scale)
            domain = key_domain(key_type) if key_type else vector_domain(kind, scale)
            values = value_set(self.symbol, self.known, domain)
        if self.is_negated:  # As in SQL, nothing is known to be outside a list that holds a null.
            return ~values if len(self.known) == len(self.constants) else ValueSet([])
        return values

    def check(self, kind: str, scale: int) -> None:
        for constant in self.known:
            if not suits(kind, constant) or (self.symbol == "startswith" and kind != TEXT):
                raise OptionTypeError(
                    f"{self.label} cannot be tested: {self.subject} is {type_name(kind, scale)}, and "
                    f"{shown(constant)} does not suit that. "
                    "Give a value of that type (a date as YYYY-MM-DD), or name the column's type in types=."
                )

    @functools.cached_property
    def wants_text(self) -> bool:
        """Whether the constants alone show that a column of unknown type is to be read as text."""
        texts = (constant for constant in self.known if isinstance(constant, str))
        return self.symbol == "startswith" or (
            self.only_type is not int and any(as_date(text) is None for text in texts)
        )

    @property
    def takes_numbers(self) -> bool:
        return all(constant is None or suits(EXACT, constant) for constant in self.constants)

    @property
    def outdoes_floats(self) -> bool:
        """Whether a constant has so many digits that its float stands for its neighbours too."""
        numbers = (Decimal(constant) for constant in self.constants if isinstance(constant, int | Decimal))
        return any(max(len(n.as_tuple().digits), n.adjusted() + 1) > sys.float_info.dig for n in numbers)


class _Tests:
    """Tests of one subject, of which all or any must hold. They make one set of values, found at once."""

    def __init__(self, tests: list[_Test], symbol: str = "&") -> None:
        self.each = tests
        self.first = tests[0]  # A test for nulls comes alone.
        self.label = f" {symbol} ".join(test.label for test in tests)
        self._needs_all = symbol == "&"
        self._values: dict[tuple[str, int, str | None], ValueSet] = {}

    def values(self, kind: str, scale: int = 0, key_type: str | None = None) -> ValueSet:
        if (domain := (kind, scale, key_type)) not in self._values:
            sets = [test.values(*domain) for test in self.each]
            if len(sets) > 1:
                sets = [~_union(~one for one in sets) if self._needs_all else _union(sets)]
            self._values[domain] = sets[0]
        return self._values[domain]

    def is_one_list_of(self, only_type: type | None) -> bool:
        first = self.first
        return (
            len(self.each) == 1
            and not first.is_negated
            and only_type is not None
            and first.only_type is only_type
        )

    def hold(self, vector: Vector) -> Mask:
        if self.first.symbol == "is_null":
            nulls = np.zeros(vector.size, np.bool_) if vector.nulls is None else vector.nulls
            return nulls != self.first.is_negated
        if vector.is_blank and not self.first.wants_text:
            return np.zeros(vector.size, np.bool_)
        return vector.is_in(self.values(vector.kind, vector.scale))


def _union(sets: Iterable[ValueSet]) -> ValueSet:
    return ValueSet.of_ranges(itertools.chain.from_iterable(one.ranges() for one in sets))


def plan(view: View, condition: Expression, is_negated: bool = False) -> Step:
    symbol, operands, _ = parts(condition)
    if symbol == "~":
        return plan(view, operands[0], not is_negated)
    if symbol not in ("&", "|"):
        test = _as_test(condition, is_negated)
        return _plan_tests(view, _Tests([test])) if test else _plan_comparison(view, condition, is_negated)
    symbol = "|" if (symbol == "|") != is_negated else "&"
    steps: list[Step] = []
    by_column: dict[tuple[int, bool], list[_Test]] = {}  # `a >= 1 & a < 5` is one range, found at once.
    for operand in operands:
        test = _as_test(operand, is_negated)
        if test and test.symbol != "is_null" and (position := _position(view, test)) is not None:
            by_column.setdefault((position, test.wants_text), []).append(test)
        else:
            steps.append(plan(view, operand, is_negated))
    steps = [*(_plan_tests(view, _Tests(tests, symbol)) for tests in by_column.values()), *steps]
    return _all_of(steps) if symbol == "&" else _any_of(steps)


def _all_of(steps: list[Step]) -> Step:
    steps.sort(key=lambda step: step.cost)
    return Step(
        steps[-1].cost,
        lambda hits, notes: functools.reduce(lambda left, step: step.run(left, notes), steps, hits),
    )


def _any_of(steps: list[Step]) -> Step:
    cost = (max(step.cost[0] for step in steps), sum(step.cost[1] for step in steps))
    return Step(cost, lambda hits, notes: union(hits.grid, (step.run(hits, notes) for step in steps)))


def _label(condition: Expression, is_negated: bool) -> str:
    return repr(~condition if is_negated else condition)


def _as_test(condition: Expression, is_negated: bool) -> _Test | None:
    symbol, operands, constants = parts(condition)
    if symbol in ("&", "|", "~"):
        return None
    label = _label(condition, is_negated)
    if constants is not None:
        return _Test(label, operands[0], symbol, constants, is_negated)
    left, right = operands
    if parts(right)[0] == "constant":
        return _Test(label, left, symbol, (parts(right)[2],), is_negated)
    if parts(left)[0] == "constant":
        return _Test(label, right, _MIRRORED.get(symbol, symbol), (parts(left)[2],), is_negated)
    return None


def _position(view: View, test: _Test) -> int | None:
    symbol, _, column = parts(test.subject)
    return view.position(column) if symbol == "column" else None


def _step(cost: tuple[_Cost, int], label: str, run: Callable[[Hits], tuple[Hits, str]]) -> Step:
    def run_and_note(candidates: Hits, notes: Notes) -> Hits:
        hits, way = run(candidates)
        notes.append(f"{label}: {way}, {hits.count:,} rows")
        return hits

    return Step(cost, run_and_note)


def _plan_tests(view: View, tests: _Tests) -> Step:
    first, position = tests.first, _position(view, tests.first)
    if position is None:
        return _values_step(view, tests, as_text=False)
    stored, indexed = view.stored.get(position), view.indexed.get(position)
    declared = view.declared.get(position)
    if stored and stored.is_blank and not all(test.takes_numbers for test in tests.each):
        stored = None  # Its nulls are text after all, or dates.

    def without_index() -> Step:
        return _pages_step(stored, tests) if stored else _values_step(view, tests, as_text=first.wants_text)

    if indexed is None:
        return without_index()
    # An index has float keys for decimals, so pages and the file are the more exact.
    if declared == "decimal" and (
        stored or indexed.has_rounded_keys or any(test.outdoes_floats for test in tests.each)
    ):
        return without_index()
    trusts = bool(declared) or (stored.cell_type.kind == TEXT if stored else first.wants_text)
    if not indexed.may_lack_values:
        return _index_step(indexed, tests, trusts_key_type=trusts)
    if stored or not trusts:
        return without_index()
    by_index, by_file = _index_step(indexed, tests, trusts_key_type=True), without_index()

    def run(candidates: Hits, notes: Notes) -> Hits:
        keyless = indexed.keyless(candidates)
        found = by_index.run(candidates, notes).without(keyless)
        return union(view.grid, [found, by_file.run(keyless, notes)])

    return Step(by_index.cost, run)


def _values_step(view: View, tests: _Tests, *, as_text: bool) -> Step:
    subject = tests.first.subject
    return _vector_step(
        view,
        tests.label,
        subject,
        lambda batch, count: tests.hold(evaluate(subject, batch, count)),
        as_text=as_text,
    )


def _pages_step(stored: StoredColumn, tests: _Tests) -> Step:
    def by_nulls(candidates: Hits) -> tuple[Hits, str]:
        nulls = with_nulls(stored, candidates)
        return candidates.without(
            nulls
        ) if tests.first.is_negated else nulls, "no decompression (null bitmaps)"

    if tests.first.symbol == "is_null":
        return _step((_Cost.PAGES, 0), tests.label, by_nulls)
    values = tests.values(stored.cell_type.kind, stored.scale)
    return _step((_Cost.PAGES, 0), tests.label, functools.partial(with_values, stored, values))


def _index_step(indexed: IndexedColumn, tests: _Tests, *, trusts_key_type: bool) -> Step:
    wants_nulls = tests.first.symbol == "is_null" and not tests.first.is_negated
    if not trusts_key_type:
        lists = indexed.with_key_values(tests.hold(indexed.key_values))
    elif tests.first.symbol == "is_null":
        lists = indexed.with_null_key() if wants_nulls else indexed.with_keys(~ValueSet([]))
    elif tests.is_one_list_of({"int": int, "text": str}.get(indexed.key_type)):
        lists = indexed.with_listed_keys(tests.first.known)
    else:
        lists = indexed.with_keys(tests.values(_KEY_KINDS[indexed.key_type], 0, indexed.key_type))

    def run(candidates: Hits) -> tuple[Hits, str]:
        hits = lists.among(candidates)
        if wants_nulls and indexed.has_bad_rows:
            hits = union(candidates.grid, [hits, indexed.keyless(candidates)])
        return hits, "index"

    return _step((_Cost.INDEX, lists.num_rows), tests.label, run)


def _plan_comparison(view: View, condition: Expression, is_negated: bool) -> Step:
    symbol, operands, _ = parts(condition)

    def holds(batch: Batch, count: int) -> Mask:
        left, right = with_dates(operands, [evaluate(operand, batch, count) for operand in operands])
        if {left.kind, right.kind} == {EXACT, DATE} and (left.is_blank or right.is_blank):
            return np.zeros(count, np.bool_)
        if left.kind != right.kind and {left.kind, right.kind} != {EXACT, FLOAT}:
            raise OptionTypeError(
                f"{condition} cannot be tested: it compares {type_name(left.kind, left.scale)} with "
                f"{type_name(right.kind, right.scale)}. {WRONG_TYPE_REMEDY}"
            )
        return compare(_OPPOSITE[symbol] if is_negated else symbol, left, right)

    return _vector_step(view, _label(condition, is_negated), condition, holds, as_text=False)


def _vector_step(
    view: View, label: str, expression: Expression, holds: Callable[[Batch, int], Mask], *, as_text: bool
) -> Step:
    if not any(True for _ in columns_of(expression)):
        raise OptionTypeError(f"{label} names no column. Check the quotes around column names.")
    reads_file = as_text or view.reads_file(expression)

    def run(candidates: Hits) -> tuple[Hits, str]:
        masks = [holds(*batch) for batch in view.batches(expression, candidates, as_text=as_text)]
        way = "file" if reads_file else "full decompression"
        return candidates.filtered(np.concatenate(masks)), f"{way} ({candidates.count:,} candidates)"

    return _step((_Cost.FILE if reads_file else _Cost.VECTORS, 0), label, run)
