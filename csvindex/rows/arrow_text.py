"""A batch of cells as Arrow's text columns. A kernel fills their buffers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.errors import CsvFormatError
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, copy_bytes, joined
from csvindex.native.primitives import PADDING, Bytes, Int64s, item
from csvindex.rows.cells import Batch, Cells, Projection

_ALIGNMENT = 64
MAX_TEXT_BYTES = 2**31 - 1  # Arrow's limit for a chunk of a column. Only a batch of one row can exceed it.


class TextChunk(NamedTuple):
    """The columns of some rows. Those beyond the projection's are the fields of over-long rows."""

    offsets: Int64s
    names: list[str]
    arrays: list[Any]

    def by_name(self) -> dict[str, Any]:
        return dict(zip(self.names, self.arrays, strict=True))


@kernel
def _fill_columns(
    cells: Cells, num_rows: int, stride: int, bounds: NDArray[np.int32], data: Bytes, data_starts: Int64s
) -> None:
    """Column c has its bounds from `bounds[c * stride]` on, and its text from `data_starts[c]` on.

    Arrow passes the padding on, so it is zeroed: a copy spills the cells that follow into it.
    """
    at = 0
    for slot in range(len(data_starts) - 1):
        base = data_starts[slot] = at
        own_bounds = bounds[slot * stride :]
        own_bounds[0] = 0
        for row in range(num_rows):
            cell = item(cells.firsts, row) + slot
            start = item(cells.starts, cell)
            at = copy_bytes(data, at, cells.text, start, item(cells.ends, cell) - start)
            own_bounds[row + 1] = at - base
        own_bounds[num_rows + 1 : stride] = 0
        end = at + (-at & _ALIGNMENT - 1)
        data[at:end] = 0
        at = end
    data_starts[-1] = at
    data[at:] = 0


def text_chunk(arrow: Any, projection: Projection, batch: Batch) -> TextChunk:
    """A column that the file does not have is null."""
    num_rows, width = len(batch.offsets), len(projection.names)
    if batch.size > MAX_TEXT_BYTES:
        raise CsvFormatError(
            f"the row at byte {batch.offsets[0]:,} is longer than Arrow's text can be (2 GiB). "
            "Use read or write."
        )
    stride = num_rows + 1 + -(num_rows + 1) % (_ALIGNMENT // 4)
    bounds_bytes = 4 * stride * width
    text_bytes = batch.size if projection.keeps_extras else sum(map(_size, map(batch.column, range(width))))
    buffer = arrow.allocate_buffer(bounds_bytes + text_bytes + _ALIGNMENT * width + PADDING)
    memory, data_starts = np.frombuffer(buffer, np.uint8), np.empty(width + 1, np.int64)
    _fill_columns(
        batch.cells,
        num_rows,
        stride,
        memory[:bounds_bytes].view(np.int32),
        memory[bounds_bytes:],
        data_starts,
    )
    text, arrays, starts = arrow.string(), [], data_starts.tolist()
    for slot in range(width):
        if slot in projection.positions or slot in projection.constants:
            bounds = buffer.slice(4 * stride * slot, 4 * (num_rows + 1))
            data = buffer.slice(bounds_bytes + starts[slot], starts[slot + 1] - starts[slot])
            arrays.append(arrow.Array.from_buffers(text, num_rows, [None, bounds, data], 0))
        else:
            arrays.append(arrow.nulls(num_rows, text))
    arrays += [_extra_column(arrow, batch, slot) for slot in range(width, batch.widest)]
    return TextChunk(batch.offsets, projection.names_for(batch.widest), arrays)


def _size(cells: Spans) -> int:
    return int(cells.ends.sum() - cells.starts.sum())


def _extra_column(arrow: Any, batch: Batch, slot: int) -> Any:
    """A column for a field beyond the header's. It is null in the rows that have no such field."""
    cells, firsts = batch.cells, batch.cells.firsts[: len(batch.offsets) + 1]
    is_there = np.diff(firsts) > slot
    numbers = firsts[:-1][is_there] + slot
    present = Spans(cells.text, cells.starts[numbers], cells.ends[numbers])
    sizes = np.zeros(len(firsts), np.int32)
    sizes[1:][is_there] = present.ends - present.starts
    text = joined(present)[:-PADDING].copy()
    buffers = [np.packbits(is_there, bitorder="little"), np.cumsum(sizes, dtype=np.int32), text]
    return arrow.Array.from_buffers(arrow.string(), len(is_there), list(map(arrow.py_buffer, buffers)))


def cells_of(array: Any) -> Spans:
    """The cells of one of `text_chunk`'s columns, not copied. The rest of their buffer serves as padding."""
    _, bounds, data = array.buffers()
    start = data.address - data.parent.address
    edges = np.frombuffer(bounds, np.int32).astype(np.int64)
    return Spans(
        np.frombuffer(data.parent, np.uint8)[start : start + data.size + PADDING], edges[:-1], edges[1:]
    )
