"""What every benchmark uses: its inputs, the clock, the check of answers, and Markdown."""

import json
import os
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent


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

    def tpch(self, scale: int) -> Path:
        """A folder with lineitem.csv and part.csv, made once."""
        factor = str(scale / 100 if self.quick else scale)
        folder = self.data / f"tpch-{factor}"
        if not folder.exists():
            draft, tool = (
                folder.with_name(f"{folder.name}-draft"),
                Path(sys.executable).with_name("tpchgen-cli"),
            )
            subprocess.run(
                [tool, "csv", "-s", factor, "--tables", "lineitem,part", f"--output-dir={draft}"], check=True
            )
            draft.rename(folder)
        return folder

    def rounds(self, count: int) -> int:
        return 1 if self.quick else count


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def in_turn(jobs: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each job's best seconds, after a warm-up. They take turns, so that a busy spell hits them alike."""
    for job in jobs:
        job()
    return [
        min(times) for times in zip(*([timed(job)[1] for job in jobs] for _ in range(rounds)), strict=True)
    ]


def best_seconds(job: Callable[[], object], rounds: int) -> float:
    return in_turn([job], rounds)[0]


def expect(found: object, right: object, what: str) -> None:
    if found != right:
        raise AssertionError(f"{what}: {found!r:.300} is not {right!r:.300}")


def in_new_process(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    """Call a function of this package, with arguments and a result that JSON can carry."""
    script = (
        f"import json, sys; from {function.__module__} import {function.__name__} as function;"
        "print(json.dumps(function(*json.load(sys.stdin))))"
    )
    given, command = json.dumps(arguments, default=str), [sys.executable, "-c", script]
    printed = subprocess.check_output(command, input=given, text=True, cwd=ROOT, env=os.environ | environment)
    return json.loads(printed.splitlines()[-1])


def peak_mib() -> float:
    """This process's peak resident memory. Linux only: `getrusage` would count the parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def figure(value: float | None) -> str:
    """Three significant digits, and all the whole ones."""
    if value is None:
        return ""
    return (
        f"{value:,.0f}"
        if value >= 99.5
        else f"{value:.1f}"
        if value >= 9.95
        else f"{value:.2f}"
        if value >= 0.1
        else f"{value:.2g}"
    )


def section(title: str, note: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def text(cell: object) -> str:
        if isinstance(cell, float | None):
            return figure(cell)
        return f"{cell:,}" if isinstance(cell, int) else str(cell).replace("|", "\\|")

    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n{wrapped(note)}\n\n" + "\n".join(
        f"| {' | '.join(map(text, line))} |" for line in lines
    )


def wrapped(paragraph: str) -> str:
    return textwrap.fill(paragraph, 110, break_long_words=False, break_on_hyphens=False)
