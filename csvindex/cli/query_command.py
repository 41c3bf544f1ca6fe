"""`csvindex query`."""

import argparse

from csvindex.cli.answers import show_answer
from csvindex.table.relation import selected_for


def run(args: argparse.Namespace) -> bool:
    summed = [] if args.sum is None else [args.sum]
    return show_answer(args, lambda relation: selected_for(relation, args.where, summed))
