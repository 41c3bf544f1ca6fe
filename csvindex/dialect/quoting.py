"""Whether a file's quotes are other than RFC 4180's: single ones, or none at all."""

import re

from csvindex.dialect.fields import closes_mid_field, quoted_fields
from csvindex.dialect.options import DEFAULT_QUOTE, WHITESPACE, Dialect
from csvindex.dialect.sample import Candidate, count_lines

# Values hold these delimiters too, so writers have to quote. The last one marks a file of one column.
_NEED_QUOTES = (",", ";", " ", WHITESPACE, "\x1f")
_ROWS_PER_QUOTED_TITLE = 20


def may_be_unquoted(text: str, start: int, dialect: Dialect) -> bool:
    """Whether the table from `start` on gives no sign that its writer quotes fields.

    A title or two may be in quotes as a part of the text. A writer quotes the names, a whole column, or what
    holds a quote.
    """
    if dialect.quote != DEFAULT_QUOTE or dialect.delimiter in _NEED_QUOTES:
        return False
    if '"' not in text:
        return True
    ends = re.escape(dialect.delimiter_marks) + r"\r\n"
    quoted = re.compile(rf'"(?<![^{ends}]")((?:[^"\\\r\n]|\\.|"")*+)"(?![^{ends}])').findall(text, start)
    if any('""' in field or '\\"' in field for field in quoted):
        return False
    if dialect.header and quoted_fields(text, start, dialect):
        return False
    return len(quoted) <= max(1, count_lines(text, len(text)) // _ROWS_PER_QUOTED_TITLE)


def is_unquoted_dump(text: str, candidate: Candidate) -> bool:
    """Whether a dump's quotes are text. A dump that does quote puts all its text but the nulls in quotes."""
    table, dialect = candidate.table, candidate.dialect
    if dialect.delimiter not in ("\t", "\x1f"):
        return may_be_unquoted(text, table[0].start, dialect)
    rows = table[1:] or table
    bare = [row for row in rows if not quoted_fields(row.text, 0, dialect)]
    has_quoted_names = len(quoted_fields(table[0].text, 0, dialect)) == candidate.width > 1
    return not has_quoted_names and (len(bare) == len(rows) or any("\\N" not in row.fields for row in bare))


def may_be_single_quoted(candidate: Candidate) -> bool:
    table = candidate.table
    return any("'" in row.text for row in table) and not any(
        quoted_fields(row.text, 0, candidate.dialect) for row in table
    )


def is_single_quoted(single: Candidate, double: Candidate) -> bool:
    """Whether the reading with single quotes is flawless, and mends something in that with double ones."""
    table, dialect = single.table, single.dialect
    if not table or not single.is_regular or single.doubt or (double.is_named and not single.is_named):
        return False
    if any(row.has_stray_quote or closes_mid_field(row.text, 0, dialect) for row in table):
        return False
    # An apostrophe that opens a quote by chance swallows lines, or leaves the sample unread.
    if sum(len(row.text) for row in single.rows) < sum(len(row.text) for row in double.rows):
        return False
    if any("\n" in row.text or "\r" in row.text for row in table):
        return False
    counts = [len(quoted_fields(row.text, 0, dialect)) for row in table]
    if dialect.header and counts[0] == single.width and (single.width > 1 or all(counts)):
        return True
    return sum(map(bool, counts)) > 1 and (not double.is_regular or double.first > single.first)
