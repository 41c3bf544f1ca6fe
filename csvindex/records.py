"""Frozen dataclasses that are quick to define, for the classes that users do not see.

`dataclass(frozen=True)` compiles six methods for each class, which took a fifth of our imports' time.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Without Python 3.11's lock, which all instances share, and which a forked child may find held."""

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def record(*, eq: bool = True) -> Callable[[Class], Class]:
    """Only `__init__` is compiled. It is mypy that refuses an assignment to a field."""

    def define(cls: Any) -> Any:
        cls.__doc__ = cls.__doc__ or cls.__name__  # `dataclass` would make one from the signature.
        fields = dataclasses.fields(dataclasses.dataclass(cls, repr=False, eq=False))
        if "__repr__" not in vars(cls):
            cls.__repr__ = _shown
        if eq:
            compared = [one for one in fields if one.compare]
            values, hashed = _getter(compared), _getter([one for one in compared if one.hash is not False])
            cls.__eq__ = lambda self, other: (
                values(self) == values(other) if type(other) is type(self) else NotImplemented
            )
            cls.__hash__ = lambda self: hash(hashed(self))
        return cls

    return define


def _getter(fields: list[dataclasses.Field[Any]]) -> Callable[[Any], tuple[Any, ...]]:
    """With the class in front, the result is a tuple even for one field."""
    return operator.attrgetter("__class__", *(one.name for one in fields))


def _shown(self: Any) -> str:
    parts = (f"{one.name}={getattr(self, one.name)!r}" for one in dataclasses.fields(self) if one.repr)
    return f"{type(self).__qualname__}({', '.join(parts)})"
