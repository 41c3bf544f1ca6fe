"""Primitives that call the C library or CPython's stable ABI. Each body here is the specification of its IR.

An object is passed by its address, which is its `id`. Only a `brief_kernel` may use one: it has the GIL.
"""

import os
from typing import Any

import numpy as np

from csvindex.native.jit import primitive
from csvindex.native.primitives import Bytes


def _call_python(name: str, *arguments: int) -> int:
    import ctypes

    function: Any = ctypes.pythonapi[name]
    function.restype = ctypes.c_ssize_t
    return function(*map(ctypes.c_ssize_t, arguments))


def _object_at(reference: int) -> Any:
    import ctypes

    return ctypes.cast(reference, ctypes.py_object).value


def _new_reference(value: object) -> int:
    _call_python("Py_IncRef", id(value))
    return id(value)


@primitive
def read_at(descriptor: int, target: Bytes, position: int, num_bytes: int, offset: int) -> int:
    """One positional read into `target[position:]`. Returns how many bytes it gave, or -1."""
    try:
        content = os.pread(descriptor, num_bytes, offset)
    except OSError:
        return -1
    target.data[position : position + len(content)] = content
    return len(content)


@primitive
def hash_by(function: int, data: Bytes, position: int, num_bytes: int) -> int:
    """What the C function `uint64_t f(const void *, size_t)` at that address gives for some bytes."""
    import ctypes

    kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_size_t)
    return kind(function)(data.ctypes.data + position, num_bytes)


@primitive
def new_text(data: Bytes, position: int, num_bytes: int) -> int:
    """A new reference to the `str` of some valid UTF-8, or 0."""
    return _call_python("PyUnicode_DecodeUTF8", data.ctypes.data + position, num_bytes, 0)


@primitive
def is_text(reference: int) -> bool:
    return type(_object_at(reference)) is str


@primitive
def is_int(reference: int) -> bool:
    return type(_object_at(reference)) is int


@primitive
def int_value(number: int) -> int:
    """The value of an `int`, or -1 if it does not fit int64."""
    return _object_at(number) if -(2**63) <= _object_at(number) < 2**63 else -1


@primitive
def is_bytes(reference: int) -> bool:
    return type(_object_at(reference)) is bytes


@primitive
def copy_ascii(text: int, target: Bytes, most_bytes: int) -> int:
    """Copy a `str` and return its size, or return -1 if it is too long or is not ASCII.

    In compiled code, CPython leaves a UTF-8 copy inside a `str` that is not ASCII, until that `str` is freed.
    """
    if not _object_at(text).isascii() or len(_object_at(text)) > most_bytes:
        return -1
    target[: len(_object_at(text))] = list(_object_at(text).encode())
    return len(_object_at(text))


@primitive
def new_bytes(data: Bytes, num_bytes: int) -> int:
    """A new reference to a `bytes` that copies `data[:num_bytes]`. An exception ends the kernel."""
    return _new_reference(data[:num_bytes].tobytes())


@primitive
def content_of(reference: int) -> Bytes:
    """The content of a `bytes`. It may be read for as long as the reference is held."""
    return np.frombuffer(_object_at(reference), np.uint8)


@primitive
def call_with(function: int, argument: int) -> int:
    """A new reference to the result. An exception ends the kernel."""
    return _new_reference(_object_at(function)(_object_at(argument)))


@primitive
def get_entry(mapping: int, key: int) -> int:
    """A new reference to `mapping[key]`. An exception ends the kernel."""
    return _new_reference(_object_at(mapping)[_object_at(key)])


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
