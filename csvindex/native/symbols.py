"""The addresses of what object code may name: libc, CPython's stable ABI, and a few things of our own."""

import ctypes
import functools
from collections.abc import Callable
from typing import NoReturn

import numpy as np

ENTRY = "csvindex_entry"  # The function that each object file is for.
_ARRAY_NEW_SLOT = 93  # In the table of NumPy's C API.


def _raise_pickled(pickled: bytes) -> NoReturn:
    """Compiled code holds each exception that it may raise as a pickle."""
    import pickle

    kind, arguments, _place = pickle.loads(pickled)
    raise kind(*arguments or ())


def _array_new() -> int:
    open_capsule = ctypes.PYFUNCTYPE(ctypes.POINTER(ctypes.c_size_t), ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return open_capsule(np._core._multiarray_umath._ARRAY_API, None)[_ARRAY_NEW_SLOT]  # type: ignore[attr-defined]


OWN: dict[str, Callable[[], int]] = {
    "csvindex_ndarray": lambda: id(np.ndarray),
    "csvindex_numpy_true": lambda: id(np.True_),
    "csvindex_numpy_false": lambda: id(np.False_),
    "csvindex_raise_pickled": lambda: id(_raise_pickled),
    "csvindex_PyArray_New": _array_new,
}


@functools.cache
def address_of(name: str) -> int:
    if name in OWN:
        return OWN[name]()
    try:
        return ctypes.addressof(ctypes.c_char.in_dll(ctypes.pythonapi, name))
    except ValueError:
        raise LookupError(
            f"compiled code needs {name}, which this process lacks. A kernel may call only libc and CPython."
        ) from None
