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
from csvindex.cli.saved import saved_beside, saved_names
from csvindex.dialect.head import head_of
from csvindex.dialect.names import Column, loose
from csvindex.dialect.options import Head, read_options
from csvindex.errors import OptionError, warn
from csvindex.rows.access import written
from csvindex.rows.file import IndexedFile
from csvindex.rows.offsets import Offsets
from csvindex.rows.request import Columns, FileRows, RowRequest, chosen_names
from csvindex.rows.survey import Surveys
from csvindex.source.location import Location
from csvindex.table.assembly import is_text
from csvindex.table.expressions import Expression
from csvindex.table.language import parse
from csvindex.table.selection import first_rows, rows_of, selected
from csvindex.table.view import View
from csvindex.values.spelling import CURRENCIES, refuse_mixture

_DESCRIPTORS_PER_FILE = 4  # Under a memory limit, a mapping takes two, and a temporary file some more.


class _Answer(NamedTuple):
    """What one file gives."""

    file_name: str
    file: IndexedFile | None  # Of many files, only those with rows to print are kept, and the first.
    offsets: Offsets
    total: int | Decimal | float | None
    currencies: list[int]  # The evidence of each column in the sum.
    are_text: dict[Column, bool | None]  # For each tested column, if there are several files to compare.
    notes: list[str]


def run(args: argparse.Namespace) -> bool:
    if names_many_files(args.file):
        return _run_on_many(args)
    location = Location.of(args.file)
    header = _head(args, location, ()).columns
    needs = Needs(header, *_parsed(args, header), declared_types(args))
    answer = ask_table(
        args, location, needs, saved_beside(location), functools.partial(_answer, needs, args.limit)
    )
    for note in answer.notes if args.explain else ():
        say(note)
    return _shown(args, {"": answer}, functools.partial(RowRequest.of, _parts([answer])[0]))


def _run_on_many(args: argparse.Namespace) -> bool:
    """Asks each file in turn. The folders' columns are tested first, so that files can be passed over."""
    from csvindex.cli.folder_files import FolderFiles
    from csvindex.cli.query_folders import check_columns, is_among, meeting, split
    from csvindex.cli.query_rows import copied_file, copied_offsets
    from csvindex.dataset.opener import most_mapped

    files = FolderFiles(args.file)
    locations, values = files.locations, files.folder_values
    folder_names = {loose(name) for own in values for name in own}
    heads, combined = files.heads(lambda location: _head(args, location, folder_names))
    folder_names -= {loose(name) for head in heads for name in head.columns}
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

    used = columns_in(condition) + columns_in(summed)
    check_columns(used, combined, {locations[number].name: heads[number].columns for number in chosen})
    saved = files.saved_indexes(columns_in(condition), read_options(**given(args, READ_OPTIONS)))
    compared = columns_in(condition) if len(chosen) > 1 else []
    answers, limit = dict[str, _Answer](), args.limit if chosen else 0
    prints_rows, num_kept = args.sum is None and not args.count, 0
    names_in = functools.cache(saved_names)  # A folder is listed once, however many files it has.

    def question(needs: Needs, limit: int | None, view: View, paths: list[str]) -> _Answer:
        """An answer outlives its view, and only the first few may keep what is mapped for them."""
        answer = _answer(needs, limit, view, paths)
        answer.are_text.update({column: is_text(view, view.position(column)) for column in compared})
        if answers and not (prints_rows and answer.offsets.count):
            return answer._replace(file=None, offsets=Offsets(answer.offsets.count, tuple))
        if answer.file and num_kept > most_mapped() // _DESCRIPTORS_PER_FILE:
            return answer._replace(file=copied_file(answer.file), offsets=copied_offsets(answer.offsets))
        return answer

    for number in chosen or [0]:  # An empty answer still takes its form from a file.
        if limit == 0 and answers:
            break
        location = locations[number]
        needs = Needs(heads[number].columns, condition, summed, types[False])
        kinds = saved_beside(location, names_in) | dict.fromkeys(saved.get(location.path, ()), "index")
        answer = ask_table(args, location, needs, kinds, functools.partial(question, needs, limit))
        num_kept += answer.file is not None
        answers[f"{location.path}:"] = answer
        limit = None if limit is None else limit - answer.offsets.count
        for note in answer.notes if args.explain and chosen else ():
            say(f"{location.name}: {note}")

    _warn_of_unlike_types(list(answers.values()), compared)

    def request(columns: Columns) -> RowRequest:
        parts, names = _parts(list(answers.values())), combined.names
        count, wanted = sum(part.offsets.count for part in parts), chosen_names(names, columns, args.file)
        return RowRequest(args.file, names, names, wanted, count, lambda: iter(parts), locations, combined)

    return _shown(args, answers, request)


def _warn_of_unlike_types(answers: list[_Answer], tested: list[Column]) -> None:
    for column in dict.fromkeys(tested):
        names = {answer.are_text[column]: answer.file_name for answer in answers[::-1]}
        if True in names and False in names:
            warn(
                f"{column!r} is text in {names[True]} but not in {names[False]}, so a test may mean another "
                "thing in each. Name one type for all the files with --type."
            )


def _parsed(
    args: argparse.Namespace, names: Sequence[str] | None
) -> tuple[Expression | None, Expression | None]:
    condition, summed = (None if text is None else parse(text, names) for text in (args.where, args.sum))
    return condition, summed


def _head(args: argparse.Namespace, location: Location, folder_names: Collection[str]) -> Head:
    """The columns that the query certainly names help to find the header."""
    named = (column for expression in _parsed(args, None) for column in columns_in(expression))
    certain = [column for column in named if loose(str(column)) not in folder_names]
    return head_of(location, read_options(**given(args, READ_OPTIONS)), certain)


def _answer(needs: Needs, limit: int | None, view: View, paths: list[str]) -> _Answer:
    hits = first_rows(selected(view, needs.condition), limit)
    notes = [*(f"using {path}" for path in paths), *hits.explain().splitlines()]
    total = None if needs.summed is None else hits.sum(needs.summed)
    shown = [view.evidence(view.position(column)) for column in columns_in(needs.summed)]
    file, offsets, _ = rows_of(hits)
    return _Answer(file.location.name, file, offsets, total, [one & CURRENCIES for one in shown], {}, notes)


def _parts(answers: list[_Answer]) -> list[FileRows]:
    """The files that have rows to print. If none has, the first still gives the header."""
    parts = [FileRows(answer.file, answer.offsets, Surveys) for answer in answers if answer.file]
    return [part for part in parts if part.offsets.count] or parts[:1]


def _shown(
    args: argparse.Namespace, answers: dict[str, _Answer], request: Callable[[Columns], RowRequest]
) -> bool:
    """The key of each answer is the text to print before each of its offsets."""
    offsets = {lead: answer.offsets for lead, answer in answers.items()}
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
