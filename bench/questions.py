"""Questions to the file as it is: scans, other engines on top of csvindex, archives, and a cold disk."""

import contextlib
import gzip
import importlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import polars as pl

from bench.common import Setup, comparison, expect, in_turn, timed
from bench.databases import duckdb_table
from csvindex import build_index, join, open_csv

Jobs = dict[str, Callable[[], Any]]

_Q6 = "l_shipdate between {} and {} and l_discount between 0.05 and 0.07 and l_quantity < 24"
_ARCHIVE_BYTES = 200 << 20


def _race(setup: Setup, jobs: Jobs) -> dict[str, float]:
    """Each contestant's best milliseconds, once all have given the same answer."""
    answers = {name: job() for name, job in jobs.items()}
    for name, answer in answers.items():
        expect(answer, answers["csvindex"], f"{name}'s answer")
    times = in_turn(list(jobs.values()), setup.rounds(7), patience=4)
    return {name: 1e3 * seconds for name, seconds in zip(jobs, times, strict=True)}


def _duckdb(query: str, **tables: Any) -> Any:
    with duckdb.connect() as db:
        db.execute("set enable_progress_bar = false")
        for name, table in tables.items():
            db.register(name, table)
        return db.sql(query).to_arrow_table()


def _rows_of(path: Path | str, condition: str) -> Jobs:
    """All the columns of the rows, as text, so that no peer has to convert them."""
    return {
        "csvindex": lambda: (
            open_csv(path, types={condition.split()[0]: "text"}).where(condition).to_arrow().num_rows
        ),
        "Polars": lambda: (
            pl.scan_csv(path, infer_schema=False)
            .filter(pl.sql_expr(condition))
            .collect(engine="streaming")
            .height
        ),
        "DuckDB": lambda: _duckdb(f"from read_csv('{path}', all_varchar = true) where {condition}").num_rows,
    }


def _small_files(setup: Setup) -> Path:
    (folder := setup.scratch / "small").mkdir()
    with setup.lineitem.open() as file:
        header = file.readline()
        for number in range(20 if setup.quick else 1000):
            (folder / f"{number:03}.csv").write_text(header + "".join(file.readline() for _ in range(1000)))
    return folder


def _archives(setup: Setup) -> dict[str, Path]:
    zstd = importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    with setup.lineitem.open("rb") as file:
        text = file.read(_ARCHIVE_BYTES) + file.readline()
    paths = {"gzip": setup.scratch / "top.csv.gz", "zstd": setup.scratch / "top.csv.zst"}
    paths["gzip"].write_bytes(gzip.compress(text, 6))
    paths["zstd"].write_bytes(zstd.compress(text))
    return paths


def scans(setup: Setup) -> list[str]:
    path, in_sql = setup.lineitem, _Q6.format("'1994-01-01'", "'1994-12-31'")
    conditions = "l_orderkey = '1'", "l_shipmode = 'AIR'", "l_comment like '%zzle furi%'"
    jobs = {f"The rows with `{condition}`": _rows_of(path, condition) for condition in conditions}
    jobs["A sum under Q6's three conditions"] = {
        "csvindex": lambda: open_csv(path).where(_Q6.format("1994-01-01", "1994-12-31")).sum("l_quantity"),
        "Polars": lambda: (
            pl.scan_csv(path)
            .filter(pl.sql_expr(in_sql))
            .select(pl.sum("l_quantity"))
            .collect(engine="streaming")
            .item()
        ),
        "DuckDB": lambda: _duckdb(f"select sum(l_quantity) from '{path}' where {in_sql}")[0][0].as_py(),
    }
    small, air = f"{_small_files(setup)}/*.csv", conditions[1]
    jobs["A count in 1,000 files of 1,000 rows"] = {
        "csvindex": lambda: open_csv(small).where(air).count(),
        "Polars": lambda: (
            pl.scan_csv(small, infer_schema=False).filter(pl.sql_expr(air)).select(pl.len()).collect().item()
        ),
        "DuckDB": lambda: _duckdb(f"select count(*) from '{small}' where {air}")[0][0].as_py(),
    }
    for name, archive in _archives(setup).items():
        jobs[f"One order's rows from the first 200 MiB, in {name}"] = _rows_of(archive, conditions[0])
    return [comparison("With nothing saved, ms", {label: _race(setup, each) for label, each in jobs.items()})]


@contextlib.contextmanager
def _with_indexes(setup: Setup, *columns: str) -> Iterator[Path]:
    """A link to lineitem.csv, so that what is saved beside it helps no other benchmark."""
    (folder := setup.scratch / "indexed").mkdir()
    os.link(setup.lineitem, path := folder / "lineitem.csv")
    for column in columns:
        build_index(path, column).save()
    yield path
    shutil.rmtree(folder)


def engines(setup: Setup) -> list[str]:
    grouped = "select l_returnflag, sum(l_quantity)::bigint, count(*) from {} {} group by all order by all"
    month = pl.col("l_shipdate").is_between(pl.date(1995, 3, 1), pl.date(1995, 3, 31))
    keys = pl.DataFrame({"l_orderkey": np.random.default_rng(0).integers(1, 6_000_000, 10_000)}).cast(
        pl.String
    )

    def by_flag(frame: pl.LazyFrame) -> list[tuple[Any, ...]]:
        groups = frame.group_by("l_returnflag").agg(pl.sum("l_quantity").cast(pl.Int64), pl.len())
        return groups.sort("l_returnflag").collect(engine="streaming").rows()

    def groupings(path: Path, where: str, condition: Any) -> dict[str, Jobs]:
        dated = {"l_shipdate": pl.Date} if where else {}
        peers = {
            "Polars": lambda: by_flag(pl.scan_csv(path, schema_overrides=dated).filter(condition)),
            "DuckDB": lambda: pl.DataFrame(_duckdb(grouped.format(f"'{path}'", where))).rows(),
        }
        ours = {
            "DuckDB on `to_dataset`": lambda: pl.DataFrame(
                _duckdb(grouped.format("t", where), t=open_csv(path).to_dataset())
            ).rows(),
            "Polars on `to_polars`": lambda: by_flag(open_csv(path).to_polars().filter(condition)),
        }
        return {name: {"csvindex": job, **peers} for name, job in ours.items()}

    with _with_indexes(setup, "l_shipdate", "l_orderkey") as path:
        questions = {
            "a month": ("where l_shipdate between '1995-03-01' and '1995-03-31'", month),
            "all rows": ("", True),
        }
        jobs = {
            f"{name}: {rows}, grouped": each
            for rows, question in questions.items()
            for name, each in groupings(path, *question).items()
        }
        jobs["`join` of 10,000 keys"] = {
            "csvindex": lambda: join(keys, path, "l_orderkey").num_rows,
            "Polars": lambda: (
                pl.scan_csv(path, infer_schema=False)
                .join(keys.lazy(), on="l_orderkey")
                .collect(engine="streaming")
                .height
            ),
            "DuckDB": lambda: (
                _duckdb(
                    f"from read_csv('{path}', all_varchar = true) join k using (l_orderkey)",
                    k=keys.to_arrow(),
                ).num_rows
            ),
        }
        return [
            comparison("With saved indexes, ms", {label: _race(setup, each) for label, each in jobs.items()})
        ]


def _evict(*paths: Path | str) -> None:
    for path in paths:
        with open(path, "rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def cold(setup: Setup) -> list[str]:
    day, database = "l_shipdate = '1995-03-15'", duckdb_table(setup, setup.lineitem).path

    def from_database() -> int:
        with duckdb.connect(database, read_only=True) as db:
            return db.sql(f"from t where {day}").to_arrow_table().num_rows

    def race(jobs: Jobs, *paths: Path | str) -> dict[str, float]:
        best, right = dict.fromkeys(jobs, np.inf), jobs["csvindex"]()
        for name in list(jobs) * setup.rounds(3):
            _evict(*paths)
            answer, seconds = timed(jobs[name])
            expect(answer, right, f"{name}'s answer")
            best[name] = min(best[name], 1e3 * seconds)
        return best

    rows = {"One day's rows, with nothing saved": race(_rows_of(setup.lineitem, day), setup.lineitem)}
    with _with_indexes(setup, "l_shipdate") as path:
        jobs = {"csvindex": _rows_of(path, day)["csvindex"], "DuckDB": from_database}
        rows["The same, from a saved index or database"] = race(jobs, database, *path.parent.iterdir())
    return [comparison("From a cold disk, ms", rows)]
