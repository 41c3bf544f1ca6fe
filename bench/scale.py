"""Ten times the data, with offsets past 4 GiB."""

import functools
from typing import Any

import duckdb
import numpy as np

from bench.common import Setup, best_seconds, expect, in_new_process, peak_mib, section
from csvindex import build_index

_COLUMNS = ("l_shipmode", "l_partkey", "l_orderkey")


def report(setup: Setup) -> list[str]:
    rows = []
    for scale in (1, 10):
        path = setup.tpch(scale) / "lineitem.csv"
        with path.open("rb") as file:
            names = file.readline().decode().strip().split(",")
            file.seek(-1000, 2)
            last_row = dict(zip(names, file.read().decode().splitlines()[-1].split(","), strict=False))
        counts = (f"[count(*), count(distinct {name}), count(*) filter ({name} = ?)]" for name in _COLUMNS)
        query, keys = f"select {', '.join(counts)} from read_csv(?)", [last_row[name] for name in _COLUMNS]
        answers = duckdb.execute(query, [*keys, str(path)]).fetchall()[0]
        for column, right in zip(_COLUMNS, answers, strict=True):
            found = in_new_process(measure, path, column, last_row[column], setup.rounds(3))
            expect(found["counts"], right, f"rows, keys and hits of {column} at scale {scale}")
            expect(found["last"], [last_row[name] for name in names[:4]], "the last row")
            per_row = (1e9 * found["seconds"] / right[0], found["bytes"] / right[0])
            rows.append(
                (
                    f"`{column}`",
                    scale,
                    path.stat().st_size / 1e9,
                    right[1],
                    found["seconds"],
                    *per_row,
                    found["peak"],
                )
            )
    note = (
        "lineitem.csv at two scales, each build in its own process, best of 3. The counts are checked "
        "against DuckDB, and the file's last row is fetched by its key. The peak includes Python and NumPy."
    )
    header = ["Column", "Scale", "GB", "Keys", "Build, s", "ns a row", "Bytes a row", "Peak, MiB"]
    return [section("Scale", note, header, sorted(rows, key=lambda row: _COLUMNS.index(row[0].strip("`"))))]


def measure(path: str, column: str, key: str, rounds: int) -> dict[str, Any]:
    build = functools.partial(build_index, path, column)
    index = build()
    peak, stats, offsets = peak_mib(), index.stats(), index.lookup(key)
    sample = index.read(offsets[np.linspace(0, len(offsets) - 1, 1000).astype(int)])
    expect({row[column] for row in sample}, {key}, "keys of the rows")
    del index
    return {
        "peak": peak,
        "bytes": stats.total_bytes,
        "counts": [stats.rows, stats.keys, len(offsets)],
        "last": list(sample[-1].values())[:4],
        "seconds": best_seconds(build, rounds),
    }
