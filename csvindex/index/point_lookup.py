"""One lookup as one native call, from the key object through the tree and a page to the array of offsets."""

import functools
from collections.abc import Callable
from typing import Any

from csvindex.btree.directory import KEY_PADDING
from csvindex.btree.page_keys import compare, find_slot
from csvindex.btree.page_lists import SHORT, open_list, read_short_list
from csvindex.btree.page_reader import BRANCH_PAGES, find_page
from csvindex.index.segment import Segment
from csvindex.keys.format import ENCODED, EXACT, INT, TRIMMED
from csvindex.keys.ints import int_key_parts
from csvindex.keys.text import is_blank_at
from csvindex.lists import LAYOUTS
from csvindex.lists.decode import nodes_reader
from csvindex.lists.layout import Layout
from csvindex.native.calls import (
    call_with,
    content_of,
    copy_ascii,
    get_entry,
    int_value,
    is_bytes,
    is_int,
    is_text,
    new_bytes,
    release,
)
from csvindex.native.jit import Kernel, brief_kernel, helper, variants
from csvindex.native.primitives import (
    PADDING,
    STACK_WORDS,
    Bytes,
    Int64s,
    NewArray,
    Reference,
    items_of,
    new_array,
    no_array,
    stack_bytes,
    store_byte,
    store_word,
)
from csvindex.packing.varint import read_varint

_MOST_COPIED_BYTES = 8 * STACK_WORDS - PADDING


def by_object(segment: Segment, declined: bytes | None) -> Callable[[int, object], Any]:
    """Make a function that takes `KeyFormat.form` and a key, and returns the key's offsets.

    That function returns None for a key whose bytes are `declined`, and for any key that Python must encode.
    """
    look_up = _lookup_kernel(segment.layout).entry_point()
    padded = None if declined is None else declined + KEY_PADDING
    return functools.partial(look_up, segment.directory.data, *segment.directory.warm(), padded)


def by_bytes(segment: Segment) -> Callable[[bytes], Int64s]:
    look_up = by_object(segment, None)
    return lambda key: look_up(ENCODED, key + KEY_PADDING)


@helper
def _encoded(key: int, form: int, room: Bytes) -> tuple[Bytes, int]:
    """Return the key's padded bytes and its size. The size is -1 if Python must encode the key."""
    if form == ENCODED:
        padded = content_of(key)
        return padded, len(padded) - PADDING
    size = -1
    if form in (EXACT, TRIMMED) and is_text(key):
        size = copy_ascii(key, room, _MOST_COPIED_BYTES)
        if form == TRIMMED and size > 0 and (is_blank_at(room, 0) or is_blank_at(room, size - 1)):
            size = -1
    elif form == INT and is_int(key):
        value = int_value(key)
        if value != -1:  # An int beyond int64 also reads as -1, so Python encodes both.
            tag, word, size = int_key_parts(value)
            store_byte(room, 0, tag)
            store_word(room, 1, word)
    return room, size


@helper
def _equals(padded_key: int, key: Bytes, size: int) -> bool:
    other = content_of(padded_key)
    return compare(other, 0, len(other) - PADDING, key, 0, size)[0] == 0


@helper
def _first_page(key: Bytes, size: int, floor: int, first_pages: int) -> int:
    """The first page of the key's branch: `first_pages[floor(key)]`."""
    wanted = new_bytes(key, size)
    fence = call_with(floor, wanted)
    number = get_entry(first_pages, fence)
    first_page = int_value(number)
    for reference in (wanted, fence, number):
        release(reference)
    return first_page


@variants(LAYOUTS.values())
def _lookup_kernel(layout: Layout) -> Kernel:
    read_nodes, has_short_lists = nodes_reader(layout), layout.short_values > 0

    @brief_kernel
    def look_up(
        data: Bytes,
        positions: Int64s,
        words: Int64s,
        floor: Reference,
        first_pages: Reference,
        declined: Reference,
        form: int,
        key: Reference,
    ) -> NewArray:
        encoded, size = _encoded(key, form, stack_bytes())
        if size < 0 or (is_bytes(declined) and _equals(declined, encoded, size)):
            return no_array()
        first = _first_page(encoded, size, floor, first_pages) if len(positions) > BRANCH_PAGES else 0
        page = find_page(
            data, positions, words, first, min(first + BRANCH_PAGES, len(positions)), encoded, 0, size
        )
        slot = find_slot(data, page, encoded, 0, size)
        count, position = open_list(data, page, slot) if slot >= 0 else (0, SHORT)
        out = new_array(count)
        if position != SHORT:
            read_nodes(data, read_varint(data, position)[1], count, items_of(out), 0)
        elif has_short_lists and count:
            read_short_list(data, page, slot, count, items_of(out), 0)
        return out

    return look_up
