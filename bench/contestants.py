"""csvindex and its peers in a running program. Each function prepares one of them for a column's keys."""

import array
import functools
import shutil
import sqlite3
from collections.abc import Callable, Sized
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyfastpfor
from pyroaring import BitMap

from bench.common import Column, Setup, built, expect, timed
from bench.databases import SQLITE_MMAP, duckdb_bytes, duckdb_table, sqlite_index, sqlite_table
from bench.reference import rows_with
from csvindex import build_index


class Contestant(NamedTuple):
    seconds: float  # From the CSV to being ready for lookups.
    nbytes: int
    lookup: Callable[[Any], Sized] | None = None  # Gives an offset or a row number for each of a key's rows.
    rows: Callable[[Any], list[Any]] | None = None


def ours(setup: Setup, column: Column) -> Contestant:
    index, seconds = built(setup, lambda: build_index(column.path, column.name, key_type=column.key_type))
    return Contestant(seconds, index.stats().total_bytes, index.lookup, index.rows)


def grouped(column: Column, frame: pl.LazyFrame | None = None) -> pl.DataFrame:
    """Each key with its row numbers. Without a frame, Polars reads just this column of the file."""
    if frame is None:
        types = {column.name: pl.Int64 if column.key_type == "int" else pl.String}
        frame = pl.scan_csv(column.path, infer_schema=False, schema_overrides=types)
    return frame.select(column.name).with_row_index().group_by(column.name).agg("index").collect()


def _as_dict(groups: pl.DataFrame) -> dict[Any, Any]:
    numbers, ends = groups["index"].explode().to_numpy(), groups["index"].list.len().cum_sum().to_list()
    spans = zip(groups.to_series().to_list(), [0, *ends], ends, strict=False)
    return {key: numbers[start:end] for key, start, end in spans}


def polars_grouping(setup: Setup, column: Column) -> Contestant:
    groups, seconds = built(setup, lambda: grouped(column))
    key, numbers = groups.row(0)
    expect(len(numbers), len(rows_with(column, key)), f"the count of {key} in Polars")
    return Contestant(seconds, int(groups.estimated_size()))


@functools.lru_cache(maxsize=1)
def _polars_frame(setup: Setup, path: Path) -> tuple[pl.DataFrame, float]:
    return built(setup, lambda: pl.read_csv(path).rechunk())  # In several pieces, every gather is slow.


def polars_loaded(setup: Setup, column: Column) -> Contestant:
    frame, loading = _polars_frame(setup, column.path)
    numbers, grouping = built(setup, lambda: _as_dict(grouped(column, frame.lazy())))
    nbytes = int(frame.estimated_size()) + 4 * frame.height
    return Contestant(loading + grouping, nbytes, numbers.__getitem__, lambda key: frame[numbers[key]].rows())


def pandas_loaded(setup: Setup, column: Column) -> Contestant:
    def load() -> tuple[pd.DataFrame, dict[Any, Any]]:
        frame = pd.read_csv(column.path, engine="pyarrow", keep_default_na=False, na_values=[""])
        return frame, frame.groupby(column.name).indices

    def rows(key: Any) -> list[Any]:
        return list(frame.take(numbers[key]).itertuples(index=False, name=None))

    (frame, numbers), seconds = built(setup, load)
    nbytes = int(frame.memory_usage(deep=True).sum()) + 8 * len(frame)
    return Contestant(seconds, nbytes, numbers.__getitem__, rows)


def _selects(column: Column) -> list[str]:
    return [f"select {what} from t where {column.name} = ?" for what in ("rowid", "*")]


def duckdb_indexed(setup: Setup, column: Column) -> Contestant:
    table, (numbers, rows) = duckdb_table(setup, column.path), _selects(column)
    # The index goes into a copy, so that the shared table stays as it was loaded.
    db = duckdb.connect(shutil.copy(table.path, setup.scratch / f"{column.name}-indexed.duckdb"))
    script = f"create index i on t({column.name}); checkpoint"
    seconds = timed(db.execute, script)[1]
    return Contestant(
        table.seconds + seconds,
        duckdb_bytes(db),
        lambda key: db.execute(numbers, [key]).fetchnumpy()["rowid"],
        lambda key: db.execute(rows, [key]).fetchall(),
    )


def sqlite_indexed(setup: Setup, column: Column) -> Contestant:
    table, index = sqlite_table(setup, column.path), sqlite_index(setup, column)
    db = sqlite3.connect(f"{table.path.as_uri()}?immutable=1", uri=True)  # No query has to lock the file.
    db.execute(SQLITE_MMAP)
    numbers, rows = _selects(column)
    return Contestant(
        table.seconds + index.seconds,
        table.nbytes + index.nbytes,
        lambda key: db.execute(numbers, (key,)).fetchall(),
        lambda key: db.execute(rows, (key,)).fetchall(),
    )


@functools.lru_cache(maxsize=1)
def _offset_lists(setup: Setup, column: Column) -> tuple[dict[Any, Any], float]:
    """Roaring and FastPFor read no CSV. This serves for files under 4 GiB with no line break in a field."""

    def collect() -> dict[Any, Any]:
        lines = pl.scan_csv(
            column.path, has_header=False, separator="\0", quote_char=None, infer_schema=False
        )
        offsets = lines.select((pl.first().str.len_bytes() + 1).cum_sum()).collect().to_series().to_numpy()
        return {key: offsets[numbers] for key, numbers in _as_dict(grouped(column)).items()}

    return built(setup, collect)


def roaring(setup: Setup, column: Column) -> Contestant:
    lists, grouping = _offset_lists(setup, column)
    bitmaps, packing = built(
        setup, lambda: {key: BitMap(array.array("I", offsets.tobytes())) for key, offsets in lists.items()}
    )
    nbytes = sum(len(bitmap.serialize()) for bitmap in bitmaps.values())
    return Contestant(grouping + packing, nbytes, lambda key: bitmaps[key].to_array())


def fastpfor(setup: Setup, column: Column) -> Contestant:
    codec = pyfastpfor.getCodec("simdfastpfor128")

    def pack(offsets: Any) -> tuple[Any, int]:
        gaps, words = np.diff(offsets, prepend=np.uint32(0)), np.empty(2 * len(offsets) + 64, np.uint32)
        return words[: codec.encodeArray(gaps, len(gaps), words, len(words))].copy(), len(gaps)

    def lookup(key: Any) -> Sized:
        words, count = packed[key]
        out = np.empty(count, np.uint32)
        codec.decodeArray(words, len(words), out, count)
        pyfastpfor.prefixSum1(out, count)
        return out

    lists, grouping = _offset_lists(setup, column)
    packed, packing = built(setup, lambda: {key: pack(offsets) for key, offsets in lists.items()})
    return Contestant(grouping + packing, sum(words.nbytes for words, _ in packed.values()), lookup)
