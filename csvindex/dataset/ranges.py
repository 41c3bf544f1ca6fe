"""What a dataset's keys say together: which rows lie in a range, and how many each key has."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from csvindex.btree.sort import sort_keys
from csvindex.catalog.member import Member
from csvindex.dataset.view import View
from csvindex.index.api import check_key_order, postings_of, stream_between
from csvindex.keys.format import ByteRange, Key
from csvindex.keys.text import may_be_value
from csvindex.native.memory import Spans, concatenated, packed, picked, spans_of
from csvindex.native.primitives import Int64s
from csvindex.rows.offsets import Offsets

_NUMBER = re.compile(rb"[+-]?[0-9]*\.?[0-9]+")


def check_order(view: View, low: Key, high: Key, inclusive: str = "both") -> None:
    """Warn if the range orders numbers or times by their spelling. Only one file is opened to find out."""
    ends = [part for end in (low, high) for part in (end if isinstance(end, tuple | list) else [end])]
    if "text" in view.manifest.keys.types and any(map(may_be_value, ends)):
        members = (
            _cut_out_of_order(view, ends)
            or view.overlapping(view.manifest.keys.between(low, high, inclusive))
            or view.members
        )
        check_key_order(
            view.open(max(members, key=lambda member: member.entry.num_rows)), low, high, inclusive
        )


def _cut_out_of_order(view: View, ends: Sequence[Key]) -> list[Member]:
    """The files whose least or greatest key is a number that text order puts on the wrong side of an end."""
    cuts = [cut for end in ends if _NUMBER.fullmatch(cut := str(end).encode(errors="replace"))]
    return [
        member
        for member, keys in zip(view.members, view.manifest.summaries.bounds, strict=True)
        if any(
            _NUMBER.fullmatch(key) and (key < cut) != (float(key) < float(cut))
            for cut in cuts
            for key in keys
        )
    ]


def stream_between_by_file(view: View, bounds: ByteRange, limit: int | None) -> dict[str, Offsets]:
    members = view.overlapping(bounds)
    return view.streams(members, lambda index, most: stream_between(index, bounds, most), limit)


def keys_of_files(view: View, bounds: ByteRange) -> Iterator[Key]:
    """Every file's keys, starting with the files that the range reaches. Each is opened in its turn."""
    members = dict.fromkeys([*view.overlapping(bounds), *view.members])
    return itertools.chain.from_iterable(map(view.open, members))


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
