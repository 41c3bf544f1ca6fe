"""Sets of rows as bits in int64 words, low bit first. The bits past the last row are zero."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import kernel
from csvindex.native.primitives import Int64s, count_ones, trailing_zeros, without_lowest_one

Mask = NDArray[np.bool_]


def num_words(num_rows: int) -> int:
    return (num_rows + 63) >> 6


def all_bits(num_rows: int) -> Int64s:
    bits = np.full(num_words(num_rows), -1, np.int64)
    if num_rows & 63:
        bits[-1] = (1 << (num_rows & 63)) - 1
    return bits


def to_bits(mask: Mask) -> Int64s:
    bits = np.zeros(num_words(len(mask)), np.int64)
    bits.view(np.uint8)[: (len(mask) + 7) >> 3] = np.packbits(mask, bitorder="little")
    return bits


def to_mask(bits: Int64s, num_rows: int) -> Mask:
    return np.unpackbits(bits.view(np.uint8), count=num_rows, bitorder="little").view(np.bool_)


@kernel
def count_bits(bits: Int64s) -> int:
    total = 0
    for word in bits:
        total += count_ones(word)
    return total


@kernel
def _list_bits(bits: Int64s, rows: Int64s) -> None:
    count = 0
    for number in range(len(bits)):
        word = bits[number]
        while word:
            rows[count] = 64 * number + trailing_zeros(word)
            word = without_lowest_one(word)
            count += 1


def rows_of(bits: Int64s) -> Int64s:
    rows = np.empty(count_bits(bits), np.int64)
    _list_bits(bits, rows)
    return rows


@kernel
def set_bits(bits: Int64s, rows: Int64s) -> None:
    for row in rows:
        bits[row >> 6] |= 1 << (row & 63)


@kernel
def keep_runs(bits: Int64s, lengths: Int64s, is_kept: Mask) -> None:
    """Clear the bits of the rows in each run that is not kept."""
    end = 0
    for run in range(len(lengths)):
        start, end = end, end + lengths[run]
        while start < end and not is_kept[run]:
            stop = min(end, (start | 63) + 1)
            bits[start >> 6] &= ~((-1 << (start & 63)) & ~(-2 << ((stop - 1) & 63)))
            start = stop


def spread(values: NDArray[Any], nulls: Mask | None) -> NDArray[Any]:
    if nulls is None:
        return values
    out = np.zeros(len(nulls), values.dtype)
    out[~nulls] = values
    return out
