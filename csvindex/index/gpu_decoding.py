"""Decoding an index's lists on a GPU, where there is one and the job repays it."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from csvindex.btree.page_lists import SHORT
from csvindex.gpu.device import Result, run_on, upload
from csvindex.index.jobs import Job
from csvindex.index.segment import Segment
from csvindex.lists import gpu
from csvindex.lists.gpu_sample import self_test
from csvindex.native.primitives import Int64s

# These are held outside the segments, so they are never saved or pickled. Each is freed with its segment.
_device_lists: weakref.WeakKeyDictionary[Segment, gpu.DeviceLists] = weakref.WeakKeyDictionary()


def decode(job: Job, device: str) -> Int64s:
    return _run(job, device, lambda cupy: _on_gpu(job, cupy, to_host=True), job.on_cpu)


def decode_and_keep(job: Job, starts: Int64s) -> tuple[Any, Any]:
    """Decode on the GPU, and leave the result there. Returns the offsets and `starts` as CuPy arrays."""
    return _run(
        job,
        "gpu",
        lambda cupy: (_on_gpu(job, cupy, to_host=False), upload(cupy, starts)),
        lambda: (job.on_cpu(), starts),
    )


def _run(job: Job, device: str, on_gpu: Callable[[Any], Result], on_cpu: Callable[[], Result]) -> Result:
    num_lists = sum(int(np.count_nonzero(batch.lists.counts)) for batch in job.batches)
    is_large = gpu.repays_gpu(job.layout, job.num_values, num_lists, sort=job.sort)
    return run_on(device, is_large=is_large, self_test=self_test, on_gpu=on_gpu, on_cpu=on_cpu)


def _on_gpu(job: Job, cupy: Any, *, to_host: bool) -> Any:
    if job.layout not in gpu.KERNELS:  # There is nothing to decompress.
        return job.on_cpu() if to_host else upload(cupy, job.on_cpu())
    requests, ready = [], []
    for segment, lists, targets in job.batches:
        if len(long := np.flatnonzero(lists.positions != SHORT)):
            device_lists = _device_lists_of(segment)
            requests.append(
                gpu.Request(device_lists, lists.positions[long], lists.counts[long], targets[long])
            )
        if len(offsets := segment.short_offsets(lists)):  # Short lists are decoded on the CPU.
            counts = lists.counts * (lists.positions == SHORT)
            slots = np.repeat(targets + counts - np.cumsum(counts), counts) + np.arange(len(offsets))
            ready.append(gpu.Ready(offsets, slots))
    return gpu.decode_on(cupy, requests, ready, to_host=to_host, sort=job.sort)


def _device_lists_of(segment: Segment) -> gpu.DeviceLists:
    if (lists := _device_lists.get(segment)) is not None:
        return lists
    data, _ = segment.directory.arrays()  # This verifies a saved segment.
    all_entries = segment.directory.between(b"", None, with_keys=False)
    batches = (segment.opened(entries.places).positions for entries in all_entries)
    positions = np.concatenate([batch[batch != SHORT] for batch in batches])
    return _device_lists.setdefault(segment, gpu.DeviceLists(segment.layout, data, positions))
