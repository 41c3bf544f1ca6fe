"""`csvindex query`."""

import argparse
from decimal import Decimal

from csvindex.cli.messages import say, say_once
from csvindex.cli.output import show
from csvindex.cli.request import READ_OPTIONS, declared_types, given, running
from csvindex.rows.offsets import Offsets
from csvindex.table.relation import Relation, maintained, open_csv, selected_for
from csvindex.table.selection import header_of, is_of_many_files, offsets_by_path


def relation_of(args: argparse.Namespace) -> Relation:
    paths = [args.file, *args.more_files] if getattr(args, "more_files", None) else args.file
    options = running(args) | given(args, (*READ_OPTIONS, "source_column"))
    return maintained(open_csv(paths, types=declared_types(args), **options), say_once())


def run(args: argparse.Namespace) -> bool:
    hits, summed = selected_for(relation_of(args), args.where, [] if args.sum is None else [args.sum])
    hits = hits if args.limit is None else hits.limit(args.limit)
    total = hits.sum(summed[0]) if summed else None
    offsets = {"": Offsets(hits.count(), tuple)} if summed or args.count else offsets_by_path(hits)
    for line in hits.explain().splitlines() if args.explain else ():
        say(line)
    if summed:
        print(total if isinstance(total, float) else f"{Decimal(0 if total is None else total):f}")
        return hits.count() > 0
    leads = {f"{path}:" * is_of_many_files(hits): own for path, own in offsets.items()}
    return show(args, header_of(hits), leads, hits.write)
