"""Makes the data, checks that all contestants agree, and writes benchmarks.md and its plots."""

import argparse
import importlib
import importlib.metadata
import os
import platform
import re
import sqlite3
import sys
from pathlib import Path

from bench.common import ROOT, Setup, wrapped
from csvindex.native.threads import thread_count

CHAPTERS = {
    "peers": "Peers",
    "everyday": "One index in use",
    "scale": "Large files",
    "tables": "Tables",
    "thesis": "The thesis's evaluation",
    "columns": "Compressed columns",
    "many_files": "Many files and gzip",
    "gpu": "GPU",
}
_PACKAGES = ("numpy", "numba", "polars", "duckdb", "pandas", "pyroaring", "pyfastpfor")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="tiny data and single runs: checks only the answers"
    )
    parser.add_argument(
        "--only", nargs="+", choices=CHAPTERS, default=CHAPTERS, help="rewrite just these chapters"
    )
    parser.add_argument(
        "--data", type=Path, default=Path.home() / ".cache" / "csvindex-bench", help="needs 12 GB"
    )
    parser.add_argument("--output", type=Path, help="default: docs/, or with --quick the data folder")
    args = parser.parse_args()
    setup = Setup(args.data, args.output or (args.data if args.quick else ROOT / "docs"), args.quick)
    for folder in (setup.data, setup.output):
        folder.mkdir(parents=True, exist_ok=True)
    page = setup.output / "benchmarks.md"
    found = re.split(r"^## (.*)\n", page.read_text() if page.exists() else "", flags=re.MULTILINE)
    chapters = dict(zip(found[1::2], map(str.strip, found[2::2]), strict=True))
    for name in args.only:
        print(f"{name} ...", file=sys.stderr, flush=True)
        chapters[CHAPTERS[name]] = "\n\n".join(importlib.import_module(f"bench.{name}").report(setup))
        written = [f"## {title}\n\n{chapters[title]}" for title in CHAPTERS.values() if title in chapters]
        page.write_text("\n\n".join(["# Benchmarks", *_introduction(), *written]) + "\n")
    print(f"All answers agree. Wrote {page}", file=sys.stderr)


def _introduction() -> list[str]:
    model = re.search(r"model name\s*: (.*)", cpu_info := Path("/proc/cpuinfo").read_text())
    vectors = next(
        (name for flag, name in (("avx512bw", "AVX-512"), ("avx2", "AVX2")) if flag in cpu_info), "no AVX2"
    )
    kind = "a virtual machine" if "hypervisor" in cpu_info else "a machine"
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES)
    return [
        'This page is written by `pip install ".[bench]" && python -m bench`, on Linux. Edit `bench/`, not '
        "the page.",
        wrapped(
            f"It was measured on {kind} with {thread_count(None)} cores "
            f"({model[1] if model else platform.machine()}, {vectors}) and {memory:.0f} GiB, under Python "
            f"{platform.python_version()}, {versions} and SQLite {sqlite3.sqlite_version}. Files are in the "
            "page cache, and kernels are already compiled. Times are the best of several runs unless a "
            "table says otherwise. On shared hardware they vary between runs, so trust the ratios of "
            "figures that were measured in turn more than the figures."
        ),
        wrapped(
            "The data is [Fielding.csv](../data/README.md) (7.1 MB, 144,768 rows) and TPC-H `lineitem.csv` "
            "from `tpchgen-cli`, at scale 1 (766 MB, 6.0 million rows) unless a table says otherwise."
        ),
    ]


if __name__ == "__main__":
    main()
