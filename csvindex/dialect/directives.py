"""Logs that name their fields in a remark: "#Fields: date time" from web servers, and "#fields" from Zeek."""

import re
from collections.abc import Sequence
from dataclasses import replace

from csvindex.dialect.fields import quoted_fields, split_row
from csvindex.dialect.figures import heads_figures
from csvindex.dialect.names import loose
from csvindex.dialect.options import MISFIT, Dialect, Head, ReadOptions
from csvindex.dialect.sample import Row, Sample, count_lines, first_rows, next_line, usual_width
from csvindex.errors import phrase
from csvindex.regexes import regex

_DIRECTIVE = regex(
    r"[\r\n]*+(?:#[^\r\n]*+[\r\n]++)*?(# ?fields(?::[ \t]*+|([\t,;|]))([^\r\n]++))", re.IGNORECASE | re.ASCII
)
_LOG_LABELS = ("#separator", "#Software:", "#Version:")
_NUM_ROWS = 16
_NUM_QUOTED_LINES = 48


def head_of_log(
    sample: Sample, base: Dialect, options: ReadOptions, wanted: Sequence[str | int]
) -> Head | None:
    """What the first "#Fields" line among the "#" lines at the top says, if the rows below it are a log's.

    Its `data_start` is a position in the text. The caller fills in all that depends on the file's bytes.
    """
    found = _DIRECTIVE.match(sample.text, sample.start)
    if not found or (found.end() >= len(sample.text) - 1 and not sample.is_whole):
        return None
    if options.skip_rows is not None and found.start(1) != sample.start:
        return None
    # Some logs separate the names with spaces or commas, and the values with tabs.
    listed, marks = found[3].strip(), (base.delimiter, found[2] or "\t", ",")
    separator = next((mark for mark in marks if mark.strip(" ") and mark in listed), None)
    names = tuple(name.strip() for name in listed.split(separator))
    is_labelled = sample.text.startswith(_LOG_LABELS)
    if not is_labelled and (len(names) < 2 or found[2] not in (None, "\t")):
        return None  # Such as "# Fields: 12", or a header whose first name is "#fields".
    end = next_line(sample.text, found.end())
    delimiters = ["\t"] * ("\t" in sample.text[end:]) + [separator or " ", " "]
    base, misfit = replace(base, skip_rows=count_lines(sample.text, found.start(1))), None
    for delimiter in [base.delimiter] if base.delimiter else dict.fromkeys(delimiters):
        dialect = replace(base, delimiter=delimiter, comment=base.comment or "#")
        if options.quote is None and _has_literal_quotes(sample.text[end:], dialect, len(names)):
            dialect = replace(dialect, quote=None)
        rows = first_rows(sample._replace(start=end), dialect, _NUM_ROWS, may_have_titles=False)[0]
        if rows and (
            _holds_names(rows[0], names, wanted) or (not is_labelled and heads_figures(rows[0], rows[1:]))
        ):
            return None
        width = usual_width(rows, len(names))
        head = Head(dialect, names, end, 0, width=width, directive=found[1])
        if width == len(names) or (width > len(names) and all(row.reach <= len(names) for row in rows)):
            return head
        is_log = {len(row.fields) for row in rows} == {width} != {1} and set(",;|").isdisjoint(rows[0].text)
        if is_log and not misfit:
            warning = (
                f"the header, {found[1][:8].strip()}, has {len(names):,} {MISFIT} {width:,} fields. "
                + phrase("The names are given from the left. Pass `comment='#'` and `header` to name each")
            )
            misfit = replace(head, warning=warning)
    return misfit


def _has_literal_quotes(text: str, dialect: Dialect, width: int) -> bool:
    """Whether the log's quotes are only what clients sent. IIS writes "+" for a space, and quotes nothing.

    A server that does quote has quotes on most lines, or around values that would otherwise be split.
    """
    if dialect.delimiter != " " or '"' not in text:
        return dialect.delimiter in ("\t", " ")
    lines = [line for line in text.splitlines() if line and not line.startswith("#")]
    marked = [line for line in lines if '"' in line]
    quoted = [line for line in marked[:_NUM_QUOTED_LINES] if quoted_fields(line, 0, dialect)]
    if quoted and 2 * len(marked) > len(lines) and 2 * len(quoted) > min(len(lines), _NUM_QUOTED_LINES):
        return False
    splits = (split_row(line, 0, dialect) for line in quoted if line.count(" ") >= width)
    return not any(split and len(split[0]) == width for split in splits)


def _holds_names(row: Row, names: tuple[str, ...], wanted: Sequence[str | int]) -> bool:
    """Whether the row is an ordinary header, which the remark only describes. Its delimiter may differ."""
    fields = {loose(field.strip('"')) for field in (*row.fields, *re.split(r"[,;|\t]", row.text))} - {""}
    listed = set(map(loose, names))
    unlisted = {loose(name) for name in wanted if isinstance(name, str)} - listed
    return 2 * len(listed & fields) >= len(names) or not unlisted.isdisjoint(fields)
