"""The keys in a user's frame, 2-D array or lazy collection. Iterating one gives names, rows or nothing."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from csvindex.dialect.names import Column, loose
from csvindex.errors import OptionTypeError


def computed(keys: Any) -> Any:
    """What a Dask collection or a Polars query stands for. Anything else is left as it is."""
    if hasattr(keys, "__dask_graph__") and hasattr(keys, "compute"):
        return keys.compute()
    polars = sys.modules.get("polars")
    return keys.collect() if polars and isinstance(keys, polars.LazyFrame) else keys


def key_columns(keys: Any, wanted: Sequence[Column]) -> list[Any] | None:
    """A frame's column for each part of the key: by name if it has them all, or else by position.

    Returns None if `keys` is no frame.
    """
    if (frame := _names_and_columns(keys, wanted)) is None:
        return None
    names, columns = frame
    places = [_place(names, name) for name in wanted]
    if None not in places:
        return [columns[place] for place in places if place is not None]
    if len(columns) != len(wanted):
        needed = "one is" if len(wanted) == 1 else f"{len(wanted)} are"
        raise OptionTypeError(
            f"the {type(keys).__name__} has {len(columns):,} columns, and {needed} needed. "
            "Pass only what holds the keys."
        )
    if any(place not in (None, part) for part, place in enumerate(places)):
        raise OptionTypeError(
            f"the {type(keys).__name__} has only some of the names {wanted}, and in other places. "
            "Rename its columns, or put them in that order."
        )
    return columns


def _place(names: list[Any], wanted: Column) -> int | None:
    """As in a file, a name that has no exact match is matched loosely."""
    if not isinstance(wanted, str):
        return None
    alike = [at for at, name in enumerate(names) if isinstance(name, str) and loose(name) == loose(wanted)]
    found = [at for at in alike if names[at] == wanted] or alike
    return found[0] if len(found) == 1 else None


def one_column(values: Any) -> Any:
    """The values of anything that has a single column."""
    values = computed(values)
    return (key_columns(values, [0]) or [values])[0]


def _names_and_columns(keys: Any, wanted: Sequence[Column]) -> tuple[list[Any], list[Any]] | None:
    if isinstance(keys, np.ndarray):
        if keys.ndim == 2:
            return [], list((keys.A if isinstance(keys, np.matrix) else keys).T)
        names = list(keys.dtype.names or ()) if keys.ndim == 1 else []
        return (names, [keys[name] for name in names]) if names else None
    if isinstance(keys, Mapping):  # Any other dict stands for its own keys, as everywhere in Python.
        names, values = list(keys), list(keys.values())
        places = (_place(names, name) for name in wanted)
        return (names, values) if all(at is not None and _is_column(values[at]) for at in places) else None
    kind = type(keys)  # A pandas object also offers its labels as attributes.
    if hasattr(kind, "column_names") and hasattr(kind, "columns"):  # Arrow
        return list(keys.column_names), list(keys.columns)
    if hasattr(kind, "get_columns"):  # Polars
        return list(keys.columns), keys.get_columns()
    if hasattr(kind, "iloc") and keys.ndim == 2:  # pandas
        return list(keys.columns), [column for _, column in keys.items()]
    return None


def _is_column(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
