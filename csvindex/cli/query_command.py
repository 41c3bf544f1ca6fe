"""`csvindex query`."""

import argparse
from decimal import Decimal

from csvindex.cli.messages import say
from csvindex.cli.output import show
from csvindex.cli.request import READ_OPTIONS, given, running
from csvindex.dialect.head import head_of
from csvindex.dialect.options import read_options
from csvindex.errors import OptionError
from csvindex.source.location import Location
from csvindex.table.api import build_table
from csvindex.table.expressions import Expression, columns_of
from csvindex.table.language import parse
from csvindex.table.selection import first_rows, stream_rows


def run(args: argparse.Namespace) -> bool:
    options = given(args, READ_OPTIONS)
    texts = [text for text in (args.where, args.sum) if text is not None]
    certain = _columns([parse(text, None) for text in texts])
    names = head_of(Location.of(args.file), read_options(**options), certain).columns
    expressions = [parse(text, names) for text in texts]
    types = dict(map(_declared, args.type))
    table = build_table(args.file, store=_columns(expressions), types=types, **running(args), **options)
    hits = first_rows(table.where(None if args.where is None else expressions[0]), args.limit)
    for line in hits.explain().splitlines() if args.explain else ():
        say(line)
    if args.sum is not None:
        total = hits.sum(expressions[-1])
        print(total if isinstance(total, float) else f"{Decimal(0 if total is None else total):f}")
        return hits.count() > 0
    return show(args, table.columns, {"": stream_rows(hits)}, hits.write)


def _columns(expressions: list[Expression]) -> list[str | int]:
    return [column for expression in expressions for column in columns_of(expression)]


def _declared(text: str) -> tuple[str, str]:
    column, _, name = text.rpartition("=")
    if not column:
        raise OptionError(f"--type {text!r} names no column. Write it like --type zip=text.")
    return column, name
