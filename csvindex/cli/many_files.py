"""The dataset that answers a command on a folder or a glob."""

import argparse
import contextlib
import functools
from typing import Any

from csvindex.catalog.listing import files_of
from csvindex.catalog.patterns import patterns_of
from csvindex.cli.messages import say
from csvindex.cli.output import show
from csvindex.cli.request import INDEX_OPTIONS, READ_OPTIONS, column_among, crew_of, given, head_for
from csvindex.dataset.api import Dataset, dataset_for_one_use
from csvindex.errors import CsvIndexError
from csvindex.rows.offsets import Offsets


def dataset_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """What COLUMN means is decided by the first file that has a header. The build reports the bad ones."""
    names: tuple[str, ...] = ()
    for location in files_of(patterns_of(args.file, None)).locations:
        with contextlib.suppress(CsvIndexError):
            names = head_for(location, given(args, READ_OPTIONS), args.column).columns
            break
    options = given(args, READ_OPTIONS + INDEX_OPTIONS)
    return {"paths": args.file, "column": column_among(names, args.column), **options}


def opened_dataset(args: argparse.Namespace) -> contextlib.AbstractContextManager[Dataset]:
    return dataset_for_one_use(**dataset_arguments(args), index_dir=args.index, crew=crew_of(args), say=say)


def show_by_file(args: argparse.Namespace, dataset: Dataset, offsets: dict[str, Offsets]) -> bool:
    leads = {f"{path}:": own for path, own in offsets.items()}
    return show(args, dataset.columns, leads, functools.partial(dataset.write, offsets))
