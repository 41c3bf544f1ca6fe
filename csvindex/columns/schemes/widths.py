"""Schemes that drop leading zero bits: NS, BITPACK, NSV and PFOR."""

import numpy as np

from csvindex.columns.node import Node, Packed, Scheme, Split
from csvindex.columns.stream import Stream, width_for
from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import PADDING, Bytes, Int64s, bit_width, load_word, store_word
from csvindex.packing.bits import MAX_PACKED_WIDTH, low_mask, packed_size, unzigzag, zigzag
from csvindex.packing.pfor import (
    BLOCK_VALUES,
    LANE_BITS,
    count_exceptions,
    exception_bytes,
    has_short_header,
    read_block,
    widest,
    write_block_at_width,
)


def size_width(low: int, high: int) -> int:
    """The bits that each of NSV's sizes takes if no scheme is applied to them."""
    return 2 if width_for(low, high) <= 32 else 3


def _unsigned(stream: Stream) -> tuple[Int64s, int]:
    is_signed = stream.bounds[0] < 0
    return zigzag(stream.values) if is_signed else stream.values, int(is_signed)


class BitPack(Scheme):
    """Every leaf is packed at its stream's width, so all that is left to do is to narrow that width."""

    name, code, outputs = "BITPACK", 2, ("values",)
    keeps_order = True

    def width(self, low: int, high: int) -> int:
        return width_for(low, high)

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        return Split((), (Stream(stream.values, self.width(*stream.bounds), bounds=stream.bounds),))

    def decode(self, node: Node) -> Int64s:
        return node.outputs[0].decode()

    def packed(self, node: Node) -> Packed | None:
        return node.outputs[0].packed()


class NullSuppression(BitPack):
    name, code = "NS", 1

    def width(self, low: int, high: int) -> int:
        return max(8, width_for(low, high) + 7 & ~7)  # Whole bytes.


@kernel
def write_variable(values: Int64s, sizes: Int64s, out: Bytes) -> int:
    position = 0
    for index in range(len(values)):
        sizes[index] = bit_width(values[index] | 1) - 1 >> 3
        store_word(out, position, values[index])
        position += sizes[index] + 1
    return position


@kernel
def read_variable(data: Bytes, sizes: Int64s) -> None:
    """Replaces each size by its value."""
    position = 0
    for index in range(len(sizes)):
        num_bytes = sizes[index] + 1
        sizes[index] = load_word(data, position) & low_mask(8 * num_bytes)
        position += num_bytes


class VariableNullSuppression(Scheme):
    name, code, outputs = "NSV", 3, ("bytes", "sizes")

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        values, is_signed = _unsigned(stream)
        sizes, out = np.empty(stream.count, np.int64), np.empty(8 * stream.count + PADDING, np.uint8)
        end = write_variable(values, sizes, out)
        return Split((is_signed,), (Stream(out[:end], 8), Stream(sizes, size_width(*stream.bounds))))

    def decode(self, node: Node) -> Int64s:
        values = node.outputs[1].decode()
        read_variable(node.outputs[0].decode_bytes(), values)
        return unzigzag(values) if node.parameters[0] else values


@helper
def cheapest_width(values: Int64s, first: int, count: int) -> int:
    """FastPFOR's rule: the width at which the block, with its exceptions, takes the fewest bytes."""
    full_width = widest(values, first, count)
    best_width = full_width if full_width <= MAX_PACKED_WIDTH else 64
    best_size = packed_size(count, best_width) + (1 if has_short_header(best_width, 0, 1) else 4)
    for width in range(min(full_width - 1, MAX_PACKED_WIDTH), max(0, full_width + LANE_BITS - 64) - 1, -1):
        num_exceptions = count_exceptions(values, first, count, width)
        exception_size = exception_bytes(full_width - width)
        if num_exceptions * exception_size >= best_size or num_exceptions == count:
            break
        is_short = has_short_header(width, num_exceptions, exception_size)
        size = packed_size(count, width) + num_exceptions * exception_size + (1 if is_short else 4)
        if size < best_size:
            best_width, best_size = width, size
    return best_width


@kernel
def write_patched(values: Int64s, out: Bytes) -> int:
    position = 0
    for first in range(0, len(values), BLOCK_VALUES):
        count = min(BLOCK_VALUES, len(values) - first)
        width = cheapest_width(values, first, count)
        position = write_block_at_width(values, first, count, width, out, position)
    return position


@kernel
def read_patched(data: Bytes, out: Int64s) -> None:
    position = 0
    for first in range(0, len(out), BLOCK_VALUES):
        position = read_block(data, position, min(BLOCK_VALUES, len(out) - first), out, first)


class Patched(Scheme):
    name, code, outputs = "PFOR", 4, ("bytes",)

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        values, is_signed = _unsigned(stream)
        # No block is larger than its values at 64 bits and a long header.
        out = np.empty(8 * stream.count + 4 * (stream.count // BLOCK_VALUES + 1) + PADDING, np.uint8)
        return Split((is_signed,), (Stream(out[: write_patched(values, out)], 8),))

    def decode(self, node: Node) -> Int64s:
        values = np.empty(node.length, np.int64)
        read_patched(node.outputs[0].decode_bytes(), values)
        return unzigzag(values) if node.parameters[0] else values
