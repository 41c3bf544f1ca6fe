"""csvindex beside the other ways to find a key's rows."""

import csv
import functools
import math
import os
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bench import plots
from bench.common import Setup, expect, in_new_process, in_turn, peak_mib, section, timed
from bench.contestants import CONTESTANTS, first_fields

_NUM_KEYS = 2000
_NUM_CHECKED_KEYS = 3

Results = dict[str, dict[str, Any]]


def report(setup: Setup) -> list[str]:
    cases = [(setup.fielding, "teamID"), (setup.fielding, "playerID"), (setup.lineitem, "l_partkey")]
    results = [_contest(setup, path, column) for path, column in cases]
    how = section(
        "The contestants",
        "Each runs in its own process, which is what the peak counts. A build is the best of up to ten. A "
        "lookup gives row numbers or offsets, and `rows` gives Python objects; both are means over random "
        "keys, in the best round of a second. Every contestant's counts and rows are checked against "
        "Python's `csv`.",
        ["Contestant", "How"],
        [(name, contestant.how) for name, contestant in CONTESTANTS.items()],
    )
    tables = [_table(path, column, found) for (path, column), found in zip(cases, results, strict=True)]
    return [_plot(setup, results[-1]), _beside_polars(setup), how, *tables]


def measure(name: str, path: str, column: str, keys: list[str], patience: float) -> dict[str, Any]:
    make = functools.partial(CONTESTANTS[name], path, column)
    contestant, seconds = timed(make)
    found: dict[str, Any] = {"peak": None, "bytes": contestant.nbytes}
    found["counts"] = [len(contestant.lookup(key)) for key in keys[:_NUM_CHECKED_KEYS]]
    found["lookup"] = _mean_seconds(contestant.lookup, keys, patience) if contestant.builds else None
    found["fields"] = contestant.rows and [
        first_fields(contestant.rows(key)) for key in keys[:_NUM_CHECKED_KEYS]
    ]
    found["rows"] = contestant.rows and _mean_seconds(contestant.rows, keys[:200], patience)
    found["peak"] = peak_mib() if name != "grep" else None
    builds = [seconds]
    while contestant.builds and len(builds) < 10 and sum(builds) < 20 * patience:
        builds.append(timed(make)[1])
    return found | {"build": min(builds) if contestant.builds else None}


def _mean_seconds(job: Callable[[str], object], keys: list[str], patience: float) -> float:
    def run(asked: list[str]) -> None:
        for key in asked:
            job(key)

    asked = keys[: max(1, int(patience / timed(run, keys[:1])[1]))]
    times = [timed(run, asked)[1]]
    while sum(times) < 3 * patience:
        times.append(timed(run, asked)[1])
    return min(times) / len(asked)


def _contest(setup: Setup, path: Path, column: str) -> Results:
    with path.open(newline="") as file:
        position = next(reader := csv.reader(file)).index(column)
        pairs = [(row[position], row[0]) for row in reader]
    keys = random.Random(1).choices(sorted({key for key, _ in pairs}), k=_NUM_KEYS)
    fields = [sorted(first for key, first in pairs if key == asked) for asked in keys[:_NUM_CHECKED_KEYS]]
    results = {}
    for name in CONTESTANTS:
        if name == "csvindex":  # So that the measured process finds its kernels compiled.
            in_new_process(measure, name, path, column, keys, 0)
        found = results[name] = in_new_process(measure, name, path, column, keys, 0 if setup.quick else 0.3)
        expect(found["counts"], list(map(len, fields)), f"{name}'s counts for {column}")
        expect(found["fields"] or fields, fields, f"{name}'s rows for {column}")
        found["bytes a row"] = found["bytes"] and found["bytes"] / len(pairs)
    return results


def _table(path: Path, column: str, results: Results) -> str:
    ours = results["csvindex"]
    scans = {name: found["rows"] for name, found in results.items() if found["build"] is None}
    repaid = ", ".join(
        f"{math.ceil(ours['build'] / (seconds - ours['rows']))} against {name.split()[0]}"
        if seconds > ours["rows"]
        else f"never against {name.split()[0]}"
        for name, seconds in scans.items()
    )
    measures = {"build": 1e3, "bytes a row": 1.0, "peak": 1.0, "lookup": 1e6, "rows": 1e3}
    losses = [
        f"{measure} ({', '.join(winners)})"
        for measure in measures
        if (
            winners := [
                name for name, found in results.items() if (found[measure] or math.inf) < ours[measure]
            ]
        )
    ]
    return section(
        f"`{column}` in {path.name}",
        f"Calls to `rows` that repay the build, compared with scanning the file each time: {repaid}. "
        f"csvindex loses on: {'; '.join(losses) or 'nothing'}.",
        ["Contestant", "Build, ms", "Bytes a row", "Peak, MiB", "Lookup, µs", "`rows`, ms"],
        [
            (name, *(found[key] and found[key] * unit for key, unit in measures.items()))
            for name, found in results.items()
        ],
    )


def _beside_polars(setup: Setup) -> str:
    import polars as pl

    from csvindex import build_index

    def grouped(path: Path, column: str) -> Any:
        rows = pl.scan_csv(path, infer_schema=False).select(column).with_row_index()
        return rows.group_by(column).agg("index").collect()

    def read(path: Path) -> None:
        buffer = bytearray(1 << 18)
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass

    lines = []
    columns = ["l_shipmode", "l_suppkey", "l_partkey", "l_orderkey", "l_comment"]
    for path, column in [(setup.fielding, "teamID"), *((setup.lineitem, column) for column in columns)]:
        build = functools.partial(
            build_index, path, column, match="exact" if column == "l_comment" else "trimmed"
        )
        index, groups = build(), grouped(path, column)
        key, numbers = groups.row(0)
        expect((len(index), index.count(key)), (groups.height, len(numbers)), f"keys of {column}")
        jobs = [build, functools.partial(grouped, path, column), functools.partial(read, path)]
        ours, theirs, bare = in_turn(jobs, setup.rounds(30 if path == setup.fielding else 8))
        stats, speed = index.stats(), os.path.getsize(path) / ours / 1e9
        sizes = (stats.list_bytes / stats.rows, stats.total_bytes / stats.rows)
        lines.append(
            (f"`{column}`", stats.keys, ours * 1e3, speed, theirs * 1e3, theirs / ours, bare * 1e3, *sizes)
        )
    return section(
        "Building, beside Polars grouping the column",
        "Polars reads only that column and collects each key's row numbers; it makes no offsets and "
        "compresses nothing. The two take turns in one process, and each has its best of 8 (30 on "
        "Fielding.csv). A bare read copies the file out of the page cache on one thread.",
        [
            "Column",
            "Keys",
            "csvindex, ms",
            "GB/s",
            "Polars, ms",
            "Times as fast",
            "Bare read, ms",
            "List bytes a row",
            "All bytes a row",
        ],
        lines,
    )


def _plot(setup: Setup, results: Results) -> str:
    canvas, all_axes = plots.panels(3, 3.1)
    canvas.suptitle("Indexing l_partkey in TPC-H lineitem.csv; shorter is better")
    shown = [
        ("build", 1, "build (s)"),
        ("bytes a row", 1, "memory held (bytes a row)"),
        ("rows", 1e3, "one key's rows (ms)"),
    ]
    for axes, (key, unit, title) in zip(all_axes, shown, strict=True):
        plots.ranked_bars(
            axes, title, {name: found[key] * unit for name, found in results.items() if found[key]}
        )
    return plots.saved(setup, canvas, "peers", "Build time, memory and row fetch time beside the peers")
