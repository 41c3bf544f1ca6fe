"""A dialect as the scanning kernels see it."""

from typing import NamedTuple

from csvindex.dialect.options import Dialect

LF, CR, SPACE, TAB = b"\n\r \t"
NONE = -1  # Equal to no byte.


class Syntax(NamedTuple):
    delimiter: int
    quote: int
    escape: int
    skips_spaces: bool
    comment: int  # A line is a comment if its first word, masked, equals this.
    comment_mask: int

    @classmethod
    def of(cls, dialect: Dialect) -> "Syntax":
        prefix = (dialect.comment or "").encode()
        return cls(
            ord(dialect.delimiter),
            ord(dialect.quote) if dialect.quote else NONE,
            ord(dialect.escape) if dialect.escape else NONE,
            dialect.space_after_delimiter,
            int.from_bytes(prefix, "little") if prefix else NONE,
            (1 << 8 * len(prefix)) - 1 if len(prefix) < 8 else -1,
        )
