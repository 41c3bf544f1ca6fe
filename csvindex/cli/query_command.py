"""`csvindex query`."""

import argparse
import decimal
import functools
import math
import operator
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from csvindex.cli.messages import say
from csvindex.cli.output import show
from csvindex.cli.query_tables import Needs, ask_table, columns_in
from csvindex.cli.request import READ_OPTIONS, given, names_many_files
from csvindex.dialect.head import head_of
from csvindex.dialect.options import read_options
from csvindex.rows.access import written
from csvindex.rows.request import Columns, FileRows, RowRequest
from csvindex.source.location import Location
from csvindex.table.expressions import Expression
from csvindex.table.language import parse
from csvindex.table.selection import first_rows, rows_of, selected
from csvindex.table.view import View
from csvindex.values.spelling import CURRENCIES, refuse_mixture


class _Answer(NamedTuple):
    """One file's."""

    rows: FileRows
    total: int | Decimal | float | None
    currencies: list[int]  # The evidence of each column in the sum.
    notes: list[str]


def run(args: argparse.Namespace) -> bool:
    is_many, limit = names_many_files(args.file), args.limit
    answers: list[_Answer] = []
    for location in _files_in(args.file) if is_many else [Location.of(args.file)]:
        if limit == 0 and answers:
            break
        answers.append(answer := _answer(args, location, limit))
        limit = None if limit is None else limit - answer.rows.offsets.count
        for note in answer.notes if args.explain else ():
            say(f"{location.name}: {note}" if is_many else note)
    parts = [answer.rows for answer in answers]
    if args.sum is not None:
        summands = [answer for answer in answers if answer.total is not None]
        for shown in zip(*(answer.currencies for answer in summands), strict=True):
            refuse_mixture(functools.reduce(operator.or_, shown), f"the sum over {args.file}")
        print(_spelled_sum([answer.total for answer in summands]))
        return any(part.offsets.count for part in parts)

    def request(columns: Columns) -> RowRequest:
        return RowRequest.of_many(args.file, parts, columns) if is_many else RowRequest.of(parts[0], columns)

    def write(file: Any, format: str, columns: Columns, escape_formulas: bool, progress: bool) -> int:
        return written(request(columns), file, format, escape_formulas, progress)

    leads = {f"{part.file.location.path}:" * is_many: part.offsets for part in parts}
    return show(args, request(None).header, leads, write)


def _files_in(folder: str) -> list[Location]:
    from csvindex.dataset.listing import present_files
    from csvindex.dataset.patterns import patterns_of

    return [location for location, _ in present_files(patterns_of(folder, None), is_build=True)]


def _answer(args: argparse.Namespace, location: Location, limit: int | None) -> _Answer:
    def parsed(names: Sequence[str] | None) -> list[Expression | None]:
        return [None if text is None else parse(text, names) for text in (args.where, args.sum)]

    certain = [column for expression in parsed(None) for column in columns_in(expression)]
    header = head_of(location, read_options(**given(args, READ_OPTIONS)), certain).columns
    condition, summed = parsed(header)

    def question(view: View, paths: list[str]) -> _Answer:
        hits = first_rows(selected(view, condition), limit)
        notes = [*(f"using {path}" for path in paths), *hits.explain().splitlines()]
        total = None if summed is None else hits.sum(summed)
        currencies = [view.evidence(view.position(column)) & CURRENCIES for column in columns_in(summed)]
        return _Answer(rows_of(hits), total, currencies, notes)

    return ask_table(args, location, Needs(header, condition, summed), question)


def _spelled_sum(totals: list[Any]) -> str:
    if any(isinstance(total, float) for total in totals):
        return str(math.fsum(totals) if all(map(math.isfinite, totals)) else sum(map(float, totals)))
    exact = decimal.Context(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
    return f"{functools.reduce(exact.add, totals, Decimal(0)):f}"
