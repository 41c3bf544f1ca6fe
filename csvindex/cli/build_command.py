"""`csvindex build`."""

import argparse

from csvindex.cli.messages import say, size_text
from csvindex.cli.opening import new_index


def run(args: argparse.Namespace) -> bool:
    index = new_index(args)
    path, stats = index.save(args.output), index.stats()
    say(f"saved {path}: {stats.rows:,} rows, {stats.keys:,} keys, {size_text(path.stat().st_size)}")
    return True
