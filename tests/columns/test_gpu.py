"""The choice of device, with NumPy standing in for CuPy. The contract test covers the array forms."""

import types

import numpy as np
import pytest

from bench.columns import FANG_TABLE_3
from csvindex.columns import compress, compressed, gpu
from csvindex.columns.gpu_cost import DECODING, ENCODING, GTX_295, Work, kernel_seconds, step_seconds
from csvindex.errors import CsvIndexWarning, DeviceError
from csvindex.gpu import device

pytestmark = pytest.mark.kernels

VALUES = np.arange(3000) // 7
# All that the array forms may ask of the module.
NAMES = (
    "abs arange asarray ascontiguousarray cumsum empty float64 full gcd int64 minimum ones rint searchsorted "
    "sort uint8 where zeros"
)


def install(monkeypatch, cupy):
    for module in (device, compressed):
        monkeypatch.setattr(module, "find_cupy", lambda: (cupy, "CuPy is not installed"))
    monkeypatch.setattr(device, "_faults", {})


@pytest.fixture
def cupy(monkeypatch):
    facts = {"MultiProcessorCount": 80, "MaxThreadsPerMultiProcessor": 2048, "GlobalMemoryBusWidth": 384}
    module = types.SimpleNamespace(**{name: getattr(np, name) for name in NAMES.split()}, downloads=[])
    module.asnumpy = lambda array: module.downloads.append(len(array)) or array
    module.cuda = types.SimpleNamespace(Device=lambda: types.SimpleNamespace(attributes=facts))
    install(monkeypatch, module)
    return module


@pytest.mark.parametrize("plan", [None, "RLE, [[DELTA, NS] | NS]", "DICT, CLUSTER, PFOR"])
@pytest.mark.parametrize("values", [VALUES, VALUES.astype(str)], ids=["numbers", "text"])
def test_both_ways_on_the_device(cupy, values, plan):
    if values.dtype.kind == "U" and plan and plan.startswith("RLE"):
        plan = "RLE, [DICT | NS]"
    on_gpu = compress(values, plan, goal="speed", device="gpu")
    assert on_gpu.nbytes == compress(values, on_gpu.plan, device="cpu").nbytes
    cupy.downloads.clear()
    assert np.array_equal(on_gpu.decompress(device="gpu"), values)
    assert cupy.downloads == [len(values)]


def test_auto_takes_the_gpu_only_for_a_large_array(cupy, monkeypatch):
    packed = compress(VALUES, "NS")
    packed.decompress()
    assert not cupy.downloads
    monkeypatch.setattr(gpu, "MIN_GPU_VALUES", len(VALUES))
    packed.decompress()
    assert cupy.downloads


def test_a_faulty_device_is_not_trusted(cupy, monkeypatch):
    packed = compress(VALUES, "DELTA, NS")
    cupy.cumsum = lambda values: np.cumsum(values) - 1
    monkeypatch.setattr(gpu, "MIN_GPU_VALUES", 1)
    with pytest.warns(CsvIndexWarning, match="Using the CPU"):
        assert np.array_equal(packed.decompress(), VALUES)
    with pytest.raises(DeviceError, match="known sample"):
        packed.decompress(device="gpu")


def test_without_cupy(monkeypatch):
    install(monkeypatch, None)
    with pytest.raises(DeviceError, match="not installed"):
        compress(VALUES).decompress(device="gpu")
    with pytest.raises(DeviceError, match="not installed"):
        compress(VALUES, goal="speed", device="gpu")


@pytest.mark.parametrize("name", FANG_TABLE_3)
def test_the_model_is_within_a_factor_of_two_of_the_papers_times(name):
    shape, forth, _, back, _ = FANG_TABLE_3[name]
    for kernels, measured in ((ENCODING, forth), (DECODING, back)):
        assert measured is None or 0.5 < 1e3 * step_seconds(kernels[name], shape, GTX_295) / measured < 2


def test_a_kernel_is_bound_by_memory_or_by_arithmetic():
    copying, computing = Work(1e8, 4, 4, 1), Work(1e8, 4, 0, 1000)
    assert kernel_seconds(copying, GTX_295) == pytest.approx(8e8 / 94.3e9, rel=0.1)
    assert kernel_seconds(computing, GTX_295) == pytest.approx(1e11 / (240 * 1.242e9), rel=0.1)
    assert kernel_seconds(copying._replace(scatters_loads=True), GTX_295) > 2 * kernel_seconds(
        copying, GTX_295
    )
