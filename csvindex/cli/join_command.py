"""`csvindex join`."""

import argparse
import contextlib
from collections.abc import Iterable, Iterator

from csvindex.cli.messages import say
from csvindex.cli.output import binary_output, selected_columns, style_of
from csvindex.cli.pipes import opener
from csvindex.cli.request import as_tuple, column_among, given
from csvindex.dialect.names import Column
from csvindex.errors import held_warnings
from csvindex.native.memory import Spans, picked
from csvindex.rows.request import chosen_names
from csvindex.rows.writing import write_columns
from csvindex.table.joins import FileSide, Join
from csvindex.table.relation import Relation


def run(args: argparse.Namespace) -> bool:
    with opener(args) as opened:
        left, right = opened(args.left), opened(args.right)
        side = FileSide(left, _key(left, args.on))
        join = Join(
            side, right, _key(right, args.right_on or args.on), args.how, **given(args, ("key_type", "match"))
        )
        if args.count:
            count = sum(join.counts())
            print(count := count if args.limit is None else min(count, args.limit))
        else:
            wanted = None if args.select is None else selected_columns(join.names, args.select)
            names = chosen_names(join.names, wanted, "the join") or join.names
            with contextlib.closing(join.cells(list(map(join.names.index, names)))) as cells:
                batches = cells if args.limit is None else _first(cells, args.limit)
                count = write_columns(binary_output(), names, batches, style_of(args))
    for note in join.right.notes if args.explain else ():
        say(note)
    return count > 0


def _key(relation: Relation, text: str) -> tuple[Column, ...]:
    with held_warnings():  # The join gives them.
        return as_tuple(column_among(relation.columns if "," in text or text.isdigit() else (), text))


def _first(batches: Iterable[list[Spans]], limit: int) -> Iterator[list[Spans]]:
    for columns in batches if limit else ():
        yield [picked(cells, slice(limit)) for cells in columns]
        if (limit := limit - len(columns[0].starts)) <= 0:
            return
