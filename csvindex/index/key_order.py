"""Samples of an index's text keys, for the rule in `text_order.py`."""

import functools
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from csvindex.btree.pages import ABSENT
from csvindex.index.inverted import IndexSpec, InvertedIndex
from csvindex.index.segment import Segment
from csvindex.keys.codec import PART_END
from csvindex.keys.text_order import Bound, Sample, TextOrder, marker_spellings
from csvindex.native.memory import Spans, packed, picked, spans_of

_PAGES_SAMPLED = 16

# A segment never changes, so following a growing file samples only the new keys.
_samples: weakref.WeakKeyDictionary[Segment, dict[int, Sample]] = weakref.WeakKeyDictionary()
_orders: weakref.WeakKeyDictionary[InvertedIndex, dict[int, TextOrder]] = weakref.WeakKeyDictionary()


def _parts(inverted: InvertedIndex, part: int, batches: Iterable[Spans]) -> Iterator[Spans]:
    for keys in batches:
        if not inverted.spec.keys.is_composite:
            yield keys
        elif len(keys.starts):
            keys, num_parts = packed(keys), len(inverted.columns)
            ends = np.flatnonzero(keys.data[: keys.ends[-1]] == PART_END)
            starts = np.append(0, ends[:-1] + 1)
            yield Spans(keys.data, starts[part::num_parts].copy(), ends[part::num_parts].copy())


def spaced_texts(inverted: InvertedIndex, part: int = 0) -> Iterator[Spans]:
    """One part of the keys of a few pages."""
    for segment in inverted.postings.segments:
        yield from _parts(inverted, part, segment.directory.spaced_keys(_PAGES_SAMPLED))


def key_sample(inverted: InvertedIndex, part: int = 0) -> Sample:
    """All keys are read only if a few are figures of one form, as one of another form would spoil that."""
    column, samples = inverted.file_format.column(inverted.columns[part]), [Sample()]
    for segment in inverted.postings.segments:
        known = _samples.setdefault(segment, {})
        if part not in known:
            few = Sample(_parts(inverted, part, segment.directory.spaced_keys(_PAGES_SAMPLED)))
            markers = spans_of(marker_spellings(column.options.null_values))
            few.add_rare(picked(markers, np.flatnonzero(segment.directory.find(markers) != ABSENT)))
            known[part] = (
                Sample(_parts(inverted, part, segment.keys())) if TextOrder(few.texts, column).form else few
            )
        samples.append(known[part])
    return functools.reduce(Sample.merged, samples)


def text_bounds(spec: IndexSpec, low: Any, high: Any, inclusive: str) -> dict[int, list[Bound]]:
    """Where a range cuts each part of the key that is text, and was not named so."""
    ends = (
        list(end) if spec.keys.is_composite and isinstance(end, tuple | list) else [end]
        for end in (low, high)
    )
    bounds: dict[int, list[Bound]] = {}
    are_after = inclusive in ("right", "neither"), inclusive in ("right", "both")
    for end, is_after, is_upper in zip(ends, are_after, (False, True), strict=True):
        for part, (text, key_type) in enumerate(zip(end, spec.keys.types, strict=False)):
            if isinstance(text, str) and key_type == "text" and part not in spec.named_text:
                bounds.setdefault(part, []).append(Bound(text.strip(), is_after, is_upper))
    return bounds


def check_range(
    inverted: InvertedIndex,
    low: Any,
    high: Any,
    inclusive: str,
    more_texts: Callable[[], Iterable[str]] | None = None,
) -> None:
    """Warn if a range orders text that was not declared so. `more_texts` gives other files' first parts."""
    for part, bounds in text_bounds(inverted.spec, low, high, inclusive).items():
        orders = {} if more_texts else _orders.setdefault(inverted, {})
        if part not in orders:
            texts = {*key_sample(inverted, part).texts, *(more_texts() if more_texts and not part else ())}
            orders[part] = TextOrder(sorted(texts), inverted.file_format.column(inverted.columns[part]))
        orders[part].check(bounds, is_key=True)
