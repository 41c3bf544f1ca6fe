"""`csvindex build`."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from csvindex.cli.messages import say, size_text
from csvindex.cli.request import (
    INDEX_OPTIONS,
    as_tuple,
    column_among,
    declared_types,
    given,
    head_for,
    names_many_files,
    reading,
    running,
)
from csvindex.dialect.names import ColumnFinder
from csvindex.dialect.options import read_options
from csvindex.errors import OptionError
from csvindex.index.api import Index
from csvindex.index.arguments import index_spec
from csvindex.snapshot.passes import built
from csvindex.snapshot.refresh import SnapshotHolder
from csvindex.snapshot.structure import Spec
from csvindex.source.location import Location


def run(args: argparse.Namespace) -> bool:
    num_results = len(args.columns) + (args.store is not None)
    if not num_results:
        raise OptionError("nothing is to be built. Name a column to index, or give --store.")
    if args.output and num_results > 1:
        raise OptionError(f"-o names one path, and there are {num_results} things to save. Leave it out.")
    (_build_datasets if names_many_files(args.file) else _build_in_one_pass)(args)
    return True


def _build_datasets(args: argparse.Namespace) -> None:
    from csvindex.cli.many_files import dataset_arguments
    from csvindex.dataset.api import build_dataset

    if args.store is not None or args.type:
        raise OptionError("--store and --type need one file. Run build for each file, or use --key-type.")
    for args.column in args.columns:  # noqa: B020
        dataset = build_dataset(**dataset_arguments(args), **running(args), index_dir=args.output)
        say(f"saved {dataset.index_dir}: {len(dataset.paths):,} files")


def _build_in_one_pass(args: argparse.Namespace) -> None:
    location, options = Location.of(args.file), reading(args)
    header = head_for(location, options, next(iter(args.columns), args.store)).columns
    position = ColumnFinder(header, location.name).position
    types = {position(column): name for column, name in declared_types(args).items()}
    specs: list[Spec] = []
    for key in dict.fromkeys(column_among(header, text) for text in args.columns):
        own_types = [types.get(position(part)) for part in as_tuple(key)]
        shape: dict[str, Any] = {"key_type": ["float" if name == "decimal" else name for name in own_types]}
        specs.append(index_spec(key, **shape | given(args, INDEX_OPTIONS)))
    num_indexes = len(specs)
    if args.store is not None:
        from csvindex.snapshot.stored_column import StoredSpec

        stored = {position(column): column for column in as_tuple(column_among(header, args.store))}
        specs.append(StoredSpec(None, tuple(types.items())))
        specs += [StoredSpec.of_column(column, types.get(at)) for at, column in stored.items()]
    snapshot = built(location, read_options(**options), specs, **running(args))
    for slot in range(num_indexes):
        index = Index(SnapshotHolder(snapshot), slot)
        _report(index.save(args.output), f"{(stats := index.stats()).rows:,} rows, {stats.keys:,} keys")
    if args.store is not None:
        from csvindex.table.api import Table

        table = Table(
            SnapshotHolder(dataclasses.replace(snapshot, structures=snapshot.structures[num_indexes:]))
        )
        _report(table.save(args.output), f"{table.stats().rows:,} rows, {len(table.types):,} stored columns")


def _report(path: Path, content: str) -> None:
    say(f"saved {path}: {content}, {size_text(path.stat().st_size)}")
