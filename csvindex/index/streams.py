"""The offsets of some keys or of a range, a bounded number at a time, for answers of any size."""

import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from csvindex.btree.pages import ABSENT
from csvindex.index.postings import Postings
from csvindex.index.segment import Segment
from csvindex.lists.decode import window_reader
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s
from csvindex.native.sorting import sort_integers
from csvindex.rows.file import IndexedFile
from csvindex.rows.offsets import Offsets, runs_of

PIECE_VALUES = 1 << 22

Lists = Iterable[tuple[Segment, Int64s]]


def offsets_of_keys(file: IndexedFile, postings: Postings, keys: Spans, limit: int | None) -> Offsets:
    """Return the offsets of each key in turn. A key that is given again adds nothing."""
    places = postings.places(keys, file.threads)
    if len(keys.starts) > 1:
        places = _first_mentions(places)
    counts = sum(
        map(Segment.counts, postings.segments, places),
        np.zeros(len(places[0]) if places else 0, np.int64),
    )
    most = PIECE_VALUES if limit is None else max(1, min(limit, PIECE_VALUES))

    def pieces() -> Iterator[Int64s]:
        for run in runs_of(counts, most):
            some = [found[run] for found in places]
            if (count := int(counts[run.start])) > most:
                lists = list(zip(postings.segments, some, strict=True))
                yield from _in_file_order(lists.copy, count, file.rows_end, most)
            else:
                yield postings.at(some, run.stop - run.start, device="cpu")[0]

    return Offsets(int(counts.sum()), pieces).limited(limit)


def _first_mentions(places: list[Int64s]) -> list[Int64s]:
    """Drop absent and repeated keys. Two keys are the same if they have the same place."""
    if not places:
        return places
    is_first = np.zeros(len(places[0]), np.bool_)
    for found in places:
        distinct, numbers = np.unique(found, return_index=True)
        is_first[numbers[distinct != ABSENT]] = True
    return [found[is_first] for found in places]


def offsets_between(
    file: IndexedFile, postings: Postings, low: bytes, high: bytes | None, limit: int | None
) -> Offsets:
    """Return the offsets of the keys from `low` to below `high`, in ascending order."""
    count, lists = postings.count_between(low, high), functools.partial(postings.lists_between, low, high)
    most = PIECE_VALUES if limit is None else min(max(limit, PIECE_VALUES >> 6), PIECE_VALUES)
    return Offsets(count, lambda: _in_file_order(lists, count, file.rows_end, most)).limited(limit)


def _in_file_order(lists: Callable[[], Lists], count: int, file_end: int, most: int) -> Iterator[Int64s]:
    """The file is taken a stretch at a time, and the lists are walked again for each stretch."""
    low, width = 0, file_end if count <= most else max(1, file_end * most * 3 // (4 * count))
    while count:
        out = np.empty(min(count, most), np.int64)
        if (size := _decode_between(lists(), low, low + width, out)) is None:
            width = max(1, width // 2)
            continue
        sort_integers(out[:size])
        yield out[:size]
        low, count = low + width, count - size
        width *= 1 + (size < most // 3)


def _decode_between(lists: Lists, low: int, high: int, out: Int64s) -> int | None:
    """Write the offsets from `low` to below `high` to `out`. Return their count, or None if it is full."""
    size = 0
    for segment, places in lists:
        opened, node = segment.opened(places), np.empty(segment.layout.node_values, np.int64)
        short = segment.short_offsets(opened)
        short = short[(short >= low) & (short < high)]
        if size + len(short) > len(out):
            return None
        out[size : size + len(short)] = short
        read_window = window_reader(segment.layout)
        size = read_window(segment.directory.data, opened.positions, low, high, node, out, size + len(short))
        if size < 0:
            return None
    return size
