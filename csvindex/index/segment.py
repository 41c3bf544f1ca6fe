"""A segment: the keys and lists of one stretch of the file. It never changes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from csvindex.btree.directory import KEY_PADDING, Directory
from csvindex.btree.page_lists import SHORT, open_lists, read_short_lists
from csvindex.btree.page_reader import count_rows, page_sizes
from csvindex.btree.pages import Pages
from csvindex.lists.decode import lists_reader
from csvindex.lists.layout import Layout
from csvindex.native.memory import Spans, spans_of
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.records import record


class Sizes(NamedTuple):
    num_rows: int
    num_keys: int
    list_bytes: int


class OpenLists(NamedTuple):
    """The lists of the keys at some places of one segment."""

    places: Int64s
    counts: Int64s
    positions: Int64s  # Each packed list's position, or SHORT.


def closing_bytes(size: int, positions: Int64s) -> list[Bytes]:
    """What follows `size` bytes of pages in a segment's one allocation: padding, and the pages' positions."""
    return [np.zeros(PADDING + -size % 8, np.uint8), positions.view(np.uint8)]


@record(eq=False)
class Segment:
    layout: Layout
    directory: Directory
    sizes: Sizes

    @classmethod
    def of(cls, layout: Layout, content: Bytes, size: int, num_rows: int) -> "Segment":
        """Make a segment from `content`, which holds `size` bytes of pages and then their `closing_bytes`."""
        positions = content[size + PADDING + -size % 8 :].view(np.int64)
        directory, num_keys, list_bytes = Directory.of(Pages(content[: size + PADDING], positions)), 0, 0
        for pages in directory.batches_of_pages():
            sizes = page_sizes(directory.data, pages, with_keys=False)
            num_keys += int(sizes.num_keys.sum())
            list_bytes += int(sizes.list_bytes.sum())
        return cls(layout, directory, Sizes(num_rows, num_keys, list_bytes))

    def count(self, key: bytes) -> int:
        directory = self.directory
        if directory.upper_levels is None and not directory.repays_tree():
            return int(self.counts(directory.find(spans_of([key])))[0])
        positions, words, floor, first_pages = directory.warm()
        first_page = first_pages[floor(key)] if floor else 0
        return count_rows(directory.data, positions, words, first_page, key + KEY_PADDING)

    def opened(self, places: Int64s) -> OpenLists:
        lists = OpenLists(places, np.empty_like(places), np.empty_like(places))
        open_lists(self.directory.data, *lists)
        return lists

    def counts(self, places: Int64s) -> Int64s:
        return self.opened(places).counts

    def decode(self, lists: OpenLists, targets: Int64s, out: Int64s) -> None:
        """Write each list to `out`, from its target on."""
        read_short_lists(self.directory.data, *lists, targets, out)
        lists_reader(self.layout)(self.directory.data, lists.positions, targets, out)

    def short_offsets(self, lists: OpenLists) -> Int64s:
        """The offsets of just the short lists, back to back."""
        counts = lists.counts * (lists.positions == SHORT)
        out = np.empty(int(counts.sum()), np.int64)
        read_short_lists(self.directory.data, *lists, np.cumsum(counts) - counts, out)
        return out

    def entries(self) -> Iterator[tuple[Spans, Int64s]]:
        """All the keys in order, and their places, some at a time."""
        for keys, places in self.directory.between(b"", None, with_keys=True):
            assert keys
            yield keys, places

    def keys(self) -> Iterator[Spans]:
        return (keys for keys, _ in self.entries())
