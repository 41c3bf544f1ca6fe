"""`csvindex counts`."""

import argparse
from collections.abc import Iterator, Sequence
from datetime import UTC
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.cli.opening import ask
from csvindex.cli.output import binary_output
from csvindex.cli.request import names_many_files, positions_of
from csvindex.index.api import Index, commonest_keys, key_format_of
from csvindex.index.bulk_keys import decoded_keys
from csvindex.keys.format import KeyFormat
from csvindex.native.primitives import Int64s
from csvindex.rows.writing import csv_of, write_to_stream
from csvindex.values.spelling import ZONED

_BATCH_KEYS = 1 << 14

Counted = tuple[Sequence[str], KeyFormat, NDArray[Any], Int64s]  # A header, and the keys with their counts.


def run(args: argparse.Namespace) -> bool:
    def counted(index: Index) -> Counted:
        keys, counts = index.counts() if args.top is None else commonest_keys(index, args.top)
        return index.columns, key_format_of(index), keys, counts

    header, key_format, keys, counts = (
        _counted_in_many(args) if names_many_files(args.file) else ask(args, counted, adopts_key_type=True)
    )
    names = [header[position] for position in positions_of(header, args.column, args.file)]
    if keys.dtype.kind == "M" and key_format.types == (ZONED,):  # NumPy's times have no zone.
        keys = np.array([key and key.replace(tzinfo=UTC) for key in keys.tolist()], object)
    write_to_stream(binary_output(), _lines(names, keys, counts, args.escape_formulas))
    return len(counts) > 0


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


def _lines(
    names: list[str], keys: NDArray[Any], counts: Int64s, escape_formulas: bool
) -> Iterator[memoryview]:
    yield csv_of([[name] for name in [*names, "count"]], escape_formulas)
    for first in range(0, len(counts), _BATCH_KEYS):
        some = keys[first : first + _BATCH_KEYS].tolist()
        parts = zip(*some, strict=True) if isinstance(some[0], tuple) else [some]
        columns = [["" if key is None else str(key) for key in part] for part in parts]
        yield csv_of(
            [*columns, list(map(str, counts[first : first + _BATCH_KEYS].tolist()))], escape_formulas
        )
