"""Planning and running a condition.

Negations are pushed down to the tests, so every step finds just the rows for which it is true, and a null
meets nothing. That gives the answers of SQL's three-valued logic with only true and false. An AND runs its
cheapest steps first, each on the rows that are left.
"""

import enum
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csvindex.columns.bitmaps import Mask
from csvindex.columns.value_set import ValueSet
from csvindex.errors import OptionTypeError
from csvindex.index.formula_keys import as_formula, warn_of_formula
from csvindex.keys.text_order import PlainValues
from csvindex.rows.cell_types import AS_NUMBERS, AS_TIMES, DATE, EXACT, FLOAT, TEXT
from csvindex.table.constant_tests import ConstantTest, ConstantTests
from csvindex.table.expressions import Expression, columns_of, parts
from csvindex.table.from_pages import with_nulls, with_values
from csvindex.table.hits import Hits, union
from csvindex.table.order_warnings import warns_of_comparison
from csvindex.table.stored_column import StoredColumn
from csvindex.table.vectors import are_comparable, compare
from csvindex.table.view import WRONG_TYPE_REMEDY, Batch, View, as_values, evaluate, type_name, with_dates
from csvindex.values.spelling import TIME_TYPES

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_KEY_KINDS = {"text": TEXT, "int": EXACT, "float": FLOAT, "date": DATE} | {name: name for name in TIME_TYPES}

Notes = list[str]


class _Cost(enum.IntEnum):
    INDEX = 0
    PAGES = 1
    VECTORS = 2
    FILE = 3


class Step(NamedTuple):
    cost: tuple[_Cost, int]  # The int ranks index steps, by the number of rows in their lists.
    run: Callable[[Hits, Notes], Hits]


def plan(view: View, condition: Expression, is_negated: bool = False) -> Step:
    symbol, operands, _ = parts(condition)
    if symbol == "~":
        return plan(view, operands[0], not is_negated)
    if symbol not in ("&", "|"):
        test = _as_test(condition, is_negated)
        return (
            _plan_tests(view, ConstantTests([test]))
            if test
            else _plan_comparison(view, condition, is_negated)
        )
    symbol = "|" if (symbol == "|") != is_negated else "&"
    steps: list[Step] = []
    # `a >= 1 & a < 5` is one range, found at once.
    by_column: dict[tuple[int, bool, str | None], list[ConstantTest]] = {}
    for operand in operands:
        test = _as_test(operand, is_negated)
        if test and test.symbol != "is_null" and (position := _position(view, test)) is not None:
            by_column.setdefault((position, test.wants_text, _wanted(view, position, test)), []).append(test)
        else:
            steps.append(plan(view, operand, is_negated))
    steps = [*(_plan_tests(view, ConstantTests(tests, symbol)) for tests in by_column.values()), *steps]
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


def _position(view: View, test: ConstantTest) -> int | None:
    symbol, _, column = parts(test.subject)
    return view.position(column) if symbol == "column" else None


def _wanted(view: View, position: int, test: ConstantTest) -> str | None:
    """AS_NUMBERS or AS_TIMES if the test must parse a column that is, or may be, text. Otherwise None."""
    stored = view.stored.get(position)
    is_typed = position in view.declared or (stored and stored.cell_type.kind != TEXT)
    return None if is_typed else test.wanted


def _step(cost: tuple[_Cost, int], label: str, run: Callable[[Hits], tuple[Hits, str]]) -> Step:
    def run_and_note(candidates: Hits, notes: Notes) -> Hits:
        hits, way = run(candidates)
        notes.append(f"{label}: {way}, {hits.count:,} rows")
        return hits

    return Step(cost, run_and_note)


def _plan_tests(view: View, tests: ConstantTests) -> Step:
    position = _position(view, tests.first)
    if position is None:
        return _values_step(view, tests, as_text=False)
    step, stored, indexed = (
        _column_step(view, position, tests),
        view.stored.get(position),
        view.indexed.get(position),
    )
    is_text = stored.cell_type.kind == TEXT if stored else indexed is not None and indexed.key_type == "text"
    if not is_text:  # A column that is read from the file is checked as it is read.
        return step

    def plain_values() -> PlainValues | None:
        # If the constant is a date given as text, and the index's keys are dates, they compare as dates.
        is_compared_as_text = (
            stored or tests.first.wants_text or view.indexed[position].key_values.kind == TEXT
        )
        return view.plain_values(position) if is_compared_as_text else None

    _check_order(view, position, tests, plain_values)
    if not tests.sought_texts or (indexed and not indexed.has_formula_keys):
        return step

    def run(candidates: Hits, notes: Notes) -> Hits:
        hits = step.run(candidates, notes)
        if not hits.count:
            _explain_miss(
                view, tests, lambda other: _column_step(view, position, other).run(candidates, []).count
            )
        return hits

    return Step(step.cost, run)


def _check_order(
    view: View, position: int, tests: ConstantTests, plain_values: Callable[[], PlainValues | None]
) -> None:
    bounds = [bound for test in tests.each if not test.wanted for bound in test.text_bounds]
    if bounds and position not in view.declared and (plain := plain_values()):
        plain.warn_at(bounds, view.snapshot.file_format, position, is_key=False)


def _explain_miss(view: View, tests: ConstantTests, finds: Callable[[ConstantTests], object]) -> None:
    """Warn of the first text that was not found, but that the column holds as a formula like ="007"."""
    if not (texts := tests.sought_texts) or not finds(tests.for_formulas(texts)):
        return
    missed = next(text for text in texts if finds(tests.for_formulas([text])))
    place = f"{tests.first.subject} in {view.snapshot.file_format.file_name}"
    warn_of_formula(place, missed, as_formula(missed))


def _column_step(view: View, position: int, tests: ConstantTests) -> Step:
    first, wanted = tests.first, _wanted(view, position, tests.first)
    stored, indexed = view.stored.get(position), view.indexed.get(position)
    declared = view.declared.get(position)
    if stored and stored.is_blank and not all(test.takes_numbers for test in tests.each):
        stored = None  # It was stored as ints because it has only nulls, but the test needs text or dates.

    def without_index() -> Step:
        if stored and not wanted:
            return _pages_step(stored, tests)
        return _values_step(view, tests, as_text=first.wants_text)

    if indexed is None:
        return without_index()
    # An index has float keys for decimals, so the pages or the file give the more exact answer.
    if declared == "decimal" and (
        stored or indexed.has_rounded_keys or any(test.outdoes_floats for test in tests.each)
    ):
        return without_index()
    trusts = bool(declared) or (stored.cell_type.kind == TEXT and not wanted if stored else first.wants_text)
    if not indexed.may_lack_values:
        return _index_step(view, position, tests, trusts_key_type=trusts)
    if stored or not trusts:
        return without_index()
    by_index, by_file = _index_step(view, position, tests, trusts_key_type=True), without_index()

    def run(candidates: Hits, notes: Notes) -> Hits:
        keyless = indexed.keyless(candidates)
        found = by_index.run(candidates, notes).without(keyless)
        return union(view.grid, [found, by_file.run(keyless, notes)])

    return Step(by_index.cost, run)


def _values_step(view: View, tests: ConstantTests, *, as_text: bool) -> Step:
    subject, wanted, position = tests.first.subject, tests.first.wanted, _position(view, tests.first)

    def holds(batch: Batch, count: int) -> Mask:
        vector = evaluate(subject, batch, count)
        if wanted:
            vector = as_values(subject, vector, batch, wanted, f"{tests.label} cannot be tested")
        mask = tests.hold(vector)
        if vector.kind == TEXT and position is not None:
            file_format = view.snapshot.file_format
            _check_order(view, position, tests, lambda: PlainValues.of_batches([vector.values], file_format))
            if not mask.any():
                _explain_miss(view, tests, lambda other: other.hold(vector).any())
        return mask

    return _vector_step(view, tests.label, subject, holds, as_text=as_text)


def _pages_step(stored: StoredColumn, tests: ConstantTests) -> Step:
    def by_nulls(candidates: Hits) -> tuple[Hits, str]:
        nulls = with_nulls(stored, candidates)
        return candidates.without(
            nulls
        ) if tests.first.is_negated else nulls, "no decompression (null bitmaps)"

    if tests.first.symbol == "is_null":
        return _step((_Cost.PAGES, 0), tests.label, by_nulls)
    values = tests.values(stored.cell_type.kind, stored.scale)
    return _step((_Cost.PAGES, 0), tests.label, functools.partial(with_values, stored, values))


def _index_step(view: View, position: int, tests: ConstantTests, *, trusts_key_type: bool) -> Step:
    indexed = view.indexed[position]
    wants_nulls = tests.first.symbol == "is_null" and not tests.first.is_negated
    if not trusts_key_type:
        values = indexed.key_values
        if wanted := tests.first.wanted:
            values = view.read_as(position, values, wanted, f"{tests.label} cannot be tested")
        lists = indexed.with_key_values(tests.hold(values))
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
    symbol = _OPPOSITE[symbol] if is_negated else symbol
    positions = list(map(view.position, columns_of(condition)))
    may_warn = symbol in _MIRRORED and view.declared.keys().isdisjoint(positions)

    def holds(batch: Batch, count: int) -> Mask:
        nonlocal may_warn
        left, right = with_dates(operands, [evaluate(operand, batch, count) for operand in operands])
        if left.kind != right.kind:
            wanted = AS_NUMBERS if {left.kind, right.kind} & {EXACT, FLOAT} else AS_TIMES
            left, right = (
                as_values(*pair, batch, wanted, f"{condition} cannot be tested")
                for pair in zip(operands, (left, right), strict=True)
            )
        if {left.kind, right.kind} & {DATE, *TIME_TYPES} and (left.is_blank or right.is_blank):
            return np.zeros(count, np.bool_)
        if not are_comparable(left.kind, right.kind):
            raise OptionTypeError(
                f"{condition} cannot be tested: it compares {type_name(left.kind, left.scale)} with "
                f"{type_name(right.kind, right.scale)}. " + WRONG_TYPE_REMEDY
            )
        mask = compare(symbol, left, right)
        if may_warn and left.kind == TEXT:
            may_warn = not warns_of_comparison(
                view.snapshot.file_format, positions[0], symbol, left, right, mask
            )
        return mask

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
