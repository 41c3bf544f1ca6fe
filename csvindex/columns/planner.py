"""The strategic stage: estimate what the rules admit, check the best on a larger sample, and encode.

Sizes and times add up over a scheme's outputs, so each output is planned on its own. Only the first step
of the pick is final: its real outputs are then planned afresh, which mends what the samples missed.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from csvindex.columns.cascade import encode, output_plans
from csvindex.columns.cost import CPU, FETCH_BYTES_PER_SECOND, LEAF, CostModel
from csvindex.columns.node import NODE_BYTES, Node, leaf_size, make_leaf
from csvindex.columns.plan import RAW, Plan
from csvindex.columns.rules import EVERY, FOLLOWERS, Names, admitted
from csvindex.columns.sample import Sample
from csvindex.columns.schemes.base import MisfitError, Scheme
from csvindex.columns.stream import Stream

GOALS = ("size", "speed")
SEARCH_DEPTH = 4
SEARCH_WINDOWS = (16, 512)  # How many, and how long.
CHECK_WINDOWS = (64, 1024)
SIZE_TOLERANCE = 1.03  # A plan this near to the smallest wins if it decodes faster.

_MAX_CHECKED = 4
_CHECK_MARGIN = 1.25  # A plan estimated this near to the pick is checked with it.
_SURPRISE = 1.1  # A pick that turns out this much larger than the next one's estimate has to beat it.


class Estimate(NamedTuple):
    plan: Plan
    nbytes: float
    seconds: float  # To fetch the bytes and decode them.
    least_bytes: float  # Had no output traded size for speed. It keeps the tolerance from piling up.
    alternatives: tuple[Sequence["Estimate"], ...] = ()  # All that was estimated for each output.


class Planner(NamedTuple):
    goal: str = "size"
    model: CostModel = CPU

    def encode(self, stream: Stream, allowed: Names = EVERY, depth: int = SEARCH_DEPTH) -> Node:
        """The stream under the best plan found, or raw if none helps."""
        if not depth or not allowed:
            return make_leaf(stream)
        sample = Sample.of(stream, *SEARCH_WINDOWS)
        estimates = self.search(sample, allowed, depth)
        if sample.growth == 1:
            return encode(stream, self.pick(estimates).plan)
        nodes: list[Node] = []
        for estimate in self._checked(stream, estimates):
            if nodes and (len(nodes) == 2 or nodes[0].nbytes <= _SURPRISE * estimate.nbytes):
                break
            with contextlib.suppress(MisfitError):  # A value outside the samples does not fit.
                nodes.append(self._encode_step(stream, estimate.plan.scheme, depth))
                if self.goal == "speed":
                    break
        best = min(nodes, key=lambda node: node.nbytes)
        return (
            best if best.scheme is None or best.nbytes < NODE_BYTES + leaf_size(stream) else make_leaf(stream)
        )

    def search(self, sample: Sample, allowed: Names = EVERY, depth: int = SEARCH_DEPTH) -> list[Estimate]:
        """Raw, and the best plan that starts with each scheme the rules admit."""
        estimates = [self._leaf(sample)]
        for scheme in admitted(sample, allowed) if depth else ():
            try:
                outputs = scheme.extrapolate(sample, scheme.encode(sample.stream, None))
            except MisfitError:
                continue
            alternatives = tuple(
                map(self.search, outputs, FOLLOWERS[scheme.name], itertools.repeat(depth - 1))
            )
            step = self._step(scheme, sample, outputs, [self.pick(choices) for choices in alternatives])
            least = NODE_BYTES + sum(min(each.least_bytes for each in choices) for choices in alternatives)
            estimates.append(step._replace(least_bytes=least, alternatives=alternatives))
        return estimates

    def estimate(self, sample: Sample, plan: Plan) -> Estimate:
        if plan.scheme is None:
            return self._leaf(sample)
        outputs = plan.scheme.extrapolate(sample, plan.scheme.encode(sample.stream, plan.block_size))
        parts = list(map(self.estimate, outputs, output_plans(plan, len(outputs))))
        return self._step(plan.scheme, sample, outputs, parts)

    def pick(self, estimates: Sequence[Estimate]) -> Estimate:
        if self.goal == "size":
            least = min(estimate.least_bytes for estimate in estimates)
            limit = max(SIZE_TOLERANCE * least, min(estimate.nbytes for estimate in estimates))
            estimates = [estimate for estimate in estimates if estimate.nbytes <= limit]
        return min(estimates, key=lambda estimate: estimate.seconds)

    def _score(self, estimate: Estimate) -> float:
        return estimate.nbytes if self.goal == "size" else estimate.seconds

    def _checked(self, stream: Stream, estimates: list[Estimate]) -> Iterator[Estimate]:
        """The estimates from best to worst, after the pick and its rivals were tried on a larger sample."""
        best = self.pick(estimates)
        others = sorted((estimate for estimate in estimates if estimate is not best), key=self._score)
        rivals = [
            best,
            *(e for e in others[: _MAX_CHECKED - 1] if self._score(e) <= _CHECK_MARGIN * self._score(best)),
        ]
        sample = Sample.of(stream, *CHECK_WINDOWS)
        checked = []
        for rival in rivals:
            with contextlib.suppress(MisfitError):
                fresh = self.estimate(sample, rival.plan)
                checked.append(fresh._replace(least_bytes=fresh.nbytes * rival.least_bytes / rival.nbytes))
        remaining = checked + others[len(rivals) - 1 :]
        while remaining:
            best = self.pick(remaining)
            yield best
            remaining = [estimate for estimate in remaining if estimate is not best]

    def _encode_step(self, stream: Stream, scheme: Scheme | None, depth: int) -> Node:
        if scheme is None:
            return make_leaf(stream)
        parameters, outputs = scheme.encode(stream, None)
        nodes = tuple(map(self.encode, outputs, FOLLOWERS[scheme.name], itertools.repeat(depth - 1)))
        return Node(scheme, stream.kind, stream.count, parameters, nodes)

    def _leaf(self, sample: Sample) -> Estimate:
        nbytes = NODE_BYTES + leaf_size(sample.stream) * sample.growth
        return Estimate(
            RAW, nbytes, nbytes / FETCH_BYTES_PER_SECOND + self.model.seconds(LEAF, sample, ()), nbytes
        )

    def _step(self, scheme: Scheme, sample: Sample, outputs: list[Sample], parts: list[Estimate]) -> Estimate:
        nbytes = NODE_BYTES + sum(part.nbytes for part in parts)
        own_seconds = NODE_BYTES / FETCH_BYTES_PER_SECOND + self.model.seconds(scheme.name, sample, outputs)
        plan = Plan(scheme, tuple(part.plan for part in parts))
        return Estimate(plan, nbytes, own_seconds + sum(part.seconds for part in parts), nbytes)


def considered(estimates: Sequence[Estimate]) -> Iterator[Plan]:
    """Each plan that a search estimated: every alternative for one output, with the best for the others."""
    for estimate in estimates:
        plan = estimate.plan
        yield plan
        for number, alternatives in enumerate(estimate.alternatives):
            for other in considered(alternatives):
                yield plan._replace(outputs=(*plan.outputs[:number], other, *plan.outputs[number + 1 :]))
