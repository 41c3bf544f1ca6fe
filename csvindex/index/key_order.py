"""Samples of an index's text keys, for the rule in `text_order.py`."""

import functools
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from csvindex.index.inverted import InvertedIndex
from csvindex.index.segment import Segment
from csvindex.keys.codec import PART_END
from csvindex.keys.text_order import Bound, Sample, TextOrder
from csvindex.native.memory import Spans, packed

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
            known[part] = (
                Sample(_parts(inverted, part, segment.keys())) if TextOrder(few.texts, column).form else few
            )
        samples.append(known[part])
    return functools.reduce(Sample.merged, samples)


def check_range(
    inverted: InvertedIndex,
    low: Any,
    high: Any,
    inclusive: str,
    more_texts: Callable[[], Iterable[str]] | None = None,
) -> None:
    """Warn if a range orders text that was not declared so. `more_texts` gives other files' first parts."""
    keys = inverted.spec.keys
    lows, highs = (
        list(end) if keys.is_composite and isinstance(end, tuple | list) else [end] for end in (low, high)
    )
    sides = inclusive in ("right", "neither"), inclusive in ("right", "both")
    for part, key_type in enumerate(keys.types):
        ends = (end[part] if part < len(end) else None for end in (lows, highs))
        bounds = [
            Bound(text.strip(), side) for text, side in zip(ends, sides, strict=True) if isinstance(text, str)
        ]
        if key_type != "text" or part in inverted.spec.named_text or not bounds:
            continue
        orders = {} if more_texts else _orders.setdefault(inverted, {})
        if part not in orders:
            texts = {*key_sample(inverted, part).texts, *(more_texts() if more_texts and not part else ())}
            orders[part] = TextOrder(sorted(texts), inverted.file_format.column(inverted.columns[part]))
        orders[part].check(bounds, is_key=True)
