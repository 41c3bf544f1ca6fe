"""Scattered reads from a file that is not in memory. A disk serves many at once if told of them first."""

import contextlib
import os
from time import perf_counter_ns

import numpy as np

from csvindex.native.primitives import Int64s

MIN_READS = 16  # For fewer, even the question whether they are cached costs too much.
_MAX_PROBES, _READS_PER_PROBE = 4, 64
_SLOW_NS = 15_000  # A cached byte takes a tenth of this, and a fast SSD three times as long.
_NEAR_BYTES = 16 << 10  # Reads this close are announced as one.


def announce_if_cold(descriptor: int, offsets: Int64s, reach: int) -> None:
    """Each read will take about `reach` bytes, and one before its offset."""
    with contextlib.suppress(AttributeError, OSError, OverflowError):  # The reads themselves report faults.
        advise = os.posix_fadvise  # macOS has none.
        if not _is_cold(descriptor, offsets):
            return
        ascending = np.sort(offsets)
        cuts = np.flatnonzero(np.diff(ascending) > reach + _NEAR_BYTES)
        firsts, lasts = ascending[np.append(0, cuts + 1)].tolist(), ascending[np.append(cuts, -1)].tolist()
        for first, last in zip(firsts, lasts, strict=True):
            advise(descriptor, max(0, first - 1), last - first + 1 + reach, os.POSIX_FADV_WILLNEED)


def _is_cold(descriptor: int, offsets: Int64s) -> bool:
    probes = offsets[:: -max(_READS_PER_PROBE, -(-len(offsets) // _MAX_PROBES))].tolist()
    return any(_has_to_wait(descriptor, offset) for offset in probes)


def _has_to_wait(descriptor: int, offset: int) -> bool:
    try:
        os.preadv(descriptor, [bytearray(1)], offset, os.RWF_NOWAIT)
    except BlockingIOError:
        return True
    except (AttributeError, OSError):  # Then a read is timed, although a wait for the GIL looks the same.
        start = perf_counter_ns()
        os.pread(descriptor, 1, offset)
        return perf_counter_ns() - start > _SLOW_NS
    return False
