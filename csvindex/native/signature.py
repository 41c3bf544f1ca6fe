"""A kernel's one signature, read from its annotations.

    int, bool, float, bytes            an int has 64 bits and a sign
    NDArray[np.int32], Bytes, Int64s   a contiguous array of one dimension
    Annotated[Int64s, 2]               the same with two dimensions, in C order
    Annotated[NDArray[Any], DTYPE]     a contiguous array of these records
    Reference                          any object, by its address; only for a `brief_kernel`
    a NamedTuple or tuple[...]         of any of these

A result is None, an int, a bool, a float, a NewArray, or a tuple of those.
"""

import typing
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, NoReturn

import numpy as np

from csvindex.native.primitives import NewArray, Reference

WRONG_COUNT = -1  # `refuse` gets this in place of a slot's number if the number of arguments is wrong.
_NUMBERS = (int, bool, float)


class Slot(NamedTuple):
    """An argument, a result, or a member of a tuple that is one."""

    path: str
    kind: Any  # The class of its values, or NewArray.
    dtype: Any = None
    ndim: int = 0
    members: tuple[Any, ...] = ()  # The slots of a tuple's members.

    def walk(self) -> Iterator["Slot"]:
        yield self
        for member in self.members:
            yield from member.walk()


class Signature:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = function.__name__
        hints = typing.get_type_hints(function, include_extras=True)
        names = function.__code__.co_varnames[: function.__code__.co_argcount]
        self.arguments = [self._slot(name, hints.get(name), is_result=False) for name in names]
        self.result = self._slot("result", hints.get("return"), is_result=True)
        self.slots = [slot for top in (*self.arguments, self.result) for slot in top.walk()]

    def _slot(self, path: str, hint: Any, *, is_result: bool) -> Slot:
        if hint in _NUMBERS or hint in ((type(None), NewArray) if is_result else (bytes, Reference)):
            return Slot(path, hint)
        if typing.get_origin(hint) is tuple:
            kind, parts = tuple, {f"[{number}]": part for number, part in enumerate(typing.get_args(hint))}
        elif hasattr(hint, "_fields"):
            fields = typing.get_type_hints(hint, include_extras=True)
            kind, parts = hint, {f".{field}": fields.get(field) for field in hint._fields}
        elif not is_result and (array := _array_slot(path, hint)):
            return array
        else:
            raise TypeError(
                f"the kernel {self.name} cannot have {hint or 'no annotation'} for `{path}`. "
                f"Use one of the types that {__name__} lists."
            )
        members = tuple(self._slot(path + step, part, is_result=is_result) for step, part in parts.items())
        return Slot(path, kind, members=members)

    def constants(self) -> tuple[Any, ...]:
        """What the entry point needs from Python: each slot's dtype or class, and then `refuse`."""
        return (*(slot.dtype if slot.ndim else slot.kind for slot in self.slots), self.refuse)

    def refuse(self, number: int, given: Any, must_be_writable: int) -> NoReturn:
        """The entry point calls this with the slot that a value does not fit."""
        if number == WRONG_COUNT:
            raise TypeError(f"{self.name} takes {len(self.arguments)} arguments, not {given}.")
        slot = self.slots[number]
        if slot.ndim:
            wanted = f"a {'writable, ' * must_be_writable}contiguous {slot.ndim}-D array of {slot.dtype}"
        elif slot.members:
            wanted = f"the tuple {slot.kind.__name__} with {len(slot.members)} members"
        else:
            wanted = "an int that fits int64" if slot.kind is int else slot.kind.__name__
        raise TypeError(f"{self.name} needs {wanted} for `{slot.path}`, not {_described(given)}.")


def _array_slot(path: str, hint: Any) -> Slot | None:
    hint, *notes = typing.get_args(hint) if typing.get_origin(hint) is Annotated else (hint,)
    if getattr(typing.get_origin(hint), "__name__", "") not in ("ndarray", "NDArray"):
        return None
    item = typing.get_args(hint)[-1]
    (item,) = typing.get_args(item) or (item,)  # Some releases of NumPy wrap it in `np.dtype[...]`.
    dtype = next((note for note in notes if isinstance(note, np.dtype)), None)
    if dtype is None and (item is Any or np.dtype(item).kind not in "biuf"):
        return None
    ndim = next((note for note in notes if isinstance(note, int)), 1)
    return Slot(path, np.ndarray, np.dtype(item) if dtype is None else dtype, ndim)


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray):
        flaws = "read-only " * (not value.flags.writeable) + "strided " * (not value.flags.c_contiguous)
        return f"a {flaws}{value.ndim}-D array of {value.dtype}"
    if isinstance(value, int) and value.bit_length() >= 64:
        return f"one of {value.bit_length()} bits"
    return f"a tuple of {len(value)}" if isinstance(value, tuple) else type(value).__name__
