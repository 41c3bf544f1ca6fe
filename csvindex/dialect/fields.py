"""The plain row parser. It reads as Python's `csv.reader` does, without a limit on field length."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

from csvindex.dialect.options import Dialect

_LINE = re.compile(r"[^\r\n]*+")


class _Grammar(NamedTuple):
    field: re.Pattern[str]
    unescape_quoted: Callable[[str], str]
    unescape_bare: Callable[[str], str]


def split_row(text: str, start: int, dialect: Dialect) -> tuple[list[str], int] | None:
    """The fields of the row at `start` and the position of its line break, or None in an open quote.

    Without a line break the position is `len(text)`. An empty line has no fields.
    """
    end = line_end(text, start)
    line = text[start:end]
    if not line:
        return [], end
    delimiter, quote, escape = dialect.delimiter, dialect.quote, dialect.escape
    if escape is None or escape not in line:
        if quote is None or quote not in line:
            if not dialect.space_after_delimiter:
                return line.split(delimiter), end
            if delimiter != " ":
                return [field.lstrip(" ") for field in line.split(delimiter)], end
        elif line[0] == quote == line[-1] and not dialect.space_after_delimiter:
            fields = line[1:-1].split(quote + delimiter + quote)
            if line.count(quote) == 2 * len(fields):  # Every field is quoted, and none holds a quote.
                return fields, end
    return _split_by_field(text, start, dialect)


def line_end(text: str, start: int) -> int:
    """The position of the first line break from `start` on, or `len(text)`."""
    line = _LINE.match(text, start)
    assert line is not None
    return line.end()


def _split_by_field(text: str, position: int, dialect: Dialect) -> tuple[list[str], int] | None:
    delimiter = dialect.delimiter
    field, unescape_quoted, unescape_bare = _grammar(
        delimiter, dialect.quote, dialect.escape, dialect.space_after_delimiter
    )
    fields = []
    while match := field.match(text, position):
        quoted, after_quote, bare = match.groups("")
        fields.append(unescape_quoted(quoted) + after_quote + unescape_bare(bare))
        position = match.end()
        if not text.startswith(delimiter, position):
            return fields, position
        position += 1
    return None


@lru_cache(maxsize=64)
def _grammar(delimiter: str, quote: str | None, escape: str | None, skips_spaces: bool) -> _Grammar:
    """One field as three groups: inside the quotes, the character after them, and the bare rest.

    Every repeat is possessive, so time is linear and nothing is kept for backtracking.
    """
    d, q, e = (re.escape(mark or "") for mark in (delimiter, quote, escape))
    plain, inside = rf"[^{d}{e}\r\n]*+", rf"[^{q}{e}]*+"
    bare = rf"{plain}(?:{e}.?{plain})*+" if escape else plain
    pair = rf"(?:{q}{q}|{e}.)" if escape else q + q
    # `csv` takes the character after a closing quote literally, even an escape.
    quoted = rf"(?:{q}({inside}(?:{pair}{inside})*+){q}([^{d}\r\n]?+)|(?!{q}))" if quote else "()()"
    field = re.compile(f"{' *+' if skips_spaces else ''}{quoted}({bare})", re.DOTALL)
    if escape:
        escaped = re.compile(f"{e}(.)", re.DOTALL)
        escaped_or_doubled = re.compile(f"[{e}{q}](.)", re.DOTALL)
        return _Grammar(field, partial(escaped_or_doubled.sub, r"\1"), partial(escaped.sub, r"\1"))
    single = quote or ""
    return _Grammar(field, lambda text: text.replace(single * 2, single), str)
