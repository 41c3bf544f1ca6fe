"""Where one column's fields lie, in lines that all have the same number of fields.

A field ends at the separator whose rank is `line * width + column`. Most wanted columns lie near one end of
their rows, and then one window of the separators' bits holds both of the field's ends.
"""

from csvindex.native.jit import helper, rare_helper
from csvindex.native.memory import Spans
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    count_ones,
    item,
    load_word,
    select_one,
    set_item,
    shift_right,
    trailing_zeros,
)
from csvindex.scan.cells import Marks, first_separator

_WINDOW_BITS = 57  # A load of eight bytes gives at least this many bits from any position.
_LINES_TRIED = 6
_PAST_ALL_RANKS = 2**62
_NOT_FOUND = -1, -1


@helper
def _bits_from(position: int, separators: Bytes) -> int:
    return shift_right(load_word(separators, position >> 3), position & 7)


@helper
def _next_separator(position: int, separators: Bytes) -> int:
    ahead = load_word(separators, position >> 3) & -1 << (position & 7)
    return first_separator(separators, position & ~7, ahead)


@helper
def _two_separators(position: int, window: int, rank: int) -> tuple[int, int]:
    """The positions of the one with this rank in the window, and of the next."""
    lane = select_one(window, rank)
    return position + lane, position + trailing_zeros(window & -2 << lane)


@helper
def _near_front(marks: Marks, line: int, column: int) -> tuple[int, int]:
    """The separators before and after the field, or _NOT_FOUND."""
    start = item(marks.starts, line)
    window = _bits_from(start, marks.separators)
    return _two_separators(start, window, column - 1) if count_ones(window) > column else _NOT_FOUND


@helper
def _near_back(marks: Marks, line: int, num_later: int) -> tuple[int, int]:
    """The same for a field with `num_later` fields after it."""
    start = item(marks.starts, line + 1) - _WINDOW_BITS
    if start < 0:
        return _NOT_FOUND
    window = _bits_from(start, marks.separators) & (1 << _WINDOW_BITS) - 1
    rank = count_ones(window) - num_later - 2
    return _two_separators(start, window, rank) if rank >= 0 else _NOT_FOUND


@helper
def _by_rank(marks: Marks, line: int, rank: int, ranks: Int64s) -> tuple[int, int]:
    """The positions of the separator of this rank, and of the next."""
    word = item(marks.starts, line) >> 6
    word += item(ranks, word + 1) <= rank  # Two steps without a branch, which would be mispredicted.
    word += item(ranks, word + 1) <= rank
    while item(ranks, word + 1) <= rank:
        word += 1
    before = 64 * word + select_one(load_word(marks.separators, 8 * word), rank - item(ranks, word))
    return before, _next_separator(before + 1, marks.separators)


@helper
def _find_later_fields(
    marks: Marks, ranks: Int64s, width: int, column: int, gap: int, side: int, fields: Spans
) -> None:
    """`side` is where to look before using ranks: 1 near each line's front, -1 near its back, 0 nowhere."""
    for line in range(len(fields.starts)):
        before, end = _NOT_FOUND
        if side:
            before, end = (
                _near_front(marks, line, column) if side > 0 else _near_back(marks, line, width - 1 - column)
            )
        if end < 0:
            before, end = _by_rank(marks, line, line * width + column - 1, ranks)
        set_item(fields.starts, line, before + gap)
        set_item(fields.ends, line, end)


@rare_helper
def find_fields(marks: Marks, ranks: Int64s, width: int, column: int, gap: int, fields: Spans) -> None:
    """Set the bounds of `fields` in the text. `gap` is the delimiter's size. `ranks` must be filled."""
    num_lines = len(fields.starts)
    if column == 0:
        for line in range(num_lines):
            set_item(fields.starts, line, item(marks.starts, line))
            set_item(fields.ends, line, _next_separator(item(marks.starts, line), marks.separators))
        return
    set_item(ranks, (item(marks.starts, num_lines) >> 6) + 1, _PAST_ALL_RANKS)
    fits_front = fits_back = True
    for line in range(max(0, num_lines - _LINES_TRIED), num_lines):
        fits_front &= _near_front(marks, line, column)[1] >= 0
        fits_back &= _near_back(marks, line, width - 1 - column)[1] >= 0
    if fits_front:  # With a constant `side`, each call compiles to a loop of its own.
        _find_later_fields(marks, ranks, width, column, gap, 1, fields)
    elif fits_back:
        _find_later_fields(marks, ranks, width, column, gap, -1, fields)
    else:
        _find_later_fields(marks, ranks, width, column, gap, 0, fields)
