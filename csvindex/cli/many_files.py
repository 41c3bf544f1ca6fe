"""The dataset that answers a command on a folder or a glob."""

import argparse
import contextlib
import tempfile
from collections.abc import Iterator
from typing import Any

from csvindex.cli.messages import recall_doubts, say
from csvindex.cli.request import INDEX_OPTIONS, READ_OPTIONS, column_among, given, head_for, running
from csvindex.dataset.api import Dataset, build_dataset, doubtful_rows_of, saved_dataset
from csvindex.dataset.patterns import files_of, patterns_of
from csvindex.errors import CsvIndexError


def dataset_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """What COLUMN means is decided by the first file. If that is a bad one, the build reports it."""
    names: tuple[str, ...] = ()
    for location in files_of(patterns_of(args.file, None))[0][:1]:
        with contextlib.suppress(CsvIndexError):
            names = head_for(location, given(args, READ_OPTIONS), args.column).columns
    options = given(args, READ_OPTIONS + INDEX_OPTIONS) | running(args)
    return {"paths": args.file, "column": column_among(names, args.column), **options}


@contextlib.contextmanager
def opened_dataset(args: argparse.Namespace) -> Iterator[Dataset]:
    """The saved one, brought up to date, if it was built in this way. Otherwise one that is not kept."""
    arguments = dataset_arguments(args)
    if saved := saved_dataset(**arguments, index_dir=args.index):
        recall_doubts(args.file, doubtful_rows_of(saved))
        yield saved
        return
    if args.index:
        say(f"{args.index} is not used: it has no index of these files and options. Indexing them anew.")
    with tempfile.TemporaryDirectory(prefix="csvindex-") as folder:
        yield build_dataset(**arguments, index_dir=folder)
