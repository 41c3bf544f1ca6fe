"""A segment: the keys and packed lists of one stretch of the file. It never changes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csvindex.btree.directory import Directory
from csvindex.btree.pages import ABSENT, find_payload
from csvindex.lists import LAYOUTS
from csvindex.lists.decode import lists_reader, nodes_reader, read_counts
from csvindex.lists.layout import Layout
from csvindex.native.jit import Kernel, brief_kernel, variants
from csvindex.native.memory import Spans, concatenated
from csvindex.native.primitives import Bytes, Int64s, NewArray, items_of, new_array
from csvindex.packing.varint import read_varint


class Run(NamedTuple):
    """Distinct keys in any order, each with its packed list."""

    keys: Spans
    lists: Spans
    num_rows: int


class Sizes(NamedTuple):
    num_rows: int
    num_keys: int
    list_bytes: int


@dataclass(frozen=True, eq=False)
class Segment:
    layout: Layout
    directory: Directory
    sizes: Sizes

    def count(self, key: bytes) -> int:
        position = self.directory.find_one(key)
        return 0 if position == ABSENT else read_varint(self.directory.data, position)[0]

    def counts(self, positions: Int64s) -> Int64s:
        counts = np.empty_like(positions)
        read_counts(self.directory.data, positions, counts)
        return counts

    def decode(self, positions: Int64s, targets: Int64s, out: Int64s) -> None:
        """Write the list at each position to `out`, from its target on."""
        lists_reader(self.layout)(self.directory.data, positions, targets, out)

    def getter(self) -> Callable[[bytes], Int64s]:
        """The shortest way from a key to its offsets: the tree, then one kernel call."""
        self.directory.warm()
        data, floor, pages = self.directory.data, self.directory.tree.maxKey, self.directory.pages
        get_list = _list_getter(self.layout).entry_point()
        return lambda key: get_list(data, pages[floor(key)], key)

    def keys(self) -> Iterator[Spans]:
        for entries in self.directory.between(b"", None, with_keys=True):
            assert entries.keys
            yield entries.keys

    def run(self) -> Run:
        batches = list(self.directory.between(b"", None, with_keys=True))
        starts = np.concatenate([batch.payloads.starts for batch in batches])
        ends = np.concatenate([batch.payloads.ends for batch in batches])
        keys = concatenated([batch.keys for batch in batches if batch.keys])
        return Run(keys, Spans(self.directory.data, starts, ends), self.sizes.num_rows)


@variants(LAYOUTS.values())
def _list_getter(layout: Layout) -> Kernel:
    read_nodes = nodes_reader(layout)

    @brief_kernel
    def get_list(data: Bytes, page: int, key: bytes) -> NewArray:
        position = find_payload(data, page, key, 0, len(key))
        count = 0
        if position != ABSENT:
            count, position = read_varint(data, position)
        out = new_array(count)
        read_nodes(data, position, count, items_of(out), 0)
        return out

    return get_list
