"""The right answers, from Arrow's reading of each file."""

import functools
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from bench.common import Column, expect

_NULLS = {"null_values": [""], "strings_can_be_null": True}  # In Fielding.csv, NA is a league.


@functools.cache
def whole_file(path: Path) -> pa.Table:
    return pyarrow.csv.read_csv(path, convert_options=pyarrow.csv.ConvertOptions(**_NULLS))


def rows_with(column: Column, key: Any) -> pa.Table:
    table = whole_file(column.path)
    cells = table[column.name]
    return table.filter(pyarrow.compute.equal(cells, pa.scalar(key).cast(cells.type)))


def expect_csv(printed: bytes, right: pa.Table, what: str) -> None:
    """Every cell is compared by its value. The rows may come in any order, and without a header."""
    names = right.column_names
    has_header = printed.startswith(",".join(names).encode())
    found = pyarrow.csv.read_csv(
        pa.BufferReader(printed),
        pyarrow.csv.ReadOptions(column_names=names, skip_rows=int(has_header)),
        convert_options=pyarrow.csv.ConvertOptions(column_types=right.schema, **_NULLS),
    )
    if not found.equals(right):
        order = [(name, "ascending") for name in names]
        expect(found.sort_by(order), right.sort_by(order), what)


def expect_rows(rows: list[Any], right: pa.Table, what: str) -> None:
    """The same check for rows that are Python dicts or tuples."""
    expect(_comparable(rows), _comparable(right.to_pylist()), what)


def _comparable(rows: list[Any]) -> list[list[str]]:
    def spelling(cell: Any) -> str:
        try:
            return "" if cell is None else str(float(cell)).replace("nan", "")
        except (TypeError, ValueError):
            return str(cell)

    return sorted(list(map(spelling, row.values() if isinstance(row, dict) else row)) for row in rows)
