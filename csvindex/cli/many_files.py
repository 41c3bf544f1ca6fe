"""The dataset that answers a command on a folder or a glob."""

import argparse
import contextlib
import functools
import tempfile
from collections.abc import Iterator
from typing import Any

from csvindex.cli.messages import recall_doubts, say
from csvindex.cli.output import show
from csvindex.cli.request import INDEX_OPTIONS, READ_OPTIONS, column_among, given, head_for, running
from csvindex.dataset.api import Dataset, build_dataset, doubtful_rows_of, saved_dataset
from csvindex.dataset.listing import files_of
from csvindex.dataset.patterns import patterns_of
from csvindex.errors import CsvIndexError
from csvindex.rows.offsets import Offsets


def dataset_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """What COLUMN means is decided by the first file that has a header. The build reports the bad ones."""
    names: tuple[str, ...] = ()
    for location in files_of(patterns_of(args.file, None)).locations:
        with contextlib.suppress(CsvIndexError):
            names = head_for(location, given(args, READ_OPTIONS), args.column).columns
            break
    options = given(args, READ_OPTIONS + INDEX_OPTIONS) | running(args)
    return {"paths": args.file, "column": column_among(names, args.column), **options}


@contextlib.contextmanager
def opened_dataset(args: argparse.Namespace) -> Iterator[Dataset]:
    """The saved dataset, brought up to date, if it was built with these options. Else a temporary one."""
    arguments = dataset_arguments(args)
    if saved := saved_dataset(**arguments, index_dir=args.index):
        recall_doubts(args.file, doubtful_rows_of(saved))
        yield saved
        return
    if args.index:
        say(f"{args.index} is not used: it has no index of these files and options. Indexing them anew.")
    with tempfile.TemporaryDirectory(prefix="csvindex-") as folder:
        yield build_dataset(**arguments, index_dir=folder)


def show_by_file(args: argparse.Namespace, dataset: Dataset, offsets: dict[str, Offsets]) -> bool:
    leads = {f"{path}:": own for path, own in offsets.items()}
    return show(args, dataset.columns, leads, functools.partial(dataset.write, offsets))
