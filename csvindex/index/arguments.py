"""Checking the arguments of `build_index` that shape the index."""

import numbers
import operator
from typing import Any

from csvindex.dialect.names import Column
from csvindex.dialect.options import ReadArguments
from csvindex.errors import OptionError, OptionTypeError, check_choice, option
from csvindex.index.inverted import IndexSpec
from csvindex.keys import KEY_TYPES, MATCHES
from csvindex.keys.format import KeyFormat
from csvindex.lists import LAYOUTS


class IndexArguments(ReadArguments, total=False):
    """The keyword arguments that say how a file is read and indexed."""

    layout: str
    key_type: str | tuple[str, ...]
    match: str
    threshold: float


def index_spec(
    column: Any,
    *,
    layout: str = "scary+",
    key_type: Any = None,
    match: str = "trimmed",
    threshold: float = 0.1,
) -> IndexSpec:
    is_composite = isinstance(column, tuple | list)
    wanted = tuple(map(checked_column, column if is_composite else [column]))
    if not wanted:
        raise OptionError("column=() names no column. Give a name, a position, or a tuple of them.")
    types = tuple(key_type) if isinstance(key_type, tuple | list) else (key_type,) * len(wanted)
    if len(types) != len(wanted):
        raise OptionError(
            option("key_type") + f" has {len(types)} types for {len(wanted)} columns. Give one for each."
        )
    named_text = tuple(part for part, name in enumerate(types) if isinstance(name, str) and name == "text")
    types = tuple("text" if name is None else name for name in types)
    for name in types:
        check_choice("key_type", name, KEY_TYPES)
    check_choice("layout", layout, tuple(LAYOUTS))
    check_choice("match", match, MATCHES)
    if not isinstance(threshold, numbers.Real) or not 0 <= float(threshold) <= 1:
        raise OptionError(option("threshold", threshold) + " is not a share. Give a number from 0 to 1.")
    return IndexSpec(wanted, KeyFormat(types, match, is_composite), layout, float(threshold), named_text)


def checked_column(column: Any) -> Column:
    if isinstance(column, str):
        return str(column)
    if isinstance(column, bool) or not hasattr(column, "__index__"):
        raise OptionTypeError(f"{column!r:.80} is not a column. Give its name, or its position from 0.")
    return operator.index(column)
