"""Fang's strategic stage: estimate the plans that the rules admit, check the best again, and encode.

Sizes and times add up over a scheme's outputs, so each output is planned on its own. Only the first step
of the pick is final: its real outputs are then planned afresh, which corrects for what the samples missed.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import xxhash

from csvindex.columns.cascade import encode, leaf_size, make_leaf, output_plans
from csvindex.columns.cost import FETCH_BYTES_PER_SECOND, LEAF, CostModel, ScanModel
from csvindex.columns.node import NODE_BYTES, MisfitError, Node, Scheme
from csvindex.columns.plan import RAW, Plan
from csvindex.columns.rules import EVERY, FOLLOWERS, PACKING, Names, admitted
from csvindex.columns.sample import Sample
from csvindex.columns.schemes import SCHEMES
from csvindex.columns.stream import Stream

GOALS = ("size", "speed")
SEARCH_DEPTH = 4
SEARCH_WINDOWS = (16, 512)  # The number of windows in a sample, and the values in each.
CHECK_WINDOWS = (64, 1024)

_MAX_CHECKED = 4
_CHECK_MARGIN = 1.25  # A plan whose estimate is within this factor of the pick's is checked too.
_SURPRISE = 1.04  # If the pick's real size exceeds the next plan's estimate by this factor, both are tried.
_LONG_RUN = 64  # The windows cut runs this long short, and so make RLE look worse than it is.
_RLE = SCHEMES["RLE"]
_NEGLIGIBLE = 0.01  # An output with less than this share of the best size so far is merely packed.
_NARROWING = PACKING | {"PREFIX", "INDIRECT"}  # Any other last step leaves its output as wide as its input.


class Estimate(NamedTuple):
    plan: Plan
    nbytes: float
    seconds: float  # To fetch the bytes and decode them.
    least_bytes: float  # The size if no output traded size for speed. The tolerance applies to this, once.
    alternatives: tuple[Sequence["Estimate"], ...] = ()  # All that was estimated for each output.


class Planner(NamedTuple):
    goal: str = "size"
    model: CostModel = CostModel()
    tolerance: float = 1.02  # For size, the fastest plan within this factor of the smallest wins.
    schemes: Names = EVERY

    def encode(
        self, stream: Stream, allowed: Names = EVERY, depth: int = SEARCH_DEPTH, total: float = 0.0
    ) -> Node:
        """The stream under the best plan found, or raw if none helps. `total` is as in `_Search`."""
        if not depth or not allowed:
            return make_leaf(stream)
        sample = Sample.of(stream, *SEARCH_WINDOWS)
        estimates = _Search(self, total).estimates(sample, allowed, depth)
        if sample.growth == 1:
            return encode(stream, self.pick(estimates).plan)
        has_long_runs = sample.run_length >= _LONG_RUN
        if has_long_runs:  # The sample cuts such runs short, so its estimates of the outputs are useless.
            estimates = [each._replace(alternatives=((),) * len(each.alternatives)) for each in estimates]
        else:
            total = total or self.pick(estimates).nbytes
        nodes: list[Node] = []
        for estimate in self._checked(stream, estimates):
            # If the pick turns out larger than the next plan's estimate, that plan is applied as well.
            if nodes and (
                self.goal == "speed"
                or len(nodes) == 2
                or nodes[0].nbytes <= _SURPRISE * self.tolerance * estimate.nbytes
            ):
                break
            with contextlib.suppress(MisfitError):  # A value outside the samples does not fit.
                nodes.append(self._encode_step(stream, estimate, depth, total))
        if has_long_runs and all(node.scheme is not _RLE for node in nodes):
            runs = [estimate for estimate in estimates if estimate.plan.scheme is _RLE]
            nodes += [self._encode_step(stream, estimate, depth, total) for estimate in runs]
        best = min(nodes, key=lambda node: node.nbytes)
        return make_leaf(stream) if best.scheme and best.nbytes >= NODE_BYTES + leaf_size(stream) else best

    def search(self, sample: Sample) -> list[Estimate]:
        """Estimates for raw storage, and for the best plan that starts with each admitted scheme."""
        return _Search(self, 0.0).estimates(sample, EVERY, SEARCH_DEPTH)

    def estimate(self, sample: Sample, plan: Plan) -> Estimate:
        if plan.scheme is None:
            return self.leaf(sample)
        outputs = plan.scheme.extrapolate(sample, plan.scheme.encode(sample.stream, plan.block_size))
        parts = list(map(self.estimate, outputs, output_plans(plan, len(outputs))))
        return self.step(plan.scheme, sample, outputs, parts)

    def pick(self, estimates: Sequence[Estimate]) -> Estimate:
        if self.goal == "size" and len(estimates) > 1:
            least = min(estimate.least_bytes for estimate in estimates)
            limit = max(self.tolerance * least, min(estimate.nbytes for estimate in estimates))
            estimates = [estimate for estimate in estimates if estimate.nbytes <= limit]
        return min(estimates, key=lambda estimate: estimate.seconds)

    def _score(self, estimate: Estimate) -> float:
        return estimate.nbytes if self.goal == "size" else estimate.seconds

    def _checked(self, stream: Stream, estimates: list[Estimate]) -> Iterator[Estimate]:
        """The estimates from best to worst, after the pick and its rivals were tried on a larger sample."""
        best = self.pick(estimates)
        others = sorted((estimate for estimate in estimates if estimate is not best), key=self._score)
        limit = _CHECK_MARGIN * self._score(best)
        rivals = [best, *(other for other in others[: _MAX_CHECKED - 1] if self._score(other) <= limit)]
        sample = Sample.of(stream, *CHECK_WINDOWS)
        remaining = []
        for rival in rivals:
            with contextlib.suppress(MisfitError):
                fresh = self.estimate(sample, rival.plan)
                least = fresh.nbytes * rival.least_bytes / rival.nbytes
                remaining.append(fresh._replace(least_bytes=least, alternatives=rival.alternatives))
        remaining += others[len(rivals) - 1 :]
        while remaining:
            best = self.pick(remaining)
            yield best
            remaining = [estimate for estimate in remaining if estimate is not best]

    def _encode_step(self, stream: Stream, estimate: Estimate, depth: int, total: float) -> Node:
        scheme = estimate.plan.scheme
        if scheme is None:
            return make_leaf(stream)
        parameters, outputs = scheme.encode(stream, None)
        nodes = tuple(
            self.encode(output, followers - self._hopeless(alternatives), depth - 1, total)
            for output, followers, alternatives in zip(
                outputs, FOLLOWERS[scheme.name], estimate.alternatives, strict=False
            )
        )
        return Node(scheme, stream.kind, stream.count, parameters, nodes)

    def _hopeless(self, estimates: Sequence[Estimate]) -> Names:
        """The schemes that lost so clearly on the sample that they need not be estimated again.

        The schemes that can deal with an outlier are never among them, as the sample may have missed one.
        """
        limit = _CHECK_MARGIN * min(map(self._score, estimates), default=0)
        losers = (each.plan.scheme for each in estimates if self._score(each) > limit)
        return frozenset(scheme.name for scheme in losers if scheme) - PACKING - {"FOR", "DICT", "SPARSE"}

    def leaf(self, sample: Sample) -> Estimate:
        nbytes = NODE_BYTES + leaf_size(sample.stream) * sample.growth
        seconds = nbytes / FETCH_BYTES_PER_SECOND + self.model.seconds(LEAF, sample, ())
        return Estimate(RAW, nbytes, seconds, nbytes)

    def step(self, scheme: Scheme, sample: Sample, outputs: list[Sample], parts: list[Estimate]) -> Estimate:
        nbytes = NODE_BYTES + sum(part.nbytes for part in parts)
        own_seconds = NODE_BYTES / FETCH_BYTES_PER_SECOND + self.model.seconds(scheme.name, sample, outputs)
        plan = Plan(scheme, tuple(part.plan for part in parts))
        return Estimate(plan, nbytes, own_seconds + sum(part.seconds for part in parts), nbytes)


class _Search:
    """One walk over the plans that the rules admit. Many lead to the same streams, so results are cached."""

    def __init__(self, planner: Planner, total: float) -> None:
        self._planner = planner
        self._total = total  # The size of the whole column under the best plan so far; 0 if not known.
        self._known: dict[tuple[object, ...], list[Estimate]] = {}

    def estimates(self, sample: Sample, allowed: Names, depth: int, is_root: bool = True) -> list[Estimate]:
        stream, planner = sample.stream, self._planner
        found = [planner.leaf(sample)]
        if not depth or not allowed or found[0].nbytes <= 2 * NODE_BYTES:
            return found
        negligible = max(_NEGLIGIBLE * self._total, 4 * NODE_BYTES)
        if stream.words is None and sample.count * sample.domain / 8 < negligible:
            allowed &= PACKING | {"PREFIX"}
        elif stream.words is None and depth == 1 and sample.domain < stream.width:
            allowed &= _NARROWING
        digest = xxhash.xxh3_64_intdigest(stream.items.data)
        key = digest, stream.kind, stream.width, sample.count, allowed, depth
        if key in self._known:
            return self._known[key]
        self._known[key] = found
        sets_total = is_root and not self._total
        for scheme in admitted(sample, allowed & planner.schemes):
            if sets_total:
                self._total = min(estimate.least_bytes for estimate in found)
            with contextlib.suppress(MisfitError):
                found.append(self._starting_with(scheme, sample, depth))
        return found

    def _starting_with(self, scheme: Scheme, sample: Sample, depth: int) -> Estimate:
        outputs = scheme.extrapolate(sample, scheme.encode(sample.stream, None))
        alternatives = tuple(
            self.estimates(output, followers, depth - 1, is_root=False)
            for output, followers in zip(outputs, FOLLOWERS[scheme.name], strict=False)
        )
        step = self._planner.step(scheme, sample, outputs, list(map(self._planner.pick, alternatives)))
        least = NODE_BYTES + sum(min(each.least_bytes for each in choices) for choices in alternatives)
        return step._replace(least_bytes=least, alternatives=alternatives)


# Pages are planned while a file streams by, and are then scanned again and again. So they get a short
# search, and a plan that is slower to scan must save a sixth of the bytes.
PAGE_PLANNER = Planner(
    model=ScanModel(),
    tolerance=1.2,
    schemes=frozenset({"BITPACK", "PFOR", "FOR", "DELTA", "SCALE", "DICT", "RLE"}),
)


def considered(estimates: Sequence[Estimate]) -> Iterator[Plan]:
    """Each plan that a search estimated: every alternative for one output, with the best for the others."""
    for estimate in estimates:
        plan = estimate.plan
        yield plan
        for number, alternatives in enumerate(estimate.alternatives):
            for other in considered(alternatives):
                yield plan._replace(outputs=(*plan.outputs[:number], other, *plan.outputs[number + 1 :]))
