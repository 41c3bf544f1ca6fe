"""Device memory: how much is free, and copies into it."""

from typing import Any

from numpy.typing import NDArray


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
