"""Printing what the engine finds, for `query`, and for `get` and `range` when no index is saved."""

import argparse
import contextlib
import shlex
import sys
import time
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from csvindex.cli.messages import say, say_once
from csvindex.cli.output import show
from csvindex.cli.request import (
    INDEX_OPTIONS,
    READ_OPTIONS,
    declared_types,
    given,
    key_columns,
    running,
    stopping_at_plain_mistakes,
)
from csvindex.errors import option, warn
from csvindex.index.arguments import index_spec
from csvindex.query.expressions import Expression
from csvindex.rows.offsets import Offsets
from csvindex.table.pieces import answers
from csvindex.table.relation import Relation, maintained, open_csv, selected_by_keys
from csvindex.table.selection import (
    Selection,
    header_of,
    is_of_many_files,
    offsets_by_path,
    scanned_columns,
    sum_of,
    total_of,
)

_LONG_SECONDS = 2.0

Select = Callable[[Relation], tuple[Selection, list[Expression]]]  # The rows, and what is summed over them.


def relation_of(args: argparse.Namespace) -> Relation:
    paths = [args.file, *args.more_files] if getattr(args, "more_files", None) else args.file
    options = running(args) | given(args, (*READ_OPTIONS, "source_column"))
    return maintained(open_csv(paths, types=declared_types(args), **options), say_once())


class _NoScanError(Exception):
    """Only an index of each file can find such keys."""


def show_keys(
    args: argparse.Namespace, wanted: Any, bounds_of: Any, *, keeps_key_order: bool = False
) -> bool | None:
    """Scan for what `wanted` makes of the keys' format. Returns None if that takes an index of each file."""
    from csvindex.query.keys import KeyRequest

    spec = index_spec(key_columns(args), **given(args, INDEX_OPTIONS))
    request = KeyRequest(spec, wanted, bounds_of(spec), keeps_key_order and not args.count)
    if request.keeps_key_order and args.pipe and args.file.has_more:  # The last row may have the first key.
        args.file = args.pipe.with_the_rest(args.file)

    def select(relation: Relation) -> tuple[Selection, list[Expression]]:
        if (hits := selected_by_keys(relation, request)) is None:
            raise _NoScanError
        return hits, []

    try:
        return show_answer(args, select, stopping_at_plain_mistakes)
    except _NoScanError:
        return None


def show_answer(args: argparse.Namespace, select: Select, guard: Any = contextlib.nullcontext) -> bool:
    is_total, started = args.count or getattr(args, "sum", None) is not None, time.monotonic()

    def ask(relation: Relation, limit: int | None) -> tuple[Selection, Any]:
        hits, summed = select(relation)
        hits = hits if limit is None else hits.limit(limit)
        with guard():
            return hits, sum_of(hits, summed[0]) if summed else hits.count() if is_total else offsets_by_path(
                hits
            )

    count, total = 0, None
    for number, (hits, result, skipped_bytes) in enumerate(
        answers(relation_of(args), args.pipe, args.limit, ask)
    ):
        for line in hits.explain().splitlines() if getattr(args, "explain", False) else ():
            say(line)
        count += hits.count()
        if not is_total:
            leads = {
                f"{path}:" * is_of_many_files(hits): _moved(own, skipped_bytes)
                for path, own in result.items()
            }
            show(args, header_of(hits), leads, hits.write, is_continued=number > 0)
            sys.stdout.flush()
        elif not args.count:
            total = total or result.emptied()
            total.merge(result)
    if total is not None:
        if number and (warning := total.warning()):  # It takes all the pieces to know a row of totals.
            warn(warning)
        value = total_of(total, args.sum)
        print(value if isinstance(value, float) else f"{Decimal(0 if value is None else value):f}")
    elif is_total:
        print(count)
    if args.pipe is None and sys.stderr.isatty() and time.monotonic() - started > _LONG_SECONDS:
        _suggest_building(args, scanned_columns(hits))
    return count > 0


def _moved(offsets: Offsets, num_bytes: int) -> Offsets:
    return Offsets(offsets.count, lambda: (piece + num_bytes for piece in offsets.pieces()))


def _suggest_building(args: argparse.Namespace, columns: list[str]) -> None:
    if columns and not getattr(args, "more_files", None):
        flags = "".join(f" {flag}" for flag in _flags(args))
        column = getattr(args, "column", None) or columns[0]
        is_dashed = column.startswith("-") or args.file.startswith("-")
        words = shlex.join([args.file, column])
        ending = f"{flags} -- {words}" if is_dashed else f" {words}{flags}"
        say(f"that was a scan. To make the next answer quick, run: csvindex build{ending}")


def _flags(args: argparse.Namespace) -> list[str]:
    """An index answers only under the options that it was built with."""
    options = given(args, (*READ_OPTIONS, "key_type", "match"))
    return [
        "--header-in-first-file" if value == "first" and name == "header" else option(name, value).for_command
        for name, value in options.items()
    ]
