"""Whether a job runs on a GPU, and that GPU's memory. CuPy is imported only when a job could use it."""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar

from numpy.typing import NDArray

from csvindex.errors import DeviceError, check_choice, warn

Result = TypeVar("Result")
SelfTest = Callable[[Any], bool]  # Given CuPy, decodes a known sample and compares it with the CPU's answer.

DEVICES = ("auto", "cpu", "gpu")
_REMEDY = (
    "It needs an NVIDIA GPU, its driver and CuPy: install csvindex with the 'cuda12' or 'cuda13' extra, "
    "whichever matches the driver. Or use device='cpu'."
)

_FORKED = "CUDA does not survive a fork (start processes with the 'spawn' method)"

_faults: dict[SelfTest, str | None] = {}


def find_cupy() -> tuple[Any, str]:
    """CuPy if it has a device to run on; otherwise None and the reason."""
    cupy, absence, process = _first_search()
    return (None, _FORKED) if cupy is not None and process != os.getpid() else (cupy, absence)


@functools.cache
def _first_search() -> tuple[Any, str, int]:
    """What `find_cupy` returns, and the id of the process that searched."""
    try:
        import cupy

        if cupy.cuda.is_available():
            return cupy, "", os.getpid()
        absence = "CuPy finds no CUDA device or no driver"
    except Exception as error:  # A CuPy that does not match the system raises more than ImportError.
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        absence = "CuPy is not installed" if is_missing else f"CuPy does not start: {_one_line(error)}"
    return None, absence, os.getpid()


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]


def describe_device() -> str:
    """The name of the GPU that would be used, or "none (reason)"."""
    cupy, absence = find_cupy()
    if cupy is None:
        return f"none ({absence})"
    try:
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"]
    except RuntimeError as error:
        return f"none (CUDA does not start: {_one_line(error)})"
    return name.decode(errors="replace")


def free_bytes(cupy: Any) -> int:
    """What the driver has left and what CuPy's pool holds unused, within the pool's limit if it has one."""
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    limit = pool.get_limit()
    return max(0, min(free, limit - pool.used_bytes())) if limit else free


def upload(cupy: Any, array: NDArray[Any]) -> Any:
    """A contiguous copy on the device, complete on return so that any stream may read it."""
    # `cupy.asarray` would go through a pinned host buffer of the same size, which its pool then keeps.
    copy = cupy.empty(array.shape, array.dtype)
    copy.set(array)
    cupy.cuda.get_current_stream().synchronize()
    return copy


def run_on(
    device: str,
    *,
    is_large: bool,
    self_test: SelfTest,
    on_gpu: Callable[[Any], Result],
    on_cpu: Callable[[], Result],
) -> Result:
    """Run a job where `device` says. "auto" takes a GPU for a large job, and the CPU if that fails."""
    check_choice("device", device, DEVICES)
    if device == "cpu" or (device == "auto" and not is_large):
        return on_cpu()
    cupy, absence = find_cupy()
    if cupy is None:
        if device == "auto":
            return on_cpu()
        raise DeviceError(f"device='gpu' cannot be used: {absence}. {_REMEDY}")
    is_news = self_test not in _faults
    try:
        if is_news:
            _faults[self_test] = _self_test_fault(self_test, cupy)
        fault = _faults[self_test]
        if fault is None:
            return on_gpu(cupy)
    except MemoryError:  # CuPy's OutOfMemoryError is a MemoryError.
        fault, is_news = "the GPU ran out of memory", True
    except RuntimeError as error:  # CuPy's errors from the CUDA runtime and driver are RuntimeErrors.
        fault, is_news = f"the GPU failed ({_one_line(error)})", True
    if device == "gpu":
        raise DeviceError(f"device='gpu' cannot be used: {fault}. Use device='cpu'.")
    if is_news:
        warn(
            f"Using the CPU: {fault}. To skip the attempt, pass device='cpu' or set CUDA_VISIBLE_DEVICES=-1."
        )
    return on_cpu()


def _self_test_fault(self_test: SelfTest, cupy: Any) -> str | None:
    try:
        return None if self_test(cupy) else "the GPU decoded a known sample differently from the CPU"
    except MemoryError:
        raise
    except Exception as error:  # A missing NVRTC, or a device that it cannot compile for.
        return f"the GPU could not decode a known sample ({_one_line(error)})"
