"""CuPy's arrays and launcher, on the host. It refuses what CuPy refuses, and what CuPy would let corrupt."""

import ctypes
import mmap
import threading
import weakref
from types import SimpleNamespace

import numpy as np

from tests.gpu.toolchain import compile_for_host

POISON = 0xA5
FAILURES = {1: "an illegal address or operation", 2: "a lane missed a shuffle"}
_one_launch = threading.Lock()


def guarded(num_bytes):
    """Poisoned bytes that end at a page which cannot be touched, and start after another."""
    page = mmap.PAGESIZE
    end = page + -(-num_bytes // page) * page
    memory = np.frombuffer(mmap.mmap(-1, end + page, mmap.MAP_PRIVATE), np.uint8)
    memory[page:end] = POISON
    for guard in (0, end):
        address = ctypes.c_void_p(memory.ctypes.data + guard)
        assert not ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(page), 0)
    return memory[end - num_bytes : end], memory[page : end - num_bytes]


class DeviceArray:
    def __init__(self, cupy, values, slack, base=None):
        self.cupy, self.values, self.slack, self.base = cupy, values, slack, base
        self.device_number = cupy.device_number

    def __len__(self):
        return len(self.values)

    def __getitem__(self, part):
        assert isinstance(part, slice)
        return DeviceArray(self.cupy, self.values[part], self.slack, self)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def set(self, array):
        assert (array.dtype, array.shape) == (self.values.dtype, self.values.shape)
        self.cupy.uploaded_bytes += array.nbytes
        self.values[...] = array

    def get(self, out=None):
        out = np.empty_like(self.values) if out is None else out
        assert (out.dtype, out.shape, out.flags.c_contiguous) == (self.values.dtype, self.values.shape, True)
        out[...] = self.values
        return out

    def sort(self):
        assert self.base is None, "CuPy sorts only an array that owns its data"
        scratch = self.cupy.empty(len(self), self.values.dtype)
        scratch.values[:] = np.sort(self.values)
        self.values[:] = scratch.values


class HostCupy:
    ndarray = DeviceArray

    def __init__(self, edit_source=str):
        self.edit_source = edit_source
        self.capacity, self.pool_limit, self.device_number = 1 << 30, 0, 0
        self.uploaded_bytes = 0
        self.launches = []  # The number of warps in each.
        self._arrays = weakref.WeakSet()
        self._allocating = threading.RLock()
        runtime = SimpleNamespace(
            getDevice=lambda: self.device_number,
            getDeviceProperties=lambda number: {"name": b"Host %d" % number},
            memGetInfo=lambda: (self.capacity - self.used_bytes(), self.capacity),
        )
        stream = SimpleNamespace(synchronize=lambda: None)
        self.cuda = SimpleNamespace(
            runtime=runtime, is_available=lambda: True, get_current_stream=lambda: stream
        )

    def used_bytes(self):
        with self._allocating:
            return sum(-(-array.values.nbytes // 512) * 512 for array in self._arrays)

    def get_default_memory_pool(self):
        return SimpleNamespace(
            free_bytes=lambda: 0, used_bytes=self.used_bytes, get_limit=lambda: self.pool_limit
        )

    def empty(self, shape, dtype):
        num_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
        with self._allocating:
            if self.used_bytes() + num_bytes > min(self.capacity, self.pool_limit or self.capacity):
                raise MemoryError(f"Out of memory allocating {num_bytes} bytes")
            content, slack = guarded(num_bytes)
            array = DeviceArray(self, content.view(dtype).reshape(shape), slack)
            self._arrays.add(array)
        return array

    def RawKernel(self, code, name):
        library = compile_for_host(self.edit_source(code))
        signature = getattr(library, f"signature_{name}")
        signature.restype = ctypes.c_char_p

        def launch(grid, block, arguments):
            assert type(grid) is type(block) is type(arguments) is tuple
            (num_blocks,), (num_threads,) = grid, block
            assert 1 <= num_blocks < 2**31 and num_threads in range(32, 1025, 32)
            types, cells = zip(*map(self._passed, arguments), strict=True)
            assert list(types) == signature().decode().split()
            addresses = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
            with _one_launch:
                self.launches.append(num_blocks * num_threads // 32)
                failure = getattr(library, f"launch_{name}")(num_blocks, num_threads, addresses)
            if any((each.slack != POISON).any() for each in arguments if isinstance(each, DeviceArray)):
                failure = 1
            if failure:
                raise RuntimeError(FAILURES[failure])

        return launch

    def _passed(self, argument):
        """Its type, and its bytes."""
        if isinstance(argument, DeviceArray):
            assert argument.values.flags.c_contiguous and argument.device_number == self.device_number
            return f"*{argument.values.dtype.str[1:]}", np.array([argument.values.ctypes.data], np.uintp)
        assert isinstance(argument, np.number), f"{type(argument)} is not a typed scalar or a device array"
        return argument.dtype.str[1:], np.array([argument])
