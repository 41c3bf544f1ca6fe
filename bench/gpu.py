"""`lookup_many` on the CPU and on a GPU, by batch size: where "auto" should switch."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.common import Setup, best_seconds, section, timed
from csvindex import build_index
from csvindex.gpu.device import describe_device, find_cupy
from csvindex.index.postings import MIN_GPU_VALUES

_HEADINGS = ("column", "layout", "offsets", "CPU", "GPU, first call", "GPU", "GPU, `to_host=False`")


def report(setup: Setup) -> list[str]:
    cupy, absence = find_cupy()
    if cupy is None:
        return [f"The GPU path was not run or timed, because there is no device: {absence}."]
    columns = [(setup.fielding, "teamID")]
    if not setup.quick:
        columns += [(setup.lineitem, column) for column in ("l_shipmode", "l_suppkey", "l_partkey")]
    rows = [
        row
        for path, column in columns
        for layout in ("scary", "scary+")
        for row in _rows(path, column, layout, setup)
    ]
    note = (
        f"On {describe_device()}, in milliseconds, best of {setup.rounds(5)}. A first call also finds and "
        'uploads the blocks; starting CUDA and compiling are left out. "auto" switches at '
        f"{MIN_GPU_VALUES:,} offsets."
    )
    return [section("`lookup_many`", note, _HEADINGS, rows)]


def _rows(path: Path, column: str, layout: str, setup: Setup) -> Iterator[tuple[object, ...]]:
    index = build_index(path, column, layout=layout)
    keys = list(index)
    index.lookup_many([], device="gpu")  # Starts CUDA and compiles, and uploads nothing of this index.
    first_call = 1e3 * timed(index.lookup_many, keys, device="gpu")[1]
    for batch in [keys, keys[: -(-len(keys) // 8)], *([] if setup.quick else [keys * 8])]:
        look_up = functools.partial(index.lookup_many, batch)
        expected = look_up(device="cpu")[0]
        if not np.array_equal(look_up(device="gpu")[0], expected):
            raise AssertionError(f"the GPU's offsets for {column} in {layout} are not the CPU's")
        cpu, gpu, kept = (
            1e3 * best_seconds(functools.partial(look_up, device=device, to_host=to_host), setup.rounds(5))
            for device, to_host in (("cpu", True), ("gpu", True), ("gpu", False))
        )
        yield f"`{column}`", layout, f"{len(expected):,}", cpu, first_call if batch is keys else "", gpu, kept
