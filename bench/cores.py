"""How much of a build or a scan could not be spread over many cores."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from bench.common import ROOT, Setup, expect, program, section
from csvindex import build_index, open_csv

_Q6 = "l_shipdate between 1994-01-01 and 1994-12-31 and l_discount between 0.05 and 0.07 and l_quantity < 24"
_SAMPLES_PER_SECOND = 400


def jobs_on(path: Path | str, threads: int) -> dict[str, Callable[[], object]]:
    def build(column: str, **options: Any) -> Callable[[], int]:
        return lambda: len(build_index(path, column, threads=threads, **options))

    def count(condition: str) -> Callable[[], int]:
        return lambda: open_csv(path, threads=threads).where(condition).count()

    columns = "l_shipmode", "l_suppkey", "l_partkey", "l_orderkey", "l_comment"
    conditions = "l_orderkey = 1", "l_shipmode = 'AIR'", "l_comment like '%zzle furi%'"
    return {
        **{f"Build `{column}`": build(column) for column in columns},
        "Build `l_extendedprice` as float": build("l_extendedprice", key_type="float"),
        **{f"Scan for `{condition}`": count(condition) for condition in conditions},
        "Scan for Q6": count(_Q6),
    }


@contextlib.contextmanager
def _clocking_threads(clock: dict[str, float]) -> Iterator[None]:
    """Adds the CPU time that passes while several threads are alive to `clock["shared"]`."""
    start, run, alive, lock = threading.Thread.start, threading.Thread.run, set(), threading.Lock()

    def started(thread: threading.Thread) -> None:
        with lock:
            clock["shared"] -= 0 if alive else time.process_time()
            alive.add(thread)
        start(thread)

    def ran(thread: threading.Thread) -> None:
        run(thread)
        with lock:
            alive.remove(thread)
            clock["shared"] += 0 if alive else time.process_time()

    with mock.patch.multiple(threading.Thread, start=started, run=ran):
        yield


def _sampled(job: Callable[[], object], rounds: int) -> dict[str, float]:
    clock = {"shared": 0.0, "all": -time.process_time()}
    with _clocking_threads(clock):
        for _ in range(rounds):
            job()
    return clock | {"all": clock["all"] + time.process_time()}


def _is_beside_others(stack: str) -> bool:
    return "threading.py" in stack or ("_sampled" in stack and ("run_each" in stack or "run_ahead" in stack))


def _shares(setup: Setup, name: str, threads: int, spy: str) -> tuple[float, float, float]:
    """The CPU seconds of one run, the share on one thread, and the share with the GIL among several."""
    rounds, samples, clock = setup.rounds(12), setup.scratch / "samples.txt", setup.scratch / "clock.json"
    script = (
        f"import sys; sys.path.append({str(ROOT)!r}); from bench.cores import measure; measure(*sys.argv[1:])"
    )
    sampling = ["--gil", "--nonblocking", "--format=raw", f"--rate={_SAMPLES_PER_SECOND}", "-o", samples]
    command = [sys.executable, "-P", "-c", script, setup.lineitem, name, str(threads), str(rounds), clock]
    clock.unlink(missing_ok=True)
    # It may report a failure when its child ends, so the child's own file tells.
    subprocess.run([spy, "record", *sampling, "--", *command], capture_output=True)
    seconds = json.loads(clock.read_text())
    stacks = (line.rsplit(" ", 1) for line in samples.read_text().splitlines())
    held = sum(int(count) for stack, count in stacks if _is_beside_others(stack)) / _SAMPLES_PER_SECOND
    return seconds["all"] / rounds, 1 - seconds["shared"] / seconds["all"], held / seconds["all"]


def measure(path: str, name: str, threads: str, rounds: str, output: str) -> None:
    jobs_on(path, 1)[name]()  # The imports are no part of it.
    Path(output).write_text(json.dumps(_sampled(jobs_on(path, int(threads))[name], int(rounds))))


def report(setup: Setup) -> list[str]:
    threads, spy, rows = max(2, len(os.sched_getaffinity(0))), program("py-spy"), []
    on_one = jobs_on(setup.lineitem, 1)
    for name, job in jobs_on(setup.lineitem, threads).items():
        expect(job(), on_one[name](), name)
        if spy and not setup.quick:
            seconds, alone, held = _shares(setup, name, threads, spy)
            rows.append((name, 1e3 * seconds, 100 * alone, 100 * held, 100 * (alone + held)))
    note = (
        f"The shares of CPU time that more cores cannot shorten, on lineitem.csv with {threads} threads. "
        "The time with the GIL is sampled by py-spy."
    )
    header = ["Job", "CPU, ms", "On one thread, %", "With the GIL beside other threads, %", "Together, %"]
    return [section("The serial share", note, header, rows)]
