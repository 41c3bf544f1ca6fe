"""The `null_values` option. Such cells are emptied before they are parsed, as -999 would read as a number."""

import functools

import numpy as np

from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, common_length, spans_of
from csvindex.native.primitives import Int64s
from csvindex.values.cells import trim
from csvindex.values.spelling import Spelling


def with_nulls_emptied(cells: Spans, spelling: Spelling) -> Spans:
    if not spelling.null_values:
        return cells
    ends = np.empty(len(cells.ends), np.int64)
    _empty_nulls(cells, _markers(spelling.null_values), ends)
    return cells._replace(ends=ends)


@functools.lru_cache(maxsize=16)
def _markers(null_values: tuple[str, ...]) -> Spans:
    return spans_of([text.strip(" \t\xa0\u202f").encode(errors="surrogatepass") for text in null_values])


@kernel
def _empty_nulls(cells: Spans, markers: Spans, ends: Int64s) -> None:
    for cell in range(len(ends)):
        start, end = trim(cells.data, cells.starts[cell], cells.ends[cell])
        ends[cell] = cells.ends[cell]
        for marker in range(len(markers.starts)):
            first, length = markers.starts[marker], markers.ends[marker] - markers.starts[marker]
            if (
                length == end - start
                and common_length(cells.data, start, markers.data, first, length) == length
            ):
                ends[cell] = cells.starts[cell]
