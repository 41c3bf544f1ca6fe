"""From a chunk's marks to the cells of the wanted columns."""

from typing import NamedTuple

from csvindex.native.jit import kernel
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
_PREFETCH_BYTES = 2048


class Marks(NamedTuple):
    text: Bytes
    separators: Bytes
    starts: Int64s
    has_simple_quotes: bool


@kernel
def cut_cells(
    marks: Marks, syntax: Syntax, columns: Int64s, all_starts: Int64s, all_ends: Int64s
) -> tuple[bool, bool]:
    """Find the ascending `columns` in every line. Returns whether any is missing, and any line may be blank.

    Fields are skipped 64 bytes at a step, by counting the separators' bits.
    """
    text, separators, lines = marks.text, marks.separators, marks.starts
    cursors, field = lines, 0
    has_missing, may_be_blank = False, True
    for slot in range(len(columns)):
        starts, ends, num_fields = all_starts[slot], all_ends[slot], columns[slot] - field
        has_blank_cell = False
        for line in range(len(lines) - 1):
            start, limit = item(cursors, line), item(lines, line + 1)
            start = limit if start == MISSING else start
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
                    starts[line], ends[line] = 0, MISSING
                    has_missing = has_blank_cell = True
                    continue
                ahead &= -2 << lane
            while not ahead:
                window += 64
                ahead = load_word(separators, window >> 3)
            end, byte = window + trailing_zeros(ahead), load_byte(text, start)
            if byte <= SPACE or start == end:
                has_blank_cell = True
                while byte == SPACE and syntax.skips_spaces and marks.has_simple_quotes:
                    start += 1
                    byte = load_byte(text, start)
            is_quoted = (byte == syntax.quote) & marks.has_simple_quotes
            set_item(starts, line, start + is_quoted)
            set_item(ends, line, end - is_quoted)
        cursors, field = ends, columns[slot]
        may_be_blank &= has_blank_cell
    return has_missing, may_be_blank


@kernel
def find_rows(marks: Marks, syntax: Syntax, rows: Int64s) -> int:
    """List the lines that are not comments, and have more than blanks and delimiters. Returns how many."""
    count = 0
    for line in range(len(marks.starts) - 1):
        position = marks.starts[line]
        while load_byte(marks.text, position) in (SPACE, TAB, syntax.delimiter):
            position += 1
        rows[count] = line
        count += load_byte(marks.text, position) not in (LF, CR) and not is_comment(
            marks.text, marks.starts[line], syntax
        )
    return count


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
