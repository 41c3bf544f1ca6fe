"""Logs that name their fields in a remark: "#Fields: date time" from web servers, and "#fields" from Zeek."""

import re
from dataclasses import replace
from typing import NamedTuple

from csvindex.dialect.candidate import usual_width
from csvindex.dialect.fields import split_row
from csvindex.dialect.options import Dialect, ReadOptions
from csvindex.dialect.sample import Sample, first_rows, next_line

_DIRECTIVE = re.compile(
    r"(?:[\r\n]|#[^\r\n]*+[\r\n])*?(# ?fields(?::[ \t]*+|\t)([^\r\n]++))", re.IGNORECASE | re.ASCII
)
_NUM_ROWS = 16


class Directive(NamedTuple):
    text: str
    start: int
    end: int  # After its line break.
    dialect: Dialect
    names: tuple[str, ...]
    width: int  # That of the rows.
    warning: str | None = None


def find_directive(sample: Sample, base: Dialect, options: ReadOptions) -> Directive | None:
    """The first one among the "#" lines at the top, if the rows below it are a log's."""
    found = _DIRECTIVE.match(sample.text, sample.start)
    if not found or (found.end() >= len(sample.text) - 1 and not sample.is_whole):
        return None
    if options.skip_rows is not None and found.start(1) != sample.start:
        return None
    # Some logs separate the names with spaces or commas, and the values with tabs.
    listed = found[2].strip()
    separator = next(
        (mark for mark in (base.delimiter, "\t", ",") if mark.strip(" ") and mark in listed), None
    )
    names = tuple(name.strip() for name in listed.split(separator))
    end = next_line(sample.text, found.end())
    delimiters = ["\t"] * ("\t" in sample.text[end:]) + [separator or " ", " "]
    misfit = None
    for delimiter in [base.delimiter] if base.delimiter else dict.fromkeys(delimiters):
        quote = None if delimiter == "\t" and options.quote is None else base.quote
        dialect = replace(base, delimiter=delimiter, quote=quote, comment=base.comment or "#")
        rows = first_rows(sample._replace(start=end), dialect, _NUM_ROWS, may_have_titles=False)[0]
        if rows and _is_header(rows[0].text, dialect, names):
            return None
        width = usual_width(rows, len(names))
        if width == len(names) or (width > len(names) and all(row.reach <= len(names) for row in rows)):
            return Directive(found[1], found.start(1), end, dialect, names, width)
        is_log = {len(row.fields) for row in rows} == {width} != {1} and set(",;|").isdisjoint(rows[0].text)
        if is_log and not misfit:
            warning = (
                f"the header, {found[1][:8].strip()}, has {len(names):,} names, but the rows have {width:,} "
                "fields. The names are given from the left. Pass comment='#' and header= to name each"
            )
            misfit = Directive(found[1], found.start(1), end, dialect, names, width, warning)
    return misfit


def _is_header(line: str, dialect: Dialect, names: tuple[str, ...]) -> bool:
    """Then the remark only describes an ordinary header."""
    split = split_row(line, 0, dialect)
    return split is not None and 2 * len(set(names) & {field.strip() for field in split[0]}) >= len(names)
