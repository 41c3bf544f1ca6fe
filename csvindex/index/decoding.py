"""Running a decoding job on the CPU or on a GPU."""

from csvindex.index.jobs import Job
from csvindex.native.primitives import Int64s


def decoded(job: Job, device: str = "auto") -> Int64s:
    if device == "cpu":
        return job.on_cpu()
    from csvindex.index.gpu_decoding import decode  # A single lookup should not wait for this import.

    return decode(job, device)
