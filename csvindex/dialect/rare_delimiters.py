"""Delimiters other than the usual four: Ctrl-A, "::", "||", other punctuation, spaces and aligned columns.

Most of them also stand inside ordinary values, so even rows alone do not prove one. It takes a wanted name,
a wanted position that the file would otherwise lack, or a table with columns of figures.
Where one is only likely, the file stays one column, with a warning. Without a header any of them is a guess,
and warns too.
"""

import re
from collections.abc import Callable

from csvindex.dialect.figures import figure_columns, has_figures, is_date_or_time, is_figure, values_in
from csvindex.dialect.misreads import guessed_split
from csvindex.dialect.options import MAX_DELIMITER_LENGTH, WHITESPACE
from csvindex.dialect.sample import Candidate, Row
from csvindex.errors import phrase
from csvindex.regexes import regex

_PUNCTUATION = regex(r"[\x01-\x08\x1c-\x1e]|[|:#~^*!=$&<>@]++(?!/)")
_VALUE_WITH_MARKS = regex(
    r"""
    (?: [ T/[](?:\d{4}:)?\d\d?:\d\d(?::\d\d)? | ^\d\d:\d\d:\d\d(?=[ .]) )  # A time,
    (?:\.\d++)? (?:[ ]?[-+]\d\d:\d\d)?                                   # with any fraction and zone.
    | \d\.\d{1,3}\.\d{1,3}\.\d{1,3}:\d++                                 # An address with its port.
    | (?<!\S)(?=\S*[a-f]) [\da-f]{2,4}(?::[\da-f]{0,4}){2,7} (?=[ ])     # An IPv6 or a hardware address.
    | (?: :// | \?\w++= ) [\w.~:/?#@!$&=*%+-]++                          # A URL, or its query.
    """,
    re.MULTILINE | re.VERBOSE,
)
# A row with a line break before its first delimiter, which is in quoted text or in a time: 08:00:07,123 INFO.
_CUT_VALUE = regex(r'(?:[^"\n]*+"[^"\n]*+")*+[^"\n]* "[^"\n]*+\n|.*:\d\d:\d\d\n,\d{3}[] :|]')
_SYMBOL = regex(r"[A-Za-z]\d*+|\w*_\w*+")  # A name such as "x1" or "user_id" is no word of a phrase.
_GROUPED_NUMBER = regex(r"[-+]?\d{1,3}(?: \d{3})++(?:\.\d++)?")
_GAP = regex(r"[ \t]++")
_MAX_MARKS = 4
_PROBE_LENGTH = 4096


def with_rare_delimiter(
    usual: Candidate,
    read: Callable[[str], Candidate],
    last_position: int,
    *,
    has_names: bool,
    needs_columns: bool,
) -> Candidate:
    """A better reading than the `usual` one, if there is one. `read` tries one delimiter."""
    if not usual.rows or (usual.is_named and usual.width == 1):
        return usual
    num_rows = len(usual.rows) - sum(row.is_hashed for row in usual.rows[: usual.first])
    is_even = not usual.doubt and 4 * usual.num_agreeing >= 3 * num_rows
    is_sound = usual.width > 1 and (usual.is_named or (not has_names and is_even and not cuts_values(usual)))
    suspected = None
    for delimiter, is_weak in _delimiters(usual):
        if is_sound and not _is_never_text(delimiter) and (delimiter != "::" or usual.is_named):
            continue
        other = read(delimiter)
        if not _is_table(other, usual) or (usual.is_named and not other.is_named):
            continue
        if other.width <= last_position < usual.width or _is_inside_values(other, read):
            continue
        if _may_be_empty_columns(other, usual):
            return _with_warning(usual, other) if 0 < last_position < other.width else usual
        if not other.is_named and _is_inside_names(other, usual):
            continue
        if other.is_named or _is_never_text(delimiter):
            return other
        if has_names or other.doubt or (is_sound and usual.dialect.delimiter in other.table[0].fields[0]):
            continue
        is_needed = needs_columns and not is_sound and not _is_even_and_reaches(usual, last_position)
        if is_needed and last_position < other.width:
            return _with_split_warning(other) if is_weak else other
        if _is_evident(other):
            return _with_split_warning(other) if usual.width == 1 and _may_be_one_column(other) else other
        is_better = not suspected or (other.width > suspected.width and not is_weak)
        if is_better and not is_sound and _is_likely(other):
            suspected = other
    return usual if suspected is None else _with_warning(usual, suspected)


def cuts_values(candidate: Candidate) -> bool:
    """Whether the first delimiter stands inside a value, in the first row that has one and in most others."""
    joint = "\n" + candidate.dialect.delimiter
    cuts = [bool(_CUT_VALUE.match(joint.join(row.fields[:2]))) for row in candidate.table if row.reach > 1]
    return 2 * sum(cuts) > len(cuts) and cuts[0]


def _with_warning(usual: Candidate, suspected: Candidate) -> Candidate:
    mark, own = suspected.dialect.delimiter, usual.dialect.delimiter if usual.width > 1 else "\t"
    sign = f"each of the first lines has {suspected.width} fields if {mark!r} separates them"
    remedy = phrase("Pass `delimiter={}` to split them, or `delimiter={}` not to", mark, own)
    return usual._replace(warning=f"{sign}, but they are not split there. " + remedy)


def _with_split_warning(split: Candidate) -> Candidate:
    return split._replace(warning=guessed_split(split.dialect.delimiter, split.width))


def _may_be_one_column(candidate: Candidate) -> bool:
    """Whether the marks could be a part of the values, as in "std::io::read" or "oak  4"."""
    if candidate.dialect.delimiter == "::":
        return not _number_columns(candidate)
    if not _is_aligned(candidate) or _is_spaced_evidently(candidate, len(_number_columns(candidate))):
        return False
    # Columns that were aligned are padded to their widths, so their gaps differ from row to row.
    return len({tuple(_GAP.findall(row.text)) for row in candidate.table}) == 1


def _delimiters(usual: Candidate) -> list[tuple[str, bool]]:
    """The possible delimiters in the first and last rows, and whether each is weak evidence.

    Those least likely to be text come first. A weak one also stands inside a time, an address or a URL.
    """
    rows = [row for row in usual.rows if not row.is_hashed] or usual.rows
    text = "\n".join(row.text[:_PROBE_LENGTH] for row in (rows[0], usual.table[0], rows[-1]))
    # A run of "||||" is two delimiters around an empty field, so shorter runs come first.
    runs = sorted(
        set(_PUNCTUATION.findall(_VALUE_WITH_MARKS.sub(" ", text))),
        key=lambda run: (not _is_never_text(run), len(run) == 1, len(run), run),
    )
    taken = {usual.dialect.quote, usual.dialect.escape_mark}
    marks = [
        run for run in runs if len(run) <= MAX_DELIMITER_LENGTH and run not in "|@" and taken.isdisjoint(run)
    ][:_MAX_MARKS]
    if " " in text and " " not in taken:
        is_aligned = any(re.search(r"^ | $|  |\t", row.text) for row in rows)
        marks += (WHITESPACE, " ") if is_aligned else (" ",)
    inside = _PUNCTUATION.findall("\n".join(_VALUE_WITH_MARKS.findall(text)))
    return sorted(((mark, mark in inside) for mark in marks), key=lambda pair: pair[1])


def _is_never_text(delimiter: str) -> bool:
    return delimiter < " " or (len(delimiter) > 1 and "|" in delimiter and delimiter == delimiter[::-1])


def _is_table(other: Candidate, usual: Candidate) -> bool:
    if other.width < 2:
        return False
    top, *below = other.table
    if top.start > usual.table[0].start and not (other.is_named or _has_names_above_figures(other)):
        skipped = other.rows[: other.first]
        if not all(row.is_hashed for row in skipped):
            return False
    if other.dialect.delimiter == " " and other.dialect.header and "" in top.fields[: top.reach]:
        return False
    if _leaves_bars(other, other.table if usual.is_regular else [top]):
        return False
    num_rows = 1 + sum(not row.is_hashed for row in below)
    if other.is_named or other.dialect.delimiter < " ":
        return 2 * other.num_agreeing > num_rows
    return 10 * other.num_agreeing >= 9 * num_rows and (
        bool(below) or _is_never_text(other.dialect.delimiter)
    )


def _is_inside_values(other: Candidate, read: Callable[[str], Candidate]) -> bool:
    """Whether a usual delimiter also gives even rows, and only that one gives a column of numbers."""
    if other.is_named or other.dialect.delimiter in (" ", WHITESPACE) or _number_columns(other):
        return False
    rivals = (read(mark) for mark in ",;\t" if mark in other.table[0].text)
    return any(rival.is_regular and not rival.first and _number_columns(rival) for rival in rivals)


def _is_even_and_reaches(usual: Candidate, position: int) -> bool:
    return usual.width > max(1, position) and len(usual.table) > 1 and usual.is_regular and not usual.doubt


def _is_inside_names(other: Candidate, usual: Candidate) -> bool:
    """Whether the usual delimiter already makes an even table under the same line of names."""
    top, delimiter = usual.table[0], other.dialect.delimiter
    if not _is_even_and_reaches(usual, 1) or (top.start != other.table[0].start and not other.doubt):
        return False
    if delimiter < " " or (_is_never_text(delimiter) and usual.dialect.delimiter in delimiter):
        return False
    return usual.dialect.header and not has_figures(other.table[0])


def _may_be_empty_columns(other: Candidate, usual: Candidate) -> bool:
    """Whether doubled bars could as well be single ones around empty fields.

    One column without a name is common, but a header does not leave every second name out.
    """
    if (other.dialect.delimiter, usual.dialect.delimiter) != ("||", "|") or not usual.is_regular:
        return False
    if other.doubt or other.is_named > usual.is_named:
        return False
    return other.width == 2 or not other.dialect.header


def _leaves_bars(candidate: Candidate, rows: list[Row]) -> bool:
    """Whether single bars stand beside the doubled ones, which then only enclose an empty field."""
    is_of_bars = not candidate.dialect.delimiter.strip("|")
    return is_of_bars and any("|" in field for row in rows for field in row.fields)


def _is_aligned(candidate: Candidate) -> bool:
    num_padded = sum("  " in row.text for row in candidate.table)
    return candidate.dialect.delimiter == WHITESPACE and 2 * num_padded > len(candidate.table)


def _number_columns(candidate: Candidate) -> list[int]:
    below = [row for row in candidate.table[1:] if not row.is_hashed]
    columns = figure_columns(below, candidate.width)
    return [column for column in columns if not any(map(is_date_or_time, values_in(below, column)))]


def _has_names_above_figures(candidate: Candidate) -> bool:
    is_header = candidate.dialect.header and not has_figures(candidate.table[0])
    return is_header and candidate.width > 2 and bool(_number_columns(candidate))


def _is_evident(candidate: Candidate) -> bool:
    delimiter, numbers = candidate.dialect.delimiter, _number_columns(candidate)
    if delimiter == "::":
        return candidate.width > 2 and (bool(numbers) or not has_figures(candidate.table[0]))
    if _is_aligned(candidate) and (numbers or candidate.width > 2):
        return True
    if delimiter in (" ", WHITESPACE):
        return _is_spaced_evidently(candidate, len(numbers))
    # Numbers alone could be one value, such as the time 1:20:05 or the size 2*4*8.
    return len(numbers) < candidate.width and _has_names_above_figures(candidate)


def _is_spaced_evidently(candidate: Candidate, num_numbers: int) -> bool:
    """Whether the lines are unlike one column of phrases, such as "Pixel 8 Pro" under "Phone Model Name"."""
    top, *below = candidate.table
    # Whole numbers could be one figure in groups, such as a telephone number.
    has_decimals = any("." in row.text and not _GROUPED_NUMBER.fullmatch(row.text) for row in below)
    is_all_numbers = num_numbers == candidate.width
    if has_figures(top):
        return is_all_numbers and has_decimals and all(map(is_figure, top.fields))
    if not is_all_numbers and not _has_names_above_figures(candidate):
        return False
    num_symbols = sum(_SYMBOL.fullmatch(name) is not None for name in top.fields)
    return 2 * num_symbols > candidate.width or (num_numbers > 2 and has_decimals)


def _is_likely(candidate: Candidate) -> bool:
    if candidate.dialect.delimiter in (" ", WHITESPACE):
        is_long = candidate.width > 2 and len(candidate.table) > 8
        return is_long or _is_aligned(candidate) or bool(_number_columns(candidate))
    return not all(is_figure(row.text) for row in candidate.table[1:])
