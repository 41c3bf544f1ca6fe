"""Fang's model of a GPU kernel's time, and the kernels that decode each of the nine schemes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from csvindex.columns.cascade import leaf_size
from csvindex.columns.cost import LEAF, CostModel
from csvindex.columns.sample import Sample

WARP_THREADS = 32
INDEX_BYTES = 4


class Device(NamedTuple):
    multiprocessors: int
    active_warps: int  # On each multiprocessor. Kernels this small reach full occupancy.
    cores: int  # On each multiprocessor.
    clock_hertz: float
    bytes_per_second: float
    latency_cycles: int = 500  # Fang et al. give 400 to 600.
    switch_cycles: int = 4  # The time to issue one instruction.
    scatter_penalty: int = 4  # How many times slower scattered access is. They give 2 to 16.


def current_device(cupy: Any) -> Device:
    facts = cupy.cuda.Device().attributes
    return Device(
        multiprocessors=facts["MultiProcessorCount"],
        active_warps=facts["MaxThreadsPerMultiProcessor"] // WARP_THREADS,
        cores=64,  # The integer units of every generation since Volta.
        # CUDA 13 may not report the clocks; these are usual ones.
        clock_hertz=1e3 * facts.get("ClockRate", 1.5e6),
        bytes_per_second=2e3 * facts.get("MemoryClockRate", 7e6) * facts["GlobalMemoryBusWidth"] / 8,
    )


class Work(NamedTuple):
    """One kernel: its threads, and what each of them does."""

    threads: float
    loaded_bytes: float
    stored_bytes: float
    operations: float
    scatters_loads: bool = False
    scatters_stores: bool = False


def kernel_seconds(work: Work, device: Device) -> float:
    """T = Ta * Nw / Na, where Ta = Tl + Ts + To + Tc - Tover."""
    warps = device.active_warps
    byte_seconds = warps * WARP_THREADS * device.multiprocessors / device.bytes_per_second
    loading = work.loaded_bytes * byte_seconds * (device.scatter_penalty if work.scatters_loads else 1)
    loading += device.latency_cycles / device.clock_hertz / warps  # The other warps hide the rest of it.
    storing = work.stored_bytes * byte_seconds * (device.scatter_penalty if work.scatters_stores else 1)
    operating = warps * work.operations * WARP_THREADS / device.cores / device.clock_hertz
    switching = warps * device.switch_cycles / device.clock_hertz
    overlap = min(loading, operating) * (warps - 1) / warps  # One warp computes while the others wait.
    active = loading + storing + operating + switching - overlap
    return active * work.threads / WARP_THREADS / (warps * device.multiprocessors)


class Shape(NamedTuple):
    """The statistics of one step that its kernels depend on."""

    length: float
    value_bytes: float
    output_bytes: float  # The bytes of all outputs together, divided by the number of values.
    parts: float = 1  # RLE's runs, or the distinct values of DICT and BITMAP.


def _back(shape: Shape, operations: float) -> Work:
    return Work(shape.length, shape.output_bytes, shape.value_bytes, operations)


def prefix_sum(count: float, item_bytes: float = INDEX_BYTES) -> list[Work]:
    """One kernel sums each thread block, and a second adds the blocks before it."""
    return [Work(count, item_bytes, item_bytes, 12), Work(count, item_bytes, item_bytes, 4)]


Kernels = Callable[[Shape], list[Work]]

# Operations are counted from each kernel's arithmetic, with 4 for finding the thread's item.
DECODING: dict[str, Kernels] = {
    "NS": lambda shape: [_back(shape, 6)],
    "BITPACK": lambda shape: [_back(shape, 10)],
    "NSV": lambda shape: [*prefix_sum(shape.length), _back(shape, 10)._replace(scatters_loads=True)],
    "DICT": lambda shape: [_back(shape, 6)],
    "RLE": lambda shape: [
        *prefix_sum(shape.parts),
        Work(shape.length, 0, INDEX_BYTES, 4),
        Work(shape.parts, INDEX_BYTES, INDEX_BYTES, 5, scatters_stores=True),
        *prefix_sum(shape.length),
        Work(shape.length, shape.value_bytes, shape.value_bytes, 6, scatters_loads=True),
    ],
    "BITMAP": lambda shape: [_back(shape, 4 + 3 * shape.parts)],
    "FOR": lambda shape: [_back(shape, 5)],
    "DELTA": lambda shape: prefix_sum(shape.length, shape.value_bytes),
    "SEP": lambda shape: [_back(shape, 8)],
    "SCALE": lambda shape: [_back(shape, 6)],
}


def step_seconds(kernels: Kernels, shape: Shape, device: Device) -> float:
    return sum(kernel_seconds(work, device) for work in kernels(shape))


class GpuModel(CostModel):
    def __init__(self, device: Device) -> None:
        self.device = device

    def seconds(self, name: str, sample: Sample, outputs: Sequence[Sample]) -> float:
        if name == LEAF or not sample.count:  # The step above a leaf pays for reading it.
            return 0.0
        if name not in DECODING:
            return super().seconds(name, sample, outputs)
        output_bytes = sum(leaf_size(output.stream) * output.growth for output in outputs) / sample.count
        shape = Shape(sample.count, 8, output_bytes, outputs[-1].count)
        return step_seconds(DECODING[name], shape, self.device)
