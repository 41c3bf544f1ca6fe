"""Finding where rows start and fields end, by vectors and a byte at a step. The two ways must agree.

Both read `text[:size]`, which starts at a row's start and is followed by filler. They set one bit in
`separators` for each field: at the line break that ends it, at its delimiter's first byte, or at the last of
a run of blanks. They also list the starts of the lines that are not empty. The last start is that of the
unfinished row: `size`, if there is none.
"""

from typing import NamedTuple

from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.primitives import (
    STACK_WORDS,
    Bytes,
    Int64s,
    count_ones,
    item,
    load_byte,
    match_mask,
    prefetch,
    prefix_xor,
    set_item,
    shift_right,
    stack_words,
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
_TILE_WORDS = STACK_WORDS - 1

# The vector scan returns this when the rows need a closer look:
# - A quote opens or closes in the middle of a field. The marks are then wrong.
# - Quotes may hold whole rows. With tabs as the delimiter, the sign of that is a quoted tab. With any other
#   rare delimiter, it is a quoted line break.
STRAY_QUOTE = -1


class _Masks(NamedTuple):
    """A bit for each byte of a tile of the text. Word 0 of each is the last word of the tile before."""

    quotes: Int64s
    parities: Int64s  # Not a mask: the number of quotes before each word, which is odd inside quotes.
    breaks: Int64s
    ends: Int64s  # Of fields.
    spaces: Int64s
    row_starts: Int64s


@kernel
def mark_by_vectors(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
    return mark(text, size, syntax, separators, starts)


@helper
def mark(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
    """Mark 64 bytes at a step, ignoring escapes and comments.

    Returns the number of starts, or STRAY_QUOTE.
    """
    if syntax.delimiter_bytes > 1 or syntax.splits_at_blanks:
        return _mark_wide_delimiters(text, size, syntax, separators, starts)
    return _mark_bytes(text, size, syntax, separators, starts)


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


@helper
def _compare_tile(text: Bytes, first: int, count: int, syntax: Syntax, masks: _Masks, parity: int) -> int:
    """Find the bytes of the syntax in `count` words from word `first`. Returns the quote count so far."""
    is_quoting = -(syntax.quote != NONE)
    for word in range(count):
        position = 64 * (first + word)
        prefetch(text, position + _PREFETCH_BYTES)
        quotes = match_mask(text, position, syntax.quote) & is_quoting
        set_item(masks.quotes, word + 1, quotes)
        set_item(masks.parities, word + 1, parity)
        set_item(masks.breaks, word + 1, _breaks(text, position))
        set_item(masks.ends, word + 1, match_mask(text, position, syntax.delimiter))
        parity += count_ones(quotes)
    if syntax.skips_spaces:
        for word in range(count):
            set_item(masks.spaces, word + 1, match_mask(text, 64 * (first + word), SPACE))
    return parity


@helper
def _drop_quoted(count: int, syntax: Syntax, masks: _Masks) -> int:
    """Keep the breaks and delimiters outside quotes, and let `quotes` cover all that is quoted.

    Returns the quoted bytes that need a closer look.
    """
    checks_lines = -(syntax.delimiter not in (COMMA, SEMICOLON, SPACE, TAB))
    checks_delimiters, stray = -(syntax.delimiter == TAB), 0
    for word in range(1, count + 1):
        quotes, breaks, delimiters = (
            item(masks.quotes, word),
            item(masks.breaks, word),
            item(masks.ends, word),
        )
        inside = quotes
        for power in range(6):
            inside ^= inside << (1 << power)
        inside ^= -(item(masks.parities, word) & 1)
        stray |= inside & (breaks & checks_lines | delimiters & checks_delimiters)
        set_item(masks.quotes, word, quotes | inside)
        set_item(masks.breaks, word, breaks & ~inside)
        set_item(masks.ends, word, (breaks | delimiters) & ~inside)
    return stray


@helper
def _following(mask: Int64s, word: int) -> int:
    """The bytes that follow one of the mask's."""
    return item(mask, word) << 1 | shift_right(item(mask, word - 1), 63)


@helper
def _odd_edges(word: int, masks: _Masks) -> int:
    edges = item(masks.quotes, word) ^ _following(masks.quotes, word)
    return edges & ~(item(masks.ends, word) | _following(masks.ends, word) | _following(masks.spaces, word))


@rare_helper
def _mark_bytes(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
    """For a delimiter of one byte. Each stage has its own loop, so that LLVM can vectorise most of them.

    text          ab,"c,d",5" e
    quotes        ...1...1..1..
    inside        ...1111...111    the running XOR of the quotes
    ends          ..1.....1....
    edges         ...1....1.1..    where quoted text starts or stops: the last is beside no field's end
    """
    masks = _Masks(stack_words(), stack_words(), stack_words(), stack_words(), stack_words(), stack_words())
    for word in range(STACK_WORDS):
        set_item(masks.spaces, word, 0)
    masks.quotes[0], masks.breaks[0], masks.ends[0] = 0, -1, -1
    parity = stray = num_starts = 0
    for first in range(0, (size >> 6) + 1, _TILE_WORDS):
        count, num_full = min(_TILE_WORDS, (size >> 6) + 1 - first), min(_TILE_WORDS, (size >> 6) - first)
        parity = _compare_tile(text, first, count, syntax, masks, parity)
        stray |= _drop_quoted(count, syntax, masks)
        if syntax.skips_spaces:  # Only the space that follows a field's end is skipped.
            for word in range(1, count + 1):
                set_item(masks.spaces, word, item(masks.spaces, word) & _following(masks.ends, word))
        for word in range(1, num_full + 1):
            stray |= _odd_edges(word, masks)
        if num_full < count:
            stray |= _without_filler(_odd_edges(count, masks), size)
        for word in range(1, count + 1):
            breaks, after_breaks = item(masks.breaks, word), _following(masks.breaks, word)
            store_word(separators, 8 * (first + word - 1), item(masks.ends, word) ^ (breaks & after_breaks))
            set_item(masks.row_starts, word, after_breaks & ~breaks)
        for word in range(count):
            num_starts = _list_starts(
                item(masks.row_starts, word + 1), 64 * (first + word), starts, num_starts
            )
        for mask in (masks.quotes, masks.breaks, masks.ends, masks.spaces):
            mask[0] = mask[count]
    return STRAY_QUOTE if stray else num_starts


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
    """As `_mark_bytes`, for a delimiter of several bytes, and for runs of blanks.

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
