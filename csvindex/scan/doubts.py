"""Finding the rows in doubt: those that can be read, but probably not as their writer meant."""

from csvindex.dialect.doubts import ESCAPED_LETTER, HOLDS_ROWS, MISQUOTED, TOO_LONG, TOO_SHORT, UNNAMED_VALUE
from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    count_ones,
    item,
    load_byte,
    load_word,
    set_item,
    shift_right,
    trailing_zeros,
)
from csvindex.scan.cells import Marks, count_byte, is_row
from csvindex.scan.states import (
    AFTER_QUOTE,
    ESCAPED,
    ESCAPED_IN_QUOTES,
    FIELD_START,
    IN_FIELD,
    IN_QUOTES,
    advance,
    drops_backslashes,
    has_rare_delimiter,
    is_blank,
    is_break,
    is_delimiter,
    is_literal,
)
from csvindex.scan.syntax import LETTER_N, LETTER_T, Syntax


@helper
def _fields_before(position: int, separators: Bytes, ranks: Int64s) -> int:
    word = shift_right(position, 6)
    return item(ranks, word) + count_ones(load_word(separators, 8 * word) & ~(-1 << (position & 63)))


@rare_helper
def has_even_lines(marks: Marks, width: int, ranks: Int64s) -> bool:
    """Whether each line has `width` fields. It fills `ranks` with the number of fields before each 64 bytes.

    No branch depends on a row's length, so none is mispredicted.
    """
    separators, starts = marks.separators, marks.starts
    count = differences = 0
    for word in range((item(starts, len(starts) - 1) >> 6) + 1):
        set_item(ranks, word, count)
        count += count_ones(load_word(separators, 8 * word))
    for line in range(len(starts)):
        differences |= _fields_before(item(starts, line), separators, ranks) - line * width
    return differences == 0


@kernel
def are_even(marks: Marks, width: int, ranks: Int64s) -> bool:
    return has_even_lines(marks, width, ranks)


@helper
def _faults_in_text(text: Bytes, position: int, syntax: Syntax, width: int) -> int:
    """What is odd about the quotes and the escapes of the row at `position`."""
    state, faults, has_closed = FIELD_START, 0, False
    num_delimiters, delimiter_end, num_full_lines, has_other_lines = 0, 0, 0, False
    while is_literal(state) or not is_break(load_byte(text, position)):
        byte, before = load_byte(text, position), state
        if (
            state in (ESCAPED, ESCAPED_IN_QUOTES)
            and byte in (LETTER_N, LETTER_T)
            and drops_backslashes(syntax)
        ):
            faults |= ESCAPED_LETTER
        if state == IN_QUOTES and is_break(byte) and not is_break(load_byte(text, position - 1)):
            num_full_lines += num_delimiters == width - 1
            has_other_lines |= num_delimiters != width - 1
            num_delimiters = 0
        if position >= delimiter_end and is_delimiter(text, position, syntax):
            num_delimiters, delimiter_end = num_delimiters + 1, position + syntax.delimiter_bytes
        position, state = advance(text, position, state, syntax)
        has_closed = state == IN_FIELD and (has_closed or before == AFTER_QUOTE)
        if has_closed and not is_blank(byte):
            faults |= MISQUOTED
    are_full = num_full_lines > 0 and not has_other_lines and num_delimiters == width - 1 > 0
    if are_full and has_rare_delimiter(syntax):
        faults |= HOLDS_ROWS
    return faults


@helper
def _has_bit(bits: Bytes, start: int, end: int) -> bool:
    position, ahead = start & ~63, load_word(bits, start >> 6 << 3) & -1 << (start & 63)
    while not ahead and position + 64 < end:
        position += 64
        ahead = load_word(bits, position >> 3)
    return ahead != 0 and position + trailing_zeros(ahead) < end


@kernel
def find_doubts(marks: Marks, syntax: Syntax, width: int, ranks: Int64s, odd: Bytes, faults: Bytes) -> None:
    """Note each line's faults. Only a line with an odd byte or another width is read. `odd` may be empty."""
    text, separators, starts = marks.text, marks.separators, marks.starts
    for line in range(len(faults)):
        start, end = item(starts, line), item(starts, line + 1)
        num_fields = _fields_before(end, separators, ranks) - _fields_before(start, separators, ranks)
        found = TOO_SHORT * (num_fields < width) | TOO_LONG * (num_fields > width)
        is_odd = len(odd) > 0 and _has_bit(odd, start, end)
        if not (found or is_odd) or not is_row(text, start, syntax):
            found = 0
        elif is_odd or (has_rare_delimiter(syntax) and count_byte(text, start, end, syntax.quote)):
            found |= _faults_in_text(text, start, syntax, width)
        faults[line] = found


@helper
def ends_in_value(marks: Marks, syntax: Syntax, start: int, end: int, num_trailing: int) -> bool:
    """Whether the last `num_trailing` fields of a line hold more than blanks and quotes."""
    position, num_separators, value_end = end, 0, 0
    while position > start and num_separators <= num_trailing:  # The line break is a separator too.
        position -= 1
        byte = load_byte(marks.text, position)
        if load_byte(marks.separators, position >> 3) >> (position & 7) & 1:
            if value_end > position + syntax.delimiter_bytes:
                return True
            num_separators, value_end = num_separators + 1, 0
        elif not (is_blank(byte) or is_break(byte) or byte == syntax.quote):
            value_end = max(value_end, position + 1)
    return False


@kernel
def find_unnamed_values(marks: Marks, syntax: Syntax, num_trailing: int, faults: Bytes) -> None:
    """Mark the rows without other faults that have a value where the others have a trailing delimiter."""
    for line in range(len(faults)):
        start, end = item(marks.starts, line), item(marks.starts, line + 1)
        is_filled = not faults[line] and ends_in_value(marks, syntax, start, end, num_trailing)
        if is_filled and is_row(marks.text, start, syntax):
            faults[line] = UNNAMED_VALUE
