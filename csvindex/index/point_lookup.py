"""One lookup as one native call, from the key object through the tree and a page to the array of offsets."""

import functools
from collections.abc import Callable
from typing import Any

from csvindex.btree.page_keys import compare, find_slot
from csvindex.btree.page_lists import SHORT, open_list, read_short_list
from csvindex.index.segment import Segment
from csvindex.keys.codec import ABSENT_KEY
from csvindex.keys.format import ENCODED, EXACT, INT, TRIMMED
from csvindex.keys.ints import int_key_parts
from csvindex.keys.text import is_blank_at
from csvindex.lists import LAYOUTS
from csvindex.lists.decode import nodes_reader
from csvindex.lists.layout import Layout
from csvindex.native.calls import (
    ascii_bytes,
    call_with,
    content_of,
    get_entry,
    int_value,
    is_int,
    is_text,
    release,
    retain,
    short_bytes,
)
from csvindex.native.jit import Kernel, brief_kernel, helper, variants
from csvindex.native.primitives import Bytes, NewArray, Reference, items_of, new_array, no_array
from csvindex.packing.varint import read_varint

_MANY_PAGES = -1


def point_lookup(segment: Segment, declined: bytes = ABSENT_KEY) -> Callable[[int, object], Any]:
    """A function from a key's form and the key to its offsets.

    Unless the form is ENCODED, it gives None for the key `declined`, and for any that Python must encode.
    """
    directory = segment.directory
    directory.warm()
    only_page = directory.pages[b""] if directory.num_pages == 1 else _MANY_PAGES
    look_up = _lookup_kernel(segment.layout).entry_point()
    return functools.partial(
        look_up, directory.data, directory.tree.maxKey, directory.pages, only_page, declined
    )


@helper
def _encoded(key: int, form: int) -> int:
    """A new reference to the key's bytes, or 0."""
    if form == ENCODED:
        retain(key)
        return key
    if form in (EXACT, TRIMMED) and is_text(key):
        return ascii_bytes(key)
    if form == INT and is_int(key):
        value = int_value(key)
        if value != -1:  # It also stands for an int that is too large.
            tag, word, size = int_key_parts(value)
            return short_bytes(tag, word, size)
    return 0


@helper
def _is_declined(key: bytes, form: int, declined: bytes) -> bool:
    size = len(key)
    if form == TRIMMED and size and (is_blank_at(key, 0) or is_blank_at(key, size - 1)):
        return True
    return form != ENCODED and size == len(declined) and not compare(declined, 0, size, key, 0, size)[0]


@helper
def _page_of(key: int, floor: int, pages: int) -> int:
    first_key = call_with(floor, key)
    position = get_entry(pages, first_key)
    page = int_value(position)
    release(position)
    release(first_key)
    return page


@variants(LAYOUTS.values())
def _lookup_kernel(layout: Layout) -> Kernel:
    read_nodes, has_short_lists = nodes_reader(layout), layout.short_values > 0

    @brief_kernel
    def look_up(
        data: Bytes,
        floor: Reference,
        pages: Reference,
        only_page: int,
        declined: bytes,
        form: int,
        key: Reference,
    ) -> NewArray:
        encoded = _encoded(key, form)
        if not encoded or _is_declined(content_of(encoded), form, declined):
            release(encoded)
            return no_array()
        page = _page_of(encoded, floor, pages) if only_page == _MANY_PAGES else only_page
        content = content_of(encoded)
        slot = find_slot(data, page, content, 0, len(content))
        release(encoded)
        count, position = open_list(data, page, slot) if slot >= 0 else (0, SHORT)
        out = new_array(count)
        if position != SHORT:
            read_nodes(data, read_varint(data, position)[1], count, items_of(out), 0)
        elif has_short_lists and count:
            read_short_list(data, page, slot, count, items_of(out), 0)
        return out

    return look_up
