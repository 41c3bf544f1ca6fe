"""Turning a kernel into a builtin function, with code from the wheel, the cache or the compiler."""

import ctypes
from collections.abc import Callable
from typing import Any

from csvindex.native import jit, linker, shipped, targets
from csvindex.native.signature import Signature

_METH_FASTCALL = 0x80


class _MethodDefinition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_builtin = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)
_keep_forever = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))


def stored(kernel: jit.Kernel) -> Callable[..., Any] | None:
    code = shipped.object_code(kernel.name)
    if code is None:
        from csvindex.native import cache

        code = cache.object_code(kernel)
    return _builtin(kernel, code) if code else None


def compiled(kernel: jit.Kernel) -> Callable[..., Any]:
    from csvindex.native import cache, compiler

    for listener in jit.compile_listeners:
        listener()
    (code,) = compiler.compile_kernel(kernel, [targets.host()])
    if compiler.obeys(targets.host()):
        cache.keep(kernel, code)
    return _builtin(kernel, code)


def _builtin(kernel: jit.Kernel, code: bytes) -> Callable[..., Any]:
    signature = Signature(kernel.plain)
    definition = _MethodDefinition(signature.name.encode(), linker.link(code), _METH_FASTCALL, None)
    _keep_forever(definition)  # The function points to it, and reads it even as it is freed at exit.
    return _new_builtin(ctypes.addressof(definition), signature.constants(), None)
