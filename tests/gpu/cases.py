"""Random lists, and the comparison of a device's answer with the CPU decoder's."""

import numpy as np
from hypothesis import strategies as st

from csvindex.lists import gpu
from csvindex.lists.decode import lists_reader
from tests.lists.packed import packed_lists


@st.composite
def offset_lists(draw):
    count = draw(st.integers(1, 300) | st.sampled_from([1, 2, 31, 32, 33, 34, 64, 66, 67]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    gaps = rng.integers(1, 2 ** draw(st.integers(0, 52)), count, endpoint=True)
    outlier_bits = draw(st.lists(st.integers(0, 58), max_size=12))
    gaps[rng.integers(0, count, len(outlier_bits))] = [2**bits for bits in outlier_bits]
    return np.cumsum(gaps) - draw(st.integers(0, 1))


CASES = {
    "lists": st.lists(offset_lists(), min_size=1, max_size=5),
    "picks": st.lists(st.integers(0, 59), min_size=1, max_size=8),
    "threshold": st.sampled_from([0.0, 0.1, 0.4, 1.0]),
}


def request_for(layout, lists, picks, threshold):
    """A request for some of the lists, in any order and with repeats; and the CPU's answer to it."""
    lengths = np.array([len(offsets) for offsets in lists])
    packed = packed_lists(layout, threshold, lists)
    packed.data.flags.writeable = False
    picks = np.array(picks) % len(lists)
    positions, counts = packed.starts[picks], lengths[picks]
    targets, expected = np.cumsum(counts) - counts, np.empty(counts.sum(), np.int64)
    lists_reader(layout)(packed.data, positions, targets, expected)
    assert np.array_equal(expected, np.concatenate([lists[pick] for pick in picks]))
    return gpu.Request(
        gpu.DeviceLists(layout, packed.data, packed.starts), positions, counts, targets
    ), expected


def check_decodes(cupy, request, expected, *, to_host=True, sort=False):
    found = gpu.decode_on(cupy, [request], to_host=to_host, sort=sort)
    assert isinstance(found, np.ndarray if to_host else cupy.ndarray)
    assert np.array_equal(found if to_host else found.get(), np.sort(expected) if sort else expected)
