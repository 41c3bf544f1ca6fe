"""The encoded tree. An inner node is a scheme with its parameters; a leaf is a buffer of packed values."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from csvindex.columns.stream import Kind, Stream, width_for
from csvindex.columns.text import join_words
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, padded, read_only
from csvindex.native.primitives import PADDING, Bytes, Int64s, load_word
from csvindex.packing.bits import low_mask, pack, packed_size, packed_value

if TYPE_CHECKING:
    from csvindex.columns.schemes.base import Scheme

NODE_BYTES = 12  # About what a node adds to its page: its header, and a leaf's alignment.
NO_DATA = read_only(np.zeros(PADDING, np.uint8))


class Packed(NamedTuple):
    """Value i is `base + packed_value(data, 0, width, i)`, and that sum never overflows."""

    data: Bytes
    width: int
    base: int


class Node(NamedTuple):
    """Any node decodes on its own. A leaf has no scheme, and its parameters are its width and base."""

    scheme: "Scheme | None"
    kind: Kind
    length: int
    parameters: tuple[int, ...]
    outputs: tuple["Node", ...] = ()
    data: Bytes = NO_DATA  # Read-only, and followed by PADDING bytes that mean nothing.

    @property
    def nbytes(self) -> int:
        """Near enough to compare plans by. The page knows the exact size."""
        return NODE_BYTES + len(self.data) - PADDING + sum(output.nbytes for output in self.outputs)

    def packed(self) -> Packed | None:
        """The buffer behind a leaf of numbers, or behind any chain of FOR, NS and BITPACK over one."""
        if self.scheme is None:
            return None if self.kind == Kind.TEXT else Packed(self.data, *self.parameters)
        return self.scheme.packed(self)

    def decode(self) -> Int64s:
        """A new array of the stream's integers: for floats their bits, for text indexes into `words()`."""
        if packed := self.packed():
            return unpack(packed, self.length)
        return np.arange(self.length) if self.scheme is None else self.scheme.decode(self)

    def decode_bytes(self) -> Bytes:
        """A stream of bytes, padded; with no copy if it is stored as it is."""
        if self.scheme is None and self.parameters == (8, 0):
            return self.data
        return read_only(padded(self.decode().astype(np.uint8)))

    def words(self) -> Spans:
        """The strings in the one leaf of text below this node. Under DICT they are distinct and sorted."""
        if self.scheme is not None:
            return next(output for output in self.outputs if output.kind == Kind.TEXT).words()
        width = self.parameters[0]
        bounds = np.zeros(self.length + 1, np.int64)
        np.cumsum(unpack(Packed(self.data, width, 0), self.length), out=bounds[1:])
        bounds = read_only(bounds)
        return Spans(self.data[packed_size(self.length, width) :], bounds[:-1], bounds[1:])


@kernel
def pack_values(values: Int64s, width: int, out: Bytes) -> None:
    pack(values, 0, len(values), width, out, 0)


@kernel
def unpack_values(data: Bytes, width: int, base: int, out: Int64s) -> None:
    """Eight values fill `width` bytes exactly, so their offsets and shifts are the same in every group."""
    mask = low_mask(width)
    num_groups = len(out) >> 3
    for group in range(num_groups):
        for lane in range(8):
            word = load_word(data, group * width + (lane * width >> 3))
            out[8 * group + lane] = base + (word >> (lane * width & 7) & mask)
    for index in range(8 * num_groups, len(out)):
        out[index] = base + packed_value(data, 0, width, index)


def unpack(packed: Packed, count: int) -> Int64s:
    out = np.empty(count, np.int64)
    unpack_values(*packed, out)
    return out


def leaf_parameters(width: int, low: int, high: int) -> tuple[int, int]:
    """A leaf's width and base. A bias instead of a sign bit keeps the packed values in order."""
    width = max(width, width_for(low, high))
    return width, -(1 << width - 1) if low < 0 and width < 64 else 0


def leaf_size(stream: Stream) -> int:
    if stream.words is not None:
        lengths, width = _word_lengths(stream.words, stream.values)
        return packed_size(stream.count, width) + int(lengths.sum())
    return packed_size(stream.count, leaf_parameters(stream.width, *stream.bounds)[0])


def make_leaf(stream: Stream) -> Node:
    """The stream as it is, which is what the empty plan stores."""
    if stream.is_bytes:
        return Node(None, stream.kind, stream.count, (8, 0), data=read_only(padded(stream.items)))
    if stream.words is not None:
        lengths, width = _word_lengths(stream.words, stream.values)
        data = _packed_buffer(lengths, width, int(lengths.sum()))
        join_words(stream.words, stream.values, data, packed_size(stream.count, width))
        return Node(None, stream.kind, stream.count, (width, 0), data=read_only(data))
    width, base = leaf_parameters(stream.width, *stream.bounds)
    data = _packed_buffer(stream.values - base if base else stream.values, width, 0)
    return Node(None, stream.kind, stream.count, (width, base), data=read_only(data))


def _word_lengths(words: Spans, chosen: Int64s) -> tuple[Int64s, int]:
    lengths = words.ends.take(chosen) - words.starts.take(chosen)
    return lengths, int(lengths.max(initial=0)).bit_length()


def _packed_buffer(values: Int64s, width: int, num_spare: int) -> Bytes:
    data = np.empty(packed_size(len(values), width) + num_spare + PADDING, np.uint8)
    data[-PADDING:] = 0
    pack_values(read_only(values), width, data)
    return data
