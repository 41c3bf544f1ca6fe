"""Launching a kernel from a `.cu` file, with a warp for each unit of work."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

_LANES = 32
_WARPS_PER_THREAD_BLOCK = 8


@functools.cache
def _raw_kernel(cupy: Any, source: Path, name: str) -> Any:
    return cupy.RawKernel(source.read_text(encoding="ascii"), name)


def launch_warps(cupy: Any, source: Path, name: str, num_warps: int, *arguments: Any) -> None:
    """Start at least `num_warps` warps, from 1 to 2**33. In the kernel, any spare warps must return at once.

    CuPy does not compare arguments with the kernel's parameters, and ignores strides. So every integer
    is passed as a `long long`, and every array must be contiguous.
    """
    grid, block = (-(-num_warps // _WARPS_PER_THREAD_BLOCK),), (_LANES * _WARPS_PER_THREAD_BLOCK,)
    typed = tuple(np.int64(each) if isinstance(each, int) else each for each in arguments)
    _raw_kernel(cupy, source, name)(grid, block, typed)
