"""zlib's C interface. Python's modules can neither stop at the end of a deflate block nor start at a bit.

zlib-ng is used, as it inflates about three times as fast. If its build hides its functions, zlib serves.
"""

import contextlib
import ctypes
import functools
import importlib
import zlib
from collections.abc import Callable, Iterator
from ctypes import c_char_p, c_int, c_size_t, c_uint, c_ulong, c_void_p
from typing import Any, ClassVar

from csvindex.errors import MissingExtraError

STREAM_END, NO_PROGRESS, NO_MEMORY = 1, -5, -4
WINDOW_BYTES = 32 << 10


def _module() -> Any:
    try:
        return importlib.import_module("zlib_ng.zlib_ng")
    except ImportError:
        return zlib


fastest_zlib = _module()


def _libraries() -> Iterator[tuple[str | None, str]]:
    yield getattr(fastest_zlib, "__file__", None), "zng_"
    yield getattr(zlib, "__file__", None), ""  # Without a file, it is a part of the interpreter.
    yield importlib.import_module("ctypes.util").find_library("z"), ""


@functools.cache
def _library() -> tuple[ctypes.CDLL, str]:
    for path, prefix in _libraries():
        with contextlib.suppress(OSError):
            if hasattr(library := ctypes.CDLL(path), f"{prefix}inflateGetDictionary"):
                return library, prefix
    raise MissingExtraError("Inflating needs the library zlib-ng or zlib. Install either of them.")


class Stream(ctypes.Structure):
    """A `z_stream`. A `zng_stream` differs only after `data_type`, where it is shorter."""

    _fields_: ClassVar[Any] = (
        *[("next_in", c_void_p), ("avail_in", c_uint), ("total_in", c_size_t)],
        *[("next_out", c_void_p), ("avail_out", c_uint), ("total_out", c_size_t)],
        *[("msg", c_char_p), ("state", c_void_p), ("allocator", c_void_p * 3)],
        *[("data_type", c_int), ("rest", c_ulong * 2)],
    )

    def __init__(self, window_bits: int) -> None:
        self._library, self._prefix = _library()
        if self._prefix:
            self.call("Init2", window_bits)
        else:
            self.call("Init2_", window_bits, b"1", ctypes.sizeof(self))

    def call(self, name: str, *arguments: Any) -> int:
        """Call `inflate`, or the function that has `name` after that. Other threads run meanwhile."""
        function: Callable[..., int] = getattr(self._library, f"{self._prefix}inflate{name}")
        if (status := function(self._reference(self), *arguments)) == NO_MEMORY:
            raise MemoryError
        return status

    _reference = staticmethod(ctypes.byref)  # The module may be gone when the last stream is freed.

    def window(self) -> bytes:
        text, size = ctypes.create_string_buffer(WINDOW_BYTES), c_uint()
        self.call("GetDictionary", text, ctypes.byref(size))
        return text.raw[: size.value]

    def __del__(self) -> None:
        if self.state:
            self.call("End")
