"""Datasets of 10 to 1,000 files, one file on a cluster, and row fetches from archives."""

import bz2
import contextlib
import csv
import functools
import gzip
import importlib
import lzma
import random
import shutil
import statistics
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster

from bench.common import Setup, expect, in_turn, section, timed
from csvindex import build_dataset, build_index, load_dataset
from csvindex.index import merge

_DATASET_BYTES = 128 << 20
_ARCHIVE_BYTES = 64 << 20
_ROW_BYTES = 256


def report(setup: Setup) -> list[str]:
    lineitem, quick, scratch = setup.lineitem, setup.quick, setup.scratch / "many-files"
    scratch.mkdir()
    with _two_workers(scratch) as client:
        datasets = _datasets(_top(lineitem, 1 << 20 if quick else _DATASET_BYTES), scratch, client, quick)
        one_file = _one_file(setup, client)
    text = _top(lineitem, 1 << 20 if quick else _ARCHIVE_BYTES)
    return [datasets, one_file, _fetches(text, scratch, 5 if quick else 100)]


def _top(path: Path, num_bytes: int) -> bytes:
    """Whole lines, which in lineitem are whole rows."""
    with path.open("rb") as file:
        return file.read(num_bytes) + file.readline()


def _median_ms(
    work: Callable[[Any], Any], questions: Iterable[Any], is_right: Callable[[Any, Any], bool]
) -> str:
    seconds = []
    for question in questions:
        answer, taken = timed(work, question)
        if not is_right(question, answer):
            raise AssertionError(f"wrong answer for {question!r}")
        seconds.append(taken)
    return f"{1e3 * statistics.median(seconds):.3f}"


@contextlib.contextmanager
def _two_workers(scratch: Path) -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=str(scratch / "dask"),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _split(header: bytes, lines: list[bytes], folder: Path, num_files: int) -> None:
    folder.mkdir()
    for file in range(num_files):
        share = lines[file * len(lines) // num_files : (file + 1) * len(lines) // num_files]
        (folder / f"{file:04}.csv").write_bytes(header + b"".join(share))


def _datasets(text: bytes, scratch: Path, client: Client, quick: bool) -> str:
    header, *lines = text.splitlines(keepends=True)
    counts: dict[str, Counter[str]] = {"l_orderkey": Counter(), "l_shipmode": Counter()}
    for row in csv.DictReader(map(bytes.decode, [header, *lines])):
        for column, counter in counts.items():
            counter[row[column]] += 1
    orders = random.Random(0).sample(sorted(counts["l_orderkey"]), 5 if quick else 200)
    builds, lookups = [], []
    _split(header, lines[:400], scratch / "warm", 8)
    for who in (None, client):  # Every process loads its kernels.
        build_dataset(scratch / "warm", "l_orderkey", index_dir=scratch / f"warm-{bool(who)}", client=who)
    for num_files in (3, 10) if quick else (10, 100, 1000):
        folder = scratch / str(num_files)
        _split(header, lines, folder, num_files)
        time.sleep(0.05)  # A file written a moment ago is checked by its content, not its time.
        dataset, here = timed(build_dataset, folder, "l_orderkey")
        spread, on_dask = timed(build_dataset, folder, "l_orderkey", index_dir=folder / "i", client=client)
        _, loading = timed(load_dataset, dataset.index_dir)
        sizes = {path.name: path.stat().st_size for path in Path(dataset.index_dir).iterdir()}
        manifest_bytes = sizes.pop("manifest.csvindex")
        times = (f"{seconds:.3f}" for seconds in (here, on_dask, loading))
        per_row = (f"{size / len(lines):.2f}" for size in (sum(sizes.values()), manifest_bytes))
        builds.append((f"{num_files:,}", *times, *per_row))
        modes = build_dataset(folder, "l_shipmode")
        lookups.append((f"{num_files:,}", *_lookups(dataset, spread, modes, orders, counts)))
        shutil.rmtree(folder)
    note = f"The first {len(lines):,} rows of lineitem ({len(text) / 1e6:.0f} MB), cut into equal files."
    return "\n\n".join(
        [
            section(
                "Building a dataset",
                f"{note} The index is on `l_orderkey`. Dask has two worker processes on this machine.",
                [
                    "files",
                    "build, s",
                    "build on Dask, s",
                    "load, s",
                    "index bytes a row",
                    "manifest bytes a row",
                ],
                builds,
            ),
            section(
                "Lookups in a dataset",
                "Median milliseconds. An order is in one file or two, and a ship mode is in all of them. "
                "`rows` also checks every file for change.",
                [
                    "files",
                    "absent key",
                    "an order",
                    "the same again",
                    "its rows",
                    "an order on Dask",
                    "a ship mode",
                ],
                lookups,
            ),
        ]
    )


def _one_file(setup: Setup, client: Client) -> str:
    rows = []
    for column in ("l_shipmode", "l_partkey", "l_orderkey"):
        here, shared = (
            functools.partial(build_index, setup.lineitem, column, client=who) for who in (None, client)
        )
        index, other = here(), shared()
        keys = index.counts()[0]
        expect(
            all(map(np.array_equal, index.lookup_many(keys), other.lookup_many(keys))),
            True,
            "the cluster's lists",
        )
        expect(len(other), len(keys), "the cluster's keys")
        merges: list[float] = []
        with mock.patch.object(merge, "merge", functools.partial(_timed_merge, merge.merge, merges)):
            seconds = in_turn([here, shared], setup.rounds(5))
        stats = index.stats()
        rows.append(
            (
                f"`{column}`",
                *seconds,
                seconds[1] / seconds[0],
                min(merges[1::2] or [0.0]),
                stats.total_bytes / 1e6,
            )
        )
    return section(
        "One file on a cluster",
        "lineitem.csv, on this machine's threads and on two worker processes of one thread each, in turn. "
        "The client merges the four stretches that the workers return, on its own two threads.",
        ["Column", "Threads, s", "Dask, s", "Times as long", "The client's merge, s", "Index, MB"],
        rows,
    )


def _timed_merge(merge_runs: Callable[..., Any], seconds: list[float], *arguments: Any) -> Any:
    segments, taken = timed(merge_runs, *arguments)
    seconds.append(taken)
    return segments


def _lookups(
    dataset: Any, spread: Any, modes: Any, orders: list[str], counts: dict[str, Counter[str]]
) -> list[str]:
    expected = counts["l_orderkey"] + counts["l_shipmode"]

    def has_all(key: str, found: dict[str, Any]) -> bool:
        return sum(map(len, found.values())) == expected[key]

    def are_its_rows(key: str, rows: list[dict[str, str]]) -> bool:
        return [row["l_orderkey"] for row in rows] == [key] * expected[key]

    return [
        _median_ms(dataset.lookup, [f"{order}x" for order in orders], has_all),
        _median_ms(dataset.lookup, orders, has_all),
        _median_ms(dataset.lookup, orders[:1] * len(orders), has_all),
        _median_ms(dataset.rows, orders[:50], are_its_rows),
        _median_ms(spread.lookup, orders[:20], has_all),
        _median_ms(modes.lookup, counts["l_shipmode"], has_all),
    ]


def _row_starts(text: bytes, count: int) -> list[int]:
    places = random.Random(0).sample(range(len(text) - 2 * _ROW_BYTES), count)
    return [text.index(b"\n", place) + 1 for place in places]


def _packers() -> dict[str, Callable[[bytes], bytes]]:
    def in_frames(pack: Callable[[bytes], bytes]) -> Callable[[bytes], bytes]:
        return lambda text: b"".join(pack(text[at : at + (1 << 20)]) for at in range(0, len(text), 1 << 20))

    zstd = importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    return {
        "plain": bytes,
        "gzip": lambda text: gzip.compress(text, 6),
        "zstd, one frame": zstd.compress,
        "zstd, frames of 1 MiB": in_frames(zstd.compress),
        "xz -1, frames of 1 MiB": in_frames(lambda text: lzma.compress(text, preset=1)),
        "bzip2": bz2.compress,
    }


def _fetches(text: bytes, scratch: Path, repeats: int) -> str:
    def are_right(offsets: list[int], rows: list[dict[str, str]]) -> bool:
        lines = (text[offset : text.index(b"\n", offset)].decode() for offset in offsets)
        return [list(row.values()) for row in rows] == list(csv.reader(lines))

    starts, rows = _row_starts(text, 1000), []
    for number, (name, pack) in enumerate(_packers().items()):
        (path := scratch / f"lineitem-{number}").write_bytes(pack(text))
        with warnings.catch_warnings(action="ignore"):  # One frame is slow to fetch from, as the table shows.
            index, seconds = timed(build_index, path, "l_orderkey")
        one = _median_ms(index.read, ([start] for start in starts[:repeats]), are_right)
        many = _median_ms(index.read, [starts] * 3, are_right)
        held = index.stats().total_bytes / index.stats().rows
        rows.append((name, f"{path.stat().st_size / 1e6:.1f}", f"{seconds:.3f}", one, many, f"{held:.2f}"))
    return section(
        "Rows from archives and from a plain file",
        "The top of lineitem, as it is and compressed, indexed on `l_orderkey`. Fetches are medians, "
        "of rows at random places.",
        ["file", "MB", "build, s", "1 row, ms", "1,000 rows, ms", "index bytes a row"],
        rows,
    )
