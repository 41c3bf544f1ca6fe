"""How plain functions become machine code. Importing this does not import Numba; a kernel's first call does.

* A `@kernel` is called from Python. It releases the GIL and is cached on disk.
* A `@helper` is called from kernels and is inlined there. Called from Python it stays plain Python,
  which is how a fresh process answers a small lookup without loading Numba.
* A `@primitive` is a helper whose compiled form is written as LLVM IR, in `native/*_ir.py`.

Kernels call helpers and primitives by their bare names, and never call other kernels. Threads are plain
Python threads: Numba's own threading layers abort on concurrent calls or are unsafe across a fork.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

helpers: set[Callable[..., Any]] = set()
rare_helpers: set[Callable[..., Any]] = set()
primitives: set[Callable[..., Any]] = set()
compile_listeners: list[Callable[[], None]] = []  # Told before each compilation that the cache cannot spare.


def helper(function: Function) -> Function:
    """Let kernels call `function`."""
    helpers.add(function)
    return function


def rare_helper(function: Function) -> Function:
    """A helper that is called, not inlined, which leaves its caller's registers to the usual path."""
    rare_helpers.add(function)
    return helper(function)


def primitive(function: Function) -> Function:
    primitives.add(function)
    return function


class Kernel:
    """A function that is compiled, or loaded from the cache, at its first call."""

    def __init__(self, function: Callable[..., Any], *, releases_gil: bool) -> None:
        self.plain = function
        self._releases_gil = releases_gil
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self._load())(*arguments)

    def entry_point(self, *examples: Any) -> Callable[..., Any]:
        """The machine code for arguments typed like `examples`. It skips the dispatch, and so all checks."""
        dispatcher = self._dispatcher or self._load()
        return dispatcher.compile(tuple(map(dispatcher.typeof_pyval, examples)))

    def _load(self) -> Any:
        from csvindex.native.compiler import make_dispatcher

        self._dispatcher = make_dispatcher(self.plain, self._releases_gil)
        return self._dispatcher


def kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel that works in its caller's arrays. It cannot allocate, assign to a slice or return arrays."""
    return Kernel(function, releases_gil=True)


def brief_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel that keeps the GIL: for a microsecond's work, handing it over costs more."""
    return Kernel(function, releases_gil=False)


def is_loaded() -> bool:
    """Whether this process has already paid for importing Numba."""
    return "csvindex.native.compiler" in sys.modules
