"""`csvindex counts`."""

import argparse
from collections.abc import Iterator, Sequence
from datetime import UTC
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.cli.output import binary_output, style_of
from csvindex.cli.request import (
    INDEX_OPTIONS,
    column_among,
    given,
    names_many_files,
    positions_of,
    wanted_index,
)
from csvindex.errors import ColumnNotFoundError, OptionError
from csvindex.index.api import Index, commonest_keys, key_format_of
from csvindex.index.arguments import index_spec
from csvindex.index.bulk_keys import decoded_keys
from csvindex.keys.format import KeyFormat
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s
from csvindex.rows.writing import texts_of, write_columns
from csvindex.values.spelling import ZONED

_BATCH_KEYS = 1 << 14

Counted = tuple[Sequence[str], KeyFormat, NDArray[Any], Int64s]  # A header, and the keys with their counts.


def run(args: argparse.Namespace) -> bool:
    if args.where is not None:
        return _run_where(args)
    if args.type:
        raise OptionError("--type names the types for --where. For the type of COLUMN, use --key-type.")

    def counted(index: Index) -> Counted:
        keys, counts = index.counts() if args.top is None else commonest_keys(index, args.top)
        return index.columns, key_format_of(index), keys, counts

    if names_many_files(args.file):
        try:
            header, key_format, keys, counts = _counted_in_many(args)
        except ColumnNotFoundError:  # A key must be in every file, but a query's column need not.
            if args.index:
                raise
            return _run_where(args)
    else:
        header, key_format, keys, counts = wanted_index(args).ask(counted, args.index, adopts_key_type=True)
    names = [header[position] for position in positions_of(header, args.column, args.file)]
    return _shown(args, names, [_with_zones(keys, key_format.types[0])], counts)


def _run_where(args: argparse.Namespace) -> bool:
    from csvindex.cli.answers import relation_of
    from csvindex.table.selection import header_of, key_counts

    if args.index:
        raise OptionError(
            "--where uses what is saved beside the files, and cannot take --index. Leave one out."
        )
    hits = relation_of(args).where(args.where)
    header = header_of(hits)
    spec = index_spec(column_among(header, args.column), **given(args, INDEX_OPTIONS))
    parts, counts = key_counts(hits, spec.wanted, spec.keys.types, spec.keys.match)
    chosen = slice(None) if args.top is None else np.argsort(-counts, kind="stable")[: args.top]
    names = [header[position] for position in positions_of(header, args.column, args.file)]
    return _shown(
        args, names, [_with_zones(part.to_numpy()[chosen], part.kind) for part in parts], counts[chosen]
    )


def _with_zones(keys: NDArray[Any], type_name: str) -> NDArray[Any]:
    """NumPy's times have no zone."""
    if keys.dtype.kind != "M" or type_name != ZONED:
        return keys
    return np.array([key and key.replace(tzinfo=UTC) for key in keys.tolist()], object)


def _shown(args: argparse.Namespace, names: list[str], keys: list[NDArray[Any]], counts: Int64s) -> bool:
    """`keys` has an array for each name, or one array of tuples."""
    return write_columns(binary_output(), [*names, "count"], _batches(keys, counts), style_of(args)) > 0


def _counted_in_many(args: argparse.Namespace) -> Counted:
    from csvindex.cli.many_files import opened_dataset
    from csvindex.dataset.api import view_of
    from csvindex.dataset.ranges import commonest, key_counts

    with opened_dataset(args) as dataset:
        view = view_of(dataset)
        keys, counts = key_counts(view)
        if args.top is not None:
            keys, counts = commonest(keys, counts, args.top)
        manifest = view.manifest
        return manifest.entries[0].columns, manifest.keys, decoded_keys(manifest.keys, keys), counts


def _batches(keys: list[NDArray[Any]], counts: Int64s) -> Iterator[list[Spans]]:
    for first in range(0, len(counts), _BATCH_KEYS):
        some = [part[first : first + _BATCH_KEYS].tolist() for part in keys]
        parts = zip(*some[0], strict=True) if isinstance(some[0][0], tuple) else some
        columns = [*parts, counts[first : first + _BATCH_KEYS].tolist()]
        yield [texts_of("" if value is None else str(value) for value in column) for column in columns]
