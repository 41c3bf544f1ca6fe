"""Another engine's filter, as a condition of ours that keeps all the rows that it keeps, and maybe more.

Their `=` is not ours, so the engine still runs its filter on what is left. What is unknown is left out.
"""

import datetime
import functools
import io
import json
import operator
import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from csvindex.query.expressions import Expression
from csvindex.schema.cell_types import DATE, EXACT, FLOAT, TEXT
from csvindex.schema.vectors import COMPARISONS
from csvindex.values.spelling import NAIVE, ZONED

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_ARROW_SYMBOLS = {
    **dict(
        zip(
            ("equal", "not_equal", "less", "less_equal", "greater", "greater_equal"), COMPARISONS, strict=True
        )
    ),
    **{"and": "&", "and_kleene": "&", "or": "|", "or_kleene": "|", "invert": "~", "is_valid": "is_valid"},
}
_POLARS_SYMBOLS = {
    **dict(zip(("Eq", "NotEq", "Lt", "LtEq", "Gt", "GtEq"), COMPARISONS, strict=True)),
    **{"And": "&", "LogicalAnd": "&", "Or": "|", "LogicalOr": "|", "Not": "~", "IsIn": "isin"},
    **{"IsNull": "is_null", "IsNotNull": "is_valid", "StartsWith": "startswith", "IsBetween": "between"},
}
_CONSTANT_TYPES = {TEXT: (str,), EXACT: (int, Decimal), FLOAT: (float,), DATE: (datetime.date,)}


class Node(NamedTuple):
    """A filter in neither engine's words. A "column" has its name as its operand, a "constant" its values."""

    symbol: str | None
    operands: tuple[Any, ...] = ()


def narrowing(node: Node, columns: Mapping[str, tuple[Expression, str]], is_negated: bool = False) -> Any:
    """None stands for all the rows. `columns` has each name's expression and kind."""
    symbol, operands = node
    if symbol == "~":
        return narrowing(operands[0], columns, not is_negated)
    if symbol in ("&", "|"):
        members = [narrowing(operand, columns, is_negated) for operand in operands]
        known, needs_all = [one for one in members if one is not None], (symbol == "&") != is_negated
        if not known or not (needs_all or len(known) == len(members)):
            return None
        return functools.reduce(operator.and_ if needs_all else operator.or_, known)
    if symbol in COMPARISONS and operands[0].symbol == "constant":
        symbol, operands = _MIRRORED.get(symbol, symbol), operands[::-1]
    if not operands or symbol in (None, "column", "constant") or operands[0].symbol != "column":
        return None
    column, kind = columns[operands[0].operands[0]]
    if symbol in ("is_null", "is_valid"):
        return column.is_null() if (symbol == "is_null") != is_negated else ~column.is_null()
    values = operands[1].operands
    if operands[1].symbol != "constant" or not all(_means_the_same(kind, value) for value in values):
        return None
    if kind == TEXT:  # Equal texts stay equal when they are trimmed and normalised, but their order changes.
        symbol, is_negated = ("==", not is_negated) if symbol == "!=" else (symbol, is_negated)
        if symbol == "startswith" and not is_negated and values[0].isascii():
            # An accent that follows may merge with the last letter.
            return column.startswith(start) if (start := values[0][:-1].strip(" \t")) else None
        if is_negated or symbol not in ("==", "isin"):
            return None
    if kind == FLOAT and is_negated:  # The engines disagree about NaN and -0.0.
        return None
    if symbol == "isin":  # For Arrow, a null is certainly outside the list.
        return ~column.isin(values) | column.is_null() if is_negated else column.isin(values)
    (value,) = values
    test = COMPARISONS[symbol](column, value)
    return ~test if is_negated else test


def _means_the_same(kind: str, value: Any) -> bool:
    if kind in (NAIVE, ZONED):
        return type(value) is datetime.datetime and (value.tzinfo is None) == (kind == NAIVE)
    if kind == FLOAT and type(value) is int:
        return abs(value) < 1 << 53
    return type(value) in _CONSTANT_TYPES.get(kind, ()) and value == value


def of_arrow(arrow: Any, expression: Any, columns: Collection[str]) -> tuple[Node, list[str]] | None:
    """The filter and its columns. Its pickled form is an Arrow file, whose metadata lists the calls."""
    _, (content,) = expression.__reduce__()
    file = arrow.ipc.open_file(content)
    constants, names = file.get_batch(0), []
    # The keys repeat, and only the printed form keeps them all.
    listing = file.schema.to_string(truncate_metadata=False).partition("\n-- schema metadata --\n")[2]
    stack: list[list[Any]] = [[]]
    for line in listing.split("\n"):
        key, text = re.fullmatch(r"(\w+): '(.*)'", line).groups()  # type: ignore[union-attr]
        if key == "call":
            stack.append([])
        elif key == "end":
            call = _arrow_call(text, stack.pop())
            stack[-1].append(call)
        elif key == "field_ref":
            names.append(text)
            stack[-1].append(Node("column", (text,)))
        else:
            symbol = {"literal": "constant", "options": "options"}[key]
            stack[-1].append(Node(symbol, (constants.column(int(text))[0].as_py(),)))
    ((node,),) = stack
    is_certain = all(name in columns for name in names) and not any("'\n" in name for name in columns)
    return (node, names) if is_certain else None


def _arrow_call(function: str, operands: list[Node]) -> Node:
    options = operands.pop().operands[0] if operands and operands[-1].symbol == "options" else {}
    if function == "if_else" and operands[2] == Node("constant", (None,)):  # DuckDB wraps `in` so.
        return Node("&", (operands[1],))  # It has more nulls, so it may stand for a test but for no column.
    if function == "is_in":
        return Node("isin", (operands[0], Node("constant", tuple(options["value_set"]))))
    if function == "is_null" and not options.get("nan_is_null"):
        return Node("is_null", tuple(operands))
    return Node(_ARROW_SYMBOLS.get(function), tuple(operands))


def of_polars(polars: Any, predicate: Any) -> Node:
    """Polars promises nothing about its JSON, so it is asked for the values of the constants."""

    def node_of(tree: Any) -> Node:
        kind, body = _variant(tree)
        if kind == "Column":
            return Node("column", (body,))
        if kind == "Literal":
            values = polars.select(polars.Expr.deserialize(io.StringIO(json.dumps(tree)), format="json"))
            series = values.to_series()
            series = series[0] if series.dtype == polars.List and len(series) == 1 else series
            is_finer = getattr(series.dtype, "time_unit", None) == "ns"  # Python would drop its last digits.
            return Node(None) if is_finer else Node("constant", tuple(series.to_list()))
        if kind == "BinaryExpr":
            return Node(_POLARS_SYMBOLS.get(body["op"]), (node_of(body["left"]), node_of(body["right"])))
        function = body["function"] if kind == "Function" else None
        if not isinstance(function, dict) or not (
            call := function.get("Boolean", function.get("StringExpr"))
        ):
            return Node(None)
        name, options = _variant(call)
        symbol, operands = _POLARS_SYMBOLS.get(name), tuple(map(node_of, body["input"]))
        if symbol != "between":
            return Node(symbol, operands)
        low, high = {"Both": (">=", "<="), "Left": (">=", "<"), "Right": (">", "<="), "None": (">", "<")}[
            options["closed"]
        ]
        return Node("&", (Node(low, operands[:2]), Node(high, operands[::2])))

    return node_of(json.loads(predicate.meta.serialize(format="json")))


def _variant(tree: Any) -> tuple[str, Any]:
    """One of Rust's enums, as its name and its content."""
    return (tree, None) if isinstance(tree, str) else next(iter(tree.items()))


def or_none(translate: Callable[[], Any]) -> Any:
    """Neither engine promises the form of its filters. A new form can raise anything, and costs only time."""
    try:
        return translate()
    except Exception:
        return None
