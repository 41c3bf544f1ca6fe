"""Writing sorted keys and their lists as the pages that `pages.py` describes."""

from typing import NamedTuple

import numpy as np

from csvindex.btree.page_keys import FRONT_CODED, RESTART_KEYS, Form, as_number, form_word
from csvindex.btree.page_lists import MAX_SHORT_VALUES
from csvindex.btree.pages import (
    BLOCK_BOUNDS,
    COLUMN_STARTS,
    FIRST_KEY_SIZE,
    FIRSTS,
    GAP_BOUNDS,
    HEADER_BYTES,
    KEYS,
    LIST_BOUNDS,
    PAGE_KEYS,
    SHARED,
    Pages,
)
from csvindex.lists.pieces import LONG, JoinedLists
from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.memory import Spans, common_length, copy_bytes
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64s,
    bit_width,
    item,
    load_word,
    prefetch,
    set_item,
    store_byte,
    store_word,
    swap_bytes,
)
from csvindex.packing.bits import low_mask
from csvindex.packing.line import MAX_HEADER_BYTES, MAX_VALUE_BITS, fit_line, write_line
from csvindex.packing.pfor import BLOCK_VALUES, MAX_BLOCK_BYTES, write_block

# A page ends early once its keys and long lists have this many bytes, which bounds a merge's steps.
PAGE_BYTES = 256 << 10
_SURELY_SMALL_BITS = 24  # Front coding never beats keys that are stored as numbers of so few bits.
_FRONT_CODED_BITS = 9  # About what a front-coded key takes in the two columns, and for the restarts.
_MAX_PREFIX_BYTES = 2**31 - 1


class Chosen(NamedTuple):
    """Ascending keys: the i-th is key number `order[groups[i]]`. `groups` has one spare entry at its end."""

    order: Int64s
    groups: Int64s


class _Scratch(NamedTuple):
    """One page's keys, and its columns before they are packed."""

    starts: Int64s
    sizes: Int64s
    gaps: Int64s
    gap_bounds: Int64s
    firsts: Int64s
    list_bounds: Int64s
    block_bounds: Int64s
    keys: Int64s
    shared: Int64s


@helper
def _take_keys(keys: Spans, chosen: Chosen, first: int, count: int, scratch: _Scratch) -> None:
    for slot in range(count):
        key = item(chosen.order, item(chosen.groups, first + slot))
        start = item(keys.starts, key)
        prefetch(keys.data, start)
        set_item(scratch.starts, slot, start)
        set_item(scratch.sizes, slot, item(keys.ends, key) - start)


@helper
def _take_lists(
    lists: JoinedLists,
    first: int,
    most: int,
    long: int,
    page_bytes: int,
    scratch: _Scratch,
    out: Bytes,
    at: int,
) -> tuple[int, int, int]:
    """Write the long lists and note the rest. Returns how many keys fit, the next long list, and `at`."""
    values, bounds = lists.values, lists.bounds
    count = num_gaps = offset = 0
    room = at + page_bytes
    while count < most and at < room:
        start, end = item(bounds, first + count), item(bounds, first + count + 1)
        set_item(scratch.gap_bounds, count, num_gaps)
        set_item(scratch.list_bounds, count, at)
        if end - start > lists.most_short:
            position = lists.long.starts[long]
            at = copy_bytes(out, at, lists.long.data, position, lists.long.ends[long] - position)
            long += 1
        else:
            size, start = end - start, start & LONG - 1
            offset = item(values, start)
            # The first gap is written even if the list has none, which spares a branch.
            set_item(scratch.gaps, num_gaps, item(values, start + 1) - offset)
            for gap in range(1, size - 1):
                set_item(
                    scratch.gaps, num_gaps + gap, item(values, start + gap + 1) - item(values, start + gap)
                )
            num_gaps += size - 1
        set_item(scratch.firsts, count, offset)  # A long list repeats the last entry, which costs no bits.
        room -= item(scratch.sizes, count)
        count += 1
    set_item(scratch.gap_bounds, count, num_gaps)
    set_item(scratch.list_bounds, count, at)
    return count, long, at


@helper
def _write_gaps(scratch: _Scratch, num_gaps: int, threshold: float, out: Bytes, at: int) -> tuple[int, int]:
    """Pack the short lists' gaps into blocks. Returns the number of blocks, and their end."""
    num_blocks = 0
    for gap in range(0, num_gaps, BLOCK_VALUES):
        set_item(scratch.block_bounds, num_blocks, at)
        at = write_block(scratch.gaps, gap, min(BLOCK_VALUES, num_gaps - gap), threshold, out, at)
        num_blocks += 1
    set_item(scratch.block_bounds, num_blocks, at)
    return num_blocks, at


@helper
def _fold(word: int, is_and: bool) -> int:
    """The AND, or else the OR, of a word's eight bytes."""
    for shift in (32, 16, 8):
        word = word & word >> shift if is_and else word | word >> shift
    return word & 0xFF


@helper
def _as_numbers(data: Bytes, count: int, prefix_size: int, scratch: _Scratch) -> Form:
    """Write the keys as numbers to `scratch.keys`. Returns their form: FRONT_CODED if they do not fit."""
    least = most = item(scratch.sizes, 0) - prefix_size
    for slot in range(count):
        size = item(scratch.sizes, slot) - prefix_size
        least, most = min(least, size), max(most, size)
    if most > 8:
        return FRONT_CODED, 0, 0, 0, 0
    in_any, in_all = 0, -1
    for slot in range(count):
        mask = low_mask(8 * (item(scratch.sizes, slot) - prefix_size))
        word = load_word(data, item(scratch.starts, slot) + prefix_size) & mask
        in_any, in_all = in_any | word, in_all & (word | ~mask)
        set_item(scratch.keys, slot, swap_bytes(word))
    bits = bit_width(_fold(in_any, False) ^ _fold(in_all, True))
    form = bits, max(most, 1), bit_width(most - least), least, _fold(in_all, True) & ~low_mask(bits)
    if bits * form[1] + form[2] > MAX_VALUE_BITS:
        return FRONT_CODED, 0, 0, 0, 0
    for slot in range(count):
        size = item(scratch.sizes, slot) - prefix_size
        set_item(scratch.keys, slot, as_number(item(scratch.keys, slot), size, form))
    return form


@helper
def _favours_front_coding(count: int, prefix_size: int, form: Form, scratch: _Scratch) -> bool:
    """Whether front coding would be smaller than the numbers, judged by where neighbouring ones differ."""
    bits, depth, length_bits, _, _ = form
    if bits * depth + length_bits <= _SURELY_SMALL_BITS:
        return False
    differing_bits = missing_bytes = 0
    for slot in range(1, count):
        differing_bits += bit_width((item(scratch.keys, slot) ^ item(scratch.keys, slot - 1)) >> length_bits)
        missing_bytes += prefix_size + depth - item(scratch.sizes, slot)
    suffix_bytes = differing_bits // bits + count // 2 - missing_bytes
    return 8 * suffix_bytes + _FRONT_CODED_BITS * count < count * fit_line(scratch.keys, count)[0]


@helper
def _write_keys(data: Bytes, count: int, scratch: _Scratch, out: Bytes, at: int) -> tuple[Form, int, int]:
    """Write any suffixes and the first key. Returns the form, the prefix's size and the page's position."""
    start, size = item(scratch.starts, 0), item(scratch.sizes, 0)
    most = min(size, item(scratch.sizes, count - 1), _MAX_PREFIX_BYTES)
    prefix_size = common_length(data, start, data, item(scratch.starts, count - 1), most)
    form = _as_numbers(data, count, prefix_size, scratch)
    if form[0] == FRONT_CODED or _favours_front_coding(count, prefix_size, form, scratch):
        form, last_start, last_size = (FRONT_CODED, 0, 0, 0, 0), 0, 0
        for slot in range(count):
            rest = item(scratch.starts, slot) + prefix_size
            rest_size = item(scratch.sizes, slot) - prefix_size
            shared = common_length(data, last_start, data, rest, min(rest_size, last_size))
            shared = shared if slot & RESTART_KEYS - 1 else 0
            set_item(scratch.shared, slot, shared)
            set_item(scratch.keys, slot, at)
            at = copy_bytes(out, at, data, rest + shared, rest_size - shared)
            last_start, last_size = rest, rest_size
        set_item(scratch.keys, count, at)
    return form, prefix_size, copy_bytes(out, at, data, start, size)


@rare_helper
def _write_column(
    values: Int64s, count: int, origin: int, column: int, page: int, out: Bytes, at: int
) -> int:
    """Subtract `origin` from the values and write them. The page's header records where they start."""
    if column:
        store_byte(out, page + COLUMN_STARTS + 2 * column - 2, at - page)
        store_byte(out, page + COLUMN_STARTS + 2 * column - 1, at - page >> 8)
    for index in range(count if origin else 0):
        set_item(values, index, item(values, index) - origin)
    return write_line(values, count, fit_line(values, count), out, at)


@kernel
def _write_pages(
    keys: Spans,
    chosen: Chosen,
    lists: JoinedLists,
    threshold: float,
    page_bytes: int,
    scratch: _Scratch,
    pages: Pages,
) -> tuple[int, int]:
    """Write the chosen keys and their lists to `pages`. Returns the number of pages, and their size."""
    out, first, long, at, num_pages = pages.data, 0, 0, 0, 0
    while first < len(chosen.groups) - 1:
        most = min(PAGE_KEYS, len(chosen.groups) - 1 - first)
        _take_keys(keys, chosen, first, most, scratch)
        count, long, at = _take_lists(lists, first, most, long, page_bytes, scratch, out, at)
        num_blocks, at = _write_gaps(scratch, item(scratch.gap_bounds, count), threshold, out, at)
        form, prefix_size, page = _write_keys(keys.data, count, scratch, out, at)
        store_word(out, page, form_word(count, form, prefix_size))
        store_word(out, page + FIRST_KEY_SIZE, item(scratch.sizes, 0))
        store_word(out, page + FIRST_KEY_SIZE + 8, 0)
        at = _write_column(scratch.gap_bounds, count + 1, 0, GAP_BOUNDS, page, out, page + HEADER_BYTES)
        at = _write_column(scratch.firsts, count, 0, FIRSTS, page, out, at)
        at = _write_column(scratch.list_bounds, count + 1, page, LIST_BOUNDS, page, out, at)
        at = _write_column(scratch.block_bounds, num_blocks + 1, page, BLOCK_BOUNDS, page, out, at)
        if form[0] == FRONT_CODED:
            at = _write_column(scratch.keys, count + 1, page, KEYS, page, out, at)
            at = _write_column(scratch.shared, count, 0, SHARED, page, out, at)
        else:
            at = _write_column(scratch.keys, count, 0, KEYS, page, out, at)
        pages.positions[num_pages] = page
        first, num_pages = first + count, num_pages + 1
    return num_pages, at


def write_pages(keys: Spans, chosen: Chosen, lists: JoinedLists, threshold: float) -> Pages:
    """Write pages in which the i-th chosen key has list i. The result is not padded.

    The keys' bytes must not overlap in `keys.data`, whose length bounds the room that they need.
    """
    count, num_gaps = len(chosen.groups) - 1, int(lists.bounds[-1]) % LONG
    key_bytes = len(keys.data)
    content_bytes = key_bytes + int(lists.long.ends.sum() - lists.long.starts.sum())
    num_pages = count // PAGE_KEYS + content_bytes // PAGE_BYTES + 1
    page_bytes = HEADER_BYTES + 6 * (MAX_HEADER_BYTES + 16) + MAX_BLOCK_BYTES
    block_bytes = (MAX_BLOCK_BYTES + 8) * num_gaps // BLOCK_VALUES
    size = content_bytes + key_bytes + block_bytes + 5 * 8 * count + page_bytes * num_pages + PADDING
    pages = Pages(np.empty(size, np.uint8), np.empty(num_pages, np.int64))
    starts, sizes, *columns = np.empty((8, PAGE_KEYS + 1), np.int64)
    scratch = _Scratch(starts, sizes, np.empty(PAGE_KEYS * MAX_SHORT_VALUES, np.int64), *columns)
    num_pages, size = _write_pages(keys, chosen, lists, threshold, PAGE_BYTES, scratch, pages)
    return Pages(pages.data[:size], pages.positions[:num_pages])
