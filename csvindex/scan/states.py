"""The state machine that reads a row a byte at a step, as Python's csv module does."""

from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, load_byte, load_word
from csvindex.scan.syntax import BACKSLASH_BYTE, COMMA, CR, LF, SEMICOLON, SPACE, TAB, Syntax

FIELD_START, IN_FIELD, IN_QUOTES, AFTER_QUOTE, ESCAPED, ESCAPED_IN_QUOTES = range(6)


@helper
def is_break(byte: int) -> bool:
    return (byte == LF) | (byte == CR)


@helper
def is_blank(byte: int) -> bool:
    return (byte == SPACE) | (byte == TAB)


@helper
def is_literal(state: int) -> bool:
    """Whether a delimiter or a line break is only text in this state."""
    return (state == IN_QUOTES) | (state == ESCAPED) | (state == ESCAPED_IN_QUOTES)


@helper
def is_delimiter(text: Bytes, position: int, syntax: Syntax) -> bool:
    byte = load_byte(text, position)
    if byte != syntax.delimiter:
        return syntax.splits_at_blanks & (byte == TAB)
    return (load_word(text, position) ^ syntax.delimiter_word) << (64 - 8 * syntax.delimiter_bytes) == 0


@helper
def is_comment(text: Bytes, position: int, syntax: Syntax) -> bool:
    return load_word(text, position) & syntax.comment_mask == syntax.comment


@helper
def drops_backslashes(syntax: Syntax) -> bool:
    """Whether a dump's \\n would be read as the letter n."""
    return syntax.escape == BACKSLASH_BYTE and not syntax.decodes_escapes


@helper
def has_rare_delimiter(syntax: Syntax) -> bool:
    """Whether values seldom hold the delimiter, so that quotes around it may be stray ones."""
    return syntax.delimiter not in (COMMA, SEMICOLON, SPACE)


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


@helper
def advance(text: Bytes, position: int, state: int, syntax: Syntax) -> tuple[int, int]:
    """The position and the state after the delimiter or the single byte at `position`."""
    if not is_literal(state) and is_delimiter(text, position, syntax):
        return position + syntax.delimiter_bytes, FIELD_START
    return position + 1, step(state, load_byte(text, position), syntax)[0]
