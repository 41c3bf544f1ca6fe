"""Schemes that store each distinct value once, in order: DICT and BITMAP."""

import numpy as np

from csvindex.columns.node import MisfitError, Node, Scheme, Split
from csvindex.columns.sample import Sample
from csvindex.columns.stream import Stream
from csvindex.native.jit import kernel
from csvindex.native.primitives import Bytes, Int64s, load_word, trailing_zeros, without_lowest_one
from csvindex.packing.bits import low_mask

MAX_BITMAPS = 256


def id_width(num_entries: int) -> int:
    """The smallest machine type that holds the ids."""
    return next(width for width in (8, 16, 32, 64) if num_entries <= 1 << width)


def check_bitmaps(num_entries: int) -> None:
    if num_entries > MAX_BITMAPS:
        raise MisfitError(f"it holds {MAX_BITMAPS} distinct values at most, and there are {num_entries}")


def _ids(ids: Int64s, num_entries: int) -> Stream:
    return Stream(ids, id_width(num_entries), bounds=(0, max(0, num_entries - 1)))


def _entry_growth(sample: Sample, entries: Stream) -> float:
    """How many times more entries the whole stream has than its sample."""
    return sample.distinct / entries.count if entries.count else 1.0


@kernel
def look_up(entries: Int64s, ids: Int64s) -> None:
    """Replaces each id by its entry."""
    for index in range(len(ids)):
        ids[index] = entries[ids[index]]


class Dict(Scheme):
    name, code, outputs = "DICT", 9, ("ids", "entries")
    takes_text = keeps_order = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        ids, entries = stream.dictionary
        return Split((), (_ids(ids, len(entries)), stream.like(entries)))

    def decode(self, node: Node) -> Int64s:
        values = node.outputs[0].decode()
        look_up(node.outputs[1].decode(), values)
        return values

    def extrapolate(self, sample: Sample, split: Split) -> list[Sample]:
        """The entries that the sample missed lie between those that it has, and spread their ids apart."""
        ids, entries = split.outputs
        spread = _entry_growth(sample, entries)
        if spread > 1:
            ids = _ids((ids.values * spread).astype(np.int64), sample.distinct)
        return [Sample(ids, sample.growth, sample.num_seams), Sample(entries, spread, 0)]


@kernel
def write_bitmaps(ids: Int64s, bitmap_bytes: int, out: Bytes) -> None:
    for index in range(len(ids)):
        out[ids[index] * bitmap_bytes + (index >> 3)] |= 1 << (index & 7)


@kernel
def read_bitmaps(data: Bytes, entries: Int64s, out: Int64s) -> None:
    bitmap_bytes = len(out) + 7 >> 3
    for first in range(0, len(out), 64):
        mask = low_mask(min(64, len(out) - first))
        for entry in range(len(entries)):
            marks = load_word(data, entry * bitmap_bytes + (first >> 3)) & mask
            while marks:
                out[first + trailing_zeros(marks)] = entries[entry]
                marks = without_lowest_one(marks)


class Bitmap(Scheme):
    name, code, outputs = "BITMAP", 10, ("bitmaps", "entries")
    takes_text = keeps_order = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        ids, entries = stream.dictionary
        check_bitmaps(len(entries))
        bitmap_bytes = (stream.count + 7) // 8
        bitmaps = np.zeros(len(entries) * bitmap_bytes, np.uint8)
        write_bitmaps(ids, bitmap_bytes, bitmaps)
        return Split((), (Stream(bitmaps, 8), stream.like(entries)))

    def decode(self, node: Node) -> Int64s:
        out = np.empty(node.length, np.int64)
        read_bitmaps(node.outputs[0].decode_bytes(), node.outputs[1].decode(), out)
        return out

    def extrapolate(self, sample: Sample, split: Split) -> list[Sample]:
        bitmaps, entries = split.outputs
        spread = _entry_growth(sample, entries)
        return [Sample(bitmaps, sample.growth * spread, 0), Sample(entries, spread, 0)]
