"""The lists of a page's keys.

A long list is packed as its layout says, and lies before the page. A short one is spread over the page: its
first offset is in one column, and its gaps follow those of the lists before it, in PForDelta blocks of 32.
"""

from csvindex.btree.pages import (
    BLOCK_BOUNDS,
    FIRSTS,
    GAP_BOUNDS,
    LIST_BOUNDS,
    PAGE_KEYS,
    SLOT_BITS,
    Slots,
    open_column,
)
from csvindex.lists.pieces import Pieces
from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.primitives import Bytes, Int64s, item, prefetch, set_item
from csvindex.packing.line import line_value
from csvindex.packing.pfor import BLOCK_VALUES, LANE_BITS, read_lanes
from csvindex.packing.varint import read_varint

SHORT = -1  # A short list has this where a long list has its position.
MAX_SHORT_VALUES = BLOCK_VALUES + 1
_LOOKAHEAD = 8


@helper
def open_list(data: Bytes, page: int, slot: int) -> tuple[int, int]:
    """The number of offsets, and the position of the packed list or SHORT."""
    lists = open_column(data, page, LIST_BOUNDS)
    start = line_value(data, lists, slot)
    if start < line_value(data, lists, slot + 1):
        return read_varint(data, page + start)[0], page + start
    gaps = open_column(data, page, GAP_BOUNDS)
    return line_value(data, gaps, slot + 1) - line_value(data, gaps, slot) + 1, SHORT


@rare_helper
def _add_gaps(data: Bytes, page: int, gap: int, stop: int, out: Int64s, at: int) -> None:
    """Write the offsets that follow `out[at]`, from the page's gaps numbered `gap` up to `stop`."""
    blocks, target = open_column(data, page, BLOCK_BOUNDS), at + 1
    while gap < stop:
        block, lane = gap >> LANE_BITS, gap & BLOCK_VALUES - 1
        count = min(stop - gap, BLOCK_VALUES - lane)
        start, end = page + line_value(data, blocks, block), page + line_value(data, blocks, block + 1)
        read_lanes(data, start, end, lane, count, out, target)
        gap, target = gap + count, target + count
    offset = item(out, at)
    for position in range(at + 1, target):
        offset += item(out, position)
        set_item(out, position, offset)


@helper
def read_short_list(data: Bytes, page: int, slot: int, count: int, out: Int64s, at: int) -> None:
    set_item(out, at, line_value(data, open_column(data, page, FIRSTS), slot))
    if count > 1:
        gap = line_value(data, open_column(data, page, GAP_BOUNDS), slot)
        _add_gaps(data, page, gap, gap + count - 1, out, at)


@kernel
def open_lists(data: Bytes, places: Int64s, counts: Int64s, positions: Int64s) -> None:
    """Apply `open_list` to each place. An absent key gets an empty short list."""
    for number in range(len(places)):
        prefetch(data, item(places, min(number + _LOOKAHEAD, len(places) - 1)) >> SLOT_BITS)
        place = item(places, number)
        counts[number], positions[number] = (
            open_list(data, place >> SLOT_BITS, place & PAGE_KEYS - 1) if place >= 0 else (0, SHORT)
        )


@kernel
def read_short_lists(
    data: Bytes, places: Int64s, counts: Int64s, positions: Int64s, targets: Int64s, out: Int64s
) -> None:
    """Write each list that `open_lists` found short to `out`, from its target on."""
    for number in range(len(places)):
        prefetch(data, item(places, min(number + _LOOKAHEAD, len(places) - 1)) >> SLOT_BITS)
        place, count = item(places, number), item(counts, number)
        if count and item(positions, number) == SHORT:
            read_short_list(
                data, place >> SLOT_BITS, place & PAGE_KEYS - 1, count, out, item(targets, number)
            )


@kernel
def read_pieces(slots: Slots, pieces: Pieces) -> None:
    """Describe each key's list as a piece, for a merge.

    A long list stays in the pages, which are `pieces.data`. A short one is decoded into `pieces.values`.
    """
    data, number, size = pieces.data, 0, 0
    for index in range(len(slots.pages)):
        page, first = slots.pages[index], slots.firsts[index]
        lists, gaps = open_column(data, page, LIST_BOUNDS), open_column(data, page, GAP_BOUNDS)
        firsts = open_column(data, page, FIRSTS)
        start = line_value(data, lists, first)
        gap = line_value(data, gaps, first)
        for slot in range(first, slots.stops[index]):
            end, stop = line_value(data, lists, slot + 1), line_value(data, gaps, slot + 1)
            if start < end:
                set_item(pieces.starts, number, ~(page + start))
                set_item(pieces.ends, number, page + end)
            else:
                set_item(pieces.values, size, line_value(data, firsts, slot))
                if gap < stop:
                    _add_gaps(data, page, gap, stop, pieces.values, size)
                set_item(pieces.starts, number, size)
                size += stop - gap + 1
                set_item(pieces.ends, number, size)
            number, start, gap = number + 1, end, stop
