"""One contract for all layouts, without a CSV."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csvindex.lists import LAYOUTS
from csvindex.lists.decode import lists_reader
from csvindex.lists.join import join_lists
from csvindex.native.memory import strings_of
from tests.lists.packed import grown, packed_lists

pytestmark = pytest.mark.kernels


def packed(layout, threshold, offsets):
    return packed_lists(layout, threshold, [offsets])


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@settings(max_examples=120)
@given(
    count=st.integers(1, 200),
    gap_bits=st.integers(0, 52),
    outlier_bits=st.lists(st.integers(0, 58), max_size=8),
    threshold=st.sampled_from([0.0, 0.1, 0.4, 1.0]),
    seed=st.integers(0, 2**32),
)
def test_gaps_of_any_width_round_trip_and_pieces_join_to_the_same_bytes(
    layout, count, gap_bits, outlier_bits, threshold, seed
):
    rng = np.random.default_rng(seed)
    gaps = rng.integers(1, 2**gap_bits, count, endpoint=True)
    gaps[rng.integers(0, count, len(outlier_bits))] = [2**bits for bits in outlier_bits]
    offsets = np.cumsum(gaps)
    whole = packed(layout, threshold, offsets)
    whole.data.flags.writeable = False

    for read in (lists_reader(layout), lists_reader(layout).plain):
        out = np.full(count + 2, -1)
        read(whole.data, whole.starts, np.array([1]), out)
        assert out.tolist() == [-1, *offsets.tolist(), -1]

    pieces = [piece for piece in np.split(offsets, np.sort(rng.integers(0, count, 3))) if len(piece)]
    order, groups = np.arange(len(pieces)), np.array([0, len(pieces)])
    joined = join_lists(layout, threshold, grown(layout, threshold, pieces), order, groups, 0)
    assert strings_of(joined.long) == strings_of(whole)


def test_the_uncompressed_layouts_spend_what_their_names_say():
    sizes = {name: packed(layout, 0.1, np.arange(33)).ends[0] - 1 for name, layout in LAYOUTS.items()}
    assert sizes["linked-list"] == 33 * (8 + 8)
    assert sizes["linked-array"] == 2 * (8 + 32 * 8)
    assert sizes["scary+"] == 1 + 1 + 4  # A base, a header and 32 one-bit gaps.
