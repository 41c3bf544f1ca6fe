"""Reading the pages of format version 1, which docs/format.md specifies. They are rewritten as format 2."""

import numpy as np

from csvindex.index.runs import SegmentWriter, sorted_pages
from csvindex.index.segment import Segment
from csvindex.lists.decode import lists_reader, read_counts
from csvindex.lists.layout import Layout
from csvindex.lists.pieces import Pieces
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, copy_bytes, picked
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.varint import read_varint
from csvindex.storage.budget import Budget, frees_spills_on_error

_PAGE_KEYS = 32


@kernel
def _read_entries(pages: Int64s, keys: Spans, lists: Spans, spells: bool) -> tuple[int, int]:
    """Find the keys and lists of pages in `lists.data`. Return the keys' count and total size."""
    data, count, at, previous = lists.data, 0, 0, 0
    for page in pages:
        num_keys, position = read_varint(data, page)
        lists_size, position = read_varint(data, position)
        list_end = page - lists_size
        for _ in range(num_keys):
            shared, position = read_varint(data, position)
            suffix_size, suffix = read_varint(data, position)
            list_size, position = read_varint(data, suffix + suffix_size)
            if spells:
                copy_bytes(keys.data, at, keys.data, previous, shared)
                copy_bytes(keys.data, at + shared, data, suffix, suffix_size)
            previous, at = at, at + shared + suffix_size
            keys.starts[count], keys.ends[count] = previous, at
            lists.starts[count], lists.ends[count] = list_end, list_end + list_size
            count, list_end = count + 1, list_end + list_size
    return count, at


def _entries(layout: Layout, data: Bytes, pages: Int64s) -> tuple[Spans, Pieces]:
    bounds = np.empty((4, _PAGE_KEYS * len(pages)), np.int64)
    keys, lists = Spans(np.empty(0, np.uint8), bounds[0], bounds[1]), Spans(data, bounds[2], bounds[3])
    count, key_bytes = _read_entries(pages, keys, lists, False)
    keys = keys._replace(data=np.empty(key_bytes + PADDING, np.uint8))
    _read_entries(pages, keys, lists, True)
    lists, counts = picked(lists, slice(count)), np.empty(count, np.int64)
    read_counts(data, lists.starts, counts)
    is_short = counts <= layout.short_values
    ends = np.cumsum(counts * is_short)
    values = np.empty(ends[-1], np.int64)
    lists_reader(layout)(data, np.where(is_short, lists.starts, -1), ends - counts, values)
    starts, ends = np.where(is_short, ends - counts, ~lists.starts), np.where(is_short, ends, lists.ends)
    return picked(keys, slice(count)), Pieces(values, data, starts, ends)


@frees_spills_on_error
def converted(old: Segment, threshold: float, memory_limit: int | None = None) -> Segment:
    """Rewrite a segment of format 1. Only the bytes, page positions and sizes of `old` can be read."""
    layout, data = old.layout, old.directory.data
    writer = SegmentWriter(layout, Budget(1, memory_limit), len(data))
    for positions in old.directory.batches_of_pages():
        writer.append(sorted_pages(layout, threshold, *_entries(layout, data, positions)))
    return writer.finished(old.sizes.num_rows)
