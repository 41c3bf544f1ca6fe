"""Compressed main-memory indexes over raw CSV files.

>>> index = build_index("data/Fielding.csv", "teamID")
>>> index.rows("BOS")
"""

import importlib
from typing import TYPE_CHECKING, Any

from csvindex import old_names
from csvindex.errors import (
    ColumnNotFoundError,
    CorruptIndexError,
    CsvFormatError,
    CsvIndexError,
    CsvIndexWarning,
    StaleIndexError,
)
from csvindex.native import forking

if TYPE_CHECKING:
    from csvindex.dataset.api import Dataset, build_dataset, load_dataset
    from csvindex.dialect.options import Dialect
    from csvindex.index.api import Index, IndexStats, build_index, load_index
    from csvindex.query.expressions import Expression, col
    from csvindex.table.api import Table, TableStats, build_table, load_table
    from csvindex.table.joins import join
    from csvindex.table.relation import Relation, open_csv
    from csvindex.table.selection import Selection

__version__ = "0.2.0"

__all__ = [
    "ColumnNotFoundError",
    "CorruptIndexError",
    "CsvFormatError",
    "CsvIndexError",
    "CsvIndexWarning",
    "Dataset",
    "Dialect",
    "Expression",
    "Index",
    "IndexStats",
    "Relation",
    "Selection",
    "StaleIndexError",
    "Table",
    "TableStats",
    "build_dataset",
    "build_index",
    "build_table",
    "col",
    "join",
    "load_dataset",
    "load_index",
    "load_table",
    "open_csv",
]

# Imported at first use, so that a command waits only for what it needs.
_LAZY_MODULES = {
    "Dialect": "csvindex.dialect.options",
    **dict.fromkeys(("Index", "IndexStats", "build_index", "load_index"), "csvindex.index.api"),
    "Dataset": "csvindex.dataset.api",
    "build_dataset": "csvindex.dataset.api",
    "load_dataset": "csvindex.dataset.api",
    "Table": "csvindex.table.api",
    "build_table": "csvindex.table.api",
    "load_table": "csvindex.table.api",
    "TableStats": "csvindex.table.api",
    **dict.fromkeys(("Relation", "open_csv"), "csvindex.table.relation"),
    "join": "csvindex.table.joins",
    "Selection": "csvindex.table.selection",
    "Expression": "csvindex.query.expressions",
    "col": "csvindex.query.expressions",
}

old_names.register()


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with forking.lock:
        return globals().setdefault(name, getattr(importlib.import_module(_LAZY_MODULES[name]), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY_MODULES})
