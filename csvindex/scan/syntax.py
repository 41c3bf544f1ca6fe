"""A dialect as the scanning kernels see it."""

from typing import NamedTuple

from csvindex.dialect.options import BACKSLASH, WHITESPACE, Dialect

LF, CR, SPACE, TAB, COMMA, SEMICOLON = b"\n\r \t,;"
BACKSLASH_BYTE, LETTER_N, LETTER_T, CAPITAL_N = b"\\ntN"
NONE = -1  # Stands for a mark that the dialect lacks. No byte equals it.


class Syntax(NamedTuple):
    delimiter: int  # Its first byte.
    delimiter_bytes: int
    delimiter_word: int  # All its bytes, as `load_word` sees them.
    splits_at_blanks: bool  # Whether any run of spaces and tabs is one delimiter.
    quote: int
    escape: int
    decodes_escapes: bool  # Whether an escaped letter stands for a control character.
    skips_spaces: bool
    comment: int  # A line is a comment if its first word, masked, equals this.
    comment_mask: int

    @property
    def has_bare_values(self) -> bool:
        """Whether a field that does not start with a quote is its own value."""
        return self.escape == NONE and not self.skips_spaces and not self.splits_at_blanks

    @classmethod
    def of(cls, dialect: Dialect) -> "Syntax":
        delimiter = b" " if dialect.delimiter == WHITESPACE else dialect.delimiter.encode()
        prefix = (dialect.comment or "").encode()
        return cls(
            delimiter[0],
            len(delimiter),
            int.from_bytes(delimiter, "little"),
            dialect.delimiter == WHITESPACE,
            ord(dialect.quote) if dialect.quote else NONE,
            ord(dialect.escape_mark) if dialect.escape_mark else NONE,
            dialect.escape == BACKSLASH,
            dialect.space_after_delimiter,
            int.from_bytes(prefix, "little") if prefix else NONE,
            (1 << 8 * len(prefix)) - 1 if len(prefix) < 8 else -1,
        )
