"""The dataset that answers a command on a folder or a glob."""

import argparse
import contextlib
import functools
import tempfile
from collections.abc import Iterator
from typing import Any

from csvindex.cli.messages import say
from csvindex.cli.output import show
from csvindex.cli.request import INDEX_OPTIONS, READ_OPTIONS, crew_of, given, key_columns, running
from csvindex.dataset.api import Dataset, build_dataset, saved_dataset
from csvindex.rows.offsets import Offsets


def dataset_arguments(args: argparse.Namespace) -> dict[str, Any]:
    return {"paths": args.file, "column": key_columns(args), **given(args, READ_OPTIONS + INDEX_OPTIONS)}


def saved_dataset_for(args: argparse.Namespace) -> Dataset | None:
    dataset = saved_dataset(**dataset_arguments(args), index_dir=args.index, crew=crew_of(args))
    if dataset is None and args.index:
        say(f"{args.index} is not used: it has no index of these files and options.")
    return dataset


@contextlib.contextmanager
def opened_dataset(args: argparse.Namespace, *, may_be_saved: bool = True) -> Iterator[Dataset]:
    """The saved dataset if there is one, or else a temporary one."""
    if may_be_saved and (dataset := saved_dataset_for(args)):
        yield dataset
        return
    with tempfile.TemporaryDirectory(prefix="csvindex-") as folder:
        yield build_dataset(**dataset_arguments(args), **running(args), index_dir=folder)


def show_by_file(args: argparse.Namespace, dataset: Dataset, offsets: dict[str, Offsets]) -> bool:
    leads = {f"{path}:": own for path, own in offsets.items()}
    return show(args, dataset.columns, leads, functools.partial(dataset.write, offsets))
