"""Finding the cells of the wanted columns from a chunk's marks."""

from typing import NamedTuple

import numpy as np

from csvindex.dialect.fields import CONTROL_LETTERS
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
from csvindex.scan.states import (
    ESCAPED,
    ESCAPED_IN_QUOTES,
    FIELD_START,
    is_blank,
    is_break,
    is_comment,
    is_delimiter,
    is_literal,
    step,
)
from csvindex.scan.syntax import BACKSLASH_BYTE, CAPITAL_N, NONE, SPACE, Syntax

MISSING = -1  # The end of a cell that its row is too short to have.
_PREFETCH_BYTES = 2048
_DECODED = np.array([ord(CONTROL_LETTERS.get(chr(byte), chr(byte))) for byte in range(256)], np.uint8)

# The flags that `cut_cells` returns.
SHORT_LINE = 1  # Some line is too short to have one of the columns.
QUOTED_FIELD = 2  # Some field starts with a quote.
BLANK_FIELDS = 4  # In each column some field is missing, empty or starts with a blank: a line may be no row.


class Marks(NamedTuple):
    text: Bytes
    separators: Bytes
    starts: Int64s


@helper
def _window_at(separators: Bytes, position: int) -> tuple[int, int]:
    """The start of a window of 64 bytes that holds `position`, and its separators' bits from there on."""
    window = position & ~7
    return window, load_word(separators, window >> 3) & (-1 << (position & 7))


@helper
def _skip_fields(separators: Bytes, window: int, ahead: int, count: int, limit: int) -> tuple[int, int, int]:
    """Move to the separator that ends the next `count` fields. Returns its window, those bits, and its lane.

    If the windows up to `limit` have too few separators, the lane is 64.
    """
    while count_ones(ahead) < count and window + 64 < limit:
        count -= count_ones(ahead)
        window += 64
        ahead = load_word(separators, window >> 3)
    return window, ahead, select_one(ahead, count - 1) if count_ones(ahead) >= count else 64


@helper
def first_separator(separators: Bytes, window: int, ahead: int) -> int:
    """`ahead` has the bits from position `window` on. If none is set, the search goes on past them."""
    while not ahead:
        window += 64
        ahead = load_word(separators, window >> 3)
    return window + trailing_zeros(ahead)


@helper
def _flags_of(text: Bytes, syntax: Syntax, start: int, end: int) -> int:
    """QUOTED_FIELD, BLANK_FIELDS or 0, judged by the field's first byte."""
    byte = load_byte(text, start)
    if byte <= SPACE or start == end or byte == syntax.quote:
        return QUOTED_FIELD if byte == syntax.quote else BLANK_FIELDS
    return 0


@kernel
def cut_cells(
    marks: Marks, syntax: Syntax, columns: Int64s, all_starts: Int64Grid, all_ends: Int64Grid
) -> int:
    """Find the fields of the ascending `columns` in every line. Returns the flags for what it saw.

    Fields are skipped 64 bytes at a step, by counting the separators' bits. The search for each column goes
    on from where the previous column's fields end.
    """
    text, separators, lines = marks.text, marks.separators, marks.starts
    cursors, field = lines, 0
    seen = BLANK_FIELDS
    for slot in range(len(columns)):
        starts, ends, num_fields = all_starts[slot], all_ends[slot], columns[slot] - field
        seen_here = 0
        for line in range(len(lines) - 1):
            start, limit = item(cursors, line), item(lines, line + 1)
            start = start if unsigned_less(start, limit) else limit  # The cursor may be MISSING.
            prefetch(text, start + _PREFETCH_BYTES)
            window, ahead = _window_at(separators, start)
            if num_fields:
                window, ahead, lane = _skip_fields(separators, window, ahead, num_fields, limit)
                start = window + lane + syntax.delimiter_bytes
                if start >= limit or is_break(load_byte(text, window + lane)):
                    starts[line], ends[line] = 0, MISSING
                    seen_here |= SHORT_LINE | BLANK_FIELDS
                    continue
                ahead &= -2 << lane
            end = first_separator(separators, window, ahead)
            seen_here |= _flags_of(text, syntax, start, end)
            set_item(starts, line, start)
            set_item(ends, line, end)
        cursors, field = ends, columns[slot]
        seen = (seen | seen_here) & ~BLANK_FIELDS | (seen & seen_here & BLANK_FIELDS)
    return seen


@helper
def is_row(text: Bytes, start: int, syntax: Syntax) -> bool:
    """Whether a line is no comment, and has more than blanks and delimiters."""
    position = start
    while True:
        if is_delimiter(text, position, syntax):
            position += syntax.delimiter_bytes
        elif is_blank(load_byte(text, position)):
            position += 1
        else:
            return not is_break(load_byte(text, position)) and not is_comment(text, start, syntax)


@kernel
def find_rows(marks: Marks, syntax: Syntax, rows: Int64s) -> int:
    """List the lines that are rows. Returns how many."""
    count = 0
    for line in range(len(marks.starts) - 1):
        rows[count] = line
        count += is_row(marks.text, marks.starts[line], syntax)
    return count


@helper
def count_byte(text: Bytes, start: int, end: int, byte: int) -> int:
    """Count how often `byte` occurs in `text[start:end]`, which must not be empty."""
    count = 0
    while end - start > 64:
        count += count_ones(match_mask(text, start, byte))
        start += 64
    return count + count_ones(match_mask(text, start, byte) << (64 - (end - start)))


@helper
def _is_padding(byte: int, syntax: Syntax) -> bool:
    return is_blank(byte) if syntax.splits_at_blanks else syntax.skips_spaces and byte == SPACE


@helper
def _rewritten(text: Bytes, syntax: Syntax, start: int, end: int) -> int:
    """Move the bytes of a field's value to its start. Returns where they end."""
    state, kept_end = FIELD_START, start
    for position in range(start, end):
        byte = load_byte(text, position)
        if syntax.splits_at_blanks and is_blank(byte) and not is_literal(state):
            break
        is_decoded = syntax.decodes_escapes and state in (ESCAPED, ESCAPED_IN_QUOTES)
        state, is_kept = step(state, byte, syntax)
        store_byte(text, kept_end, _DECODED[byte] if is_decoded else byte)
        kept_end += is_kept
    return kept_end


@helper
def unquoted(text: Bytes, syntax: Syntax, start: int, end: int) -> tuple[int, int]:
    """Turn a field into its value, in place, and return its bounds. A value never outgrows its field."""
    while start < end and _is_padding(load_byte(text, start), syntax):
        start += 1
    stop = end
    while syntax.splits_at_blanks and start < stop and is_blank(load_byte(text, stop - 1)):
        stop -= 1
    if start >= stop:
        return start, stop
    first, last = load_byte(text, start), load_byte(text, stop - 1)
    if syntax.escape == NONE or not count_byte(text, start, stop, syntax.escape):
        if first != syntax.quote:
            return start, stop
        if last == syntax.quote and count_byte(text, start, stop, syntax.quote) == 2:
            return start + 1, stop - 1
    elif stop - start == 2 and first == BACKSLASH_BYTE and last == CAPITAL_N:  # A dump's null stays as it is.
        return start, stop
    return start, _rewritten(text, syntax, start, end)


@kernel
def unquote(text: Bytes, syntax: Syntax, starts: Int64s, ends: Int64s) -> None:
    for cell in range(len(starts)):
        starts[cell], ends[cell] = unquoted(text, syntax, starts[cell], ends[cell])
