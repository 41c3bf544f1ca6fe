"""Arithmetic modulo 2**64. Numba tells LLVM that signed `+`, `-` and `*` never overflow; these may."""

import numpy as np

from csvindex.native.jit import helper


@helper
def wrapping_add(left: int, right: int) -> int:
    return int(np.int64(np.uint64(left) + np.uint64(right)))


@helper
def wrapping_subtract(left: int, right: int) -> int:
    return int(np.int64(np.uint64(left) - np.uint64(right)))


@helper
def wrapping_multiply(left: int, right: int) -> int:
    return int(np.int64(np.uint64(left) * np.uint64(right)))


@helper
def unsigned_magnitude(value: int) -> int:
    """The absolute value as an unsigned word, so that even -2**63 has one."""
    return wrapping_add(~value, 1) if value < 0 else value
