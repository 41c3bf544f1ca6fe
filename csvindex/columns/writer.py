"""Compressing a column page by page. A page takes the plan of the one before while the data stays alike."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.columns.cascade import encode
from csvindex.columns.node import MisfitError, Node
from csvindex.columns.page import Page
from csvindex.columns.plan import Plan, plan_of
from csvindex.columns.planner import PAGE_PLANNER, Planner
from csvindex.columns.sample import Sample, Survey
from csvindex.columns.schemes.transforms import as_floats
from csvindex.columns.stream import FLOAT_TYPES, Kind, Stream
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, is_at_most
from csvindex.packing.bitmaps import Mask

MAX_BOUND_BYTES = 64
_MAX_REUSES = 63  # A plan expires, because some changes show neither in the size nor in the survey.
_SURVEY_WINDOWS = (8, 256)
_SURVEY_DRIFT = Survey(rises=0.1, falls=0.1, bends=0.15, offset_width=2.0, step_width=1.5)
_SIZE_DRIFT, _BITS_DRIFT = 0.12, 0.1  # The first is a share of the size, and the second is in bits a value.


class _Precedent(NamedTuple):
    plan: Plan
    kind: Kind
    bits_per_value: float
    survey: Survey | None


class _StreamWriter:
    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._precedent: _Precedent | None = None
        self._num_reuses = 0

    def encode(self, stream: Stream) -> Node:
        survey = Sample.of(stream, *_SURVEY_WINDOWS).survey if stream.words is None else None
        if node := self._as_before(stream, survey):
            self._num_reuses += 1
            return node
        node = self._planner.encode(stream)
        self._precedent = _Precedent(plan_of(node), stream.kind, _bits_per_value(node), survey)
        self._num_reuses = 0
        return node

    def _as_before(self, stream: Stream, survey: Survey | None) -> Node | None:
        before = self._precedent
        if before is None or before.kind != stream.kind or self._num_reuses == _MAX_REUSES:
            return None
        drifts = zip(survey or (), before.survey or (), _SURVEY_DRIFT, strict=False)
        if any(abs(now - then) > limit for now, then, limit in drifts):
            return None
        with contextlib.suppress(MisfitError):
            node = encode(stream, before.plan)
            drift = abs(_bits_per_value(node) - before.bits_per_value)
            if drift <= _SIZE_DRIFT * before.bits_per_value + _BITS_DRIFT:
                return node
        return None


def _bits_per_value(node: Node) -> float:
    return 8 * node.nbytes / max(1, node.length)


class PageWriter:
    """A writer serves one column on one thread. Its pages do not refer to the arrays they were made from."""

    def __init__(self, planner: Planner = PAGE_PLANNER) -> None:
        self._values = _StreamWriter(planner)
        self._nulls = _StreamWriter(planner)

    def write(self, values: NDArray[Any] | Spans, nulls: Mask | None = None) -> Page:
        """`values` has an int64, a float64 or UTF-8 text for each row. The values of nulls are ignored."""
        if nulls is not None and not nulls.any():
            nulls = None
        present = slice(None) if nulls is None else ~nulls
        if isinstance(values, Spans):
            stream = Stream.of_words(Spans(values.data, values.starts[present], values.ends[present]))
        else:
            kind = {"int64": Kind.INT, "float64": Kind.FLOAT64}[values.dtype.name]
            stream = Stream(np.ascontiguousarray(values[present]).view(np.int64), 64, kind)
        return self.write_stream(stream, nulls)

    def write_stream(self, stream: Stream, nulls: Mask | None) -> Page:
        """`stream` holds only the rows that are not null."""
        node = self._values.encode(stream)
        bounds = _bounds(stream, node) if stream.count else None
        if nulls is None or len(nulls) == stream.count:
            return Page(stream.count, node, None, bounds)
        return Page(len(nulls), node, self._nulls.encode(null_stream(nulls)), bounds)


def null_stream(nulls: Mask) -> Stream:
    return Stream(nulls.astype(np.int64), 1)


@kernel
def extreme_words(words: Spans) -> tuple[int, int]:
    """Return the numbers of the least word and the greatest. There must be at least one word."""
    least = greatest = 0
    for word in range(len(words.starts)):
        if not is_at_most(words, least, words, word):
            least = word
        elif not is_at_most(words, word, words, greatest):
            greatest = word
    return least, greatest


def _bounds(stream: Stream, node: Node) -> tuple[Any, Any]:
    if stream.kind in FLOAT_TYPES:
        floats = as_floats(stream.values, stream.kind)
        high = float(floats.max())
        numbers = floats[~np.isnan(floats)] if np.isnan(high) else floats
        return float(numbers.min()) if len(numbers) else high, high
    if stream.kind != Kind.TEXT:
        return stream.bounds
    words = node.words()  # A dictionary leaves only the distinct words to compare.
    least, greatest = (words.data[words.starts[at] : words.ends[at]] for at in extreme_words(words))
    above_any_utf8 = b"\xff" * (len(greatest) > MAX_BOUND_BYTES)
    return least[:MAX_BOUND_BYTES].tobytes(), greatest[:MAX_BOUND_BYTES].tobytes() + above_any_utf8
