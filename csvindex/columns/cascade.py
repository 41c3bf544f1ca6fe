"""Applying a given plan to a stream, down to the leaves, which hold a stream's values packed as they are."""

import contextlib
from collections.abc import Callable

import numpy as np

from csvindex.columns.node import MisfitError, Node, Scheme, Split
from csvindex.columns.plan import RAW, Plan
from csvindex.columns.stream import Kind, Stream, width_for
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, join_into, padded, picked, read_only
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.bits import pack, packed_size

Descend = Callable[[Stream, Plan], Node]


def encode(stream: Stream, plan: Plan) -> Node:
    """The stream under this plan. If a step does not fit, MisfitError names the scheme and the cause."""
    if plan.scheme is None:
        return make_leaf(stream)
    return follow(stream, plan, lambda scheme: scheme.encode(stream, plan.block_size), encode)


def follow(stream: Stream, plan: Plan, split: Callable[[Scheme], Split], descend: Descend) -> Node:
    """One step of a cascade, on whichever device `split` and `descend` work.

    `split` applies a scheme to the stream, and `descend` encodes a stream under a plan. An optional step
    is kept only if it fits, and if the result is smaller than with the step skipped.
    """
    if not plan.is_optional:
        return _apply(stream, plan, split, descend)
    skipped = None
    with contextlib.suppress(MisfitError):
        skipped = descend(stream, plan.outputs[0] if plan.outputs else RAW)
    try:
        applied = _apply(stream, plan, split, descend)
    except MisfitError:
        if skipped is None:
            raise
        return skipped
    return applied if skipped is None or applied.nbytes < skipped.nbytes else skipped


def _apply(stream: Stream, plan: Plan, split: Callable[[Scheme], Split], descend: Descend) -> Node:
    scheme = plan.scheme
    assert scheme is not None
    try:
        if stream.kind == Kind.TEXT and not scheme.takes_text:
            raise MisfitError("it takes numbers, and text must go through DICT first")
        parameters, outputs = split(scheme)
        if 1 < len(plan.outputs) != len(outputs):
            raise MisfitError(f"it gives {len(outputs)} outputs for these values, not {len(plan.outputs)}")
    except MisfitError as misfit:
        raise MisfitError(f"{scheme.name} cannot be used, as {misfit}") from None
    nodes = tuple(map(descend, outputs, output_plans(plan, len(outputs))))
    return Node(scheme, stream.kind, stream.count, parameters, nodes)


def output_plans(plan: Plan, num_outputs: int) -> tuple[Plan, ...]:
    return plan.outputs + (RAW,) * (num_outputs - len(plan.outputs))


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
        join_into(picked(stream.words, stream.values), data[packed_size(stream.count, width) :])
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
