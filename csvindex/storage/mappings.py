"""Memory that can be handed back to the system while the arrays over it live on."""

import contextlib
import mmap
import os
import resource
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.storage.positional import read_into

_HUGE_BYTES = 4 << 20
_POPULATE = getattr(mmap, "MAP_POPULATE", 0)
_RECYCLED_BYTES = 31 << 20


class FrugalMapping(mmap.mmap):
    """A file that is mapped under a memory limit. Code that reads much of it must call `forget` often."""

    _descriptor: int
    _address: int

    @classmethod
    def of(cls, descriptor: int, size: int) -> "FrugalMapping":
        mapping = cls(descriptor, size, access=mmap.ACCESS_READ)
        mapping._descriptor = os.dup(descriptor)
        mapping._address = np.frombuffer(mapping, np.uint8).ctypes.data
        weakref.finalize(mapping, os.close, mapping._descriptor)
        return mapping

    def copy(self, part: NDArray[np.uint8], out: NDArray[np.uint8]) -> None:
        """Read `part` from the file, because one touch of the mapping could bring in two megabytes."""
        read_into(self._descriptor, out.data, part.ctypes.data - self._address)


class Copy(mmap.mmap):
    """A file's content, aligned as its mapping would be."""

    @classmethod
    def of(cls, descriptor: int, size: int) -> "Copy":
        copy = cls(-1, size, flags=mmap.MAP_PRIVATE)
        read_into(descriptor, memoryview(copy), 0)  # If the file is cut short meanwhile, its checksums fail.
        return copy


class _ReleasableMapping(mmap.mmap):
    num_released = 0


def advise(mapping: mmap.mmap, advice: str, *extent: int) -> None:
    with contextlib.suppress(AttributeError, OSError):  # Not every system takes every advice.
        mapping.madvise(getattr(mmap, advice), *extent)


def num_disk_waits() -> int:
    """How often the process has touched a mapped page that was not in memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_majflt


def _mapping_of(array: NDArray[Any]) -> object:
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return getattr(owner, "obj", owner)


def frugal_mapping(array: NDArray[Any]) -> FrugalMapping | None:
    """Return the FrugalMapping that the array lies in, if there is one."""
    return mapping if isinstance(mapping := _mapping_of(array), FrugalMapping) else None


def forget(array: NDArray[Any]) -> None:
    """Drop the array's FrugalMapping, if it has one, from memory. The system reads it again on demand."""
    if mapping := frugal_mapping(array):
        advise(mapping, "MADV_DONTNEED")


def releasable(num_bytes: int) -> NDArray[np.uint8]:
    """Allocate an array whose start can be freed with `release`."""
    is_huge = num_bytes >= _HUGE_BYTES
    try:  # Populating the mapping, or using huge pages, avoids a fault for each page.
        mapping = _ReleasableMapping(-1, num_bytes, flags=mmap.MAP_PRIVATE | (0 if is_huge else _POPULATE))
    except OSError:
        raise MemoryError from None
    if is_huge:
        advise(mapping, "MADV_HUGEPAGE")
    return np.frombuffer(mapping, np.uint8)


def release(array: NDArray[np.uint8], end: int) -> None:
    """Discard what a `releasable` array holds before `end`, once that frees an eighth of it or more."""
    if isinstance(mapping := _mapping_of(array), _ReleasableMapping):
        start, end = mapping.num_released, end - end % mmap.PAGESIZE
        if 8 * (end - start) >= len(mapping):
            advise(mapping, "MADV_DONTNEED", start, end - start)
            mapping.num_released = end


def recycle_working_space() -> None:
    """Once glibc has freed a block this large, it uses smaller ones again instead of mapping each anew."""
    np.empty(_RECYCLED_BYTES, np.uint8)


def copied_bytes(array: NDArray[Any]) -> int | None:
    """Return the size of the array's saved file, if that file was read whole and not mapped."""
    return len(owner) if isinstance(owner := _mapping_of(array), Copy) else None
