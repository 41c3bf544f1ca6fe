"""`csvindex build`."""

import argparse

from csvindex.cli.messages import say, size_text
from csvindex.cli.opening import new_index
from csvindex.cli.request import names_many_files


def run(args: argparse.Namespace) -> bool:
    if names_many_files(args.file):
        from csvindex.cli.many_files import dataset_arguments
        from csvindex.dataset.api import build_dataset

        dataset = build_dataset(**dataset_arguments(args), index_dir=args.output)
        say(f"saved {dataset.index_dir}: {len(dataset.paths):,} files")
        return True
    index = new_index(args)
    path, stats = index.save(args.output), index.stats()
    say(f"saved {path}: {stats.rows:,} rows, {stats.keys:,} keys, {size_text(path.stat().st_size)}")
    return True
