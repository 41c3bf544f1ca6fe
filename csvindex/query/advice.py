"""What is said about a question that was answered as it was put, but was probably not meant so."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, Protocol

import numpy as np

from csvindex.dialect.file_format import ColumnFormat
from csvindex.dialect.names import shown
from csvindex.errors import CsvIndexError, either, held_warnings, option, phrase, warn
from csvindex.index.formula_keys import as_formula, formula_advice
from csvindex.keys.text_order import Sample, form_of, is_null_marker
from csvindex.query.batches import Tallies
from csvindex.query.bind import Binder
from csvindex.query.expressions import Expression, col, spelled_column
from csvindex.query.plan import Read
from csvindex.regexes import regex
from csvindex.values.moment_text import read_moment
from csvindex.values.moments import is_day

_NUMBER = regex(r"[+-]?[0-9]+(\.[0-9]*)?")
_TIME = regex(r"\W*(\d+[/.-]\w+[/.-]\d|\d+ \w+ \d|[A-Z]\w+ \d+, \d)")
_NUM_KEYS_SEEN = 4

# It takes a condition and a column's type, and gives that column's cell in the first row that meets it.
FirstCell = Callable[[Expression, str, str], str | None]


class Answer(Protocol):
    """What all the parts gave together."""

    samples: dict[Read, Sample]
    tallies: Tallies
    accumulator: Any


def advise(binder: Binder, answer: Answer, first_cell: FirstCell) -> None:
    types, samples, tallies = binder.types, answer.samples, answer.tallies
    if answer.accumulator and (warning := answer.accumulator.warning()):
        warn(warning)
    for read in filter(samples.__contains__, binder.orderings):
        order = samples[read].order(types.column(read.column))
        takes = functools.partial(_takes, binder, answer, read)
        order.check(binder.orderings[read], takes, is_key=binder.is_for_keys)
    for read in binder.null_tests & samples.keys():
        _warn_of_blank_texts(types.column(read.column), samples[read].texts)
    for test in binder.equalities:
        assert isinstance(test.subject, Read)
        column, texts = types.column(test.subject.column), test.tests.listed_texts
        is_missed = test.tests.are_lookups and test.label in tallies and not tallies[test.label][1]
        times = (
            []
            if column.name in types.scope.declared
            else [one for one in texts if _TIME.match(one) and read_moment(one)]
        )
        if not (is_missed or times):
            continue
        first = types.first_cells(column.name)
        if not (times or types.scope.say or np.any(first.data[first.starts] == ord("="))):
            continue  # The library explains a miss only by a formula.
        cells = Sample([first]).texts
        if not _warns_of_quoted_times(test.label, column, times, cells) and is_missed:
            miss = explained_miss(column.name, texts, cells, first_cell, only_formulas=not types.scope.say)
            if miss:
                (types.scope.say or warn)(miss.told(str(column), is_key=False))


def _takes(binder: Binder, answer: Answer, read: Read, text: str) -> bool:
    """Whether a null marker is the answer, or passes a comparison in a question that does not mind nulls."""
    if answer.accumulator and answer.accumulator.terms[0] == read and answer.accumulator.is_answer(text):
        return True
    return read.column not in binder.minds_nulls and any(takes(text) for takes in binder.takers.get(read, ()))


def _warn_of_blank_texts(column: ColumnFormat, cells: Sequence[str]) -> None:
    if blanks := [cell for cell in cells if is_null_marker(cell, column.options.null_values)]:
        in_language = f"{spelled_column(column.name)} in ({', '.join(map(repr, blanks))})"
        warn(
            f"{column} is text, where {shown(blanks[0])} is a text like any other, and not null. To find "
            "such cells, ask for " + either(f"col({column.name!r}).isin({blanks})", in_language) + "."
        )


def _warns_of_quoted_times(
    label: str, column: ColumnFormat, times: Sequence[str], cells: Sequence[str]
) -> bool:
    unlike = (cell for cell in filter(_TIME.match, cells) for text in times if form_of(cell) != form_of(text))
    if example := next(unlike, None):
        warn(
            f"{label} compares spellings, and {column} has times like {shown(example)}. "
            + phrase(
                "To go by their values, give the time {}, or name the type as 'timestamp' in `types`.",
                either("as a datetime", "without quotes"),
            )
        )
    return bool(example)


class Miss(NamedTuple):
    """A text that was not found, and the cell that was probably meant."""

    text: str
    cell: str
    kind: str  # "formula", "case", or the type under which the two are equal.

    def told(self, place: str, *, is_key: bool) -> str:
        if self.kind == "formula":
            return formula_advice(place, self.text, self.cell)
        if self.kind == "case":
            remedy = "Pass " + option("match", "caseless") if is_key else "Use ilike"
        elif self.kind == "day":
            remedy = f"Use range with --key-type timestamp --from {self.text} --to {self.text}"
        else:
            remedy = "Pass " + option("key_type", self.kind) if is_key else "Write it without quotes"
        return phrase(
            "{} has no {}, but it has {}. {} to find that.", place, shown(self.text), shown(self.cell), remedy
        )


def explained_miss(
    name: str,
    texts: Sequence[str],
    cells: Sequence[str],
    first_cell: FirstCell,
    *,
    only_formulas: bool = False,
) -> Miss | None:
    """The column is asked again only if the cells that were seen are written unlike one of the texts."""
    for text in (text.strip() for text in texts[: None if only_formulas else _NUM_KEYS_SEEN]):
        for kind, condition in _suspicions(col(name), text, cells):
            if only_formulas and kind != "formula":
                break
            type_name = {"formula": "text", "case": "text", "day": "timestamp"}.get(kind, kind)
            with contextlib.suppress(CsvIndexError), held_warnings():
                if (cell := first_cell(condition, name, type_name)) is not None and _is_meant(
                    kind, text, cell.strip()
                ):
                    return Miss(text, cell.strip(), kind)
    return None


def _is_meant(kind: str, text: str, cell: str) -> bool:
    return cell != text and (
        kind != "case" or cell.lower() == text.lower()
    )  # In a pattern, _ is any character.


def _suspicions(column: Expression, text: str, cells: Sequence[str]) -> Iterator[tuple[str, Expression]]:
    if any(cell.startswith('="') for cell in cells) and not text.startswith('="'):
        yield "formula", column == as_formula(text)
    if _NUMBER.fullmatch(text):
        numbers = [cell for cell in (text, *cells) if re.fullmatch(r"[+-]?[0-9][0-9.,]*", cell)]
        is_padded = any(re.match("0[0-9]", one) for one in numbers) and len(set(map(len, numbers))) > 1
        if is_padded or len({re.sub(r"\d", "9", one.lstrip("-0123456789")) for one in numbers}) > 1:
            yield (
                "float" if any("." in one or "," in one for one in numbers) else "int",
                column == Decimal(text),
            )
    elif _TIME.match(text) and (moment := read_moment(text)):
        if {form_of(cell) for cell in cells if _TIME.match(cell)} - {form_of(text)}:
            for kind in ("date", "day") if is_day(moment) else ("timestamp",):
                yield kind, column == moment
    elif text.lower() != text.upper() and "%" not in text:
        is_known = text.lower() in map(str.lower, cells)
        if is_known or (cells and _case_of(text) not in map(_case_of, cells)):
            yield "case", column.ilike(text)


def _case_of(text: str) -> tuple[bool, bool, bool]:
    return text.islower(), text.isupper(), text[:1].isupper()
