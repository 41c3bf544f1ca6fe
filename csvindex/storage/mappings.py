"""Memory that can be handed back to the system while the arrays over it live on."""

import contextlib
import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HUGE_BYTES = 4 << 20


class FrugalMapping(mmap.mmap):
    """A file's mapping under a memory limit. Whoever reads much of it calls `forget` on the way."""

    @classmethod
    def of(cls, descriptor: int, size: int) -> "FrugalMapping":
        mapping = cls(descriptor, size, access=mmap.ACCESS_READ)
        _advise(mapping, "MADV_NOHUGEPAGE")  # Or one touch could map two megabytes.
        return mapping


class _ReleasableMapping(mmap.mmap):
    num_released = 0


def _advise(mapping: mmap.mmap, advice: str, *extent: int) -> None:
    with contextlib.suppress(AttributeError, OSError):  # Not every system takes every advice.
        mapping.madvise(getattr(mmap, advice), *extent)


def _mapping_of(array: NDArray[Any]) -> object:
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return getattr(owner, "obj", owner)


def forget(array: NDArray[Any]) -> None:
    """If it lies in a FrugalMapping, drop that from this process's memory. It is read in again when used."""
    if isinstance(mapping := _mapping_of(array), FrugalMapping):
        _advise(mapping, "MADV_DONTNEED")


def releasable(num_bytes: int) -> NDArray[np.uint8]:
    """An array whose start can be freed with `release`."""
    try:
        mapping = _ReleasableMapping(-1, num_bytes, flags=mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError from None
    if num_bytes >= _HUGE_BYTES:
        _advise(mapping, "MADV_HUGEPAGE")
    return np.frombuffer(mapping, np.uint8)


def release(array: NDArray[np.uint8], end: int) -> None:
    """If `releasable` made it, free and lose what it has before `end`, an eighth or more at a time."""
    if isinstance(mapping := _mapping_of(array), _ReleasableMapping):
        start, end = mapping.num_released, end - end % mmap.PAGESIZE
        if 8 * (end - start) >= len(mapping):
            _advise(mapping, "MADV_DONTNEED", start, end - start)
            mapping.num_released = end
