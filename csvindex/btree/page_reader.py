"""Finding a key's page and place, and reading many keys of many pages at once."""

from typing import NamedTuple

import numpy as np

from csvindex.btree.page_keys import compare, count_below, find_slot, spell_page, spelled_bytes
from csvindex.btree.page_lists import open_list
from csvindex.btree.pages import (
    ABSENT,
    BLOCK_BOUNDS,
    GAP_BOUNDS,
    HEADER_BYTES,
    KEYS,
    LIST_BOUNDS,
    SLOT_BITS,
    Slots,
    column_start,
    first_key,
    num_keys_in,
    open_column,
)
from csvindex.btree.sort import leading_word
from csvindex.native.jit import brief_kernel, helper, kernel
from csvindex.native.memory import Spans, spans_of
from csvindex.native.primitives import PADDING, Bytes, Int64s, item, prefetch
from csvindex.packing.line import line_value
from csvindex.packing.pfor import BLOCK_VALUES

BRANCH_PAGES = 256  # The tree finds a branch of this many pages, and `find_page` searches the branch.
_LOOKAHEAD = 4


class PageSizes(NamedTuple):
    """A number for each page."""

    starts: Int64s  # Of its first byte, which lies before its position.
    num_keys: Int64s
    num_gaps: Int64s
    key_bytes: Int64s  # No fewer than its keys take when they are spelled out.
    list_bytes: Int64s


@helper
def page_start(data: Bytes, page: int) -> int:
    return page + line_value(data, open_column(data, page, LIST_BOUNDS), 0)


@kernel
def _measure(data: Bytes, pages: Int64s, with_keys: bool, sizes: PageSizes) -> None:
    for number in range(len(pages)):
        page = pages[number]
        count, start = num_keys_in(data, page), page_start(data, page)
        num_gaps = line_value(data, open_column(data, page, GAP_BOUNDS), count)
        num_blocks = (num_gaps + BLOCK_VALUES - 1) // BLOCK_VALUES
        blocks_end = page + line_value(data, open_column(data, page, BLOCK_BOUNDS), num_blocks)
        sizes.starts[number], sizes.num_keys[number], sizes.num_gaps[number] = start, count, num_gaps
        sizes.key_bytes[number] = spelled_bytes(data, page) if with_keys else 0
        sizes.list_bytes[number] = blocks_end - start + column_start(data, page, KEYS) - page - HEADER_BYTES


def page_sizes(data: Bytes, pages: Int64s, *, with_keys: bool) -> PageSizes:
    """Without `with_keys`, the slowest to find, `key_bytes`, is left at 0."""
    sizes = PageSizes(*np.empty((len(PageSizes._fields), len(pages)), np.int64))
    _measure(data, pages, with_keys, sizes)
    return sizes


@kernel
def _find_first_keys(pages: Int64s, keys: Spans) -> None:
    for number in range(len(pages)):
        keys.starts[number], keys.ends[number] = first_key(keys.data, pages[number])


def first_keys(data: Bytes, pages: Int64s) -> Spans:
    keys = Spans(data, np.empty(len(pages), np.int64), np.empty(len(pages), np.int64))
    _find_first_keys(pages, keys)
    return keys


@kernel
def _find_first_words(data: Bytes, pages: Int64s, words: Int64s) -> None:
    for number in range(len(pages)):
        start, end = first_key(data, pages[number])
        words[number] = leading_word(data, start, end)


def first_words(data: Bytes, pages: Int64s) -> Int64s:
    words = np.empty_like(pages)
    _find_first_words(data, pages, words)
    return words


@helper
def _first_from(words: Int64s, low: int, high: int, word: int) -> int:
    """The first page from `low` whose word is at least `word`, or else `high`. It needs `low < high`."""
    num_left = high - low
    while num_left > 1:  # Without a branch to mispredict.
        half = num_left >> 1
        low += half & -(item(words, low + half - 1) < word)
        num_left -= half
    return low + (item(words, low) < word)


@helper
def find_page(
    data: Bytes, positions: Int64s, words: Int64s, low: int, high: int, key: Bytes, start: int, end: int
) -> int:
    """The position of the one page, from `low` to below `high`, that may hold `key[start:end]`.

    `words` has the leading bytes of each page's first key, or is empty. Only where they tie is a page read.
    """
    if len(words) and high - low > 1:
        word, stop = leading_word(key, start, end), high
        high = _first_from(words, low, stop, word)
        low = max(high - 1, low)
        if high < stop and item(words, high) == word:
            high = _first_from(words, high, stop, word + 1)
    while high - low > 1:
        middle = (low + high) >> 1
        own_start, own_end = first_key(data, item(positions, middle))
        is_at_most = compare(data, own_start, own_end, key, start, end)[0] <= 0
        low, high = (middle, high) if is_at_most else (low, middle)
    return item(positions, low)


@kernel
def find_pages(data: Bytes, positions: Int64s, words: Int64s, keys: Spans, found: Int64s) -> None:
    for key in range(len(found)):
        start, end = item(keys.starts, key), item(keys.ends, key)
        found[key] = find_page(data, positions, words, 0, len(positions), keys.data, start, end)


@brief_kernel
def count_rows(data: Bytes, positions: Int64s, words: Int64s, first_page: int, padded_key: bytes) -> int:
    """The length of the key's list. `first_page` is that of the key's branch."""
    size, stop = len(padded_key) - PADDING, min(first_page + BRANCH_PAGES, len(positions))
    page = find_page(data, positions, words, first_page, stop, padded_key, 0, size)  # type: ignore[arg-type]
    slot = find_slot(data, page, padded_key, 0, size)  # type: ignore[arg-type]
    return open_list(data, page, slot)[0] if slot >= 0 else 0


@kernel
def find_places(data: Bytes, keys: Spans, found: Int64s) -> None:
    """`found` has the position of each key's page, and is given the key's place or ABSENT."""
    for key in range(len(found)):
        coming = item(found, min(key + _LOOKAHEAD, len(found) - 1))
        prefetch(data, coming - 8)
        prefetch(data, coming + 56)
        page = item(found, key)
        slot = find_slot(data, page, keys.data, item(keys.starts, key), item(keys.ends, key))
        found[key] = page << SLOT_BITS | slot if slot >= 0 else ABSENT


@kernel
def _count_below(data: Bytes, pages: Int64s, which: Int64s, key: Spans, counts: Int64s) -> None:
    for number in which:
        counts[number] = count_below(data, pages[number], key.data, key.starts[0], key.ends[0])


def slots_between(
    data: Bytes, pages: Int64s, num_keys: Int64s, low: tuple[bytes, Int64s], high: tuple[bytes | None, Int64s]
) -> Slots:
    """The keys from `low` to below `high`. Each comes with the numbers of the pages that it may cut."""
    slots = Slots(pages, np.zeros_like(pages), num_keys.copy())
    for (key, which), counts in ((low, slots.firsts), (high, slots.stops)):
        if key is not None and len(which):
            _count_below(data, pages, which, spans_of([key]), counts)
    np.maximum(slots.firsts, slots.stops, out=slots.stops)
    return slots


def places_of(slots: Slots) -> Int64s:
    counts = slots.stops - slots.firsts
    bases = (slots.pages << SLOT_BITS) + slots.stops - np.cumsum(counts)
    return np.repeat(bases, counts) + np.arange(counts.sum())


@kernel
def _spell(data: Bytes, slots: Slots, out: Bytes, ends: Int64s) -> None:
    number = at = 0
    for index in range(len(slots.pages)):
        first, stop = slots.firsts[index], slots.stops[index]
        if first < stop:
            at = spell_page(data, slots.pages[index], first, stop, out, ends, number, at)
            number += stop - first


def spelled_keys(data: Bytes, slots: Slots, key_bytes: int) -> Spans:
    """`key_bytes` is that of the whole pages."""
    bounds = np.empty(int(slots.stops.sum() - slots.firsts.sum()) + 1, np.int64)
    out, bounds[0] = np.empty(key_bytes + 2 * PADDING, np.uint8), 0
    _spell(data, slots, out, bounds[1:])
    return Spans(out[: bounds[-1] + PADDING], bounds[:-1], bounds[1:])
