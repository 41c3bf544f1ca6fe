"""The kernels' own source, run on the host through the real launch code."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from csvindex.lists import SCARY, SCARY_PLUS, gpu
from csvindex.lists.gpu_sample import self_test
from tests.gpu.cases import CASES, check_decodes, request_for
from tests.gpu.host_cupy import HostCupy
from tests.gpu.toolchain import require_gxx

pytestmark = pytest.mark.kernels

each_layout = pytest.mark.parametrize("layout", [SCARY, SCARY_PLUS], ids=["scary", "scary+"])


@pytest.fixture(autouse=True)
def _compiler():
    require_gxx()


def compare_with_the_cpu(cupy, layout, **options):
    @settings(max_examples=100, report_multiple_bugs=False, **options)
    @given(**CASES, room=st.sampled_from([1 << 30, 20_000, 9_000]), to_host=st.booleans(), sort=st.booleans())
    def compare(lists, picks, threshold, room, to_host, sort):
        request, expected = request_for(layout, lists, picks, threshold)
        cupy.capacity = cupy.used_bytes() + room + (0 if to_host else expected.nbytes)
        check_decodes(cupy, request, expected, to_host=to_host, sort=sort and to_host)

    compare()


@each_layout
def test_random_lists_decode_as_on_the_cpu(layout):
    compare_with_the_cpu(HostCupy(), layout)


@pytest.mark.parametrize(
    ("right", "wrong", "is_in_sample"),
    [
        ("distance < LANES;", "distance < LANES / 2;", True),
        ("number < num_exceptions", "number + 1 < num_exceptions", True),
        ("width == 64 ? bits : ", "", True),
        ("if (lane < num_gaps) store", "store", True),
        ("base + running_sum(", "lane >= num_gaps ? 0 : base + running_sum(", True),
        ("target >= 0 && ", "", False),
        ("long long num_pieces, long long num_warps", "long long num_pieces, int num_warps", True),
    ],
    ids=[
        "short scan",
        "lost exception",
        "wide shift",
        "spare lanes",
        "divergence",
        "no clipping",
        "argument type",
    ],
)
def test_a_broken_kernel_fails_that_comparison(right, wrong, is_in_sample):
    assert right in gpu.SOURCE.read_text()
    cupy = HostCupy(lambda source: source.replace(right, wrong))
    with pytest.raises((AssertionError, RuntimeError)):
        compare_with_the_cpu(cupy, SCARY_PLUS, phases=[Phase.generate])
    if is_in_sample:
        with pytest.raises((AssertionError, RuntimeError)):
            assert self_test(cupy)


def test_the_known_sample_passes():
    assert self_test(HostCupy())


@each_layout
def test_one_long_list_gets_a_warp_for_each_block(layout):
    cupy = HostCupy()
    check_decodes(cupy, *request_for(layout, [np.arange(200 * layout.node_values) * 50], [0], 0.1))
    assert cupy.launches == [200]


@each_layout
@pytest.mark.parametrize("limit", ["capacity", "pool_limit"])
@pytest.mark.parametrize("num_lists", [1, 700])
def test_lists_larger_than_the_device_pass_through_it(layout, limit, num_lists):
    cupy = HostCupy()
    setattr(cupy, limit, 20_000)
    offsets = np.cumsum(np.random.default_rng(0).integers(1, 2**48, 7000))
    request, expected = request_for(layout, np.split(offsets, num_lists), range(num_lists), 0.1)
    check_decodes(cupy, request, expected, sort=True)
    assert cupy.uploaded_bytes > 2 * 20_000 and cupy.used_bytes() == 0


@each_layout
def test_a_window_has_a_largest_size(layout, monkeypatch):
    monkeypatch.setattr(gpu, "_MAX_WINDOW_VALUES", 1000)
    cupy = HostCupy()
    check_decodes(cupy, *request_for(layout, [np.arange(3500)], [0], 0.1), to_host=False)
    assert len(cupy.launches) == 4
