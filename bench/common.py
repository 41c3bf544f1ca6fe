"""What every benchmark uses: its inputs, the clock, the check of answers, and Markdown."""

import functools
import importlib.util
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).parent.parent
PROGRAMS = Path(sys.executable).parent


class Column(NamedTuple):
    path: Path
    name: str
    key_type: str = "text"


@dataclass(frozen=True)
class Setup:
    data: Path
    output: Path
    quick: bool  # Tiny data and single runs: only the answers count.

    @property
    def fielding(self) -> Path:
        return ROOT / "data" / "Fielding.csv"

    @property
    def lineitem(self) -> Path:
        return self.tpch(1) / "lineitem.csv"

    @functools.cached_property
    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="scratch-", dir=self.data)

    @property
    def scratch(self) -> Path:
        """A folder that the sections share, and that is deleted when the run ends."""
        return Path(self._scratch.name)

    def tpch(self, scale: int) -> Path:
        """A folder with lineitem.csv and part.csv, made once."""
        factor = str(scale / 100 if self.quick else scale)
        folder = self.data / f"tpch-{factor}"
        if not folder.exists():
            draft = folder.with_name(f"{folder.name}-draft")
            options = ["-s", factor, "--tables", "lineitem,part", f"--output-dir={draft}"]
            subprocess.run([PROGRAMS / "tpchgen-cli", "csv", *options], check=True)
            draft.rename(folder)
        return folder

    @property
    def unique_columns(self) -> list[Column]:
        """The columns of a file, made once, in which no key repeats."""
        num_rows = 20_000 if self.quick else 4_000_000
        path = self.data / f"unique-{num_rows}" / "unique.csv"
        if not path.exists():
            _write_unique_keys(path, num_rows)
        return [Column(path, "counter", "int"), Column(path, "random", "int"), Column(path, "hex")]

    def rounds(self, count: int) -> int:
        return 1 if self.quick else count


def _write_unique_keys(path: Path, num_rows: int) -> None:
    random = np.random.default_rng(0)
    numbers, digits = random.choice(10**9, num_rows, replace=False), random.bytes(16 * num_rows).hex()
    path.parent.mkdir(exist_ok=True)
    draft = path.with_suffix(".draft")
    with draft.open("w") as file:
        file.write("counter,random,hex\n")
        for row, number in enumerate(numbers.tolist()):
            file.write(f"{row + 1},{number},{digits[32 * row : 32 * row + 32]}\n")
    draft.rename(path)


@functools.cache
def program(name: str) -> str | None:
    """The path of a peer's executable. An absent one is announced once."""
    if name == "duckdb":  # The script that pip installs would start Python before DuckDB.
        package = importlib.util.find_spec("duckdb_cli")
        folders = list(package.submodule_search_locations or []) if package else []
    else:
        folders = [str(PROGRAMS)]
    found = shutil.which(name, path=os.pathsep.join([*folders, *os.get_exec_path()]))
    if not found:
        print(f"Skipping the contestants that need `{name}`, which is not installed.", file=sys.stderr)
    return found


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def in_turn(jobs: Sequence[Callable[[], object]], rounds: int, patience: float = math.inf) -> list[float]:
    """Each job's best seconds. They take turns, so that a busy spell hits them alike.

    A job sits out the remaining rounds once it has run for `patience` seconds in all.
    """
    all_times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, times in zip(jobs, all_times, strict=True):
            if sum(times) < patience:
                times.append(timed(job)[1])
    return [min(times, default=math.inf) for times in all_times]


def best_seconds(job: Callable[[], object], rounds: int, patience: float = math.inf) -> float:
    return in_turn([job], rounds, patience)[0]


def built(setup: Setup, build: Callable[[], Any]) -> tuple[Any, float]:
    """A build's result and its best seconds. It runs ten times, or until two seconds have passed."""
    result, seconds = timed(build)
    return result, min(seconds, best_seconds(build, setup.rounds(10) - 1, 2 - seconds))


def expect(found: object, right: object, what: str) -> None:
    if found != right:
        raise AssertionError(f"{what}: {found!r:.300} is not {right!r:.300}")


def in_new_process(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    """Call a function of this package, with arguments and a result that JSON can carry."""
    script = (
        f"import json, sys; sys.path.append({str(ROOT)!r});"
        f"from {function.__module__} import {function.__name__} as function;"
        "print(json.dumps(function(*json.load(sys.stdin))))"
    )
    given, command = json.dumps(arguments, default=str), [sys.executable, "-P", "-c", script]
    printed = subprocess.check_output(command, input=given, text=True, env=os.environ | environment)
    return json.loads(printed.splitlines()[-1])


def peak_mib() -> float:
    """This process's peak resident memory. Linux only: `getrusage` would count the parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def figure(value: float | None) -> str:
    """Three significant digits, and all the whole ones."""
    if value is None:
        return ""
    if value < 0.1:
        return f"{value:.2g}"
    return f"{value:,.{0 if value >= 99.5 else 1 if value >= 9.95 else 2}f}"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def text(cell: object) -> str:
        if isinstance(cell, float | None):
            return figure(cell)
        return f"{cell:,}" if isinstance(cell, int) else str(cell).replace("|", "\\|")

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(text, line))} |" for line in lines)


def section(title: str, note: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return f"### {title}\n\n{wrapped(note)}\n\n{markdown_table(header, rows)}"


def comparison(corner: str, rows: Mapping[str, Mapping[str, float]]) -> str:
    """A table with a column for each contestant. Less is better, and the least of each row is in bold."""
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    lines = []
    for label, row in rows.items():
        cells = {name: figure(value) for name, value in row.items()}
        winner = min(row, key=row.__getitem__)
        cells[winner] = f"**{cells[winner]}**"
        best_peer = min((value for name, value in row.items() if name != "csvindex"), default=None)
        lines.append([label, *map(cells.get, names), best_peer and row["csvindex"] / best_peer])
    return markdown_table([corner, *names, "Ratio"], lines)


def wrapped(paragraph: str) -> str:
    return textwrap.fill(paragraph, 110, break_long_words=False, break_on_hyphens=False)
