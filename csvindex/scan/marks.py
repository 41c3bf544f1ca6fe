"""Finding where rows start and fields end, in two ways that must agree.

Both read `text[:size]`, which starts at a row's start and is followed by filler. They set a bit in
`separators` for each delimiter and line break that ends a field, and list the starts of the lines that are
not empty. The last start is that of the unfinished row: `size`, if there is none.
"""

from csvindex.native.jit import Kernel, helper, kernel, variants
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    count_ones,
    load_byte,
    load_word,
    match_mask,
    prefetch,
    prefix_xor,
    set_item,
    shift_right,
    store_byte,
    store_word,
    trailing_zeros,
    without_lowest_one,
)
from csvindex.scan.syntax import CR, LF, SPACE, Syntax

FILLER = 0xFF  # Never part of the syntax, which is ASCII.
FILLER_BYTES = 128
_PREFETCH_BYTES = 1024

STRAY_QUOTE = -1  # One stands inside an unquoted field, so the vector scan's marks are wrong.

# The states of Python's csv module.
FIELD_START, IN_FIELD, IN_QUOTES, AFTER_QUOTE, ESCAPED, ESCAPED_IN_QUOTES, IN_COMMENT = range(7)


@variants((False, True), (False, True))
def vector_marker(has_quotes: bool, skips_spaces: bool) -> Kernel:
    """The loop is short of registers, so what a dialect does not need is compiled out."""

    @kernel
    def mark_by_vectors(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
        """64 bytes at a step. Knows no escapes or comments. Returns the number of starts, or STRAY_QUOTE.

        text          ab,"c,d",5" e
        quotes        ...1...1..1..
        inside        ...1111...111    the running XOR of the quotes
        field_ends    ..1.....1....
        opening       ...1......1..    the second follows no field's end and no quote: it is stray
        """
        # Bit 63 of the masks before, which says what this step's first byte follows.
        follows_break = follows_mark = follows_field_end = 1
        follows_padding = inside = stray = num_starts = 0
        next_quotes = match_mask(text, 0, syntax.quote) if has_quotes else 0
        next_sums = prefix_xor(next_quotes)
        for word in range((size >> 6) + 1):
            position = 64 * word
            prefetch(text, position + _PREFETCH_BYTES)
            quotes, inside = next_quotes, next_sums ^ (inside >> 63)
            if has_quotes:  # A step ahead, as the running XOR is slow to arrive.
                next_quotes = match_mask(text, position + 64, syntax.quote)
                next_sums = prefix_xor(next_quotes)
            breaks = (match_mask(text, position, LF) | match_mask(text, position, CR)) & ~inside
            field_ends = (match_mask(text, position, syntax.delimiter) & ~inside) | breaks
            store_word(separators, 8 * word, field_ends)

            marks = field_ends | quotes
            may_open, follows_mark = marks << 1 | follows_mark, shift_right(marks, 63)
            if skips_spaces:
                padding = (field_ends << 1 | follows_field_end) & match_mask(text, position, SPACE)
                may_open |= padding << 1 | follows_padding
                follows_field_end, follows_padding = shift_right(field_ends, 63), shift_right(padding, 63)
            stray |= quotes & inside & ~may_open

            # Two starts are written even if there are none: a branch on their number would be mispredicted.
            row_starts, follows_break = (breaks << 1 | follows_break) & ~breaks, shift_right(breaks, 63)
            slot = num_starts
            num_starts += count_ones(row_starts)
            while True:
                set_item(starts, slot, position + trailing_zeros(row_starts))
                row_starts = without_lowest_one(row_starts)
                set_item(starts, slot + 1, position + trailing_zeros(row_starts))
                slot += 2
                if slot >= num_starts:
                    break
                row_starts = without_lowest_one(row_starts)
        return STRAY_QUOTE if stray else num_starts

    return mark_by_vectors


@helper
def is_comment(text: Bytes, position: int, syntax: Syntax) -> bool:
    return load_word(text, position) & syntax.comment_mask == syntax.comment


@helper
def step(state: int, byte: int, syntax: Syntax) -> tuple[int, bool]:
    """The state after a byte that does not end the field, and whether that byte belongs to the value."""
    if state == IN_QUOTES:
        if byte == syntax.escape:
            return ESCAPED_IN_QUOTES, False
        return (AFTER_QUOTE, False) if byte == syntax.quote else (IN_QUOTES, True)
    if state == ESCAPED_IN_QUOTES or (state == AFTER_QUOTE and byte == syntax.quote):
        return IN_QUOTES, True
    if state in (AFTER_QUOTE, ESCAPED):
        return IN_FIELD, True
    if byte == syntax.escape:
        return ESCAPED, False
    if state == FIELD_START and byte == syntax.quote:
        return IN_QUOTES, False
    if state == FIELD_START and byte == SPACE and syntax.skips_spaces:
        return FIELD_START, False
    return IN_FIELD, True


@kernel
def mark_exactly(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
    """A byte at a step, as Python's csv module reads. The fallback, and the oracle for `mark_by_vectors`."""
    for position in range(0, size + 1, 64):
        store_word(separators, position >> 3, 0)
    state = FIELD_START
    is_between_rows = True
    num_starts = 0
    for position in range(size + 1):
        byte = load_byte(text, position)
        is_break = (byte == LF) | (byte == CR)
        if is_between_rows and not is_break:
            starts[num_starts] = position
            num_starts += 1
            is_between_rows = False
            if is_comment(text, position, syntax):
                state = IN_COMMENT
        if state == IN_COMMENT and not is_break:
            continue
        is_literal = (state == IN_QUOTES) | (state == ESCAPED) | (state == ESCAPED_IN_QUOTES)
        if (is_break or byte == syntax.delimiter) and not is_literal:
            store_byte(separators, position >> 3, load_byte(separators, position >> 3) | 1 << (position & 7))
            state, is_between_rows = FIELD_START, is_break
        else:
            state = step(state, byte, syntax)[0]
    return num_starts
