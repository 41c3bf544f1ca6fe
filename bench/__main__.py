"""Makes the data, checks every contestant's answers, and fills the marked regions of the pages in docs/."""

import argparse
import filecmp
import importlib.metadata
import os
import pkgutil
import platform
import re
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

from bench.common import ROOT, Setup, program, timed, wrapped

# For each page, its sections. A section's function returns the Markdown for the region of the same name.
PAGES = {
    "benchmarks": {
        "waiting": "waiting:report",
        "scans": "questions:scans",
        "engines": "questions:engines",
        "cold": "questions:cold",
        "peers": "peers:report",
        "queries": "tables:queries",
    },
    "measurements": {
        "building": "peers:building",
        "cores": "cores:report",
        "everyday": "everyday:report",
        "scale": "scale:report",
        "memory": "memory:report",
        "many_files": "many_files:report",
        "gpu": "gpu:report",
    },
    "papers": {
        "thesis": "thesis:report",
        "columns": "columns:report",
        "decompression": "tables:decompression",
    },
}
_PACKAGES = ("csvindex", "numpy", "numba", "polars", "duckdb", "pandas", "pyroaring", "pyfastpfor")


def main() -> None:
    args = _arguments()
    # The checkout comes last, because only an installed csvindex has the compiled code that users run.
    sys.path.append(sys.path.pop(0))
    if not args.quick:
        _require_installed_checkout()
    data = args.data.resolve()
    setup = Setup(data, args.output or (data if args.quick else ROOT / "docs"), args.quick)
    for folder in (setup.data, setup.output):
        folder.mkdir(parents=True, exist_ok=True)
    for title, sections in PAGES.items():
        page = setup.output / f"{title}.md"
        for name, function in sections.items():
            if args.only and not {name, title} & set(args.only):
                continue
            if not page.exists():
                shutil.copy(ROOT / "docs" / page.name, page)
            print(f"{name} ...", file=sys.stderr, flush=True)
            parts, seconds = timed(pkgutil.resolve_name(f"bench.{function}"), setup)
            _fill(page, name, "\n\n".join(parts))
            _fill(page, "machine", _machine())
            print(f"{name}: the answers agree. Wrote {page} after {seconds:.0f} s.", file=sys.stderr)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    names = [name for title, sections in PAGES.items() for name in (title, *sections)]
    listing = "; ".join(f"{title} ({', '.join(sections)})" for title, sections in PAGES.items())
    data = Path.home() / ".cache" / "csvindex-bench"
    parser.add_argument("--quick", action="store_true", help="use tiny data, only to check the answers")
    parser.add_argument(
        "--only", nargs="+", choices=names, metavar="NAME", help=f"run these pages or sections: {listing}"
    )
    parser.add_argument("--data", type=Path, default=data, help="where the data is kept; it needs 13 GB")
    parser.add_argument("--output", type=Path, help="default: docs/, or with --quick the data folder")
    return parser.parse_args()


def _require_installed_checkout() -> None:
    import csvindex

    installed, checkout = Path(csvindex.__file__).parent, ROOT / "csvindex"
    sources = [path.relative_to(checkout) for path in checkout.rglob("*.py")]
    _, changed, missing = filecmp.cmpfiles(checkout, installed, sources, shallow=False)
    if changed or missing or not any(installed.rglob("object_code")):
        sys.exit(
            f"{installed} is not a compiled copy of this checkout, so its times would mislead. "
            'Run `pip install ".[bench]"`, without -e, and leave PYTHONPATH unset.'
        )


def _fill(page: Path, name: str, content: str) -> None:
    start, end = f"<!-- bench: {name} -->\n", "<!-- end -->\n"
    before, _, rest = page.read_text().partition(start)
    _, found, after = rest.partition(end)
    if not found:
        sys.exit(f"{page} has no region that starts with {start.strip()}. It was to hold:\n\n{content}")
    page.write_text(f"{before}{start}{content}\n{end}{after}")


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", cpu_info := Path("/proc/cpuinfo").read_text())
    vectors = next(
        (name for flag, name in (("avx512bw", "AVX-512"), ("avx2", "AVX2")) if flag in cpu_info), "no AVX2"
    )
    kind = "a virtual machine" if "hypervisor" in cpu_info else "a machine"
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = [f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES]
    if ripgrep := program("rg"):
        versions.append(" ".join(subprocess.check_output([ripgrep, "--version"], text=True).split()[:2]))
    return wrapped(
        f"The last run was on {kind} with {len(os.sched_getaffinity(0))} cores "
        f"({model[1] if model else platform.machine()}, {vectors}) and {memory:.0f} GiB, under Python "
        f"{platform.python_version()}, {', '.join(versions)} and SQLite {sqlite3.sqlite_version}."
    )


if __name__ == "__main__":
    main()
