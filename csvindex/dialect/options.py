"""What a file's dialect is, and what the user may say about it."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from csvindex.dialect.encodings import canonical_encoding
from csvindex.errors import OptionError, OptionTypeError, check_choice, option, phrase
from csvindex.records import record
from csvindex.regexes import regex

DEFAULT_MAX_ROW_BYTES = 64 << 20
MISFIT = "names, but the rows have"  # A warning with these words covers the fields without a name.
MAX_COLUMNS = 1_000_000
MAX_COMMENT_LENGTH = 8
MAX_DELIMITER_LENGTH = 8
DEFAULT_QUOTE = '"'
FIRST_ONLY = "first"  # As `header`: only the first of many files has one.
WHITESPACE = "whitespace"  # As a delimiter: any run of spaces and tabs.
BACKSLASH = "backslash"  # As an escape: that of database dumps, in which \n is a line break.


@record()
class ReadOptions:
    """The read options as the user gave them. None means "detect it" or "the default"."""

    delimiter: str | None = None
    quote: str | None = None
    escape: str | None = None
    encoding: str | None = None
    header: bool | Sequence[str] | None = None
    skip_rows: int | None = None
    comment: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    on_bad_row: str = "warn"
    max_row_bytes: int = DEFAULT_MAX_ROW_BYTES
    null_values: tuple[str, ...] | None = None


class ReadArguments(TypedDict, total=False):
    """The read options as keyword arguments."""

    delimiter: str | None
    quote: str | None
    escape: str | None
    encoding: str | None
    header: bool | Sequence[str] | None
    skip_rows: int | None
    comment: str | None
    decimal: str | None
    date_format: str | None
    null_values: Sequence[str] | None
    on_bad_row: str | None
    max_row_bytes: int | None


@dataclass(frozen=True)
class Dialect:
    """How a file is read: the options that were given, and what was detected for the rest."""

    delimiter: str
    quote: str | None
    escape: str | None
    encoding: str  # A Python codec that leaves BOMs alone, such as "utf-8" or "utf-16-le".
    header: bool  # Whether the file has a header row.
    skip_rows: int  # The number of lines above the header.
    comment: str | None
    space_after_delimiter: bool

    @property
    def delimiter_marks(self) -> str:
        """The characters that a delimiter is made of."""
        return " \t" if self.delimiter == WHITESPACE else self.delimiter

    @property
    def escape_mark(self) -> str | None:
        """The escape character itself."""
        return "\\" if self.escape == BACKSLASH else self.escape


@record()
class Head:
    """What the top of a file says."""

    dialect: Dialect
    columns: tuple[str, ...]
    data_start: int  # The byte after the header row's line end, or after the skipped lines without a header.
    settled_at: int  # Once the file is this long, appending to it cannot change any of the above.
    has_invalid_text: bool = False  # Whether the sample held bytes that the encoding does not allow.
    warning: str | None = None  # How the first rows may be misread.
    width: int = 0  # The usual number of fields in a row. Release 0.1.0 did not record it.
    directive: str | None = None  # The line of a log that names its fields, such as "#Fields: date time".
    may_be_unquoted: bool = False  # Whether later rows may yet show that quotes are ordinary text.

    @property
    def num_trailing(self) -> int:
        """How many fields at the end of a usual row have no name, and come from trailing delimiters."""
        return 0 if MISFIT in (self.warning or "") else max(0, self.width - len(self.columns))


_OPTION_NAMES = tuple(field.name for field in fields(ReadOptions))
_TEXT_OPTIONS = ("delimiter", "quote", "escape", "encoding", "comment", "decimal", "date_format")
_NAMED_MARKS = {("delimiter", WHITESPACE): " \t", ("escape", BACKSLASH): "\\"}
_MARK_RULES = {
    "quote": "one ASCII character other than a line break",
    "delimiter": f"1 to {MAX_DELIMITER_LENGTH} ASCII characters without a line break, or 'whitespace'",
    "escape": "one ASCII character other than a line break, or 'backslash'",
}
_SPELLED_OUT = regex(r"[A-Za-z]{3,}|.*\\[\w|].*| [+*]|\[.+\][+*]")


def read_options(**given: Any) -> ReadOptions:
    """Check the user's read options. None means that an option was not given."""
    for name in given:
        if name not in _OPTION_NAMES:
            raise _unknown_option(name)
    given = {name: value for name, value in given.items() if value is not None}
    for name in _TEXT_OPTIONS:
        if not isinstance(given.get(name, ""), str):
            raise OptionTypeError(option(name, given[name]) + " is not text. Pass a str.")
    _check_marks(given)
    if "comment" in given and not _is_mark(given["comment"], MAX_COMMENT_LENGTH):
        remedy = f"Pass 1 to {MAX_COMMENT_LENGTH} ASCII characters without a line break."
        raise OptionError(option("comment", given["comment"]) + f" cannot be used. {remedy}")
    if "decimal" in given:
        check_choice("decimal", given["decimal"], (".", ","))
    if "on_bad_row" in given:
        check_choice("on_bad_row", given["on_bad_row"], ("warn", "error", "strict", "skip"))
    if "null_values" in given:
        given["null_values"] = _checked_null_values(given["null_values"])
    if "encoding" in given:
        given["encoding"] = canonical_encoding(given["encoding"])
    if "header" in given:
        given["header"] = _checked_header(given["header"])
    for name, least in (("skip_rows", 0), ("max_row_bytes", 1)):
        if name in given:
            given[name] = _checked_count(name, given[name], least)
    return ReadOptions(**given)


def _unknown_option(name: str) -> OptionTypeError:
    # What pandas, Polars and the csv module call them, where spelling alone would mislead.
    elsewhere = {"sep": "delimiter", "separator": "delimiter", "names": "header", "charset": "encoding"}
    import difflib  # Only a mistake waits for it.

    nearest = elsewhere.get(name) or difflib.get_close_matches(name, _OPTION_NAMES, 1, 0)[0]
    return OptionTypeError(
        f"there is no option {name!r}; the nearest is {nearest!r}. "
        f"The read options are {', '.join(_OPTION_NAMES)}."
    )


def _check_marks(given: dict[str, Any]) -> None:
    """The scanner compares bytes, so the marks are ASCII, and no character has two roles."""
    roles: dict[str, str] = {}
    for name in ("quote", "delimiter", "escape"):
        mark = given.get(name, DEFAULT_QUOTE if name == "quote" else None)
        if mark is None or (name == "quote" and not mark):
            continue
        characters = _NAMED_MARKS.get((name, mark))
        most = MAX_DELIMITER_LENGTH if name == "delimiter" else 1
        if not characters and not _is_mark(mark, most):
            raise OptionError(option(name, mark) + f" cannot be used. Pass {_MARK_RULES[name]}.")
        if name == "delimiter" and not characters and _SPELLED_OUT.fullmatch(mark):
            raise OptionError(
                option("delimiter", mark)
                + " is taken letter for letter, not as a name, an escape or a pattern. Pass the characters "
                "themselves, or 'whitespace' for any run of spaces and tabs."
            )
        if role := next(filter(None, map(roles.get, characters or mark)), None):
            remedy = phrase("`quote=''` switches quoting off, and doubled quotes need no escape.")
            raise OptionError(option(name, mark) + f" is also the {role}. Make them differ; " + remedy)
        roles |= dict.fromkeys(characters or mark, name)


def _is_mark(text: str, most_characters: int) -> bool:
    return 1 <= len(text) <= most_characters and text.isascii() and set(text).isdisjoint("\r\n")


def _checked_header(header: object) -> bool | tuple[str, ...]:
    if isinstance(header, bool):
        return header
    if not isinstance(header, list | tuple) or not all(isinstance(name, str) for name in header):
        remedy = phrase("Pass True, False or a list of names; `skip_rows` says which line the header is on.")
        raise OptionTypeError(option("header", header) + " cannot be used. " + remedy)
    if not 1 <= len(header) <= MAX_COLUMNS:
        raise OptionError(
            phrase("`header` has {:,} names. Pass 1 to {:,}, or False.", len(header), MAX_COLUMNS)
        )
    return tuple(header)


def _checked_null_values(given: object) -> tuple[str, ...] | None:
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple | set | frozenset) or not all(
        isinstance(one, str) for one in texts
    ):
        raise OptionTypeError(
            option("null_values", given) + " cannot be used. Pass a list of texts, such as ['.', '-999']."
        )
    return tuple(sorted(set(texts))) or None


def _checked_count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise OptionTypeError(option(name, value) + " is not a whole number. Pass an int.")
    count = operator.index(value)
    if count < least:
        raise OptionError(option(name, count) + f" is too small. Pass {least} or more.")
    return count
