"""All that a kernel's machine code depends on: its signature, its code, and what it names in any file.

Numba's own cache looks only at the kernel's file, and so misses an edit to a helper or a constant.
"""

import inspect
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from csvindex.native import jit
from csvindex.native.signature import Signature


class Recipe:
    def __init__(self, kernel: jit.Kernel) -> None:
        self.functions: list[Callable[..., Any]] = []  # The kernel first, and then all that it reaches.
        slots = [(*slot, getattr(slot.kind, "_fields", ())) for slot in Signature(kernel.plain).slots]
        self.text = "\n".join([f"{kernel.releases_gil}{slots}", *self._function(kernel.plain)])

    def _function(self, function: Callable[..., Any]) -> Iterator[str]:
        yield f"{function.__module__}.{function.__qualname__}{function in jit.rare_helpers}"
        if function in self.functions:
            yield str(self.functions.index(function))  # Closures of one function share its name.
            return
        self.functions.append(function)
        names = function.__code__.co_freevars
        cells = {
            name: cell.cell_contents for name, cell in zip(names, function.__closure__ or (), strict=True)
        }
        yield from self._value((function.__defaults__, *cells.values()))
        yield from self._code(function.__code__, function.__globals__)

    def _code(self, code: CodeType, namespace: dict[str, Any]) -> Iterator[str]:
        yield f"{code.co_code.hex()}{code.co_names}{code.co_varnames}"
        for constant in code.co_consts:
            yield from self._code(constant, namespace) if isinstance(constant, CodeType) else [repr(constant)]
        for value in (namespace[name] for name in code.co_names if name in namespace):
            yield from self._value(value)
            if isinstance(value, ModuleType):  # Any other name in the code may be one of its attributes.
                yield from self._value(
                    tuple(vars(value).get(name) for name in code.co_names if value is not np)
                )

    def _value(self, value: Any) -> Iterator[str]:
        if inspect.isfunction(value) and (value in jit.helpers or value in jit.primitives):
            yield from self._function(value)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
        elif isinstance(value, type):
            members = list(getattr(value, "__members__", {}).items())
            yield f"{value.__module__}.{value.__qualname__}{getattr(value, '_fields', '')}{members}"
        elif isinstance(value, tuple):
            yield f"{getattr(value, '_fields', '')}{len(value)}"
            for member in value:
                yield from self._value(member)
        elif isinstance(value, int | float | str | bytes | np.generic | np.dtype | None):
            yield repr(value)
        else:
            yield getattr(value, "__name__", "")
