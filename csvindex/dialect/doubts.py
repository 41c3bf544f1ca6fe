"""Why a row can be in doubt, and the setting that would read it evenly."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from csvindex.dialect.fields import closes_mid_field, split_row
from csvindex.dialect.options import BACKSLASH, WHITESPACE, Dialect
from csvindex.errors import option, phrase

# A row's faults are a set of these bits.
TOO_SHORT = 1
TOO_LONG = 2
MISQUOTED = 4  # Text follows a closing quote.
HOLDS_ROWS = 8  # Quotes enclose line breaks, and each line has the delimiters of a whole row.
ESCAPED_LETTER = 16  # The row has \n or \t, and escape="\\" leaves only the letter.
OTHER_FIELDS = 32  # The row is a log's "#Fields:" line that differs from the first.
UNNAMED_VALUE = 64  # The row has a value where the others end in a trailing delimiter.

ESCAPE_ADVICE = phrase(
    "If \\n and \\t stand for a line break and a tab, as in a dump, pass `escape='backslash'`."
)


def described(faults: int, text: str, dialect: Dialect, width: int) -> str:
    """The words that complete "the row at line 7 ...". `text` starts with the row."""
    if faults & OTHER_FIELDS:
        return "names other fields than the first such line, whose names the rows below it still get"
    split = split_row(text, 0, dialect)
    if faults & MISQUOTED:
        has_lines = split is None or not set("\r\n").isdisjoint(text[: split[1]])
        later = " on a later line, so the lines up to there are read as one row"
        return "has a quote that closes in the middle of a field" + later * has_lines
    if faults & HOLDS_ROWS:
        return "has quotes around lines that look like whole rows, which are read as one row"
    if faults & UNNAMED_VALUE:
        return "has a value past the last named column, where the usual row has only a trailing delimiter"
    if faults & (TOO_SHORT | TOO_LONG):
        count = len(split[0]) if split and split[1] < len(text) else "more" if faults & TOO_LONG else "fewer"
        return f"has {count} field{'s' * (count != 1)}, where the usual number is {width}"
    return "has an escaped n or t, which is read as that letter"


def remedy(faults: int, text: str, follows_backslash: bool, dialect: Dialect, width: int) -> str | None:
    """The sentence that names another setting, if one would mend the row that `text` starts with."""
    if faults & OTHER_FIELDS:
        return "Split the file at that line."
    if faults == ESCAPED_LETTER:
        return ESCAPE_ADVICE
    if not dialect.escape and follows_backslash:
        return phrase(
            "If the backslash above it escapes a line break, as in a dump, pass `escape='backslash'`."
        )
    if not dialect.comment and text.startswith("#"):
        return phrase("If lines that start with # are remarks, pass `comment='#'`.")
    if faults == UNNAMED_VALUE:
        return phrase(
            "Put a value that holds a delimiter in quotes, or pass `header` with a name for every field."
        )
    for name, value, condition in _other_settings(text, dialect):
        changes: dict[str, Any] = {name: value or None}
        other = replace(dialect, **changes)
        split = split_row(text, 0, other)
        if split and len(split[0]) == width and not closes_mid_field(text, 0, other):
            return f"If {condition}, pass " + option(name, value) + "."
    return None


def _other_settings(text: str, dialect: Dialect) -> Iterator[tuple[str, str, str]]:
    """Each option that may mend the row, its value, and when to pass it."""
    split = split_row(text, 0, dialect)
    row = text[: split[1]] if split else text
    if not dialect.escape and "\\" in row and "\\" not in dialect.delimiter:
        if dialect.quote and "\\" + dialect.quote in row:
            yield "escape", "\\", "a backslash escapes the quote after it"
        else:
            yield "escape", BACKSLASH, "it is a database dump"
    for quote in "\"'":
        if quote != dialect.quote and quote in row and quote not in dialect.delimiter:
            yield "quote", quote, "its fields are in such quotes"
    if dialect.quote and dialect.quote in row:
        yield "quote", "", "quotes in this file are ordinary text"
    if dialect.delimiter == " " or (dialect.delimiter == "\t" and "\t\t" in row):
        yield "delimiter", WHITESPACE, "its columns are aligned with blanks"
