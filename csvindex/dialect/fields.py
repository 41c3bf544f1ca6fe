"""The plain row parser. It reads as Python's `csv.reader` does, without a limit on field length.

It also knows what that module does not: long delimiters, runs of blanks, and the escapes of a dump.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

from csvindex.dialect.options import BACKSLASH, WHITESPACE, Dialect
from csvindex.regexes import regex

CONTROL_LETTERS = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f", "v": "\v", "0": "\0"}
_DUMPED_NULL = "\\N"
_LINE = regex(r"[^\r\n]*+")


class _Grammar(NamedTuple):
    field: re.Pattern[str]
    delimiter: re.Pattern[str]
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
    delimiter, quote, escape = dialect.delimiter, dialect.quote, dialect.escape_mark
    if delimiter != WHITESPACE and (escape is None or escape not in line):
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


def closes_mid_field(text: str, start: int, dialect: Dialect) -> bool:
    """Whether more than blanks follows a closing quote in the row at `start`."""
    matches = _field_matches(text, start, _grammar(dialect))
    return any(match and match[2] and (match[2] + match[3]).strip(" \t") for match in matches)


def quoted_fields(text: str, start: int, dialect: Dialect) -> list[str]:
    """The fields of the row at `start` that are wholly in quotes, as written between them."""
    matches = _field_matches(text, start, _grammar(dialect)) if dialect.quote else ()
    return [match[1] for match in matches if match and match[1] is not None and not match[2]]


def _field_matches(text: str, position: int, grammar: _Grammar) -> Iterator[re.Match[str] | None]:
    """A match for each field of the row. The last is None if a quote stays open."""
    while True:
        yield (field := grammar.field.match(text, position))
        if not field or not (delimiter := grammar.delimiter.match(text, field.end())):
            return
        position = delimiter.end()


def _split_by_field(text: str, position: int, dialect: Dialect) -> tuple[list[str], int] | None:
    grammar, fields = _grammar(dialect), []
    for match in _field_matches(text, position, grammar):
        if not match:
            return None
        quoted, after_quote, bare = match.groups("")
        if bare != _DUMPED_NULL or after_quote:
            bare = grammar.unescape_bare(bare)
        fields.append(grammar.unescape_quoted(quoted) + after_quote + bare)
        position = match.end()
    return fields, line_end(text, position)


@lru_cache(maxsize=64)
def _grammar(dialect: Dialect) -> _Grammar:
    """One field as three groups: inside the quotes, the character after them, and the bare rest.

    Every repeat is possessive, so time is linear and nothing is kept for backtracking.
    """
    d, q, e = (re.escape(mark or "") for mark in (dialect.delimiter, dialect.quote, dialect.escape_mark))
    padding, delimiter = " *+" if dialect.space_after_delimiter else "", d
    if dialect.delimiter == WHITESPACE:
        d, padding, delimiter = r"[ \t]", r"[ \t]*+", r"[ \t]++(?=[^\r\n])"
    plain = rf"[^{d}{e}\r\n]*+" if len(dialect.delimiter) == 1 else rf"(?:(?!{d})[^{e}\r\n])*+"
    inside = rf"[^{q}{e}]*+"
    bare = rf"{plain}(?:{e}.?{plain})*+" if e else plain
    pair = rf"(?:{q}{q}|{e}.)" if e else q + q
    # `csv` takes the character after a closing quote literally, even an escape.
    quoted = rf"(?:{q}({inside}(?:{pair}{inside})*+){q}((?:(?!{d})[^\r\n])?+)|(?!{q}))" if q else "()()"
    patterns = re.compile(f"{padding}{quoted}({bare})", re.DOTALL), re.compile(delimiter)
    if not e:
        single = dialect.quote or ""
        return _Grammar(*patterns, lambda text: text.replace(single * 2, single), str)
    letters = CONTROL_LETTERS if dialect.escape == BACKSLASH else {}

    def meaning(pair: re.Match[str]) -> str:
        return letters.get(pair[1], pair[1])

    escaped, escaped_or_doubled = re.compile(f"{e}(.)", re.DOTALL), re.compile(f"[{e}{q}](.)", re.DOTALL)
    return _Grammar(*patterns, partial(escaped_or_doubled.sub, meaning), partial(escaped.sub, meaning))
