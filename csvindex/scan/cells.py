"""From a chunk's marks to the cells of the wanted columns."""

from typing import NamedTuple

from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import (
    Bytes,
    Int64Grid,
    Int64s,
    count_ones,
    item,
    load_byte,
    load_word,
    match_mask,
    prefetch,
    select_one,
    set_item,
    store_byte,
    trailing_zeros,
    unsigned_less,
)
from csvindex.scan.marks import FIELD_START, is_comment, step
from csvindex.scan.syntax import CR, LF, NONE, SPACE, TAB, Syntax

MISSING = -1  # The end of a cell that its row is too short to have.
_PREFETCH_BYTES = 2048
_LOW_HALF = 2**32 - 1

# What `cut_cells` can see.
SHORT_LINE = 1
QUOTED_FIELD = 2
BLANK_FIELDS = (
    4  # In each of the columns, a field that is empty or starts with a blank. A line may be no row.
)


class Marks(NamedTuple):
    text: Bytes
    separators: Bytes
    starts: Int64s


@kernel
def cut_cells(
    marks: Marks, syntax: Syntax, columns: Int64s, all_starts: Int64Grid, all_ends: Int64Grid
) -> tuple[int, int]:
    """Find the fields of the ascending `columns` in every line. Returns what it saw, and the longest line.

    Fields are skipped 64 bytes at a step, by counting the separators' bits.
    """
    text, separators, lines = marks.text, marks.separators, marks.starts
    cursors, field = lines, 0
    seen = BLANK_FIELDS
    for slot in range(len(columns)):
        starts, ends, num_fields = all_starts[slot], all_ends[slot], columns[slot] - field
        seen_here = 0
        for line in range(len(lines) - 1):
            start, limit = item(cursors, line), item(lines, line + 1)
            start = start if unsigned_less(start, limit) else limit  # After a missing cell.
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
                    seen_here |= SHORT_LINE | BLANK_FIELDS
                    continue
                ahead &= -2 << lane
            while not ahead:
                window += 64
                ahead = load_word(separators, window >> 3)
            end, byte = window + trailing_zeros(ahead), load_byte(text, start)
            if byte <= SPACE or start == end or byte == syntax.quote:
                seen_here |= QUOTED_FIELD if byte == syntax.quote else BLANK_FIELDS
            set_item(starts, line, start)
            set_item(ends, line, end)
        cursors, field = ends, columns[slot]
        seen = (seen | seen_here) & ~BLANK_FIELDS | (seen & seen_here & BLANK_FIELDS)
    longest = 0  # Its length above its number, so that the loop is a plain maximum and is vectorised.
    for line in range(len(lines) - 1):
        longest = max(longest, min(item(lines, line + 1) - item(lines, line), _LOW_HALF >> 1) << 32 | line)
    return seen, longest & _LOW_HALF


@helper
def is_row(text: Bytes, start: int, syntax: Syntax) -> bool:
    """Whether a line is no comment, and has more than blanks and delimiters."""
    position = start
    while load_byte(text, position) in (SPACE, TAB, syntax.delimiter):
        position += 1
    return load_byte(text, position) not in (LF, CR) and not is_comment(text, start, syntax)


@kernel
def find_rows(marks: Marks, syntax: Syntax, rows: Int64s) -> int:
    """List the lines that are rows. Returns how many."""
    count = 0
    for line in range(len(marks.starts) - 1):
        rows[count] = line
        count += is_row(marks.text, marks.starts[line], syntax)
    return count


@helper
def _count_quotes(text: Bytes, start: int, end: int, quote: int) -> int:
    count = 0
    while end - start > 64:
        count += count_ones(match_mask(text, start, quote))
        start += 64
    return count + count_ones(match_mask(text, start, quote) << (64 - (end - start)))


@helper
def unquoted(text: Bytes, syntax: Syntax, start: int, end: int) -> tuple[int, int]:
    """Turn a field into its value, in place, and return its bounds. The value is never the longer."""
    while syntax.skips_spaces and start < end and load_byte(text, start) == SPACE:
        start += 1
    if syntax.escape == NONE:
        if start == end or load_byte(text, start) != syntax.quote:
            return start, end
        if load_byte(text, end - 1) == syntax.quote and _count_quotes(text, start, end, syntax.quote) == 2:
            return start + 1, end - 1
    state, kept_end = FIELD_START, start
    for position in range(start, end):
        byte = load_byte(text, position)
        state, is_kept = step(state, byte, syntax)
        store_byte(text, kept_end, byte)
        kept_end += is_kept
    return start, kept_end


@kernel
def unquote(text: Bytes, syntax: Syntax, starts: Int64s, ends: Int64s) -> None:
    for cell in range(len(starts)):
        starts[cell], ends[cell] = unquoted(text, syntax, starts[cell], ends[cell])
