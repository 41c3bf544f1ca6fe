"""What a dataset's keys say together: which rows lie in a range, and how many each key has."""

import numpy as np

from csvindex.btree.sort import sort_keys
from csvindex.catalog.summary import BOUND_BYTES
from csvindex.dataset.view import View
from csvindex.index.api import check_key_order, postings_of, stream_between
from csvindex.keys.format import ByteRange, Key
from csvindex.native.memory import Spans, concatenated, packed, picked, spans_of
from csvindex.native.primitives import Int64s
from csvindex.rows.offsets import Offsets

_NUM_BOUNDS_SEEN = 128


def check_order(view: View, low: Key, high: Key, inclusive: str = "both") -> None:
    """One file's keys and the others' bounds stand for all of them."""
    keys, bounds = view.manifest.keys, view.manifest.summaries.bounds

    def other_texts() -> list[str]:
        ends = [] if keys.is_composite else [end for pair in bounds for end in pair if len(end) < BOUND_BYTES]
        return [
            end.decode()
            for end in [
                *ends[:: len(ends) // _NUM_BOUNDS_SEEN + 1],
                *{len(end): end for end in ends}.values(),
            ]
        ]

    if "text" in keys.types and (low, high) != (None, None):
        members = view.overlapping(keys.between(low, high, inclusive)) or view.members
        largest = max(members, key=lambda member: member.entry.num_rows)
        check_key_order(view.open(largest), low, high, inclusive, other_texts)


def stream_between_by_file(view: View, bounds: ByteRange, limit: int | None) -> dict[str, Offsets]:
    members = view.overlapping(bounds)
    return view.streams(members, lambda index, most: stream_between(index, bounds, most), limit)


def key_counts(view: View) -> tuple[Spans, Int64s]:
    """Every key in order, and the number of rows of each."""
    view.check_usable()
    counted = [(spans_of([]), np.empty(0, np.int64))]
    for member in view.members:
        counted += postings_of(view.open(member)).counted()
        if sum(len(counts) for _, counts in counted[1:]) > len(counted[0][1]):
            counted = [_added_up(counted)]
    return _added_up(counted)


def commonest(keys: Spans, counts: Int64s, top: int) -> tuple[Spans, Int64s]:
    """The `top` keys with the most rows. Keys with equal counts keep their order."""
    chosen = np.argsort(-counts, kind="stable")[:top]
    return picked(keys, chosen), counts[chosen]


def _added_up(counted: list[tuple[Spans, Int64s]]) -> tuple[Spans, Int64s]:
    keys = concatenated([keys for keys, _ in counted])
    order, groups = sort_keys(keys)
    totals = np.append(0, np.cumsum(np.concatenate([counts for _, counts in counted])[order]))
    return packed(picked(keys, order[groups[:-1]])), np.diff(totals[groups])
