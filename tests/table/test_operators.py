"""Filters, gathers and tallies over every scheme, against NumPy on the plain values."""

import numpy as np
import pytest

from csvindex.columns.cascade import encode
from csvindex.columns.operators import Decompression, gather, narrow, tally
from csvindex.columns.plan import parse_plan
from csvindex.columns.schemes import SCHEMES
from csvindex.columns.stream import Stream
from csvindex.lists import LAYOUTS
from csvindex.lists.skipping import mark_members
from csvindex.packing.bitmaps import to_bits, to_mask
from csvindex.values.value_set import ValueSet
from tests.lists.packed import packed_lists

pytestmark = pytest.mark.kernels

NO, PARTIAL, FULL = Decompression
PLANS = {
    "-": NO,
    "FOR, BITPACK": NO,
    "SCALE, FOR, NS": NO,
    "DICT, BITPACK": NO,
    "RLE, [[DICT, BITPACK] | NS]": NO,
    "RLE, [[DELTA, NS] | NS]": PARTIAL,
    "RLE, [NS | PFOR]": PARTIAL,
    "SCALE, NS, DELTA, DICT": PARTIAL,  # The example in appendix A of Fang et al.
    "FOR, PFOR": PARTIAL,
    "DICT, SPARSE": PARTIAL,
    "DELTA, FOR, BITPACK": FULL,
    "LINEAR, [- | - | -]": FULL,
    "SEP, [NS | NS]": FULL,
    **dict.fromkeys(["NSV", "PFOR", "BITMAP", "PREFIX", "SPARSE", "CLUSTER", "INDIRECT"], FULL),
}


def test_every_scheme_is_in_a_plan():
    assert all(any(name in plan for plan in PLANS) for name in SCHEMES)


def check_filters(node, values, rng):
    ways = set()
    for num_ranges in (1, 1, 1, 2, 3, 20):
        edges = np.sort(rng.choice(values, 2 * num_ranges) + rng.integers(-1, 2, 2 * num_ranges)).reshape(
            -1, 2
        )
        chosen = ValueSet.of_ranges(map(tuple, edges.tolist()))
        is_in = ((edges[:, :1] <= values) & (values < edges[:, 1:])).any(axis=0)
        for value_set, expected in ((chosen, is_in), (~chosen, ~is_in)):
            is_candidate = rng.random(len(values)) < rng.choice([0.01, 1])
            bits = to_bits(is_candidate)
            ways.add(narrow(node, value_set, bits))
            assert np.array_equal(to_mask(bits, len(values)), expected & is_candidate)
    return ways


@pytest.mark.parametrize("plan", PLANS)
def test_an_operator_decompresses_only_as_far_as_it_must(plan):
    rng = np.random.default_rng(0)
    values = np.repeat(30 * rng.integers(-50, 90, 300), rng.integers(1, 90, 300))
    node = encode(Stream(values, 64), parse_plan(plan))
    assert check_filters(node, values, rng) == {PLANS[plan]}
    rows = np.flatnonzero(rng.random(len(values)) < 0.3)
    assert np.array_equal(gather(node, rows), values[rows])
    found, counts = tally(node, rows)
    assert sorted(found if counts is None else np.repeat(found, counts)) == sorted(values[rows])
    assert (counts is not None) == plan.startswith(("RLE", "DICT"))


@pytest.mark.parametrize("width", range(63))
def test_packed_values_of_every_width(width):
    rng = np.random.default_rng(width)
    values = rng.integers(0, 2**width, 333) - 77
    assert check_filters(encode(Stream(values, 64), parse_plan("FOR, BITPACK")), values, rng) == {NO}


def test_an_intersection_decodes_only_the_nodes_that_can_match():
    offsets = np.cumsum(np.random.default_rng(0).integers(2, 500, 33 * 100 + 1))
    packed = packed_lists(LAYOUTS["scary+"], 0.1, [offsets])
    candidates = np.array(
        [0, offsets[32], offsets[33] - 1, offsets[1000], offsets[1001] + 1, offsets[-1], 2**50]
    )
    is_member = np.zeros(len(candidates), np.bool_)
    assert mark_members(packed.data, packed.starts, candidates, is_member) == 3
    assert is_member.tolist() == np.isin(candidates, offsets).tolist()
