"""Making the leaves of the encoded tree: a stream's values, packed as they are."""

import numpy as np

from csvindex.columns.node import Node
from csvindex.columns.stream import Stream, width_for
from csvindex.columns.text import join_words
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, padded, read_only
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.bits import pack, packed_size


@kernel
def pack_values(values: Int64s, width: int, out: Bytes) -> None:
    pack(values, 0, len(values), width, out, 0)


def leaf_parameters(width: int, low: int, high: int) -> tuple[int, int]:
    """A leaf's width and base. A negative base stands in for a sign bit, so packed values keep order."""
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
    pack_values(values, width, data)
    return data
