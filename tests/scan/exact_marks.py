"""The marks, found a byte at a step."""

from csvindex.scan.states import FIELD_START, is_blank, is_break, is_comment, is_literal, step


def exact_marks(text, size, syntax):
    """The positions of the separators, and the lines' starts."""
    state, separators, starts, position = FIELD_START, [], [], 0
    is_between_rows, is_in_indent, is_in_comment = True, True, False
    delimiter = syntax.delimiter_word.to_bytes(syntax.delimiter_bytes, "little")
    delimiters = (b" ", b"\t") if syntax.splits_at_blanks else delimiter
    while position <= size:
        byte, num_bytes = text[position], 1
        if is_between_rows and not is_break(byte):
            starts.append(position)
            is_between_rows, is_in_indent, is_in_comment = False, True, is_comment(text, position, syntax)
        is_in_indent &= is_blank(byte)
        if is_literal(state):
            state = step(state, byte, syntax)[0]
        elif is_break(byte):
            separators += [position] * (not is_between_rows)
            state, is_between_rows = FIELD_START, True
        elif not is_in_comment and text.startswith(delimiters, position):
            following = text[position + 1]
            if not (syntax.splits_at_blanks and (is_in_indent or is_blank(following) or is_break(following))):
                separators.append(position)
            state, num_bytes = FIELD_START, syntax.delimiter_bytes
        elif not is_in_comment:
            state = step(state, byte, syntax)[0]
        position += num_bytes
    return separators, starts
