"""How plain functions become machine code. Numba is imported only to compile what is not shipped or cached.

* A `@kernel` is called from Python, and releases the GIL. Its annotations are its one signature.
* A `@helper` is called from kernels and is inlined there. Called from Python it stays plain Python.
* A `@primitive` is a helper whose compiled form is written as LLVM IR, in `native/*_ir.py`.

Kernels call helpers and primitives by their bare names, and never call other kernels. Threads are plain
Python threads: Numba's own threading layers abort on concurrent calls or are unsafe across a fork.
"""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from csvindex.native import forking

Function = TypeVar("Function", bound=Callable[..., Any])

helpers: set[Callable[..., Any]] = set()
rare_helpers: set[Callable[..., Any]] = set()
primitives: set[Callable[..., Any]] = set()
compile_listeners: list[Callable[[], None]] = []  # Each is called just before a kernel is compiled.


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
    """A function whose machine code is loaded, or else compiled, at its first call."""

    def __init__(self, function: Callable[..., Any], *, releases_gil: bool) -> None:
        from csvindex.native import shipped

        shipped.listed_sources()  # Now, since the package may be upgraded before the first call.
        self.plain = function
        self.releases_gil = releases_gil
        self.variant = ""
        self._entry_point: Callable[..., Any] | None = None

    @property
    def name(self) -> str:
        """The name of the kernel's files, in the wheel and in the cache."""
        return f"{self.plain.__module__}.{self.plain.__name__}{self.variant}"

    def __call__(self, *arguments: Any) -> Any:
        return (self._entry_point or self.entry_point())(*arguments)

    def entry_point(self) -> Callable[..., Any]:
        """The machine code as a builtin function. It makes the same checks, and saves a Python call."""
        if self._entry_point is None:
            with forking.lock:
                from csvindex.native import loader

                self._entry_point = self._entry_point or loader.stored(self)
        if self._entry_point is None:
            with forking.lock_for_numba():  # Another thread may have compiled it while this one waited.
                self._entry_point = self._entry_point or loader.compiled(self)
        return self._entry_point


def kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel that works in its caller's arrays. It cannot allocate, assign to a slice or return arrays."""
    return Kernel(function, releases_gil=True)


def brief_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel that keeps the GIL: for a microsecond's work, handing it over costs more."""
    return Kernel(function, releases_gil=False)


class KernelFactory:
    """Makes a kernel once for each declared choice of arguments, and for no other."""

    def __init__(self, choices: list[tuple[Any, ...]], make: Callable[..., Kernel]) -> None:
        self._choices = choices
        self._make = make
        self._made: dict[tuple[Any, ...], Kernel] = {}

    def __call__(self, *choice: Any) -> Kernel:
        if made := self._made.get(choice):
            return made
        if choice not in self._choices:
            raise ValueError(f"{self._make.__name__} has no variant {choice}. Add it to its @variants.")
        declared = self._choices[self._choices.index(choice)]  # The caller may have passed 1 for True.
        made = self._make(*declared)
        made.variant = "".join(f".{getattr(value, 'name', value)}" for value in declared)
        return self._made.setdefault(choice, made)

    def kernels(self) -> list[Kernel]:
        return [self(*choice) for choice in self._choices]


def variants(*values: Iterable[Any]) -> Callable[[Callable[..., Kernel]], KernelFactory]:
    """Declare the values that each argument of a kernel-making function can take.

    A wheel holds the kernel for every combination of them.
    """
    return functools.partial(KernelFactory, list(itertools.product(*values)))
