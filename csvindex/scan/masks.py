"""What both ways of marking do with the masks of 64 bytes."""

from csvindex.native.jit import helper
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    count_ones,
    match_mask,
    set_item,
    trailing_zeros,
    without_lowest_one,
)
from csvindex.scan.syntax import CR, LF, SPACE, TAB


@helper
def breaks_at(text: Bytes, position: int) -> int:
    return match_mask(text, position, LF) | match_mask(text, position, CR)


@helper
def blanks_at(text: Bytes, position: int) -> int:
    return match_mask(text, position, SPACE) | match_mask(text, position, TAB)


@helper
def without_filler(last_mask: int, size: int) -> int:
    return last_mask & ~(-1 << (size & 63))


@helper
def list_starts(row_starts: int, position: int, starts: Int64s, slot: int) -> int:
    """Two starts are written even if there are none: a branch on their number would be mispredicted."""
    num_starts = slot + count_ones(row_starts)
    while True:
        set_item(starts, slot, position + trailing_zeros(row_starts))
        row_starts = without_lowest_one(row_starts)
        set_item(starts, slot + 1, position + trailing_zeros(row_starts))
        slot += 2
        if slot >= num_starts:
            return num_starts
        row_starts = without_lowest_one(row_starts)
