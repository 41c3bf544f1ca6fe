"""What a saved snapshot lacks if an earlier release read its file.

Under rules 1, `300.50-` was a bad cell, and a guessed delimiter was not always reported.
"""

import dataclasses
from typing import Any

from csvindex.dialect.options import Head, ReadOptions

READING_RULES = 2
NUMBER_TYPES = frozenset(("int", "decimal", "float"))
_UNREADABLE = 1  # The saved sign of a column with a bad cell.


def outdated_from(meta: dict[str, Any]) -> int | None:
    """Where rows start whose numbers may have been taken for bad cells: the top, the last row, or nowhere."""
    starts = []
    for product in meta["products"]:
        if product["type"] == "index":
            types = product["spec"]["keys"]["types"]
            in_finished, in_last = product["num_bad_rows"], product["has_bad_last_row"]
        else:  # Such a cell makes an inferred column text, under any rules.
            types = [product["cell_type"]["declared"]] if product["columns"] else []
            in_finished, in_last = product["findings"]["signs"] & _UNREADABLE, product["has_last_row"]
        if NUMBER_TYPES.intersection(types) and (in_finished or in_last):
            starts.append(0 if in_finished else meta["resume"])
    return min(starts, default=None)


def with_guess_reported(head: Head, options: ReadOptions) -> Head:
    if head.warning or head.dialect.header or options.delimiter:
        return head
    from csvindex.dialect.detect import is_rare  # Most saved files open without these.
    from csvindex.dialect.misreads import guessed_split

    warning = guessed_split(head.dialect.delimiter, head.width or len(head.columns))
    return dataclasses.replace(head, warning=warning) if is_rare(head.dialect.delimiter) else head
