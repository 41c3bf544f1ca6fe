"""From a chunk's marks to the cells of the wanted columns."""

from typing import NamedTuple

from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    count_ones,
    load_byte,
    load_word,
    select_one,
    store_byte,
    trailing_zeros,
)
from csvindex.reader.marks import FIELD_START, is_comment, step
from csvindex.reader.syntax import CR, LF, SPACE, TAB, Syntax

MISSING = -1  # The end of a cell that its row is too short to have.


class Marks(NamedTuple):
    text: Bytes
    separators: Bytes
    starts: Int64s
    has_simple_quotes: bool


class Cells(NamedTuple):
    row_starts: Int64s
    starts: Int64s  # A line for each column.
    ends: Int64s


@helper
def _is_blank(text: Bytes, position: int, delimiter: int) -> bool:
    while True:
        byte = load_byte(text, position)
        if (byte != SPACE) & (byte != TAB) & (byte != delimiter):
            return (byte == LF) | (byte == CR)
        position += 1


@kernel
def cut_cells(marks: Marks, syntax: Syntax, columns: Int64s, cells: Cells) -> tuple[int, int]:
    """Returns the number of rows, and of missing cells. `columns` ascend.

    Fields are skipped 64 bytes at a step, by counting the separators' bits.
    """
    text, separators = marks.text, marks.separators
    num_rows = num_missing = 0
    for line in range(len(marks.starts) - 1):
        start, next_line = marks.starts[line], marks.starts[line + 1]
        if _is_blank(text, start, syntax.delimiter) or is_comment(text, start, syntax):
            continue
        cells.row_starts[num_rows] = start
        window = start & ~7
        ahead = load_word(separators, window >> 3) & (-1 << (start & 7))
        field = 0
        is_present = True
        for slot in range(len(columns)):
            num_skipped = columns[slot] - field
            field = columns[slot]
            if num_skipped and is_present:
                while count_ones(ahead) < num_skipped and window + 64 < next_line:
                    num_skipped -= count_ones(ahead)
                    window += 64
                    ahead = load_word(separators, window >> 3)
                is_present = count_ones(ahead) >= num_skipped
                if is_present:
                    lane = select_one(ahead, num_skipped - 1)
                    ahead &= -2 << lane
                    start = window + lane + 1
                    is_present = start < next_line and load_byte(text, start - 1) == syntax.delimiter
            first, end = 0, MISSING
            if is_present:
                while not ahead:
                    window += 64
                    ahead = load_word(separators, window >> 3)
                first, end = start, window + trailing_zeros(ahead)
                if marks.has_simple_quotes:
                    while syntax.skips_spaces and load_byte(text, first) == SPACE:
                        first += 1
                    is_quoted = load_byte(text, first) == syntax.quote
                    first, end = first + is_quoted, end - is_quoted
            else:
                num_missing += 1
            cells.starts[slot, num_rows], cells.ends[slot, num_rows] = first, end
        num_rows += 1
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
