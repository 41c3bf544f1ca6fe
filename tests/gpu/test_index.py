"""An index with the host standing in for the device, and with no device at all."""

import gc
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from csvindex import build_index, load_index
from csvindex.errors import CorruptIndexError, CsvIndexWarning, DeviceError
from csvindex.gpu.device import describe_device
from csvindex.index import postings
from tests.oracle import LAYOUTS, expected_index

pytestmark = pytest.mark.kernels

KEYS = ["k3", "absent", "k0", "k3", "k9", "k1"]


def rows(count, seed=0):
    return "".join(f"k{key},{key * 'x'}\n" for key in np.random.default_rng(seed).geometric(0.4, count) - 1)


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.fixture
def path(write):
    return write("key,rest\n" + rows(5000))


@pytest.fixture
def index(path):
    return build_index(path, "key")


@pytest.fixture
def all_is_large(monkeypatch):
    monkeypatch.setattr(postings, "MIN_GPU_VALUES", 1)


def check(answer, path, keys=KEYS):
    lists = expected_index(path, "key")
    offsets, starts = answer
    assert type(offsets) is type(starts) is np.ndarray and offsets.dtype == starts.dtype == np.int64
    assert offsets.tolist() == [offset for key in keys for offset in lists.get(key, [])]
    assert starts.tolist() == np.cumsum([0, *(len(lists.get(key, [])) for key in keys)]).tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_several_segments(cupy, path, layout):
    index = build_index(path, "key", layout=layout)
    append(path, rows(300, 1) + "k3,unfinished")
    index.refresh()
    assert len(index._inverted.postings.segments) == 3
    for keys in (KEYS, [], ["absent"]):
        check(index.lookup_many(keys, device="gpu"), path, keys)
        check([array.get() for array in index.lookup_many(keys, device="gpu", to_host=False)], path, keys)
    cupy.capacity = cupy.used_bytes() + 20_000
    check(index.lookup_many(KEYS, device="gpu"), path)


@pytest.mark.parametrize("device", ["auto", "cpu"])
def test_only_gpu_gives_device_arrays(cupy, index, path, all_is_large, device):
    check(index.lookup_many(KEYS, device=device, to_host=False), path)
    assert bool(cupy.launches) == (device == "auto")


def test_auto_takes_the_gpu_from_a_size_on(cupy, index, monkeypatch):
    monkeypatch.setattr(postings, "MIN_GPU_VALUES", index.count("k0"))
    index.lookup_many(["k1"]), index.lookup("k0"), index.prefix("k2")
    assert not cupy.launches
    index.lookup_many(["k0"])
    assert cupy.launches


def test_auto_leaves_short_lists_to_the_cpu(cupy, write, all_is_large):
    index = build_index(write("key\n" + "".join(f"k{row}\n" for row in range(100))), "key")
    assert len(index.lookup_many(list(index))[0]) == 100 and not cupy.launches


@pytest.mark.filterwarnings("ignore:.*is ordered as text")
def test_ranges_and_prefixes(cupy, index, path, all_is_large):
    append(path, rows(300, 1))
    index.refresh()
    lists = expected_index(path, "key")
    assert index.prefix("k").tolist() == sorted(offset for found in lists.values() for offset in found)
    cupy.launches.clear()
    cupy.capacity = cupy.used_bytes() + 20_000  # Too little to sort in.
    assert index.range("k2", "k4").tolist() == sorted(lists["k2"] + lists["k3"] + lists["k4"])
    assert cupy.launches


def test_compressed_bytes_cross_the_bus_once(cupy, index):
    index.lookup_many([], device="gpu")
    sizes = [cupy.uploaded_bytes]
    for _ in range(2):
        index.lookup_many(["k0", "k1"], device="gpu")
        sizes.append(cupy.uploaded_bytes)
    first, second = np.diff(sizes)
    assert index.stats().list_bytes < first < 2 * index.stats().rows
    assert second == 2 * 32


def test_a_refresh_frees_only_what_it_replaces(cupy, index, path):
    index.lookup("k0")
    index.lookup_many(KEYS, device="gpu")
    held = cupy.used_bytes()
    gc.disable()
    try:
        append(path, rows(10))
        index.refresh()
        assert cupy.used_bytes() == held > 0
        index.lookup_many(KEYS, device="gpu")
        append(path, rows(3000))
        index.refresh()
        assert cupy.used_bytes() == 0
    finally:
        gc.enable()
    check(index.lookup_many(KEYS, device="gpu"), path)


def test_each_device_gets_its_own_copy(cupy, index, path):
    for cupy.device_number in (0, 1, 0):
        check(index.lookup_many(KEYS, device="gpu"), path)


def test_a_pickle_holds_nothing_of_the_device(cupy, index, path):
    before = pickle.dumps(index)
    index.lookup_many(KEYS, device="gpu")
    assert pickle.dumps(index) == before
    check(pickle.loads(before).lookup_many(KEYS, device="gpu"), path)


def test_threads_share_one_copy(cupy, index, path):
    with ThreadPoolExecutor(4) as pool:
        for answer in pool.map(lambda _: index.lookup_many(KEYS, device="gpu"), range(4)):
            check(answer, path)
    held = cupy.used_bytes()
    other = build_index(path, "key")
    other.lookup_many(KEYS, device="gpu")
    assert cupy.used_bytes() == 2 * held


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_keeps_off_its_parents_device(cupy, index, path, all_is_large):
    index.lookup_many(KEYS)
    cupy.launches.clear()
    if not (child := os.fork()):
        status = 1
        try:
            check(index.lookup_many(KEYS), path)
            with pytest.raises(DeviceError, match="spawn"):
                index.lookup_many(KEYS, device="gpu")
            status = len(cupy.launches)
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0


def test_a_saved_index_is_verified_before_it_is_uploaded(cupy, write):
    path = write("key,rest\n" + "".join(f"k{row % 3000},\n" for row in range(150_000)))
    saved = build_index(path, "key").save()
    check(load_index(saved).lookup_many(["k0"], device="gpu"), path, ["k0"])
    content = bytearray(saved.read_bytes())
    content[len(content) * 7 // 10] ^= 1
    damaged = load_index(write(bytes(content), "damaged.csvindex"))
    check(damaged.lookup_many(["k0"], device="cpu"), path, ["k0"])  # This key's page is sound.
    cupy.uploaded_bytes = 0
    with pytest.raises(CorruptIndexError):
        load_index(path.with_name("damaged.csvindex")).lookup_many(["k0"], device="gpu")
    assert cupy.uploaded_bytes == 0


def test_a_wrong_device_is_not_trusted(cupy, index, path, all_is_large):
    cupy.edit_source = lambda source: source.replace("distance < LANES;", "distance < LANES / 2;")
    with pytest.warns(CsvIndexWarning, match="known sample"):
        check(index.lookup_many(KEYS), path)
    check(index.lookup_many(KEYS), path)  # No second warning.
    with pytest.raises(DeviceError, match="known sample"):
        index.lookup_many(KEYS, device="gpu")


@pytest.mark.parametrize("has_started", [False, True])
def test_out_of_memory_is_not_for_ever(cupy, index, path, all_is_large, has_started):
    if has_started:
        index.lookup_many(KEYS)
    cupy.capacity = 100
    with pytest.warns(CsvIndexWarning, match="out of memory"):
        check(index.lookup_many(KEYS), path)
    with pytest.raises(DeviceError, match="out of memory"):
        index.lookup_many(KEYS, device="gpu")
    cupy.capacity = 1 << 30
    check(index.lookup_many(KEYS, device="gpu"), path)


def test_a_device_that_fails_later(cupy, index, path, all_is_large):
    def fail():
        raise RuntimeError("cudaErrorLaunchFailure")

    index.lookup_many(KEYS)
    cupy.cuda.get_current_stream().synchronize = fail
    with pytest.warns(CsvIndexWarning, match="cudaErrorLaunchFailure"):
        check(index.lookup_many(KEYS), path)
    with pytest.raises(DeviceError, match="cudaErrorLaunchFailure"):
        index.lookup_many(KEYS, device="gpu")


def _old_driver():
    raise RuntimeError("cudaErrorInsufficientDriver")


@pytest.mark.parametrize("layout", ["scary+", "linked-list"])
@pytest.mark.parametrize(
    ("module", "reason"),
    [
        (None, "not installed"),
        (SimpleNamespace(cuda=SimpleNamespace(is_available=lambda: False)), "no CUDA device"),
        (SimpleNamespace(cuda=SimpleNamespace(is_available=_old_driver)), "InsufficientDriver"),
    ],
)
def test_without_a_device(install, path, all_is_large, layout, module, reason):
    install(module)
    index = build_index(path, "key", layout=layout)
    check(index.lookup_many(KEYS), path)
    with pytest.raises(DeviceError, match=f"{reason}.*'cuda12' or 'cuda13'"):
        index.lookup_many(KEYS, device="gpu")
    assert describe_device().startswith("none (") and reason in describe_device()


def test_the_device_is_named(cupy):
    assert describe_device() == "Host 0"


def test_small_work_does_not_import_cupy(index, tmp_path):
    (tmp_path / "cupy.py").write_text("print('imported')\nraise ImportError('no libcuda')")
    script = f"""
import csvindex
index = csvindex.load_index({str(index.save())!r})
index.lookup_many(["k5", "k6"]), index.range("k7", "k9"), index.lookup("k8")
print("done")
from csvindex.gpu.device import describe_device
print(describe_device())
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert run.stdout.splitlines() == ["done", "imported", "none (CuPy does not start: no libcuda)"]
