"""The B-tree's leaves: up to 256 sorted keys and their lists, stored by column. docs/format.md has the bytes.

    page     long lists | blocks of gaps | key suffixes | first key | header | columns
                                                                    ^ the page's position
    header   the keys' form (8 bytes) | the first key's size (4) | where columns 1 to 5 start (2 each)

Each column is a line of `packing/line.py`, so a key is found, and its list is read, without decoding the
page. Positions inside a page are relative to the page, so it can be copied anywhere. A key's **place** is its
page's position times 256, plus its slot in the page.
"""

from typing import NamedTuple

from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, Int64s, load_byte, load_word
from csvindex.packing.line import Line, open_line

SLOT_BITS = 8
PAGE_KEYS = 1 << SLOT_BITS
ABSENT = -1

FIRST_KEY_SIZE, COLUMN_STARTS, HEADER_BYTES = 8, 12, 22
# A page's columns. The first four describe the lists, and the last two the keys.
GAP_BOUNDS, FIRSTS, LIST_BOUNDS, BLOCK_BOUNDS, KEYS, SHARED = range(6)


class Pages(NamedTuple):
    data: Bytes
    positions: Int64s


class Slots(NamedTuple):
    """Some keys of some pages: in page i, those from `firsts[i]` up to `stops[i]`."""

    pages: Int64s
    firsts: Int64s
    stops: Int64s


@helper
def num_keys_in(data: Bytes, page: int) -> int:
    return load_byte(data, page) + 1


@helper
def first_key(data: Bytes, page: int) -> tuple[int, int]:
    """The start and end of the page's first key."""
    return page - (load_word(data, page + FIRST_KEY_SIZE) & 0xFFFFFFFF), page


@helper
def column_start(data: Bytes, page: int, column: int) -> int:
    if column == 0:
        return page + HEADER_BYTES
    return page + (load_word(data, page + COLUMN_STARTS + 2 * column - 2) & 0xFFFF)


@helper
def open_column(data: Bytes, page: int, column: int) -> Line:
    return open_line(data, column_start(data, page, column))
