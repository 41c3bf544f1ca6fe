"""Finding where rows start and fields end, by vectors and a byte at a step. The two ways must agree.

Both read `text[:size]`, which starts at a row's start and is followed by filler. They set one bit in
`separators` for each field: at the line break that ends it, at its delimiter's first byte, or at the last of
a run of blanks. They also list the starts of the lines that are not empty. The last start is that of the
unfinished row: `size`, if there is none.
"""

import functools
from collections.abc import Callable

from csvindex.native.jit import Kernel, helper, kernel, rare_helper, variants
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    count_ones,
    load_byte,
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
from csvindex.scan.states import (
    FIELD_START,
    IN_COMMENT,
    drops_backslashes,
    has_rare_delimiter,
    is_blank,
    is_break,
    is_comment,
    is_delimiter,
    is_literal,
    step,
)
from csvindex.scan.syntax import COMMA, CR, LETTER_N, LETTER_T, LF, NONE, SEMICOLON, SPACE, TAB, Syntax

FILLER = 0xFF  # Never part of the syntax, which is ASCII.
FILLER_BYTES = 128
_PREFETCH_BYTES = 1024
_NO_QUOTES, _QUOTES, _QUOTES_AND_TABS, _QUOTES_AND_LINES = range(4)
_WIDE_DELIMITERS = 8
# A marker's number. Below _WIDE_DELIMITERS, it is twice one of the four above, plus 1 if spaces are skipped.
MARKERS = range(_WIDE_DELIMITERS + 1)
Marker = Callable[[Bytes, int, Syntax, Bytes, Int64s], int]

# A quote opens or closes in the middle of a field, or quotes may hold whole rows: they hold the tab that is
# the delimiter, or a line break where the delimiter is another rare one. In the first case the vector scan's
# marks are wrong, and in each the rows need a closer look.
STRAY_QUOTE = -1


def marker_number(syntax: Syntax) -> int:
    if syntax.delimiter_bytes > 1 or syntax.splits_at_blanks:
        return _WIDE_DELIMITERS
    if syntax.quote == NONE:
        quoting = _NO_QUOTES
    elif syntax.delimiter in (COMMA, SEMICOLON, SPACE):
        quoting = _QUOTES
    else:
        quoting = _QUOTES_AND_TABS if syntax.delimiter == TAB else _QUOTES_AND_LINES
    return 2 * quoting + syntax.skips_spaces


@functools.cache
def marker(number: int) -> Marker:
    """A helper that takes 64 bytes at a step, and knows no escapes or comments.

    It returns the number of starts, or STRAY_QUOTE.
    """
    return (
        _mark_wide_delimiters if number == _WIDE_DELIMITERS else _byte_marker(number >> 1, bool(number & 1))
    )


def vector_marker(syntax: Syntax) -> Kernel:
    return _marker_kernel(marker_number(syntax))


@variants(MARKERS)
def _marker_kernel(number: int) -> Kernel:
    mark = marker(number)

    @kernel
    def mark_by_vectors(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
        return mark(text, size, syntax, separators, starts)

    return mark_by_vectors


@helper
def _breaks(text: Bytes, position: int) -> int:
    return match_mask(text, position, LF) | match_mask(text, position, CR)


@helper
def _blanks(text: Bytes, position: int) -> int:
    return match_mask(text, position, SPACE) | match_mask(text, position, TAB)


@helper
def _without_filler(last_mask: int, size: int) -> int:
    return last_mask & ~(-1 << (size & 63))


@helper
def _list_starts(row_starts: int, position: int, starts: Int64s, slot: int) -> int:
    """Two starts are written even if there are none: a branch on their number would be mispredicted."""
    num_starts = slot + count_ones(row_starts)
    while True:
        set_item(starts, slot, position + trailing_zeros(row_starts))
        row_starts = without_lowest_one(row_starts)
        set_item(starts, slot + 1, position + trailing_zeros(row_starts))
        slot += 2
        if slot >= num_starts:
            return num_starts
        row_starts = without_lowest_one(row_starts)


def _byte_marker(quoting: int, skips_spaces: bool) -> Marker:
    """The loop is short of registers, so what a dialect does not need is compiled out."""
    has_quotes, has_tabs = quoting != _NO_QUOTES, quoting == _QUOTES_AND_TABS
    checks_lines = quoting == _QUOTES_AND_LINES

    @rare_helper
    def mark_bytes(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
        """For a delimiter of one byte.

        text          ab,"c,d",5" e
        quotes        ...1...1..1..
        inside        ...1111...111    the running XOR of the quotes
        ends          ..1.....1....
        edges         ...1....1.1..    where quoted text starts or stops: the last is beside no field's end
        """
        # Bit 63 of the masks before, which says what this step's first byte follows.
        follows_break = follows_field_end = 1
        follows_quoted = follows_padding = inside = stray = odd_edges = num_starts = 0
        next_quotes = match_mask(text, 0, syntax.quote) if has_quotes else 0
        next_sums = prefix_xor(next_quotes)
        for word in range((size >> 6) + 1):
            position = 64 * word
            prefetch(text, position + _PREFETCH_BYTES)
            quotes, inside = next_quotes, next_sums ^ (inside >> 63)
            if has_quotes:  # A step ahead, as the running XOR is slow to arrive.
                next_quotes = match_mask(text, position + 64, syntax.quote)
                next_sums = prefix_xor(next_quotes)
            breaks, delimiters = (
                _breaks(text, position) & ~inside,
                match_mask(text, position, syntax.delimiter),
            )
            after_breaks, follows_break = breaks << 1 | follows_break, shift_right(breaks, 63)
            ends, row_starts = (delimiters & ~inside) | breaks, after_breaks & ~breaks
            store_word(separators, 8 * word, ends ^ (breaks & after_breaks))

            field_starts, follows_field_end = ends << 1 | follows_field_end, shift_right(ends, 63)
            if skips_spaces:
                padding = field_starts & match_mask(text, position, SPACE)
                field_starts |= padding << 1 | follows_padding
                follows_padding = shift_right(padding, 63)
            quoted = quotes | inside
            edges, follows_quoted = quoted ^ (quoted << 1 | follows_quoted), shift_right(quoted, 63)
            stray |= odd_edges | (delimiters & inside if has_tabs else 0)
            if checks_lines:
                stray |= _breaks(text, position) & inside
            odd_edges = edges & ~(ends | field_starts)
            num_starts = _list_starts(row_starts, position, starts, num_starts)
        return STRAY_QUOTE if stray | _without_filler(odd_edges, size) else num_starts

    return mark_bytes


@helper
def _long_delimiters(text: Bytes, position: int, allowed: int, syntax: Syntax) -> int:
    """Where each delimiter starts. Of two that overlap, the left one counts.

    text     a::b::::c
    found    .1..111..
    kept     .1..1.1..
    """
    found, covered = allowed, 0
    for number in range(syntax.delimiter_bytes):
        found &= match_mask(text, position + number, syntax.delimiter_word >> 8 * number & 0xFF)
    for number in range(1, syntax.delimiter_bytes):
        covered |= found << number
    if not found & covered:
        return found
    kept = 0
    while found:
        lane = trailing_zeros(found)
        kept |= 1 << lane
        found &= -1 << lane << syntax.delimiter_bytes
    return kept


@helper
def _runs_from(seeds: int, bits: int) -> int:
    """The runs of `bits` that start at one of `seeds`."""
    runs = seeds & bits
    for power in range(6):
        runs |= runs << (1 << power) & bits
        bits &= bits << (1 << power)
    return runs


@rare_helper
def _mark_wide_delimiters(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
    """As `mark_bytes`, for a delimiter of several bytes, and for runs of blanks.

    text          __ab___c_d__
    blanks        11..111.1.11
    indent        11..........
    delimiters    ......1.1...    text follows them, and they are not in the indent
    """
    follows_break = follows_mark = 1
    follows_quote = follows_indent = carried_tail = inside = stray = overrun = num_starts = 0
    for word in range((size >> 6) + 1):
        position = 64 * word
        prefetch(text, position + _PREFETCH_BYTES)
        quotes = match_mask(text, position, syntax.quote) if syntax.quote != NONE else 0
        inside = prefix_xor(quotes) ^ (inside >> 63)
        breaks = _breaks(text, position) & ~inside
        after_breaks, follows_break = breaks << 1 | follows_break, shift_right(breaks, 63)
        # `heads` and `tails` are the first and the last bytes of what stands between two fields.
        if syntax.splits_at_blanks:
            heads = tails = _blanks(text, position) & ~inside
            indent = _runs_from(after_breaks | follows_indent, heads)
            follows_indent = shift_right(indent, 63)
            delimiters = heads & ~indent & ~(_blanks(text, position + 1) | _breaks(text, position + 1))
        else:
            taken = 2 * carried_tail - 1 if carried_tail else 0  # By a delimiter from the step before.
            heads = delimiters = _long_delimiters(text, position, ~(inside | taken), syntax)
            tails = heads << (syntax.delimiter_bytes - 1) | carried_tail
            carried_tail = shift_right(heads, 65 - syntax.delimiter_bytes)
        store_word(separators, 8 * word, delimiters | (breaks & ~after_breaks))

        marks = tails | breaks | quotes
        stray |= quotes & inside & ~(marks << 1 | follows_mark) | overrun
        if has_rare_delimiter(syntax):
            stray |= _breaks(text, position) & inside
        overrun = (quotes << 1 | follows_quote) & ~(heads | breaks | quotes | inside)
        follows_mark, follows_quote = shift_right(marks, 63), shift_right(quotes, 63)
        num_starts = _list_starts(after_breaks & ~breaks, position, starts, num_starts)
    return STRAY_QUOTE if stray | _without_filler(overrun, size) else num_starts


@kernel
def escapes_a_mark(text: Bytes, size: int, syntax: Syntax) -> bool:
    """Whether an escape needs the exact scanner: it stands before syntax, or leaves a bare n or t."""
    for word in range((size >> 6) + 1):
        position = 64 * word
        escapes = match_mask(text, position, syntax.escape)
        if escapes:
            marks = _breaks(text, position + 1) | match_mask(text, position + 1, syntax.delimiter)
            if syntax.quote != NONE:
                marks |= match_mask(text, position + 1, syntax.quote)
            if syntax.splits_at_blanks:
                marks |= _blanks(text, position + 1)
            if drops_backslashes(syntax):
                marks |= match_mask(text, position + 1, LETTER_N) | match_mask(text, position + 1, LETTER_T)
            if escapes & marks:
                return True
    return False


@helper
def _set_bit(bits: Bytes, position: int) -> None:
    store_byte(bits, position >> 3, load_byte(bits, position >> 3) | 1 << (position & 7))


@kernel
def mark_exactly(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
    """A byte at a step. The fallback, and the oracle for the vector scan."""
    for position in range(0, size + 1, 64):
        store_word(separators, position >> 3, 0)
    state = FIELD_START
    is_between_rows = is_in_indent = True
    num_starts = position = 0
    while position <= size:
        byte, num_bytes = load_byte(text, position), 1
        if is_between_rows and not is_break(byte):
            starts[num_starts] = position
            num_starts += 1
            is_between_rows, is_in_indent = False, True
            if is_comment(text, position, syntax):
                state = IN_COMMENT
        is_in_indent &= is_blank(byte)
        if is_literal(state):
            state = step(state, byte, syntax)[0]
        elif is_break(byte):
            if not is_between_rows:
                _set_bit(separators, position)
            state, is_between_rows = FIELD_START, True
        elif state != IN_COMMENT and is_delimiter(text, position, syntax):
            following = load_byte(text, position + 1)
            if not (syntax.splits_at_blanks and (is_in_indent or is_blank(following) or is_break(following))):
                _set_bit(separators, position)
            state, num_bytes = FIELD_START, syntax.delimiter_bytes
        elif state != IN_COMMENT:
            state = step(state, byte, syntax)[0]
        position += num_bytes
    return num_starts
