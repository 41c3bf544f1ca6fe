"""Decoding packed lists into offsets on a GPU: what stays there, and how a job is cut to fit.

The result is made one window at a time. In a window, each list that reaches into it is a piece, and
each block of a piece gets a warp. The kernels are in `unpack.cu`.
"""

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from csvindex.gpu.launch import launch_warps
from csvindex.gpu.memory import free_bytes, upload
from csvindex.lists.blocks import block_table, first_blocks, gathered, gathered_bytes
from csvindex.lists.layout import Layout
from csvindex.lists.scary import SCARY
from csvindex.lists.scary_plus import SCARY_PLUS
from csvindex.native.primitives import Bytes, Int64s
from csvindex.packing.pfor import BLOCK_VALUES

SOURCE = Path(__file__).with_name("unpack.cu")
KERNELS = {SCARY: "unpack_scary", SCARY_PLUS: "unpack_scary_plus"}

# An estimate, not a measurement: fewer offsets would not repay starting CUDA and crossing the bus.
MIN_GPU_VALUES = 1 << 24

_MIN_WINDOW_VALUES = 1 << 8
_MAX_WINDOW_VALUES = 1 << 24  # Keeps a launch far below the limit of a grid.
# A value takes 8 bytes. A launch also has a block for every 16 values, of up to 532 bytes with its entries.
_WORKING_BYTES_PER_VALUE = 48
_SORTING_BYTES_PER_VALUE = 24  # The value, the sort's copy of it, and as much again to spare.

_turns: dict[int, threading.Lock] = {}  # Jobs take turns on a device: each plans for its free memory.


def repays_gpu(layout: Layout, num_values: int, num_lists: int, *, sort: bool) -> bool:
    """Whether a job is worth sending to the GPU.

    Short lists leave most lanes idle, and take longer to describe than to decode. They repay it only if the
    result must also be sorted.
    """
    is_dense = num_values >= BLOCK_VALUES * num_lists
    return layout in KERNELS and num_values >= MIN_GPU_VALUES and (is_dense or sort)


class DeviceLists:
    """Lists that never change, and their copy on each device that had room.

    The copies are freed with this object.
    """

    def __init__(self, layout: Layout, data: Bytes, list_positions: Int64s) -> None:
        self.layout = layout
        self.data = data
        self.table = block_table(layout, data, list_positions)
        self.copies: dict[int, list[Any]] = {}

    def copy_on(self, cupy: Any, device_number: int) -> list[Any] | None:
        """The lists' copy on a device, which is uploaded at its first use.

        Returns None if the lists would take more than half of the free memory.
        """
        if device_number not in self.copies and gathered_bytes(self.table) <= free_bytes(cupy) // 2:
            self.copies[device_number] = self.upload_blocks(cupy, slice(None))
        return self.copies.get(device_number)

    def upload_blocks(self, cupy: Any, blocks: Int64s | slice) -> list[Any]:
        return [upload(cupy, array) for array in gathered(self.layout, self.data, self.table, blocks)]


class Request(NamedTuple):
    """Write the list at each position to the result, from its target on. Targets ascend; no count is 0."""

    lists: DeviceLists
    positions: Int64s
    counts: Int64s
    targets: Int64s


class Ready(NamedTuple):
    """Offsets that the CPU has decoded, and their ascending places in the result."""

    offsets: Int64s
    targets: Int64s


def decode_on(
    cupy: Any, requests: Sequence[Request], ready: Sequence[Ready] = (), *, to_host: bool, sort: bool
) -> Any:
    """The result that `requests` and `ready` fill between them: a NumPy array, or a CuPy one."""
    num_values = sum(int(request.counts.sum()) for request in requests) + sum(
        len(some.offsets) for some in ready
    )
    device_number = cupy.cuda.runtime.getDevice()
    with _turns.setdefault(device_number, threading.Lock()):
        out: Any = None if to_host else cupy.empty(num_values, np.int64)
        copies = [request.lists.copy_on(cupy, device_number) for request in requests]
        if out is None and sort and _SORTING_BYTES_PER_VALUE * num_values <= free_bytes(cupy):
            out = cupy.empty(num_values, np.int64)
        is_on_device = out is not None
        if out is None:
            out = np.empty(num_values, np.int64)

        window_values = free_bytes(cupy) // _WORKING_BYTES_PER_VALUE
        window_values = max(_MIN_WINDOW_VALUES, min(window_values, _MAX_WINDOW_VALUES))
        buffer = cupy.empty(0 if is_on_device else min(window_values, num_values), np.int64)
        for start in range(0, num_values, window_values):
            part = out[start : start + window_values]
            window = part if is_on_device else buffer[: len(part)]
            if ready:
                window.set(_window_with(ready, start, len(window)))
            for request, copy in zip(requests, copies, strict=True):
                _fill_window(cupy, request, copy, window, start, max_pieces=window_values // BLOCK_VALUES)
            if not is_on_device:
                window.get(out=part)
        if sort:
            out.sort()
        cupy.cuda.get_current_stream().synchronize()  # A kernel's failure shows only now.
        return out.get() if is_on_device and to_host else out


def _window_with(ready: Sequence[Ready], start: int, size: int) -> Int64s:
    window = np.zeros(size, np.int64)
    for offsets, targets in ready:
        some = slice(*targets.searchsorted([start, start + size]))
        window[targets[some] - start] = offsets[some]
    return window


def _fill_window(
    cupy: Any, request: Request, copy: list[Any] | None, window: Any, start: int, *, max_pieces: int
) -> None:
    """Decode the request's lists that reach into `window`, which holds the result from `start` on."""
    first, stop = np.searchsorted(request.targets, [start, start + len(window)]).tolist()
    if first and request.targets[first - 1] + request.counts[first - 1] > start:
        first -= 1
    for at in range(first, stop, max_pieces):
        some = slice(at, min(at + max_pieces, stop))
        positions, counts, targets = request.positions[some], request.counts[some], request.targets[some]
        _launch(cupy, Request(request.lists, positions, counts, targets - start), copy, window)


def _launch(cupy: Any, request: Request, copy: list[Any] | None, window: Any) -> None:
    """Launch one decoding kernel. Every list must reach into `window`; targets count from its start."""
    lists, positions, counts, targets = request
    node_values = lists.layout.node_values
    num_skipped = np.maximum(-targets, 0) // node_values
    num_blocks = -(-np.minimum(counts, len(window) - targets) // node_values) - num_skipped
    first_warps, num_warps = np.cumsum(num_blocks) - num_blocks, int(num_blocks.sum())
    firsts = first_blocks(lists.table, positions) + num_skipped
    if copy is None:
        copy = lists.upload_blocks(cupy, np.repeat(firsts - first_warps, num_blocks) + np.arange(num_warps))
        firsts = first_warps
    skipped_values = num_skipped * node_values
    pieces = np.column_stack([first_warps, firsts, counts - skipped_values, targets + skipped_values])
    arguments = (*copy, upload(cupy, pieces), len(pieces), num_warps, window, len(window))
    launch_warps(cupy, SOURCE, KERNELS[lists.layout], num_warps, *arguments)
