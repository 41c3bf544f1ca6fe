"""csvindex and its peers behind one interface. Each is built by its constructor, in a process of its own."""

import csv
import os
import sqlite3
import subprocess
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np


class Contestant:
    how: str
    builds = True
    nbytes: int | None = None
    rows: Any = None  # From a key to the rows as Python sequences, if it can fetch them.

    def lookup(self, key: str) -> Sized:
        """One item for each row that has the key."""
        return self.rows(key)


def _typed(key: str) -> int | str:
    return int(key) if key.isdigit() else key


class CsvIndex(Contestant):
    how = "`build_index`, `lookup`, `rows`"

    def __init__(self, path: str, column: str) -> None:
        import csvindex

        self._index = csvindex.build_index(path, column)
        self.lookup, self.rows = self._index.lookup, self._index.rows
        self.nbytes = self._index.stats().total_bytes


class PolarsScan(Contestant):
    how, builds = "`scan_csv` with a filter, for each key", False

    def __init__(self, path: str, column: str) -> None:
        import polars as pl

        self.rows = lambda key: (
            pl.scan_csv(path, infer_schema=False).filter(pl.col(column) == key).collect().rows()
        )


class PolarsLoaded(Contestant):
    how = "`read_csv`, then a dict of row numbers from `group_by`"

    def __init__(self, path: str, column: str) -> None:
        import polars as pl

        frame = pl.read_csv(path).rechunk()  # In one piece, or every gather is slow.
        self._numbers = _polars_groups(frame.lazy(), column)
        self.nbytes = int(frame.estimated_size()) + 4 * frame.height
        self.rows = lambda key: frame[self._numbers[key]].rows()

    def lookup(self, key: str) -> Sized:
        return self._numbers[key]


def _polars_groups(lazy: Any, column: str) -> dict[str, Any]:
    groups = lazy.select(column).with_row_index().group_by(column).agg("index").collect()
    numbers, ends = groups["index"].explode().to_numpy(), groups["index"].list.len().cum_sum().to_list()
    return {
        str(key): numbers[start:end]
        for key, start, end in zip(groups[column], [0, *ends], ends, strict=False)
    }


class DuckDbScan(Contestant):
    how, builds = "`select` on `read_csv`, for each key", False

    def __init__(self, path: str, column: str) -> None:
        import duckdb

        db, query = duckdb.connect(), f"select * from read_csv(?, all_varchar = true) where {column} = ?"
        self.rows = lambda key: db.execute(query, [path, key]).fetchall()


class DuckDbLoaded(Contestant):
    how = "an in-memory table with an ART index"

    def __init__(self, path: str, column: str) -> None:
        import duckdb

        db = duckdb.connect()
        db.execute("create table t as select * from read_csv(?)", [path])
        db.execute(f"create index i on t({column})")
        self.nbytes = int(db.execute("select sum(memory_usage_bytes) from duckdb_memory()").fetchall()[0][0])
        numbers, rows = (f"select {what} from t where {column} = ?" for what in ("rowid", "*"))
        self.lookup = lambda key: db.execute(numbers, [_typed(key)]).fetchnumpy()["rowid"]
        self.rows = lambda key: db.execute(rows, [_typed(key)]).fetchall()


class Pandas(Contestant):
    how = "`read_csv` with the Arrow engine, then `groupby().indices`"

    def __init__(self, path: str, column: str) -> None:
        import pandas as pd

        frame = pd.read_csv(path, engine="pyarrow")
        self._numbers = {str(key): numbers for key, numbers in frame.groupby(column).indices.items()}
        self.nbytes = int(frame.memory_usage(deep=True).sum()) + 8 * len(frame)
        self.rows = lambda key: list(frame.take(self._numbers[key]).itertuples(index=False, name=None))

    def lookup(self, key: str) -> Sized:
        return self._numbers[key]


class Sqlite(Contestant):
    how = "an in-memory table filled in one transaction from `csv.reader`, then an index"

    def __init__(self, path: str, column: str) -> None:
        db = sqlite3.connect(":memory:")
        with open(path, newline="") as file, db:
            names = next(reader := csv.reader(file))
            db.execute(f"create table t({', '.join(f'{name} numeric' for name in names)})")
            db.executemany(f"insert into t values ({', '.join('?' * len(names))})", reader)
            db.execute(f"create index i on t({column})")
        self.nbytes = db.execute(
            "select page_count * page_size from pragma_page_count, pragma_page_size"
        ).fetchone()[0]
        numbers, rows = (f"select {what} from t where {column} = ?" for what in ("rowid", "*"))
        self.lookup = lambda key: db.execute(numbers, (key,)).fetchall()
        self.rows = lambda key: db.execute(rows, (key,)).fetchall()


class Grep(Contestant):
    how, builds = "`LC_ALL=C grep -F` for each key, and its few false hits dropped", False

    def __init__(self, path: str, column: str) -> None:
        with open(path, newline="") as file:
            position = next(csv.reader(file)).index(column)

        def rows(key: str) -> list[list[str]]:
            command = ["grep", "-F", f"{',' * bool(position)}{key},", path]
            lines = subprocess.check_output(command, env=os.environ | {"LC_ALL": "C"}, text=True).splitlines()
            return [row for row in csv.reader(lines) if row[position] == key]

        self.rows = rows


def _offset_groups(path: str, column: str) -> dict[str, Any]:
    """Neither library reads CSV. This serves for files under 4 GiB with no line break in a field."""
    import polars as pl

    lengths = pl.scan_csv(path, has_header=False, separator="\0", quote_char=None, infer_schema=False)
    offsets = lengths.select((pl.first().str.len_bytes() + 1).cum_sum()).collect().to_series().to_numpy()
    return {
        key: offsets[numbers]
        for key, numbers in _polars_groups(pl.scan_csv(path, infer_schema=False), column).items()
    }


class Roaring(Contestant):
    how = "a dict of bitmaps of the offsets, grouped by Polars; bytes as serialised, without the dict"

    def __init__(self, path: str, column: str) -> None:
        import array

        from pyroaring import BitMap

        groups = _offset_groups(path, column).items()
        self._bitmaps = {key: BitMap(array.array("I", offsets.tobytes())) for key, offsets in groups}
        self.nbytes = sum(len(bitmap.serialize()) for bitmap in self._bitmaps.values())

    def lookup(self, key: str) -> Sized:
        return self._bitmaps[key].to_array()


class FastPFor(Contestant):
    how = "a dict of SIMD-FastPFor gaps, grouped by Polars; bytes of the gaps, without the dict"

    def __init__(self, path: str, column: str) -> None:
        import pyfastpfor

        self._codec, self._sum_up = pyfastpfor.getCodec("simdfastpfor128"), pyfastpfor.prefixSum1
        self._lists = {}
        for key, offsets in _offset_groups(path, column).items():
            gaps, packed = np.diff(offsets, prepend=np.uint32(0)), np.empty(2 * len(offsets) + 64, np.uint32)
            self._lists[key] = (
                packed[: self._codec.encodeArray(gaps, len(gaps), packed, len(packed))].copy(),
                len(gaps),
            )
        self.nbytes = sum(packed.nbytes for packed, _ in self._lists.values())

    def lookup(self, key: str) -> Sized:
        packed, count = self._lists[key]
        out = np.empty(count, np.uint32)
        self._codec.decodeArray(packed, len(packed), out, count)
        self._sum_up(out, count)
        return out


CONTESTANTS: dict[str, Any] = {
    "csvindex": CsvIndex,
    "Polars loaded": PolarsLoaded,
    "DuckDB loaded": DuckDbLoaded,
    "pandas": Pandas,
    "SQLite": Sqlite,
    "Roaring": Roaring,
    "FastPFor": FastPFor,
    "Polars on the CSV": PolarsScan,
    "DuckDB on the CSV": DuckDbScan,
    "grep": Grep,
}


def first_fields(rows: Sequence[Any]) -> list[str]:
    return sorted(str(next(iter(row.values() if isinstance(row, dict) else row))) for row in rows)
