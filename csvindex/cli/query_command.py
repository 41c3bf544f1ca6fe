"""`csvindex query`."""

import argparse
import decimal
import functools
import math
import operator
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from csvindex.cli.messages import say
from csvindex.cli.output import show
from csvindex.cli.query_tables import Needs, ask_table, columns_in
from csvindex.cli.request import READ_OPTIONS, declared_types, given, names_many_files
from csvindex.dialect.head import head_of
from csvindex.dialect.names import Column, loose
from csvindex.dialect.options import read_options
from csvindex.errors import OptionError, warn
from csvindex.rows.access import written
from csvindex.rows.cell_types import TEXT
from csvindex.rows.request import Columns, FileRows, RowRequest, chosen_names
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
    is_text: dict[Column, bool]  # For the tested columns that are stored and not blank.
    notes: list[str]


def run(args: argparse.Namespace) -> bool:
    if names_many_files(args.file):
        return _run_on_many(args)
    location = Location.of(args.file)
    header = _header(args, location, ())
    answer = _answer(args, location, Needs(header, *_parsed(args, header), declared_types(args)), args.limit)
    for note in answer.notes if args.explain else ():
        say(note)
    return _shown(args, {"": answer}, functools.partial(RowRequest.of, answer.rows))


def _run_on_many(args: argparse.Namespace) -> bool:
    """File by file. The columns that folders give are tested first, and rule files out unread."""
    from csvindex.cli.query_folders import is_among, meeting, split
    from csvindex.dataset.listing import present_files
    from csvindex.dataset.patterns import patterns_of, roots_of
    from csvindex.rows.combined import CombinedHeader, folder_values

    patterns = patterns_of(args.file, None)
    locations, roots = (
        [location for location, _ in present_files(patterns, is_build=True)],
        roots_of(patterns),
    )
    values = [folder_values(location.path, roots) for location in locations]
    folder_names = {loose(name) for own in values for name in own}
    headers = [(location.path, _header(args, location, folder_names)) for location in locations]
    folder_names -= {loose(name) for _, header in headers for name in header}
    combined = CombinedHeader.of(headers, roots)
    condition, summed = _parsed(args, combined.names)
    if any(is_among(column, folder_names) for column in columns_in(summed)):
        raise OptionError(f"{summed} has a folder's column, which cannot be summed. Use it only in --where.")
    of_folders, condition = split(condition, folder_names)
    types: dict[bool, dict[Column, str]] = {True: {}, False: {}}
    for column, name in declared_types(args).items():
        types[is_among(column, folder_names)][column] = name
    chosen = range(len(values)) if of_folders is None else sorted(meeting(values, of_folders, types[True]))
    if args.explain and of_folders is not None:
        say(f"{of_folders}: folders, {len(chosen):,} of {len(values):,} files")

    answers, limit = dict[str, _Answer](), args.limit if chosen else 0
    for number in chosen or [0]:  # An empty answer still takes its form from a file.
        if limit == 0 and answers:
            break
        location = locations[number]
        answer = _answer(args, location, Needs(headers[number][1], condition, summed, types[False]), limit)
        answers[f"{location.path}:"] = answer
        limit = None if limit is None else limit - answer.rows.offsets.count
        for note in answer.notes if args.explain and chosen else ():
            say(f"{location.name}: {note}")

    _warn_of_unlike_types(list(answers.values()))

    def request(columns: Columns) -> RowRequest:
        parts, names = [answer.rows for answer in answers.values()], combined.names
        count, wanted = sum(part.offsets.count for part in parts), chosen_names(names, columns, args.file)
        return RowRequest(args.file, names, names, wanted, count, lambda: iter(parts), locations, combined)

    return _shown(args, answers, request)


def _warn_of_unlike_types(answers: list[_Answer]) -> None:
    examples: dict[Column, dict[bool, str]] = {}
    for answer in answers:
        for column, is_text in answer.is_text.items():
            examples.setdefault(column, {}).setdefault(is_text, answer.rows.file.location.name)
    for column, names in examples.items():
        if len(names) > 1:
            warn(
                f"{column!r} is text in {names[True]} but not in {names[False]}, so a test may mean another "
                "thing in each. Name one type for all the files with --type."
            )


def _parsed(
    args: argparse.Namespace, names: Sequence[str] | None
) -> tuple[Expression | None, Expression | None]:
    condition, summed = (None if text is None else parse(text, names) for text in (args.where, args.sum))
    return condition, summed


def _header(args: argparse.Namespace, location: Location, folder_names: Collection[str]) -> tuple[str, ...]:
    """The columns that the query certainly names are evidence."""
    named = (column for expression in _parsed(args, None) for column in columns_in(expression))
    certain = [column for column in named if loose(str(column)) not in folder_names]
    return head_of(location, read_options(**given(args, READ_OPTIONS)), certain).columns


def _answer(args: argparse.Namespace, location: Location, needs: Needs, limit: int | None) -> _Answer:
    def question(view: View, paths: list[str]) -> _Answer:
        hits = first_rows(selected(view, needs.condition), limit)
        notes = [*(f"using {path}" for path in paths), *hits.explain().splitlines()]
        total = None if needs.summed is None else hits.sum(needs.summed)
        shown = [view.evidence(view.position(column)) for column in columns_in(needs.summed)]
        tested = {column: view.stored.get(view.position(column)) for column in columns_in(needs.condition)}
        is_text = {
            column: own.cell_type.kind == TEXT for column, own in tested.items() if own and not own.is_blank
        }
        return _Answer(rows_of(hits), total, [evidence & CURRENCIES for evidence in shown], is_text, notes)

    return ask_table(args, location, needs, question)


def _shown(
    args: argparse.Namespace, answers: dict[str, _Answer], request: Callable[[Columns], RowRequest]
) -> bool:
    """Each answer is under what stands before its offsets."""
    offsets = {lead: answer.rows.offsets for lead, answer in answers.items()}
    if args.sum is not None:
        summands = [answer for answer in answers.values() if answer.total is not None]
        for shown in zip(*(answer.currencies for answer in summands), strict=True):
            refuse_mixture(functools.reduce(operator.or_, shown), f"the sum over {args.file}")
        print(_spelled_sum([answer.total for answer in summands]))
        return any(own.count for own in offsets.values())

    def write(file: Any, format: str, columns: Columns, escape_formulas: bool, progress: bool) -> int:
        return written(request(columns), file, format, escape_formulas, progress)

    return show(args, request(None).header, offsets, write)


def _spelled_sum(totals: list[Any]) -> str:
    if any(isinstance(total, float) for total in totals):
        try:
            return str(math.fsum(totals) if all(map(math.isfinite, totals)) else sum(map(float, totals)))
        except OverflowError:
            raise OptionError("the sum is too large for a float. Sum fewer files at a time.") from None
    exact = decimal.Context(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
    return f"{functools.reduce(exact.add, totals, Decimal(0)):f}"
