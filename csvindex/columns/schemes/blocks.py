"""Schemes that work in blocks, whose size they choose among the powers of two: CLUSTER and INDIRECT."""

from typing import NamedTuple

import numpy as np

from csvindex.columns.node import Node, Scheme, Split
from csvindex.columns.schemes.runs import repeat, run_starts
from csvindex.columns.stream import Stream, width_for
from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import PADDING, Bytes, Int64s, bit_width
from csvindex.packing.bits import pack, packed_size, packed_value

MAX_LEVEL = 20  # A block holds 2**level values.
MAX_BLOCK_SIZE = 1 << MAX_LEVEL


def _levels(count: int) -> range:
    return range(1, min(max(1, (count - 1).bit_length()), MAX_LEVEL) + 1)


@kernel
def count_clusters(starts: Int64s, clusters: Int64s) -> None:
    """For each level, add up the blocks that lie wholly inside a run."""
    for run in range(len(starts) - 1):
        start, end = starts[run], starts[run + 1]
        for level in range(1, min(bit_width(end - start), len(clusters))):
            clusters[level] += max(0, (end >> level) - (start + (1 << level) - 1 >> level))


def best_cluster_size(stream: Stream) -> tuple[int, int]:
    """The block size that takes the fewest bits, flags included, and how many values it leaves out."""
    clusters = np.zeros(MAX_LEVEL + 1, np.int64)
    count_clusters(run_starts(stream.values), clusters)
    spared = [number * ((1 << level) - 1) for level, number in enumerate(clusters.tolist())]
    width = max(1, width_for(*stream.bounds))
    level = max(_levels(stream.count), key=lambda level: spared[level] * width - (stream.count >> level))
    return 1 << level, spared[level]


class Cluster(Scheme):
    """A whole block of one value is stored as that value, and flagged."""

    name, code, outputs = "CLUSTER", 15, ("values", "flags")
    takes_block_size = keeps_order = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        size = block_size or best_cluster_size(stream)[0]
        values, whole = stream.values, stream.count // size * size
        blocks = values[:whole].reshape(-1, size)
        flags = (blocks == blocks[:, :1]).all(axis=1)
        is_kept = np.ones(stream.count, np.bool_)
        is_kept[:whole].reshape(-1, size)[flags, 1:] = False
        kept = stream.like(values.compress(is_kept), stream.bounds)
        return Split((size,), (kept, Stream(flags.astype(np.int64), 1)))

    def decode(self, node: Node) -> Int64s:
        (size,) = node.parameters
        values, flags = (output.decode() for output in node.outputs)
        clusters = np.flatnonzero(flags)
        lengths = np.ones(len(values), np.int64)
        lengths[clusters * size - np.arange(len(clusters)) * (size - 1)] = size
        return repeat(values, lengths, node.length)


class LocalDictionaries(NamedTuple):
    entries: Int64s  # Each block's distinct values, or all its values if it has no dictionary.
    sizes: Int64s  # The entries in each block's dictionary; 0 for none.
    ids: Bytes


@helper
def indirect_bits(num_distinct: int, count: int, width: int) -> int:
    return num_distinct * width + 8 * packed_size(count, bit_width(num_distinct - 1))


@helper
def _repays_dictionary(num_distinct: int, count: int, width: int) -> bool:
    return indirect_bits(num_distinct, count, width) < count * width


@helper
def _bits_at_level(novelty: Bytes, level: int, width: int) -> int:
    """The size of INDIRECT's outputs with blocks of 2**level values."""
    bits = most = 0
    for first in range(0, len(novelty), 1 << level):
        block = novelty[first : first + (1 << level)]
        num_distinct = 0
        for index in range(len(block)):
            num_distinct += block[index] > level
        if _repays_dictionary(num_distinct, len(block), width):
            bits += indirect_bits(num_distinct, len(block), width)
            most = max(most, num_distinct)
        else:
            bits += len(block) * width
    return bits + bit_width(most) * (len(novelty) + (1 << level) - 1 >> level)


@kernel
def measure_indirect(ids: Int64s, width: int, last_seen: Int64s, novelty: Bytes, bits: Int64s) -> None:
    """Add to `bits` the size at each level.

    A value's novelty is the lowest level at which it shares a block with its previous occurrence. At all
    lower levels it is new to its block.
    """
    for index in range(len(ids)):
        novelty[index] = bit_width(index ^ last_seen[ids[index]])
        last_seen[ids[index]] = index
    for level in range(1, len(bits)):
        bits[level] += _bits_at_level(novelty[: len(ids)], level, width)


@helper
def _number_block(block: Int64s, places: Int64s, local: Int64s, entries: Int64s, first: int) -> int:
    """Write the block's dictionary to `entries[first:]`, and its ids to `local`. Returns the former's end."""
    end = first
    for index in range(len(block)):
        if places[block[index]] < first:
            places[block[index]] = end
            entries[end] = block[index]
            end += 1
        local[index] = places[block[index]] - first
    return end


@kernel
def write_indirect(
    ids: Int64s, size: int, width: int, places: Int64s, local: Int64s, out: LocalDictionaries
) -> tuple[int, int]:
    """Returns the number of entries, and the size of the packed ids. `places` has each id's latest entry."""
    num_entries = position = 0
    for number in range(len(out.sizes)):
        block = ids[number * size : (number + 1) * size]
        first = num_entries
        num_entries = _number_block(block, places, local, out.entries, first)
        num_distinct = num_entries - first
        if _repays_dictionary(num_distinct, len(block), width):
            out.sizes[number] = num_distinct
            position = pack(local, 0, len(block), bit_width(num_distinct - 1), out.ids, position)
        else:
            out.sizes[number] = 0
            for index in range(len(block)):
                out.entries[first + index] = block[index]
            num_entries = first + len(block)
    return num_entries, position


@kernel
def read_indirect(stored: LocalDictionaries, size: int, out: Int64s) -> None:
    first = position = 0
    for number in range(len(stored.sizes)):
        block, num_distinct = out[number * size : (number + 1) * size], stored.sizes[number]
        if num_distinct:
            width = bit_width(num_distinct - 1)
            for index in range(len(block)):
                block[index] = stored.entries[first + packed_value(stored.ids, position, width, index)]
            position += packed_size(len(block), width)
            first += num_distinct
        else:
            for index in range(len(block)):
                block[index] = stored.entries[first + index]
            first += len(block)


def best_indirect_size(stream: Stream) -> int:
    """The block size that takes the fewest bits. Jayanth goes by entropy, which ignores the dictionaries."""
    ids, entries = stream.dictionary
    bits = np.zeros(_levels(stream.count).stop, np.int64)
    never = np.full(len(entries), -1, np.int64)
    measure_indirect(ids, width_for(*stream.bounds), never, np.empty(stream.count, np.uint8), bits)
    return 2 << int(bits[1:].argmin())


class Indirect(Scheme):
    """A block with few distinct values gets a dictionary of its own, and narrower ids into that."""

    name, code, outputs = "INDIRECT", 16, ("entries", "sizes", "ids")
    takes_block_size = keeps_order = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        size = block_size or best_indirect_size(stream)
        ids, distinct = stream.dictionary
        num_blocks = -(-stream.count // size)
        out = LocalDictionaries(
            np.empty(stream.count, np.int64),
            np.empty(num_blocks, np.int64),
            np.empty(packed_size(stream.count, MAX_LEVEL) + num_blocks + PADDING, np.uint8),
        )
        places, local = np.full(len(distinct), -1, np.int64), np.empty(min(size, stream.count), np.int64)
        num_entries, end = write_indirect(ids, size, width_for(*stream.bounds), places, local, out)
        entries = stream.like(distinct.take(out.entries[:num_entries]), stream.bounds)
        return Split((size,), (entries, Stream(out.sizes, 0), Stream(out.ids[:end], 8)))

    def decode(self, node: Node) -> Int64s:
        entries, sizes, ids = node.outputs
        out = np.empty(node.length, np.int64)
        read_indirect(
            LocalDictionaries(entries.decode(), sizes.decode(), ids.decode_bytes()), *node.parameters, out
        )
        return out
