"""Choosing between the GPU and the CPU. CuPy is imported only when a job could use it."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from csvindex.errors import DeviceError, check_choice, warn

Result = TypeVar("Result")
SelfTest = Callable[[Any], bool]  # Given CuPy, decodes a known sample and compares it with the CPU's answer.

DEVICES = ("auto", "cpu", "gpu")
_REMEDY = (
    "It needs an NVIDIA GPU, its driver and CuPy: install csvindex with the 'cuda12' or 'cuda13' extra, "
    "whichever matches the driver. Or use device='cpu'."
)

_faults: dict[SelfTest, str | None] = {}


@functools.cache
def find_cupy() -> tuple[Any, str]:
    """CuPy if it has a device to run on; otherwise None and the reason."""
    try:
        import cupy
    except ImportError:
        return None, "CuPy is not installed"
    try:
        return (cupy, "") if cupy.cuda.is_available() else (None, "CuPy finds no CUDA device")
    except Exception as error:  # A missing or old driver raises CuPy's own errors.
        return None, f"CUDA does not start ({error})"


def describe_device() -> str:
    """The name of the GPU that would be used, or "none (reason)"."""
    cupy, absence = find_cupy()
    if cupy is None:
        return f"none ({absence})"
    try:
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"]
    except RuntimeError as error:
        return f"none (CUDA does not start: {error})"
    return name.decode(errors="replace")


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
    except MemoryError:  # CuPy's OutOfMemoryError is one.
        fault, is_news = "the GPU ran out of memory", True
    if device == "gpu":
        raise DeviceError(f"device='gpu' cannot be used: {fault}. Use device='cpu'.")
    if is_news:
        warn(f"Using the CPU: {fault}. Pass device='cpu' to skip the attempt.")
    return on_cpu()


def _self_test_fault(self_test: SelfTest, cupy: Any) -> str | None:
    try:
        return None if self_test(cupy) else "the GPU decoded a known sample differently from the CPU"
    except MemoryError:
        raise
    except Exception as error:  # A missing NVRTC, or a device that it cannot compile for.
        return f"the GPU could not decode a known sample ({error})"
