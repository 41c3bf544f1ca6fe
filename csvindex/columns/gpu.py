"""Applying and decoding a cascade on a GPU, through an array module such as CuPy.

A scheme that has no array form runs on the CPU, and so do the steps below it.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.columns import array_forms
from csvindex.columns.array_forms import DECODERS, ENCODERS, Array, Module
from csvindex.columns.cascade import encode, follow, leaf_parameters
from csvindex.columns.node import Node, Scheme, Split
from csvindex.columns.page import Page
from csvindex.columns.plan import Plan, parse_plan
from csvindex.columns.stream import Kind, Stream
from csvindex.native.memory import padded, picked, read_only
from csvindex.native.primitives import PADDING, Int64s

MIN_GPU_VALUES = 1 << 22  # For fewer values, starting CUDA and copying cost more than they save.


def encode_on(xp: Module, stream: Stream, plan: Plan) -> Node:
    values, words = stream.values, stream.words
    if words is not None:
        values, entries = stream.dictionary
        words = picked(words, entries)
    return _encode(xp, Stream(xp.asarray(values), stream.width, stream.kind, words=words), plan)


def decode_on(xp: Module, node: Node) -> Int64s:
    return _to_host(xp, _decode(xp, node))


def _to_host(xp: Module, array: Array) -> NDArray[Any]:
    return np.ascontiguousarray(xp.asnumpy(array))


def _encode(xp: Module, stream: Stream, plan: Plan) -> Node:
    def split(scheme: Scheme) -> Split:
        return ENCODERS[scheme.name](xp, stream) if scheme.name in ENCODERS else scheme.encode(stream, None)

    if plan.scheme is not None and plan.scheme.name in DECODERS:
        return follow(stream, plan, split, functools.partial(_encode, xp))
    if plan.scheme is not None or stream.kind == Kind.TEXT:
        return encode(stream.like(_to_host(xp, stream.values)), plan)
    width, base = leaf_parameters(stream.width, *stream.bounds)
    data = padded(_to_host(xp, array_forms.pack(xp, stream.values - base, width)))
    return Node(None, stream.kind, stream.count, (width, base), data=read_only(data))


def _decode(xp: Module, node: Node) -> Array:
    if node.scheme is not None and node.scheme.name in DECODERS:
        return DECODERS[node.scheme.name](xp, node, *(_decode(xp, output) for output in node.outputs))
    if node.scheme is not None or node.kind == Kind.TEXT:
        return xp.asarray(node.decode())
    width, base = node.parameters
    return array_forms.unpack(xp, xp.asarray(node.data[:-PADDING]), width, node.length) + base


def self_test(xp: Module) -> bool:
    """Whether every array form encodes to the same bytes as the CPU does, and decodes them correctly."""
    numbers = np.arange(-500, 500) // 3 * 7 % 40 * 1001 - 9009
    cases = [
        (Stream(numbers, 64), "RLE, [[DELTA, NSV] | [DICT, NS]]"),
        (Stream(numbers, 64), "SCALE, SEP, [BITMAP | [FOR, BITPACK]]"),
        (Stream(numbers, 64, Kind.DATE), "SEP"),
        (Stream((numbers / 100).view(np.int64), 64, Kind.FLOAT64), "SCALE, BITPACK"),
    ]
    for stream, text in cases:
        plan = parse_plan(text)
        node = encode(stream, plan)
        ours, theirs = (Page(stream.count, each, None, None) for each in (node, encode_on(xp, stream, plan)))
        if ours.to_bytes() != theirs.to_bytes() or not np.array_equal(decode_on(xp, node), stream.values):
            return False
    return True
