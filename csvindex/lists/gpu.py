"""Decoding packed lists into offsets on a GPU: what stays there, and how a job is cut to fit.

The lists are uploaded compressed, because the bus is slow: the studies that Fang et al. cite put the
transfer at 15-90% of a GPU query's time. Lists that lie inside a key page would not fill a warp, so the
CPU decodes those. A warp for each block lets one long list keep the device as busy as many lists do.

The result is made one window at a time. In a window, each list that reaches into it is a piece, and
each block of a piece gets a warp. The kernels are in `unpack.cu`.
"""

import functools
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.gpu.device import free_bytes, upload
from csvindex.lists.decode import read_counts
from csvindex.lists.layout import Layout
from csvindex.lists.scary import SCARY
from csvindex.lists.scary_plus import SCARY_PLUS
from csvindex.native.jit import kernel
from csvindex.native.memory import copy_bytes
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.pfor import BLOCK_VALUES, block_end
from csvindex.packing.varint import read_varint

SOURCE = Path(__file__).with_name("unpack.cu")
KERNELS = {SCARY: "unpack_scary", SCARY_PLUS: "unpack_scary_plus"}

_LANES, _WARPS_PER_THREAD_BLOCK = 32, 8
_MIN_WINDOW_VALUES = 1 << 8
_MAX_WINDOW_VALUES = 1 << 24  # Keeps a launch far below the limit of a grid.
# A value takes 8 bytes. A launch also has a block for every 16 values, of up to 532 bytes with its entries.
_WORKING_BYTES_PER_VALUE = 48
_SORTING_BYTES_PER_VALUE = 24  # The value, the sort's copy of it, and as much again to spare.

_turns: dict[int, threading.Lock] = {}  # Jobs take turns on a device: each plans for its free memory.


def repays_gpu(layout: Layout, num_values: int, num_lists: int, *, sort: bool) -> bool:
    """Whether a large job is worth sending to the GPU.

    Short lists leave most lanes idle, and take longer to describe than to decode. They repay it only if the
    result must also be sorted.
    """
    is_dense = num_values >= BLOCK_VALUES * num_lists
    return layout in KERNELS and (is_dense or sort)


class BlockTable(NamedTuple):
    """Where each node's block lies, so that all can be decoded side by side.

    In a list, a block is found only by reading the header of the one before. That walk is made once.
    A SCARY+ node that is only a base has a block of no bytes.
    """

    positions: Int64s
    sizes: NDArray[np.int16]
    bases: Int64s  # Empty for SCARY.


@kernel
def _walk(data: Bytes, list_positions: Int64s, node_values: int, table: BlockTable) -> None:
    num_bases = node_values - BLOCK_VALUES
    block = 0
    for number in range(len(list_positions)):
        num_left, position = read_varint(data, list_positions[number])
        base = 0
        while num_left > 0:
            if num_bases:
                step, position = read_varint(data, position)
                base += step
                table.bases[block] = base
            count = min(num_left, node_values) - num_bases
            end = block_end(data, position, count) if count else position
            table.positions[block], table.sizes[block] = position, end - position
            position, block, num_left = end, block + 1, num_left - node_values


@kernel
def _gather(data: Bytes, positions: Int64s, sizes: NDArray[np.int16], out: Bytes, starts: Int64s) -> None:
    end = 0
    for block in range(len(positions)):
        starts[block] = end
        end = copy_bytes(out, end, data, positions[block], np.int64(sizes[block]))  # type: ignore[arg-type]


class DeviceLists:
    """Lists that never change, and their copy on each device that had room.

    The copies are freed with this object.
    """

    def __init__(self, layout: Layout, data: Bytes, list_positions: Int64s) -> None:
        """The positions must ascend."""
        self.layout = layout
        self.data = data
        counts = np.empty_like(list_positions)
        read_counts(data, list_positions, counts)
        num_blocks = int((-(-counts // layout.node_values)).sum())
        bases = np.empty(num_blocks if layout is SCARY_PLUS else 0, np.int64)
        self.table = BlockTable(np.empty(num_blocks, np.int64), np.empty(num_blocks, np.int16), bases)
        _walk(data, list_positions, layout.node_values, self.table)
        self.copies: dict[int, list[Any]] = {}

    def copy_on(self, cupy: Any, device_number: int) -> list[Any] | None:
        """The lists' copy on a device, which is uploaded at its first use.

        Returns None if the lists would take more than half of the free memory.
        """
        if device_number not in self.copies:
            positions, sizes, bases = self.table
            if int(sizes.sum()) + PADDING + positions.nbytes + bases.nbytes <= free_bytes(cupy) // 2:
                self.copies[device_number] = self.upload_blocks(cupy, slice(None))
        return self.copies.get(device_number)

    def upload_blocks(self, cupy: Any, blocks: Int64s | slice) -> list[Any]:
        """Copy some blocks to the GPU: their bytes as padded words, their starts, and any bases."""
        positions, sizes = self.table.positions[blocks], self.table.sizes[blocks]
        words, starts = np.zeros((int(sizes.sum()) + PADDING) // 8, np.uint64), np.empty_like(positions)
        _gather(self.data, positions, sizes, words.view(np.uint8), starts)
        bases = [self.table.bases[blocks]] if self.layout is SCARY_PLUS else []
        return [upload(cupy, array) for array in (words, starts, *bases)]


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
    num_values = sum(int(request.counts.sum()) for request in requests)
    num_values += sum(len(some.offsets) for some in ready)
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
    # Search on the right side, because an empty block lies at the very position of the next list.
    firsts = lists.table.positions.searchsorted(positions, side="right") + num_skipped
    if copy is None:
        copy = lists.upload_blocks(cupy, np.repeat(firsts - first_warps, num_blocks) + np.arange(num_warps))
        firsts = first_warps
    skipped_values = num_skipped * node_values
    pieces = np.column_stack([first_warps, firsts, counts - skipped_values, targets + skipped_values])
    # CuPy does not compare arguments with the kernel's parameters, and ignores strides. So every integer
    # is passed as a `long long`, and every array must be contiguous.
    num_pieces, size = np.int64(len(pieces)), np.int64(len(window))
    arguments = (*copy, upload(cupy, pieces), num_pieces, np.int64(num_warps), window, size)
    grid = (-(-num_warps // _WARPS_PER_THREAD_BLOCK),)  # In the kernel, the spare warps return at once.
    _raw_kernel(cupy, KERNELS[lists.layout])(grid, (_LANES * _WARPS_PER_THREAD_BLOCK,), arguments)


@functools.cache
def _raw_kernel(cupy: Any, name: str) -> Any:
    return cupy.RawKernel(SOURCE.read_text(encoding="ascii"), name)
