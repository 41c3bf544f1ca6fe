"""Conditions answered from a stored column's pages."""

from collections import Counter

import numpy as np

from csvindex.columns.bitmaps import to_bits, to_mask
from csvindex.columns.operators import Decompression, as_stored, narrow
from csvindex.columns.page import spread
from csvindex.columns.value_set import ValueSet, float_ranks
from csvindex.native.primitives import Int64s
from csvindex.rows.cell_types import FLOAT
from csvindex.table.hits import Hits
from csvindex.table.paging import StoredPage
from csvindex.table.stored_column import StoredColumn
from csvindex.table.vectors import trimmed

_BY_BOUNDS = "by their bounds"


def with_values(stored: StoredColumn, values: ValueSet, candidates: Hits) -> tuple[Hits, str]:
    """The candidates whose value is in the set, and how they were found."""
    bits, pages, is_float = candidates.bits.copy(), stored.pages, stored.cell_type.kind == FLOAT
    ways = Counter(
        _narrow_page(pages[number], values, page_bits, is_float)
        for number, page_bits in candidates.grid.pages_in(bits)
    )
    worst = max((way for way in ways if way is not None), default=Decompression.NO)
    detail = (
        f"{ways.total() - ways[None]:,} of {len(pages):,} pages scanned, {ways[None]:,} settled {_BY_BOUNDS}"
    )
    return Hits(candidates.grid, bits=bits), f"{worst.name.lower()} decompression ({detail})"


def _narrow_page(stored: StoredPage, values: ValueSet, bits: Int64s, is_float: bool) -> Decompression | None:
    """Clear the bits of the rows whose value is not in the set.

    Returns how much had to be decompressed, or None if the page's bounds settled it.
    """
    page = stored.page
    if page.bounds is None:
        values = ValueSet([])
    elif stored.is_trimmed:
        values = values.near(*(float_ranks(np.array(page.bounds)).tolist() if is_float else page.bounds))
    if not values.edges and not values.starts_inside:
        bits[:] = 0
        return None
    nulls = page.null_mask()
    if not values.edges:
        if nulls is not None:
            bits &= ~to_bits(nulls)
        return None
    present = bits if nulls is None else to_bits(to_mask(bits, page.rows)[~nulls])
    way = narrow(page.values, values, present, as_stored if stored.is_trimmed else trimmed)
    if nulls is not None:
        bits[:] = to_bits(spread(to_mask(present, page.values.length), nulls))
    return way


def with_nulls(stored: StoredColumn, candidates: Hits) -> Hits:
    bits, pages = candidates.bits.copy(), stored.pages
    for number, page_bits in candidates.grid.pages_in(bits):
        nulls = pages[number].page.null_mask()
        page_bits &= 0 if nulls is None else to_bits(nulls)
    return Hits(candidates.grid, bits=bits)
