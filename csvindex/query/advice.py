"""Warnings about a question that was answered as it was put, but was probably not meant so."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from csvindex.index.formula_keys import as_formula, warn_of_formula
from csvindex.keys.text import FORMULAS
from csvindex.native.memory import strings_of
from csvindex.query.batches import Tallies
from csvindex.query.bind import Binder
from csvindex.query.column_types import first_cells
from csvindex.query.expressions import Expression
from csvindex.query.holdings import Holdings
from csvindex.query.plan import Read, Test
from csvindex.schema.vectors import trimmed

if TYPE_CHECKING:
    from csvindex.keys.text_order import Sample
    from csvindex.query.accumulators import Accumulator

_NUM_CELLS_SEEN = 256


def advise(
    binder: Binder,
    samples: Mapping[Read, Sample],
    tallies: Tallies,
    accumulator: Accumulator | None,
    finds: Callable[[Expression], bool],
) -> None:
    for read, bounds in binder.orderings.items():
        from csvindex.keys.text_order import PlainValues

        column, ends = binder.types.column(read.column), getattr(accumulator, "ends", None)
        also = (
            strings_of(trimmed(ends.values))
            if bounds is None and ends is not None and accumulator and read in accumulator.terms
            else ()
        )
        if read in samples and (plain := PlainValues.of(samples[read], column, also)):
            if bounds is not None:
                plain.warn_at(bounds, column, is_key=False)
            elif fault := plain.disorder:
                plain.warn(column, fault, is_key=False)
    for test in binder.lookups:
        if tallies.get(test.label, (0, 1))[1] == 0:
            _explain_miss(binder, test, finds)


def _explain_miss(binder: Binder, test: Test, finds: Callable[[Expression], bool]) -> None:
    """Warn of the first text that was not found, but that the column holds as a formula like ="007"."""
    assert isinstance(test.subject, Read)
    if (access := binder.types.first_access(test.subject)) is None:
        return
    position = access.sources[test.subject.column]
    assert isinstance(position, int)

    def has_formulas(holdings: Holdings | None, notes: list[str]) -> bool:
        for index in holdings.indexes.get(position, ()) if holdings else ():
            return bool(index.inverted.formula_parts)
        cells = first_cells(access, holdings, position)
        return FORMULAS[0] in cells.data[: cells.ends[:_NUM_CELLS_SEEN].max(initial=0)].tobytes()

    subject, texts = test.tests.first.subject, test.tests.sought_texts
    if any(text.startswith('="') for text in texts) or not access.use(has_formulas):
        return
    if finds(subject.isin(map(as_formula, texts))):
        missed = next(text for text in texts if finds(subject == as_formula(text)))
        warn_of_formula(f"{subject} in {binder.types.scope.files.name}", missed, as_formula(missed))
