"""Every Numba option, and the bridge from our helpers and primitives to Numba."""

import inspect
import threading
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from csvindex.errors import OptionError
from csvindex.native import jit, lowering
from csvindex.native.cache import KernelCache

# Division by zero is the caller's to rule out: the check would stop loops from being vectorised.
# Without Numba's runtime, nothing spends time on reference counts.
_COMMON_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_HELPER_OPTIONS: Any = {**_COMMON_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}

_registered: set[Callable[..., Any]] = set()
_registering = threading.Lock()


def make_dispatcher(function: Callable[..., Any], releases_gil: bool) -> Any:
    if vars(numba.config)["DISABLE_JIT"]:
        raise OptionError(
            "NUMBA_DISABLE_JIT is set, and csvindex cannot work without compiling its kernels. "
            "Unset that variable for this program."
        )
    reached: dict[Callable[..., Any], None] = {}
    recipe = [repr(releases_gil), *_describe(function, reached)]
    dispatcher = numba.njit(**_COMMON_OPTIONS, nogil=releases_gil)(function)  # type: ignore[call-overload]
    dispatcher._cache = KernelCache(function.__name__, "\n".join(recipe))
    with _registering:
        for callee in reached.keys() - _registered:
            _register(callee)
            _registered.add(callee)
    return dispatcher


def _register(function: Callable[..., Any]) -> None:
    if function in jit.primitives:
        lowering.register(function)
    elif function in jit.helpers:
        options = _HELPER_OPTIONS | {"forceinline": function not in jit.rare_helpers}
        overload(function, jit_options=options, strict=False)(lambda *args, **kwargs: function)


def _describe(value: Any, reached: dict[Callable[..., Any], None]) -> Iterator[str]:
    """All that a kernel's machine code depends on: its code, and what it names, in whichever file.

    Numba's own cache looks only at the kernel's file, and so misses an edit to a helper or a constant.
    """
    if inspect.isfunction(value) and (not reached or value in jit.helpers or value in jit.primitives):
        yield f"{value.__module__}.{value.__qualname__}{value.__defaults__}"
        if value not in reached:
            reached[value] = None
            for cell in value.__closure__ or ():
                yield from _describe(cell.cell_contents, reached)
            yield from _describe_code(value.__code__, value.__globals__, reached)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    elif isinstance(value, type):
        members = list(getattr(value, "__members__", {}).items())
        yield f"{value.__module__}.{value.__qualname__}{getattr(value, '_fields', '')}{members}"
    elif isinstance(value, int | float | str | bytes | tuple | np.generic | np.dtype):
        yield repr(value)


def _describe_code(
    code: CodeType, namespace: dict[str, Any], reached: dict[Callable[..., Any], None]
) -> Iterator[str]:
    yield f"{code.co_code.hex()}{code.co_names}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, namespace, reached)
        else:
            yield repr(constant)
    for name in code.co_names:
        if name in namespace:
            yield from _describe(namespace[name], reached)
