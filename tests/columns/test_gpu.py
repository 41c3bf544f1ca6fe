"""The choice of device, with a stand-in for CuPy. The contract test covers the array forms."""

import types

import numpy as np
import pytest

from bench.columns import ENCODING, FANG_TABLE_3, GTX_295
from csvindex.columns import array_forms, compress, compressed, gpu
from csvindex.columns.gpu_cost import DECODING, Work, kernel_seconds, step_seconds
from csvindex.errors import CsvIndexWarning, DeviceError
from csvindex.gpu import device
from tests.columns import strict_cupy

pytestmark = pytest.mark.kernels

VALUES = np.arange(3000) // 7


def install(monkeypatch, cupy):
    for module in (device, compressed):
        monkeypatch.setattr(module, "find_cupy", lambda: (cupy, "CuPy is not installed"))
    monkeypatch.setattr(device, "_faults", {})


@pytest.fixture
def cupy(monkeypatch):
    facts = {"MultiProcessorCount": 80, "MaxThreadsPerMultiProcessor": 2048, "GlobalMemoryBusWidth": 384}
    module = types.SimpleNamespace(**vars(strict_cupy), downloads=[])
    module.asnumpy = lambda array: module.downloads.append(len(array)) or strict_cupy.asnumpy(array)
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


def test_the_self_test_passes():
    assert gpu.self_test(strict_cupy)


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9])
def test_few_values_are_loaded_from_aligned_addresses_at_every_width(count):
    for width in [*range(57), 64]:
        values = np.random.default_rng(width).integers(0, 2**width, count, np.uint64).view(np.int64)
        data = array_forms.pack(strict_cupy, strict_cupy.asarray(values), width)
        found = array_forms.unpack(strict_cupy, data, width, count)
        assert strict_cupy.asnumpy(found).tolist() == values.tolist()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda array: array.view(np.uint8)[1:9].view(np.int64), "misaligned"),
        (lambda array: array + np.arange(4), "host"),
        (lambda array: np.arange(4) + array, "host"),
        (lambda array: array[np.arange(2)], "host"),
        (lambda array: array.__setitem__(slice(None), np.arange(4)), "host"),
        (lambda array: strict_cupy.cumsum([1, 2]), "host"),
        (lambda array: strict_cupy.where(array > 1, array, np.arange(4)), "host"),
        (np.asarray, "implicit"),
        (lambda array: array << 64, "shift"),
    ],
)
def test_the_stand_in_refuses_what_fails_on_a_device(misuse, message):
    with pytest.raises((TypeError, RuntimeError), match=message):
        misuse(strict_cupy.arange(4))


def test_the_stand_in_stores_nothing_useful_where_two_threads_write():
    array = strict_cupy.zeros(2, np.int64)
    array[strict_cupy.asarray(np.array([0, 1, 1]))] = strict_cupy.arange(5, 8)
    assert strict_cupy.asnumpy(array).tolist() == [5, strict_cupy.POISON]


def test_auto_takes_the_gpu_only_for_a_large_array(cupy, monkeypatch):
    packed = compress(VALUES, "NS")
    packed.decompress()
    assert not cupy.downloads
    monkeypatch.setattr(gpu, "MIN_GPU_VALUES", len(VALUES))
    packed.decompress()
    assert cupy.downloads


def test_a_faulty_device_is_not_trusted(cupy, monkeypatch):
    packed = compress(VALUES, "DELTA, NS")
    cupy.cumsum = lambda values: strict_cupy.cumsum(values) - 1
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
