"""The quickest marks, for a delimiter of one byte and quotes that only stand around whole fields.

Each stage has its own loop over a tile of the text, so that LLVM can vectorise most of them.
"""

from typing import NamedTuple

from csvindex.native.jit import helper, rare_helper
from csvindex.native.primitives import (
    STACK_WORDS,
    Bytes,
    Int64s,
    count_ones,
    item,
    match_mask,
    prefetch,
    set_item,
    shift_right,
    stack_words,
    store_word,
)
from csvindex.scan.masks import breaks_at, list_starts, without_filler
from csvindex.scan.syntax import COMMA, NONE, SEMICOLON, SPACE, TAB, Syntax

_PREFETCH_BYTES = 1024
_TILE_WORDS = STACK_WORDS - 1

# A quote opens or closes in the middle of a field, or quotes may hold whole rows. With tabs as the delimiter,
# the sign of that is a quoted tab. With any other rare delimiter, it is a quoted line break.
IRREGULAR = -1


class _Masks(NamedTuple):
    """A bit for each byte of a tile of the text. Word 0 of each is the last word of the tile before."""

    quotes: Int64s
    parities: Int64s  # Not a mask: the number of quotes before each word, which is odd inside quotes.
    breaks: Int64s
    ends: Int64s  # Of fields.
    spaces: Int64s
    row_starts: Int64s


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
        set_item(masks.breaks, word + 1, breaks_at(text, position))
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
def mark_tiles(text: Bytes, size: int, syntax: Syntax, separators: Bytes, starts: Int64s) -> int:
    """Returns the number of starts, or IRREGULAR.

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
            stray |= without_filler(_odd_edges(count, masks), size)
        if stray:
            return IRREGULAR
        for word in range(1, count + 1):
            breaks, after_breaks = item(masks.breaks, word), _following(masks.breaks, word)
            store_word(separators, 8 * (first + word - 1), item(masks.ends, word) ^ (breaks & after_breaks))
            set_item(masks.row_starts, word, after_breaks & ~breaks)
        for word in range(count):
            num_starts = list_starts(
                item(masks.row_starts, word + 1), 64 * (first + word), starts, num_starts
            )
        for mask in (masks.quotes, masks.breaks, masks.ends, masks.spaces):
            mask[0] = mask[count]
    return num_starts
