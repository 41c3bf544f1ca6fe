"""An index in a running program, beside the other ways to hold a column's keys."""

import functools
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow.compute

from bench import contestants, plots
from bench.common import Column, Setup, best_seconds, comparison, expect, in_turn, program, section, timed
from bench.reference import expect_rows, rows_with, whole_file
from csvindex import build_index

_CONTESTANTS = {
    "csvindex": contestants.ours,
    "Polars grouping": contestants.polars_grouping,
    "Polars loaded": contestants.polars_loaded,
    "DuckDB": contestants.duckdb_indexed,
    "SQLite": contestants.sqlite_indexed,
    "pandas": contestants.pandas_loaded,
    "Roaring": contestants.roaring,
    "FastPFor": contestants.fastpfor,
}
# An array or a bitmap for each single row is not how anyone would use these.
_FOR_REPEATED_KEYS = {"pandas", "Roaring", "FastPFor"}
_MEASURES = BUILD, SIZE, LOOKUP, ROWS = "Build, ms", "Bytes a row", "Lookup, µs", "Rows, µs"
_NUM_KEYS = 2000
_NUM_CHECKED_KEYS = 3

Results = dict[str, dict[str, float]]  # By measure, and then by contestant.


def report(setup: Setup) -> list[str]:
    names = [name for name in _CONTESTANTS if name != "SQLite" or program("sqlite3")]
    repeated = [Column(setup.fielding, "teamID"), Column(setup.lineitem, "l_partkey", "int")]
    results = {column.name: _contest(setup, column, names) for column in repeated}
    names = [name for name in names if name not in _FOR_REPEATED_KEYS]
    results |= {column.name: _contest(setup, column, names) for column in setup.unique_columns}
    rows = {
        f"{measure}: `{name}`": found[measure] for measure in _MEASURES for name, found in results.items()
    }
    return [comparison("", rows), _plot(setup, results["l_partkey"])]


def _contest(setup: Setup, column: Column, names: list[str]) -> Results:
    cells = whole_file(column.path)[column.name]
    distinct = pyarrow.compute.unique(cells)
    keys = distinct.take(random.Random(1).choices(range(len(distinct)), k=_NUM_KEYS)).to_pylist()
    answers = {key: rows_with(column, key) for key in keys[:_NUM_CHECKED_KEYS]}
    results: Results = {measure: {} for measure in _MEASURES}
    for name in names:
        contestant = _CONTESTANTS[name](setup, column)
        results[BUILD][name], results[SIZE][name] = 1e3 * contestant.seconds, contestant.nbytes / len(cells)
        if contestant.lookup:
            for key, right in answers.items():
                expect(len(contestant.lookup(key)), len(right), f"{name}'s count for {key}")
            results[LOOKUP][name] = 1e6 * _mean_seconds(setup, contestant.lookup, keys)
        if contestant.rows:
            for key, right in answers.items():
                expect_rows(contestant.rows(key), right, f"{name}'s rows for {key}")
            results[ROWS][name] = 1e6 * _mean_seconds(setup, contestant.rows, keys)
        del contestant  # Its memory would weigh on the next one's build.
    return results


def _mean_seconds(setup: Setup, job: Callable[[Any], object], keys: list[Any]) -> float:
    """A slow job is given only the first keys, but enough of them to even out their numbers of rows."""

    def run(asked: list[Any]) -> None:
        for key in asked:
            job(key)

    trial = keys[: 2 if setup.quick else 50]
    each = timed(run, trial)[1] / len(trial)
    asked = trial if setup.quick else keys[: max(len(trial), int(0.5 / each))]
    return best_seconds(functools.partial(run, asked), setup.rounds(200), patience=0.7) / len(asked)


def _plot(setup: Setup, results: Results) -> str:
    canvas, all_axes = plots.panels(4, 5.6, num_rows=2)
    canvas.suptitle("Indexing l_partkey in TPC-H lineitem.csv (log scales; shorter is better)")
    titles = ("Building (ms)", "Size (bytes a row)", "Looking up a key (µs)", "Fetching a key's rows (µs)")
    for axes, measure, title in zip(all_axes, _MEASURES, titles, strict=True):
        plots.ranked_bars(axes, title, results[measure])
    return plots.saved(
        setup, canvas, "peers", "Build time, size, lookup time and fetch time beside the peers"
    )


def _read(path: Path) -> None:
    buffer = bytearray(1 << 18)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def building(setup: Setup) -> list[str]:
    items = ("l_shipmode", "l_suppkey", "l_partkey", "l_orderkey", "l_comment")
    columns = [Column(setup.fielding, "teamID"), *(Column(setup.lineitem, name) for name in items)]
    rows = []
    for column in [*columns, *setup.unique_columns]:
        path, name, key_type = column
        match = "exact" if name == "l_comment" else "trimmed"  # Polars keeps the spaces around a comment.
        build = functools.partial(build_index, path, name, key_type=key_type, match=match)
        group = functools.partial(contestants.grouped, column)
        index, groups = build(), group()
        key, numbers = groups.row(0)
        expect((len(index), index.count(key)), (groups.height, len(numbers)), f"keys of {name}")
        jobs = [build, group, functools.partial(_read, path)]
        ours, theirs, bare = in_turn(jobs, setup.rounds(30), patience=3)
        stats, speed = index.stats(), path.stat().st_size / ours / 1e9
        times = (1e3 * ours, speed, 1e3 * theirs, theirs / ours, 1e3 * bare)
        sizes = (stats.list_bytes / stats.rows, stats.total_bytes / stats.rows)
        rows.append((f"`{name}`", key_type, stats.keys, *times, *sizes))
    note = (
        "Polars reads only that column and collects each key's row numbers; it makes no offsets and "
        "compresses nothing. The two take turns in one process, for 30 runs or three seconds each. A bare "
        "read copies the file out of the page cache on one thread."
    )
    header = ["Column", "Type", "Keys", "csvindex, ms", "GB/s", "Polars, ms", "Times as fast"]
    header += ["Bare read, ms", "List bytes a row", "All bytes a row"]
    return [section("Beside Polars grouping the column", note, header, rows)]
