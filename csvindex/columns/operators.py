"""Filters, gathers and tallies on an encoded tree.

A filter goes down through each scheme that keeps the values' order, translating its constants on the way.
The first scheme that does not is decoded, with all below it. That is the rule in appendix A of Fang et al.
"""

import enum
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np

from csvindex.columns.node import Node, Packed
from csvindex.columns.schemes.transforms import as_floats
from csvindex.columns.stream import FLOAT_TYPES, Kind
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import (
    MAX_MATCHED_WIDTH,
    Bytes,
    Int64s,
    has_block_vectors,
    item,
    match_packed_32,
    prefetch,
    set_item,
    unsigned_less,
)
from csvindex.packing.bitmaps import Mask, all_bits, keep_runs, rows_of, set_bits, to_bits, to_mask
from csvindex.packing.bits import MAX_PACKED_WIDTH, packed_value
from csvindex.values.value_set import ValueSet, float_ranks

_MAX_PACKED_PASSES = 6  # One for each range. With more ranges, a search for each value is cheaper.
_LOOKAHEAD, _PREFETCH_BYTES = 32, 2048
_MAX_SCALED = 2**53
_MAX_SCALED_EDGES = 64  # Each takes a search in Python. With more, decoding the floats is cheaper.

TextForm = Callable[[Spans], Spans]  # From stored text to the form that is compared.


class Decompression(enum.IntEnum):
    NO = 0
    PARTIAL = 1
    FULL = 2


def as_stored(words: Spans) -> Spans:
    return words


def narrow(node: Node, values: ValueSet, bits: Int64s, text_form: TextForm = as_stored) -> Decompression:
    """Clear the bit of each row whose value is not in the set. Floats are compared by `float_ranks`."""
    name = node.scheme.name if node.scheme else None
    is_float = node.kind in FLOAT_TYPES
    if node.kind == Kind.TEXT and name is None:
        bits &= to_bits(values.has_texts(text_form(node.words())))
        return Decompression.NO
    if not is_float and (packed := node.packed()):
        _narrow_packed(node, packed, values, bits)
        return Decompression.NO
    if name == "DICT":
        ids, entries = node.outputs
        has_entry, on_entries = _matches(entries, values, text_form)
        below = max(on_entries, narrow(ids, ValueSet.of_mask(has_entry), bits))
    elif name == "RLE":
        runs, lengths = node.outputs
        has_run, on_runs = _matches(runs, values, text_form)
        keep_runs(bits, lengths.decode(), has_run)
        below = max(on_runs, Decompression.NO if lengths.packed() else Decompression.FULL)
    elif _translates(name, values, is_float):
        below = narrow(node.outputs[0], _for_output(node, values), bits)
    else:
        bits &= to_bits(_matches_decoded(node, values, text_form))
        return Decompression.NO if name is None else Decompression.FULL
    return min(below, Decompression.PARTIAL)


def _translates(name: str | None, values: ValueSet, is_float: bool) -> bool:
    if is_float:
        return name == "SCALE" and len(values.edges) <= _MAX_SCALED_EDGES
    return name in ("SCALE", "FOR", "NS", "BITPACK")


def _matches(node: Node, values: ValueSet, text_form: TextForm) -> tuple[Mask, Decompression]:
    bits = all_bits(node.length)
    decompression = narrow(node, values, bits, text_form)
    return to_mask(bits, node.length), decompression


def _matches_decoded(node: Node, values: ValueSet, text_form: TextForm) -> Mask:
    decoded = node.decode()
    if node.kind == Kind.TEXT:
        return values.has_texts(text_form(node.words()))[decoded]
    if node.kind in FLOAT_TYPES:
        decoded = float_ranks(as_floats(decoded, node.kind).astype(np.float64, copy=False))
    return values.has_numbers(decoded)


def _for_output(node: Node, values: ValueSet) -> ValueSet:
    if not node.parameters:
        return values
    (parameter,) = node.parameters
    if node.kind in FLOAT_TYPES:
        return values.translated(lambda rank: _least_scaled(rank, parameter, FLOAT_TYPES[node.kind][0]))
    if node.scheme and node.scheme.name == "FOR":
        return values.translated(lambda edge: edge - parameter)
    return values.translated(lambda edge: -(-edge // parameter))


def _least_scaled(rank: int, factor: int, float_type: Any) -> int:
    """The least integer that SCALE restores to a float of this rank or above."""
    edge = float(np.copysign(np.int64(abs(rank)).view(np.float64), rank))
    integers = range(-_MAX_SCALED, _MAX_SCALED + 1)
    return (
        bisect_left(integers, True, key=lambda number: float(float_type(number / factor)) >= edge)
        - _MAX_SCALED
    )


def _narrow_packed(node: Node, packed: Packed, values: ValueSet, bits: Int64s) -> None:
    data, width, base = packed
    if width <= MAX_PACKED_WIDTH:
        top = base + (1 << width) - 1
        values = values.near(base, top)
    if width > MAX_PACKED_WIDTH or len(values.edges) > 2 * _MAX_PACKED_PASSES:
        rows = rows_of(bits)
        bits[:] = 0
        set_bits(bits, rows[values.has_numbers(_gather_packed(packed, rows))])
        return
    keeps, ranges = values.as_passes
    for low, high in ranges:
        first, last = base if low is None else low, top if high is None else high - 1
        _filter_packed(data, width, first - base, last - first, keeps, bits, node.length)


@kernel
def _filter_packed(
    data: Bytes, width: int, low: int, span: int, keeps: bool, bits: Int64s, count: int
) -> None:
    """Keep, or else drop, the rows whose packed value is from `low` to `low + span`."""
    flip = 0 if keeps else -1
    for word in range(len(bits)):
        if not bits[word]:
            continue
        position = 8 * width * word
        prefetch(data, position + _PREFETCH_BYTES)
        prefetch(data, position + _PREFETCH_BYTES + 64)
        if has_block_vectors() and width <= MAX_MATCHED_WIDTH and 64 * word + 64 <= count:
            matches = match_packed_32(data, position, width, low, span)
            matches |= match_packed_32(data, position + 4 * width, width, low, span) << 32
        else:
            matches = 0
            for lane in range(min(64, count - 64 * word)):
                matches |= unsigned_less(packed_value(data, position, width, lane) - low, span + 1) << lane
        bits[word] &= matches ^ flip


@kernel
def _gather_values(data: Bytes, width: int, base: int, rows: Int64s, out: Int64s) -> None:
    for number in range(len(rows)):
        prefetch(data, item(rows, min(number + _LOOKAHEAD, len(rows) - 1)) * width >> 3)
        set_item(out, number, base + packed_value(data, 0, width, item(rows, number)))


def _gather_packed(packed: Packed, rows: Int64s) -> Int64s:
    out = np.empty(len(rows), np.int64)
    _gather_values(*packed, rows, out)
    return out


def gather(node: Node, rows: Int64s) -> Int64s:
    """`node.decode()[rows]`, without decoding the other rows where the schemes allow."""
    if packed := node.packed():
        return _gather_packed(packed, rows)
    if node.scheme and node.scheme.name == "DICT":
        return gather(node.outputs[1], gather(node.outputs[0], rows))
    return node.decode()[rows]


def tally(node: Node, rows: Int64s) -> tuple[Int64s, Int64s | None]:
    """The values at ascending `rows`. From runs or a dictionary each comes once, with how often it occurs."""
    if node.scheme and node.scheme.name == "RLE":
        values, lengths = node.outputs
        counts = np.diff(np.searchsorted(rows, np.cumsum(lengths.decode())), prepend=0)
    elif node.scheme and node.scheme.name == "DICT":
        ids, values = node.outputs
        counts = np.bincount(gather(ids, rows))
    else:
        return gather(node, rows), None
    present = np.flatnonzero(counts)
    return gather(values, present), counts[present]
