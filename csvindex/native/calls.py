"""Primitives that call the C library or CPython's stable ABI. Each body here is the specification of its IR.

An object is passed by its address, which is its `id`. Only a `brief_kernel` may use one: it has the GIL.
"""

import os
from typing import Any

from csvindex.native.jit import primitive
from csvindex.native.primitives import Bytes


def _call_python(name: str, *arguments: int) -> int:
    import ctypes

    function: Any = ctypes.pythonapi[name]
    function.restype = ctypes.c_ssize_t
    return function(*map(ctypes.c_ssize_t, arguments))


@primitive
def read_at(descriptor: int, target: Bytes, position: int, num_bytes: int, offset: int) -> int:
    """One positional read into `target[position:]`. Returns how many bytes it gave, or -1."""
    try:
        return os.preadv(descriptor, [target.data[position : position + num_bytes]], offset)
    except OSError:
        return -1


@primitive
def new_text(data: Bytes, position: int, num_bytes: int) -> int:
    """A new reference to the `str` of some valid UTF-8, or 0."""
    return _call_python("PyUnicode_DecodeUTF8", data.ctypes.data + position, num_bytes, 0)


@primitive
def copy_dict(mapping: int) -> int:
    """A new reference, or 0."""
    return _call_python("PyDict_Copy", mapping)


@primitive
def set_entry(mapping: int, key: int, value: int) -> bool:
    """Returns whether it succeeded."""
    return _call_python("PyDict_SetItem", mapping, key, value) & 1 == 0


@primitive
def append_to(items: int, item: int) -> bool:
    """Returns whether it succeeded."""
    return _call_python("PyList_Append", items, item) & 1 == 0


@primitive
def release(reference: int) -> None:
    """Give up a reference, which may be 0."""
    _call_python("Py_DecRef", reference)


@primitive
def clear_error() -> None:
    """Forget the exception that a failed call has set."""
    _call_python("PyErr_Clear")
