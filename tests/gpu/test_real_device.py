"""These run only where CuPy has a GPU."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex import build_index
from csvindex.gpu.device import find_cupy
from csvindex.index import postings
from csvindex.lists import SCARY, SCARY_PLUS
from tests.gpu.cases import CASES, check_decodes, request_for
from tests.oracle import LAYOUTS, expected_index

pytestmark = pytest.mark.kernels

each_layout = pytest.mark.parametrize("layout", [SCARY, SCARY_PLUS], ids=["scary", "scary+"])


@pytest.fixture(scope="module")
def real_cupy():
    cupy, absence = find_cupy()
    if cupy is None:
        pytest.skip(absence)
    return cupy


@each_layout
@given(**CASES, to_host=st.booleans(), sort=st.booleans())
def test_random_lists(real_cupy, layout, lists, picks, threshold, to_host, sort):
    check_decodes(real_cupy, *request_for(layout, lists, picks, threshold), to_host=to_host, sort=sort)


@each_layout
def test_a_list_larger_than_the_pools_limit(real_cupy, layout):
    offsets = np.cumsum(np.random.default_rng(0).integers(1, 2**30, 2_000_000))
    pool = real_cupy.get_default_memory_pool()
    pool.free_all_blocks()
    limit = pool.get_limit()
    pool.set_limit(pool.total_bytes() + (4 << 20))
    try:
        check_decodes(real_cupy, *request_for(layout, [offsets], [0], 0.1))
    finally:
        pool.set_limit(limit)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_real_file_from_threads_with_their_own_streams(real_cupy, fielding, layout, monkeypatch):
    index, lists = build_index(fielding, "teamID", layout=layout), expected_index(fielding, "teamID")
    expected = [offset for offsets in lists.values() for offset in offsets]

    def look_up(_):
        with real_cupy.cuda.Stream(non_blocking=True):
            return index.lookup_many(lists, device="gpu", to_host=False)[0]

    with ThreadPoolExecutor(3) as pool:
        assert all(offsets.get().tolist() == expected for offsets in pool.map(look_up, range(3)))
    monkeypatch.setattr(postings, "MIN_GPU_VALUES", 1)
    assert index.range().tolist() == sorted(expected)
