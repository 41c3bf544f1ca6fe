"""The kernels that copy the rows at some offsets into one text, which the scanner then reads.

A row ends at its first line break, unless that may be inside quotes or escaped. Then the scanner's own state
machine walks it. With `hurries`, a line with an even number of quotes is taken for a whole row without that
walk. This is wrong only after a stray quote. The scanner reports one, and the rows are then gathered again.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.native.calls import read_at
from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.memory import Spans, copy_bytes
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64s,
    count_ones,
    item,
    load_byte,
    match_mask,
    store_byte,
    trailing_zeros,
)
from csvindex.scan.cells import is_row
from csvindex.scan.marks import FILLER, FILLER_BYTES
from csvindex.scan.states import (
    ESCAPED,
    ESCAPED_IN_QUOTES,
    FIELD_START,
    IN_QUOTES,
    advance,
    is_break,
    is_literal,
)
from csvindex.scan.syntax import CR, LF, NONE, Syntax

# Why a row was not copied.
UNFINISHED, NO_ROOM, NOT_A_ROW, OUT_OF_RANGE, READ_FAILED = range(-1, -6, -1)
SPARE_BYTES = FILLER_BYTES + 2  # The room that a text needs after its rows.
_READ_BYTES = 256 << 10  # A merged read of this size is still in the cache when its rows are copied.


class Extent(NamedTuple):
    """Where a file's rows lie, and how they are best read."""

    start: int
    end: int
    reach: int  # Enough bytes for most rows. A longer one is read again.
    gap: int  # Rows this close cost less in one read than in two.


@rare_helper
def _walk(data: Bytes, position: int, limit: int, syntax: Syntax) -> tuple[int, int]:
    """The position of the row's line break, or `limit`; and the state there."""
    state = FIELD_START
    while position < limit and (is_literal(state) or not is_break(load_byte(data, position))):
        position, state = advance(data, position, state, syntax)
    return position, state


@helper
def _first_line(data: Bytes, position: int, syntax: Syntax) -> tuple[int, int]:
    """The position of the first line break, and the number of quotes and escapes before it."""
    num_marks = 0
    while True:
        breaks = match_mask(data, position, LF) | match_mask(data, position, CR)
        marks = match_mask(data, position, syntax.quote)
        if syntax.escape != NONE:
            marks |= match_mask(data, position, syntax.escape)
        if breaks:
            length = trailing_zeros(breaks)
            return position + length, num_marks + count_ones(marks & ~(-1 << length))
        num_marks += count_ones(marks)
        position += 64


@helper
def _end_last_row(text: Bytes, size: int, state: int, syntax: Syntax) -> int:
    """Append the line break that the file's last row lacks. Returns the text's new size."""
    store_byte(text, size, syntax.escape)  # An escape at the file's end stands for itself, so it is doubled.
    size += state == ESCAPED
    store_byte(text, size, LF)
    return size + 1


@helper
def _copy_row(
    data: Bytes,
    start: int,
    limit: int,
    ends_file: bool,
    syntax: Syntax,
    hurries: bool,
    text: Bytes,
    size: int,
) -> tuple[int, int]:
    """Append a row and its line break to `text`. The caller has put a line feed at `data[limit]` as a stop.

    Returns the text's new size, or the negative reason why the row was not copied; and its end in `data`.
    """
    end, num_marks = _first_line(data, start, syntax)
    state = FIELD_START
    if num_marks & 1 if hurries else num_marks:
        end, state = _walk(data, start, limit, syntax)
    has_break = end < limit
    if not ends_file and end + (load_byte(data, end) == CR) >= limit:
        return UNFINISHED, end
    if state in (IN_QUOTES, ESCAPED_IN_QUOTES) or not is_row(data, start, syntax):
        return NOT_A_ROW, end
    if has_break:
        end += 1 + (load_byte(data, end) == CR and load_byte(data, end + 1) == LF and end + 1 < limit)
    if size + end - start + SPARE_BYTES > len(text):
        return NO_ROOM, end
    size = copy_bytes(text, size, data, start, end - start)
    if not has_break:
        size = _end_last_row(text, size, state, syntax)
    return size, end


@helper
def _merged_end(offsets: Int64s, row: int, extent: Extent) -> int:
    """Where a read for this row should end, so that it also holds the near rows that follow it."""
    first = last = item(offsets, row)
    for following in range(row + 1, len(offsets)):
        offset = item(offsets, following)
        if not last <= offset <= last + extent.reach + extent.gap or offset > first + _READ_BYTES:
            break
        last = offset
    return last + extent.reach


@helper
def _fill(descriptor: int, window: Bytes, start: int, end: int) -> bool:
    done = 0
    while done < end - start:
        count = read_at(descriptor, window, done, end - start - done, start + done)
        if count <= 0:
            return False
        done += count
    store_byte(window, done, LF)
    return True


@helper
def _append_filler(text: Bytes, size: int) -> None:
    for position in range(size, size + FILLER_BYTES):
        store_byte(text, position, FILLER)


@kernel
def gather_from_file(
    descriptor: int,
    offsets: Int64s,
    extent: Extent,
    syntax: Syntax,
    hurries: bool,
    window: Bytes,
    text: Bytes,
) -> tuple[int, int, int]:
    """Read rows and copy them to `text`, until one cannot be copied.

    Returns the number of rows copied, their size, and the reason for stopping early or else 0. `window` holds
    the file from `held_from` to `held_to`. If a row runs past that, it is read again up to `wanted_to`.
    """
    row = size = reason = held_from = held_to = wanted_to = 0
    room = len(window) - PADDING - 1
    while row < len(offsets) and not reason:
        offset = item(offsets, row)
        if not extent.start <= offset < extent.end:
            reason = OUT_OF_RANGE
            break
        before = offset - (offset > extent.start)  # The byte before a row must be a line break.
        if wanted_to or before < held_from or offset >= held_to:
            held_from = before
            held_to = min(max(wanted_to, _merged_end(offsets, row, extent)), before + room, extent.end)
            if not _fill(descriptor, window, held_from, held_to):
                reason = READ_FAILED
                break
        if before < offset and load_byte(window, before - held_from) not in (LF, CR):
            reason = NOT_A_ROW
            break
        start, limit, wanted_to = offset - held_from, held_to - held_from, 0
        result = _copy_row(window, start, limit, held_to == extent.end, syntax, hurries, text, size)[0]
        if result >= 0:
            row, size = row + 1, result
        elif result == UNFINISHED and held_to - before < room:
            wanted_to = offset + 4 * (held_to - offset)
        else:
            reason = NO_ROOM if result == UNFINISHED else result
    _append_filler(text, size)
    return row, size, reason


@kernel
def gather_from_memory(
    windows: Spans, ends_file: NDArray[np.bool_], syntax: Syntax, hurries: bool, rows: Spans, ends: Int64s
) -> int:
    """Row i starts at `windows.starts[i]`, in a window that a line feed ends at `windows.ends[i]`.

    Each row is copied to `rows`. `ends[i]` becomes its end in the window, or the reason why it was not.
    Returns the size of the copies.
    """
    size = 0
    for row in range(len(ends)):
        start, limit = windows.starts[row], windows.ends[row]
        result, end = _copy_row(windows.data, start, limit, ends_file[row], syntax, hurries, rows.data, size)
        rows.starts[row], size = size, max(size, result)
        rows.ends[row], ends[row] = size, end if result >= 0 else result
    _append_filler(rows.data, size)
    return size
