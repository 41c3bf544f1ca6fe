"""`csvindex counts`."""

import argparse
from collections.abc import Iterator
from datetime import UTC
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.cli.opening import ask
from csvindex.cli.output import binary_output
from csvindex.cli.request import positions_of
from csvindex.index.api import Index, commonest_keys, key_format_of
from csvindex.native.primitives import Int64s
from csvindex.rows.writing import csv_of, write_to_stream
from csvindex.values.spelling import ZONED

_BATCH_KEYS = 1 << 14


def run(args: argparse.Namespace) -> bool:
    def counted(index: Index) -> tuple[list[str], NDArray[Any], Int64s]:
        header = index.columns
        names = [header[position] for position in positions_of(header, args.column, args.file)]
        keys, counts = index.counts() if args.top is None else commonest_keys(index, args.top)
        if keys.dtype.kind == "M" and key_format_of(index).types == (ZONED,):  # NumPy's times have no zone.
            keys = np.array([key and key.replace(tzinfo=UTC) for key in keys.tolist()], object)
        return names, keys, counts

    names, keys, counts = ask(args, counted, adopts_key_type=True)
    write_to_stream(binary_output(), _lines(names, keys, counts, args.escape_formulas))
    return len(counts) > 0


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
