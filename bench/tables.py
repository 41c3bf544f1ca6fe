"""Tables beside DuckDB on TPC-H, and a filter with no, partial and full decompression."""

import functools
from decimal import Decimal
from typing import Any

import duckdb
import numpy as np

from bench.common import Setup, expect, in_turn, section
from csvindex import Table, build_table, col
from csvindex.columns.bitmaps import all_bits, count_bits
from csvindex.columns.cascade import encode
from csvindex.columns.node import Node
from csvindex.columns.operators import Decompression, narrow
from csvindex.columns.page import PAGE_ROWS
from csvindex.columns.plan import parse_plan
from csvindex.columns.stream import Stream
from csvindex.columns.value_set import ValueSet

_Q6_COLUMNS = ["l_shipdate", "l_discount", "l_quantity", "l_extendedprice"]
_LOAD = (
    "create or replace table t as select l_shipdate, l_quantity, l_discount::decimal(15, 2) l_discount, "
    "l_extendedprice::decimal(15, 2) l_extendedprice {} from read_csv(?)"
)
_Q6 = (
    "select sum(l_extendedprice * l_discount) from t where l_quantity < 24 and l_discount between 0.05 and "
    "0.07 and l_shipdate between date '1994-01-01' and date '1994-12-31'"
)
_Q14 = (
    "select 100 * sum(l_extendedprice * (1 - l_discount)) filter (l_partkey in (from promoted)) / "
    "sum(l_extendedprice * (1 - l_discount)) from t where l_shipdate between date '1995-09-01' and date "
    "'1995-09-30'"
)


def report(setup: Setup) -> list[str]:
    return [_beside_duckdb(setup), _decompression(setup)]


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
    return round(float(100 * share), 7)


def _beside_duckdb(setup: Setup) -> str:
    db, path = duckdb.connect(), str(setup.lineitem)

    def answer(query: str) -> Any:
        return db.execute(query).fetchall()[0][0]

    build = functools.partial(build_table, path, store=_Q6_COLUMNS)
    builds = in_turn([build, lambda: db.execute(_LOAD.format(""), [path])], setup.rounds(5))
    table, their_bytes = build(), answer("select sum(memory_usage_bytes) from duckdb_memory()")
    q6 = _q6(table)
    expect(q6, answer(_Q6), "Q6")
    q6_times = in_turn([functools.partial(_q6, table), functools.partial(answer, _Q6)], setup.rounds(50))

    db.execute(_LOAD.format(", l_partkey"), [path])
    db.execute(
        "create table promoted as select p_partkey from read_csv(?) where p_type like 'PROMO%'",
        [str(setup.tpch(1) / "part.csv")],
    )
    promoted = db.execute("from promoted").fetchnumpy()["p_partkey"]
    ours = functools.partial(_q14, build_table(path, store=[*_Q6_COLUMNS, "l_partkey"]), promoted)
    expect(ours(), round(answer(_Q14), 7), "Q14")
    if not setup.quick:
        expect((q6, ours()), (Decimal("123141078.2283"), 16.3807786), "the answers that TPC-H publishes")
    q14_times = in_turn([ours, functools.partial(answer, _Q14)], setup.rounds(10))
    times = {"Building the four columns of Q6, ms": builds, "Q6, ms": q6_times, "Q14, ms": q14_times}
    return section(
        "Beside DuckDB's in-memory table",
        f"Both give Q6 = {q6} and Q14 = {ours()}. Q14 passes the {len(promoted):,} promotional part keys to "
        "`isin`, where DuckDB joins. A csvindex query runs on one thread, and DuckDB on all.",
        ["", "csvindex", "DuckDB"],
        [
            *((name, *(1e3 * seconds for seconds in pair)) for name, pair in times.items()),
            ("The four columns, MB", table.stats().column_bytes / 1e6, float(their_bytes) / 1e6),
        ],
    )


def _decompression(setup: Setup) -> str:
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
    return section("No, partial and full decompression", note, header, rows)


def _count_in_place(nodes: list[tuple[Node, int]]) -> tuple[int, Decompression]:
    count, way = 0, Decompression.NO
    for node, limit in nodes:
        way = max(way, narrow(node, ValueSet([limit], starts_inside=True), bits := all_bits(node.length)))
        count += count_bits(bits)
    return count, way


def _count_decoded(nodes: list[tuple[Node, int]]) -> int:
    return sum(np.count_nonzero(node.decode() < limit) for node, limit in nodes)
