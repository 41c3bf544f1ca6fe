"""`lookup_many` on the CPU and on a GPU, by batch size: where "auto" should switch."""

import functools
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from csvindex import build_index
from csvindex.gpu.device import describe_device, find_cupy
from csvindex.lists.gpu import MIN_GPU_VALUES

_HEADINGS = ("column", "layout", "offsets", "CPU", "GPU, first call", "GPU", "GPU, `to_host=False`")


def report(lineitem: Path, fielding: Path, *, quick: bool) -> str:
    cupy, absence = find_cupy()
    if cupy is None:
        return f"The GPU path was not run or timed, because there is no device: {absence}.\n"
    columns = [(fielding, "teamID")]
    if not quick:
        columns += [(lineitem, "l_shipmode"), (lineitem, "l_suppkey"), (lineitem, "l_partkey")]
    table = [_HEADINGS, ("---",) * 2 + ("---:",) * 5]
    for path, column in columns:
        for layout in ("scary", "scary+"):
            table += _rows(path, column, layout, quick)
    return (
        f"`lookup_many` on {describe_device()}, in milliseconds, best of {_repeats(quick)}. "
        "A first call also finds and uploads the blocks; starting CUDA and compiling are left out. "
        f'"auto" switches at {MIN_GPU_VALUES:,} offsets.\n\n'
        + "".join(f"| {' | '.join(row)} |\n" for row in table)
    )


def _rows(path: Path, column: str, layout: str, quick: bool) -> Iterator[tuple[str, ...]]:
    index = build_index(path, column, layout=layout)
    keys = list(index)
    index.lookup_many([], device="gpu")  # Starts CUDA and compiles, and uploads nothing of this index.
    first_call = _milliseconds(functools.partial(index.lookup_many, keys, device="gpu"), 1)
    for batch in [keys, keys[: -(-len(keys) // 8)], *([] if quick else [keys * 8])]:
        look_up = functools.partial(index.lookup_many, batch)
        expected = look_up(device="cpu")[0]
        if not np.array_equal(look_up(device="gpu")[0], expected):
            raise AssertionError(f"the GPU's offsets for {column} in {layout} are not the CPU's")
        cpu, gpu, kept = (
            _milliseconds(functools.partial(look_up, device=device, to_host=to_host), _repeats(quick))
            for device, to_host in (("cpu", True), ("gpu", True), ("gpu", False))
        )
        yield f"`{column}`", layout, f"{len(expected):,}", cpu, first_call if batch is keys else "", gpu, kept


def _repeats(quick: bool) -> int:
    return 1 if quick else 5


def _milliseconds(work: Callable[[], object], repeats: int) -> str:
    """`lookup_many` waits for the device, so the host's clock is enough."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return f"{1e3 * min(times):.2f}"
