"""Compressed main-memory indexes over raw CSV files.

>>> index = build_index("data/Fielding.csv", "teamID")
>>> index.rows("BOS")
"""

from csvindex.errors import (
    ColumnNotFoundError,
    CorruptIndexError,
    CsvFormatError,
    CsvIndexError,
    CsvIndexWarning,
    StaleIndexError,
)
from csvindex.index.api import Index, build_index, load_index

__version__ = "0.1.0"

__all__ = [
    "ColumnNotFoundError",
    "CorruptIndexError",
    "CsvFormatError",
    "CsvIndexError",
    "CsvIndexWarning",
    "Index",
    "StaleIndexError",
    "build_index",
    "load_index",
]
