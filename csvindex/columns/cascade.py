"""Applying a given plan to a stream."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from csvindex.columns.leaves import make_leaf
from csvindex.columns.node import Node, Scheme
from csvindex.columns.plan import RAW, Plan
from csvindex.columns.schemes.base import MisfitError
from csvindex.columns.stream import Kind, Stream

Outputs = tuple[tuple[int, ...], Sequence[Any]]  # A scheme's parameters and streams, on any device.


def encode(stream: Stream, plan: Plan) -> Node:
    """The stream under this plan. If a step does not fit, MisfitError names the scheme and the cause."""
    if plan.scheme is None:
        return make_leaf(stream)
    return follow(stream, plan, lambda scheme: scheme.encode(stream, plan.block_size), encode)


def follow(stream: Any, plan: Plan, split: Callable[[Scheme], Outputs], descend: Callable[..., Node]) -> Node:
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


def _apply(stream: Any, plan: Plan, split: Callable[[Scheme], Outputs], descend: Callable[..., Node]) -> Node:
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
