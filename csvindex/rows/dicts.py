"""Rows as dicts, made by a kernel through CPython's own functions."""

import functools

import numpy as np

from csvindex.native.calls import append_to, clear_error, copy_dict, new_text, release, set_entry
from csvindex.native.jit import brief_kernel, helper
from csvindex.native.primitives import Int64s, item
from csvindex.rows.cells import Batch, Cells, Projection
from csvindex.rows.file import IndexedFile
from csvindex.rows.reader import RowReader

Row = dict[str, str]


@helper
def _fill(row: int, cells: Cells, first: int, stop: int, names: Int64s, width: int) -> bool:
    for cell in range(first, stop):
        start, end = item(cells.starts, cell), item(cells.ends, cell)
        if start < end or cell - first >= width:
            text = new_text(cells.text, start, end - start)
            is_set = text != 0 and set_entry(row, item(names, cell - first), text)
            release(text)
            if not is_set:
                return False
    return True


@brief_kernel
def _append_dicts(cells: Cells, num_rows: int, empty_row: int, names: Int64s, width: int, rows: int) -> bool:
    """Each dict starts as a copy of one with `width` empty cells. Returns False if memory ran out."""
    for number in range(num_rows):
        row = copy_dict(empty_row)
        first, stop = item(cells.firsts, number), item(cells.firsts, number + 1)
        is_added = row != 0 and _fill(row, cells, first, stop, names, width) and append_to(rows, row)
        release(row)
        if not is_added:
            clear_error()
            return False
    return True


def _append(projection: Projection, rows: list[Row], batch: Batch) -> None:
    addresses, width = projection.name_addresses, len(projection.names)
    if batch.widest > width:
        names = projection.names_for(batch.widest)
        addresses = np.array(list(map(id, names)), np.int64)
    if not _append_dicts(
        batch.cells, len(batch.offsets), id(projection.empty_row), addresses, width, id(rows)
    ):
        raise MemoryError


def row_dicts(file: IndexedFile, offsets: Int64s, projection: Projection) -> list[Row]:
    """This uses one thread, since making the objects takes most of the time and needs the GIL."""
    rows: list[Row] = []
    append = functools.partial(_append, projection, rows)
    with RowReader(file) as reader:
        step = reader.rows_per_batch(len(projection.names))
        for piece in reader.prepared([offsets]):
            while len(piece):
                piece = piece[reader.with_batch(projection, append, piece[:step])[0] :]
    return rows
