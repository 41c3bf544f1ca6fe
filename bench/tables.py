"""Tables beside DuckDB on TPC-H, and a filter with no, partial and full decompression."""

import functools
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from bench.common import Setup, built, comparison, expect, in_turn, section
from csvindex import Table, build_table, col
from csvindex.columns.cascade import encode
from csvindex.columns.node import Node
from csvindex.columns.operators import Decompression, narrow
from csvindex.columns.page import PAGE_ROWS
from csvindex.columns.plan import parse_plan
from csvindex.columns.stream import Stream
from csvindex.packing.bitmaps import all_bits, count_bits
from csvindex.values.value_set import ValueSet

_Q6_COLUMNS = ["l_shipdate", "l_discount", "l_quantity", "l_extendedprice"]
_LOAD = (
    "create table t as select l_shipdate, l_quantity, l_discount::decimal(15, 2) l_discount, "
    "l_extendedprice::decimal(15, 2) l_extendedprice {} from read_csv(?)"
)
_LOAD_PROMOTED = "create table promoted as select p_partkey from read_csv(?) where p_type like 'PROMO%'"
_Q6 = (
    "select sum(l_extendedprice * l_discount) from t where l_quantity < 24 and l_discount between 0.05 and "
    "0.07 and l_shipdate between date '1994-01-01' and date '1994-12-31'"
)
_Q14 = (
    "select 100 * sum(l_extendedprice * (1 - l_discount)) filter (l_partkey in (from promoted)) / "
    "sum(l_extendedprice * (1 - l_discount)) from t where l_shipdate between date '1995-09-01' and date "
    "'1995-09-30'"
)


def _q6(table: Table) -> Any:
    year = col("l_shipdate").between("1994-01-01", "1994-12-31")
    hits = table.where(year & col("l_discount").between(0.05, 0.07) & (col("l_quantity") < 24))
    return hits.sum(col("l_extendedprice") * col("l_discount"))


def _q14(table: Table, promoted: Any) -> float:
    month, revenue = (
        col("l_shipdate").between("1995-09-01", "1995-09-30"),
        col("l_extendedprice") * (1 - col("l_discount")),
    )
    share = table.where(month & col("l_partkey").isin(promoted)).sum(revenue) / table.where(month).sum(
        revenue
    )
    return float(100 * share)


def _duckdb_table(path: Path, more_columns: str, is_compressed: bool) -> duckdb.DuckDBPyConnection:
    db = duckdb.connect()
    db.execute(f"attach ':memory:' as held (compress {is_compressed}); use held")
    db.execute(_LOAD.format(more_columns), [str(path)])
    if is_compressed:
        db.execute("checkpoint")  # DuckDB compresses a table only at a checkpoint.
    return db


def _answer(db: duckdb.DuckDBPyConnection, query: str) -> Any:
    return db.execute(query).fetchall()[0][0]


def _milliseconds(setup: Setup, jobs: dict[str, Callable[[], Any]], published: Decimal) -> dict[str, float]:
    """TPC-H publishes answers only for scale 1, so on the quick data the contestants just have to agree."""
    answers = {name: round(Decimal(job()), 7) for name, job in jobs.items()}
    for name, answer in answers.items():
        expect(answer, answers["DuckDB"] if setup.quick else published, f"{name}'s answer")
    times = in_turn(list(jobs.values()), setup.rounds(50), patience=2)
    return {name: 1e3 * seconds for name, seconds in zip(jobs, times, strict=True)}


def queries(setup: Setup) -> list[str]:
    path = setup.lineitem
    table, seconds = built(setup, functools.partial(build_table, path, store=_Q6_COLUMNS))
    builds, sizes = {"csvindex": 1e3 * seconds}, {"csvindex": table.stats().column_bytes / 1e6}
    q6, q14 = {"csvindex": functools.partial(_q6, table)}, {}
    for name, is_compressed in (("DuckDB", False), ("DuckDB, compressed", True)):
        db, seconds = built(setup, functools.partial(_duckdb_table, path, "", is_compressed))
        builds[name] = 1e3 * seconds
        sizes[name] = _answer(db, "select sum(memory_usage_bytes) from duckdb_memory()") / 1e6
        q6[name] = functools.partial(_answer, db, _Q6)
        wider = _duckdb_table(path, ", l_partkey", is_compressed)
        wider.execute(_LOAD_PROMOTED, [str(path.with_name("part.csv"))])
        q14[name] = functools.partial(_answer, wider, _Q14)
    promoted = wider.execute("from promoted").fetchnumpy()["p_partkey"]
    q14["csvindex"] = functools.partial(_q14, build_table(path, store=[*_Q6_COLUMNS, "l_partkey"]), promoted)
    rows = {
        "Loading the four columns of Q6, ms": builds,
        "Their size, MB": sizes,
        "Q6, ms": _milliseconds(setup, q6, Decimal("123141078.2283")),
        "Q14, ms": _milliseconds(setup, q14, Decimal("16.3807786")),
    }
    return [comparison("", rows)]


def decompression(setup: Setup) -> list[str]:
    table = build_table(setup.lineitem, store=["l_orderkey", "l_quantity"]).where()
    cases = [
        ("l_quantity", "BITPACK"),
        ("l_quantity", "DICT, BITPACK"),
        ("l_quantity", "FOR, PFOR"),
        ("l_quantity", "DELTA, FOR, BITPACK"),
        ("l_orderkey", "RLE, [[FOR, BITPACK] | BITPACK]"),
        ("l_orderkey", "RLE, [[DELTA, BITPACK] | BITPACK]"),
        ("l_orderkey", "DELTA, PFOR"),
    ]
    rows = []
    for column, plan in cases:
        values = table.values(column)
        pages = [values[first : first + PAGE_ROWS] for first in range(0, len(values), PAGE_ROWS)]
        nodes = [(encode(Stream(page, 64), parse_plan(plan)), int(np.median(page))) for page in pages]
        count, way = _count_in_place(nodes)
        right = sum(int((page < limit).sum()) for page, (_, limit) in zip(pages, nodes, strict=True))
        expect((count, _count_decoded(nodes)), (right, right), plan)
        times = in_turn(
            [functools.partial(job, nodes) for job in (_count_in_place, _count_decoded)], setup.rounds(10)
        )
        size = sum(node.nbytes for node, _ in nodes) / 1e6
        rows.append(
            (f"`{column}`", f"`{plan}`", size, way.name.lower(), *(1e3 * seconds for seconds in times))
        )
    note = (
        "Counting the values below each page's median, so that no page's bounds settle it, under fixed plans."
    )
    header = ["Column", "Plan", "MB", "Decompression", "The operator, ms", "Decoding first, ms"]
    return [section("No, partial and full decompression", note, header, rows)]


def _count_in_place(nodes: list[tuple[Node, int]]) -> tuple[int, Decompression]:
    count, way = 0, Decompression.NO
    for node, limit in nodes:
        way = max(way, narrow(node, ValueSet([limit], starts_inside=True), bits := all_bits(node.length)))
        count += count_bits(bits)
    return count, way


def _count_decoded(nodes: list[tuple[Node, int]]) -> int:
    return sum(np.count_nonzero(node.decode() < limit) for node, limit in nodes)
