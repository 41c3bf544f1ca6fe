"""From a chunk's marks to the cells of the wanted columns."""

from typing import NamedTuple

from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    count_ones,
    item,
    load_byte,
    load_word,
    prefetch,
    select_one,
    set_item,
    store_byte,
    trailing_zeros,
)
from csvindex.reader.marks import FIELD_START, is_comment, step
from csvindex.reader.syntax import CR, LF, SPACE, TAB, Syntax

MISSING = -1  # The end of a cell that its row is too short to have.
_BLANKS, _BREAKS = 1 << SPACE | 1 << TAB, 1 << LF | 1 << CR  # Sets of bytes.
_PREFETCH_BYTES = 2048


class Marks(NamedTuple):
    text: Bytes
    separators: Bytes
    starts: Int64s
    has_simple_quotes: bool


class Cells(NamedTuple):
    row_starts: Int64s
    starts: Int64s  # A line for each column.
    ends: Int64s
    cursors: Int64s  # For each row, the start of the field that was cut last.
    limits: Int64s  # For each row, the start of the next line.


@helper
def _is_row(text: Bytes, position: int, syntax: Syntax) -> bool:
    if is_comment(text, position, syntax):
        return False
    while True:
        byte = load_byte(text, position)
        if byte != syntax.delimiter and (byte > SPACE or not _BLANKS >> byte & 1):
            return byte > SPACE or not _BREAKS >> byte & 1
        position += 1


@kernel
def cut_cells(marks: Marks, syntax: Syntax, columns: Int64s, cells: Cells) -> tuple[int, int]:
    """Returns the number of rows, and of missing cells. `columns` ascend.

    Fields are skipped 64 bytes at a step, by counting the separators' bits.
    """
    text, separators, cursors = marks.text, marks.separators, cells.cursors
    num_rows = num_missing = field = 0
    for line in range(len(marks.starts) - 1):
        start = item(marks.starts, line)
        prefetch(text, start + _PREFETCH_BYTES)
        set_item(cells.row_starts, num_rows, start)
        set_item(cursors, num_rows, start)
        set_item(cells.limits, num_rows, item(marks.starts, line + 1))
        num_rows += _is_row(text, start, syntax)
    for slot in range(len(columns)):
        starts, ends = cells.starts[slot], cells.ends[slot]
        num_fields, field = columns[slot] - field, columns[slot]
        for row in range(num_rows):
            start, limit = item(cursors, row), item(cells.limits, row)
            prefetch(text, start + _PREFETCH_BYTES)
            window = start & ~7
            ahead = load_word(separators, window >> 3) & (-1 << (start & 7))
            if num_fields:
                num_left = num_fields
                while count_ones(ahead) < num_left and window + 64 < limit:
                    num_left -= count_ones(ahead)
                    window += 64
                    ahead = load_word(separators, window >> 3)
                lane = select_one(ahead, num_left - 1) if count_ones(ahead) >= num_left else 64
                start = window + lane + 1
                if start >= limit or load_byte(text, start - 1) != syntax.delimiter:
                    set_item(cursors, row, limit)
                    starts[row], ends[row] = 0, MISSING
                    num_missing += 1
                    continue
                ahead &= -2 << lane
                set_item(cursors, row, start)
            while not ahead:
                window += 64
                ahead = load_word(separators, window >> 3)
            end = window + trailing_zeros(ahead)
            if marks.has_simple_quotes:
                while syntax.skips_spaces and load_byte(text, start) == SPACE:
                    start += 1
                is_quoted = load_byte(text, start) == syntax.quote
                start, end = start + is_quoted, end - is_quoted
            set_item(starts, row, start)
            set_item(ends, row, end)
    return num_rows, num_missing


@kernel
def unquote(text: Bytes, syntax: Syntax, starts: Int64s, ends: Int64s) -> None:
    """Turn each field into its value, in place. A value is never longer than its field."""
    for cell in range(len(starts)):
        state = FIELD_START
        end = starts[cell]
        for position in range(starts[cell], ends[cell]):
            byte = load_byte(text, position)
            state, is_kept = step(state, byte, syntax)
            store_byte(text, end, byte)
            end += is_kept
        ends[cell] = end
