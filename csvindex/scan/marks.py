"""Finding where rows start and fields end, 64 bytes at a step, as the machine in `states.py` would.

It reads `text[:size]`, which starts at a row's start and is followed by filler. It sets one bit in
`separators` for each field: at the line break that ends it, at its delimiter's first byte, or at the last of
a run of blanks. It also lists the starts of the lines that are not empty. The last start is that of the
unfinished row: `size`, if there is none.
"""

from typing import NamedTuple

import numpy as np

from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    match_mask,
    prefetch,
    prefix_xor,
    shift_right,
    store_word,
    trailing_zeros,
    without_lowest_one,
)
from csvindex.scan.cells import count_byte
from csvindex.scan.masks import blanks_at, breaks_at, list_starts, without_filler
from csvindex.scan.states import drops_backslashes, has_rare_delimiter, is_comment
from csvindex.scan.syntax import LETTER_N, LETTER_T, NONE, SPACE, TAB, Syntax
from csvindex.scan.tiles import IRREGULAR, mark_tiles

FILLER = 0xFF  # Never part of the syntax, which is ASCII.
FILLER_BYTES = 128
_PREFETCH_BYTES = 1024

# The signs that marking returns.
HAS_ODD_BYTES = 1  # Only then is `odd` filled.
HAS_STRAY_QUOTE = 2  # A quote is ordinary text.
HAS_QUOTED_BREAK = 4  # It is looked for only if the text is irregular.
_HIDES_DELIMITER = 8
_MAY_HOLD_ROWS = HAS_QUOTED_BREAK | _HIDES_DELIMITER  # If one row has both.


class MarkRoom(NamedTuple):
    separators: Bytes
    starts: Int64s
    odd: Bytes  # A bit for each byte that may put its row in doubt.

    @classmethod
    def for_text(cls, num_bytes: int) -> "MarkRoom":
        separators, odd = np.empty((2, num_bytes // 8 + 16), np.uint8)
        return cls(separators, np.empty(num_bytes // 2 + 4, np.int64), odd)

    def odd_bytes(self, signs: int) -> Bytes:
        return self.odd if signs & HAS_ODD_BYTES else self.odd[:0]


@kernel
def mark_text(text: Bytes, size: int, syntax: Syntax, room: MarkRoom) -> tuple[int, int]:
    return mark(text, size, syntax, room)


@helper
def mark(text: Bytes, size: int, syntax: Syntax, room: MarkRoom) -> tuple[int, int]:
    """Returns the number of starts, and the signs."""
    is_wide = syntax.delimiter_bytes > 1 or syntax.splits_at_blanks
    has_escapes = syntax.escape != NONE and size > 0 and count_byte(text, 0, size, syntax.escape) > 0
    if not (is_wide or has_escapes or syntax.comment_mask):
        num_starts = mark_tiles(text, size, syntax, room.separators, room.starts)
        if num_starts != IRREGULAR:
            return num_starts, 0
    return _mark_any(
        text, size, syntax, room, is_wide, has_escapes or syntax.comment_mask != 0 or syntax.skips_spaces
    )


@rare_helper
def _mark_any(
    text: Bytes, size: int, syntax: Syntax, room: MarkRoom, is_wide: bool, has_extras: bool
) -> tuple[int, int]:
    """With constant flags, each call compiles to a loop of its own, which has fewer masks to keep."""
    if is_wide and has_extras:
        return _mark_words(text, size, syntax, room, True, True)
    if is_wide:
        return _mark_words(text, size, syntax, room, True, False)
    if has_extras:
        return _mark_words(text, size, syntax, room, False, True)
    return _mark_words(text, size, syntax, room, False, False)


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


@helper
def _up_to_next(first: int, stops: int) -> int:
    """The bits from the one in `first` to below the next of `stops`."""
    later = stops & -1 << trailing_zeros(first)
    return -1 << trailing_zeros(first) & (~(-1 << trailing_zeros(later)) if later else -1)


@helper
def _escaping(escapes: int) -> int:
    r"""Those escapes that no other one escapes.

    text        a\\\,b\,
    escapes     .111..1.
    escaping    .1.1..1.
    """
    if not escapes & escapes << 1:
        return escapes
    escaping = 0
    while escapes:
        lowest = 1 << trailing_zeros(escapes)
        escaping, escapes = escaping | lowest, without_lowest_one(escapes) & ~(lowest << 1)
    return escaping


@helper
def _top(mask: int) -> int:
    """What a mask carries into the next 64 bytes."""
    return shift_right(mask, 63)


@helper
def _mark_words(
    text: Bytes, size: int, syntax: Syntax, room: MarkRoom, is_wide: bool, has_extras: bool
) -> tuple[int, int]:
    """It takes each quote and escape at face value, drops the first that cannot be so, and tries again.

    text          a,5" x"y,"b,c"
    quotes        ...1..1..1...1
    wrong         ...1..........    it opens where no field starts
    quotes        .........1...1    without those of its field
    inside        .........1111.
    """
    follows_break = follows_end = 1
    follows_close = follows_escape = follows_indent = carried_tail = was_inside = in_comment = 0
    in_row = num_starts = signs = 0
    for word in range((size >> 6) + 1):
        position = 64 * word
        prefetch(text, position + _PREFETCH_BYTES)
        all_breaks, firsts = breaks_at(text, position), match_mask(text, position, syntax.delimiter)
        quotes = match_mask(text, position, syntax.quote) & -(syntax.quote != NONE)
        escapes = comments = spaces = 0
        if has_extras and syntax.escape != NONE:
            escapes = match_mask(text, position, syntax.escape) & ~follows_escape
        if has_extras and syntax.comment_mask:
            comments = match_mask(text, position, syntax.comment & 0xFF)
        if has_extras and syntax.skips_spaces:
            spaces = match_mask(text, position, SPACE)
        if is_wide:
            firsts |= match_mask(text, position, TAB if syntax.splits_at_blanks else syntax.delimiter)
        if not (is_wide or has_extras):  # Most often a stray quote has no opening one near it.
            may_open = was_inside | follows_close | quotes & ((firsts | all_breaks) << 1 | follows_end)
            signs |= HAS_STRAY_QUOTE * (quotes != 0) * (may_open == 0)
            quotes &= -(may_open != 0)
        remark = _up_to_next(1, all_breaks) if in_comment else 0
        taken = 2 * carried_tail - 1 if carried_tail else 0  # By a delimiter from the step before.
        while True:
            escaping = _escaping(escapes & ~remark)
            escaped = escaping << 1 | follows_escape
            real_quotes = quotes & ~(escaped | remark)
            inside = prefix_xor(real_quotes) ^ -was_inside
            closes, bare = real_quotes & ~inside, ~(inside | escaped | remark)
            # `heads` and `tails` are the first and the last bytes of what stands between two fields.
            breaks, heads = all_breaks & bare, firsts & bare
            tails = heads
            if is_wide and syntax.delimiter_bytes > 1:
                heads = _long_delimiters(text, position, bare & ~taken, syntax)
                tails = heads << (syntax.delimiter_bytes - 1) | carried_tail
            ends = tails | breaks
            if spaces:
                ends |= _runs_from(ends << 1 | follows_end, spaces)
            after_breaks, after_closes = breaks << 1 | follows_break, closes << 1 | follows_close
            wrong = real_quotes & inside & ~(ends << 1 | follows_end | after_closes)
            wrong |= escaping & after_closes | comments & after_breaks
            if not wrong:
                break
            first = 1 << trailing_zeros(wrong)
            if first & comments & after_breaks:
                comments ^= first
                if is_comment(text, position + trailing_zeros(first), syntax):
                    remark |= _up_to_next(first, all_breaks)
            elif first & escaping:  # After a closing quote it stands for itself.
                escapes ^= first
            else:
                quotes &= ~_up_to_next(first, firsts | all_breaks)
                signs |= HAS_STRAY_QUOTE

        delimiters = heads
        if is_wide and syntax.splits_at_blanks:
            indent = _runs_from(after_breaks | follows_indent, heads)
            delimiters &= ~(indent | blanks_at(text, position + 1) | breaks_at(text, position + 1))
            follows_indent = _top(indent)
        store_word(room.separators, 8 * word, delimiters | (breaks & ~after_breaks))
        num_starts = list_starts(after_breaks & ~breaks, position, room.starts, num_starts)

        odd = 0
        if not is_wide or ~bare | after_closes:  # Few files with such delimiters have quotes.
            odd = after_closes & ~(heads | breaks | real_quotes)
            if escaped and drops_backslashes(syntax):
                odd |= escaped & (match_mask(text, position, LETTER_N) | match_mask(text, position, LETTER_T))
            hidden = HAS_QUOTED_BREAK * (all_breaks & inside != 0) | _HIDES_DELIMITER * (firsts & ~bare != 0)
            if in_row | hidden == _MAY_HOLD_ROWS and has_rare_delimiter(syntax):
                odd |= (all_breaks | firsts) & ~bare
            in_row, signs = in_row & -(breaks == 0) | hidden, signs | hidden
        elif breaks:
            in_row = 0
        store_word(room.odd, 8 * word, odd)
        if odd and (word < size >> 6 or without_filler(odd, size)):
            signs |= HAS_ODD_BYTES

        follows_break, follows_end, follows_close = _top(breaks), _top(ends), _top(closes)
        follows_escape, was_inside, in_comment = _top(escaping), _top(inside), _top(remark)
        carried_tail = shift_right(heads, 1) >> 64 - syntax.delimiter_bytes if is_wide else 0
    return num_starts, signs
