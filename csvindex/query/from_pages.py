"""Conditions answered from a stored column's pages."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from csvindex.columns.operators import Decompression, as_stored, gather, narrow, tally
from csvindex.native.primitives import Int64s
from csvindex.packing.bitmaps import spread, to_bits, to_mask
from csvindex.query.accumulators import LAST_VALUES, Sum
from csvindex.query.hits import Hits
from csvindex.schema.cell_types import EXACT, FLOAT, TEXT, CellType
from csvindex.schema.vectors import Vector, exact_sum, joined, trimmed
from csvindex.snapshot.paging import StoredPage
from csvindex.snapshot.stored_column import StoredColumn
from csvindex.values.value_set import ValueSet, float_ranks

Group = list[tuple[int, Int64s]]  # The numbers of some pages, and some rows of each.


def with_values(stored: StoredColumn, values: ValueSet, candidates: Hits) -> tuple[Hits, str]:
    """The candidates whose value is in the set, and how they were found."""
    bits, pages, is_float = candidates.bits.copy(), stored.pages, stored.cell_type.kind == FLOAT
    ways = Counter(
        _narrow_page(pages[number], values, page_bits, is_float)
        for number, page_bits in candidates.grid.pages_in(bits)
    )
    worst = max((way for way in ways if way is not None), default=Decompression.NO)
    num_settled = ways[None]
    detail = f"{ways.total() - num_settled:,} of {len(pages):,} pages scanned, {num_settled:,} settled"
    return Hits(candidates.grid, bits=bits), f"{worst.name.lower()} decompression ({detail} by their bounds)"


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


def grouped_rows(hits: Hits, least: int) -> Iterator[tuple[Group, int]]:
    """The hits by page, in groups of at least so many rows, each with its number of rows."""
    group, count = [], 0
    for number, rows in hits.rows_by_page():
        group.append((number, rows))
        if (count := count + len(rows)) >= least:
            yield group, count
            group, count = [], 0
    if group:
        yield group, count


def values_at(stored: StoredColumn, cell_type: CellType, group: Group) -> Vector:
    pages, kind = stored.pages, stored.cell_type.kind
    if kind != TEXT:  # A column of nothing but nulls serves as any kind.
        return joined([pages[number].vector(cell_type.kind, rows) for number, rows in group])
    texts = joined([pages[number].vector(kind, rows) for number, rows in group])
    return Vector.of(cell_type.kind, cell_type.parse(texts.values), texts.nulls)


def add_up(stored: StoredColumn, hits: Hits, total: Sum) -> None:
    """Sum an exact column with one product for each run or dictionary entry, if it has any."""
    pages, sums, count, ends = stored.pages, [], 0, []
    for number, rows in hits.rows_by_page():
        places = pages[number].present_rows(rows)[0]
        sums.append(exact_sum(*tally(pages[number].page.values, places)))
        count += len(places)
        if len(places):
            ends.append((pages[number].page.values, places[-LAST_VALUES:].copy()))
    last = [
        Vector(EXACT, gather(*end), stored.scale) for end in ends[-2:]
    ]  # The last page may hold a single row.
    total.add_exact(sum(sums), stored.scale, count, last)
