"""Whether a table's first line is its header, or already data.

It is data if it is like the rows below it. But figures name columns too: years, days, positions and
measuring points do. Those stand in order, or are of another kind than the values below them.
Where the figures could be either, the likelier reading comes with a warning. Nothing tells a line of words
from names, so it is the header, with a warning only if its words or codes are like those below.
"""

import enum
import itertools
import re
from collections.abc import Sequence

from csvindex.dialect.fields import line_end
from csvindex.dialect.figures import (
    NUM_TYPED_COLUMNS,
    is_date_or_time,
    is_figure,
    is_null,
    is_year,
    values_in,
)
from csvindex.dialect.options import Dialect
from csvindex.dialect.sample import Row
from csvindex.regexes import regex

_NUMBER = regex(r"[-+]?\d++(?:[.,]\d++)?")
_HEX_CODE = regex(r"(?=.*\d)[0-9a-fA-F-]{16,}")
_ADDRESS = regex(r"[^@\s]++@[\w-]++\.[\w.-]++|[a-z]++://\S++")
_PERIOD = regex(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?")  # A month or a day, as in 203102.
_STATUS = regex(r"20[0-46]|30[1-478]|40[0-589]|41[03]|42[29]|50[0-4]")  # HTTP's common status codes.
_ROUND = regex(r"\d*[05]%?|0[.,]0*[125]|\d[.,][05]|2|4|8|16|32|64|128|256|512|1024")
_DIGIT = regex(r"\d")
_NUM_ROWS = 24
_NUM_SEARCHED_COLUMNS = 8
_MIN_ROWS_OF_ANOTHER_SIZE = 5
_MIN_ROWS_OUT_OF_ORDER = 8
_MAX_DIGITS_OF_A_NAME = 3


class FirstLine(enum.Enum):
    HEADER = enum.auto()
    DATA = enum.auto()
    LIKELY_DATA = enum.auto()
    EITHER = enum.auto()


def judge_first_line(table: Sequence[Row], text: str, dialect: Dialect) -> FirstLine:
    """`text` is the top of the file, of which `table` holds only the first rows."""
    top = table[0]
    # Files that were joined repeat their header, and that is no sign of data.
    below = [row for row in table[1 : _NUM_ROWS + 1] if row.fields != top.fields]
    below = [row for row in below if not row.is_hashed] or below
    below = [row for row in below if len(row.fields) > 1] or below  # A lone field is a footer or an end mark.
    figures: dict[int, list[str]] = {}  # The values below each figure, if they are figures too.
    texts: list[FirstLine | None] = []
    for column, field in enumerate(field.strip() for field in top.fields[:NUM_TYPED_COLUMNS]):
        if is_null(field):
            continue
        values = values_in(below, column)
        has_figures_below = 4 * sum(map(is_figure, values)) > 3 * len(values)
        if is_figure(field) and (has_figures_below or not values):
            figures[column] = list(filter(is_figure, values))
        elif has_figures_below:
            return FirstLine.HEADER
        else:
            texts.append(_judge_text(field, values))
    if FirstLine.DATA in texts:
        return FirstLine.EITHER if FirstLine.HEADER in texts else FirstLine.DATA
    if not figures:
        if FirstLine.HEADER in texts or not texts:
            return FirstLine.HEADER
        is_alike = FirstLine.EITHER in texts or _recurs(table, below) or _recurs_later(top, text, dialect)
        return FirstLine.EITHER if is_alike else FirstLine.HEADER
    verdict = _judge_figures(top, below, figures)
    if FirstLine.HEADER in texts:
        return FirstLine.EITHER if verdict is FirstLine.DATA else FirstLine.HEADER
    if verdict is FirstLine.DATA and _may_be_lone_name(table, figures, FirstLine.EITHER in texts):
        return FirstLine.LIKELY_DATA
    return FirstLine.EITHER if verdict is FirstLine.HEADER and FirstLine.EITHER in texts else verdict


def _recurs(table: Sequence[Row], below: Sequence[Row]) -> bool:
    """Whether the first line comes again as other rows do, or each of its words does in some column."""
    top = table[0]
    if any(row.fields == top.fields for row in table[1:]):
        # Files that were joined repeat their header, but not twice running, and seldom their rows.
        return table[1].fields == top.fields or len({row.text for row in below}) < len(below)
    values = {field for row in below for field in row.fields[:NUM_TYPED_COLUMNS]}
    return len(top.fields) > 1 and values.issuperset(top.fields)


def _recurs_later(top: Row, text: str, dialect: Dialect) -> bool:
    """Whether a word of the first line comes again in its column. Searching is cheaper than parsing."""
    delimiter, start = dialect.delimiter, top.end
    words = top.text.split(delimiter)
    if not 1 < len(words) == len(top.fields):
        return False
    line_break = text[start : start + 1]
    for column, word in enumerate(words[:_NUM_SEARCHED_COLUMNS]):
        before = delimiter if column else "\n"
        after = delimiter if column < len(words) - 1 else line_break
        if is_null(top.fields[column]) or (found := text.find(before + word + after, start)) < 0:
            continue
        line_start = text.rfind("\n", 0, found + 1) + 1
        others = text[line_start : line_end(text, line_start)].split(delimiter)
        if others != words and others[column : column + 1] == [word]:
            return True
    return False


def _judge_text(field: str, values: list[str]) -> FirstLine | None:
    """What one column of text suggests, if anything."""
    if not values:
        return None
    for pattern in (_HEX_CODE, _ADDRESS):
        if all(map(pattern.fullmatch, values)):
            if not pattern.fullmatch(field):
                return FirstLine.HEADER
            # Linked data names its columns by addresses, but those are on another site than its values.
            sites = {_site(value) for value in values}
            return FirstLine.EITHER if len(sites) == 1 and _site(field) not in sites else FirstLine.DATA
    if field in values:
        return FirstLine.EITHER
    if not all(map(_DIGIT.search, values)):
        return None
    shapes = set(map(_shape, values))
    if _shape(field) in shapes:
        is_long_code = sum(map(str.isdigit, field)) >= 5 and len(field) in map(len, values)
        return FirstLine.DATA if is_long_code and len(shapes) == 1 else FirstLine.EITHER
    return FirstLine.HEADER if len(values) > 1 and len(shapes) == 1 and "9" not in _shape(field) else None


def _site(address: str) -> str:
    return address.partition("://")[2].partition("/")[0]


def _shape(text: str) -> str:
    """The pattern of a text's letters and digits, such as "A-9" for "XY-204"."""
    return re.sub(r"\d+", "9", re.sub("[a-z]+", "a", re.sub("[A-Z]+", "A", text[:100])))


def _kind(figure: str) -> str:
    if is_date_or_time(figure):
        return "date"
    if figure.endswith("%"):
        return "percent"
    if _PERIOD.fullmatch(figure):
        return "period"
    return "year" if is_year(figure) else "int" if figure.lstrip("+-").isdigit() else "fraction"


def _judge_figures(top: Row, below: Sequence[Row], figures: dict[int, list[str]]) -> FirstLine:
    heads = [top.fields[column].strip() for column in figures]
    kinds, kinds_below = list(map(_kind, heads)), [set(map(_kind, values)) for values in figures.values()]
    pairs = [(kind, others) for kind, others in zip(kinds, kinds_below, strict=True) if others]
    if any(kind == "date" and "date" not in others for kind, others in pairs):
        return FirstLine.HEADER
    is_unlike = all(kind not in others for kind, others in pairs)
    if set(kinds) == {"year"}:
        is_mostly_years = all(2 * sum(map(is_year, values)) > len(values) for values in figures.values())
        if not is_mostly_years:
            is_in_range = all(any(len(value) == 4 for value in values) for values in figures.values())
            is_plain = len(heads) > 1 or (is_unlike and not is_in_range)
            return FirstLine.HEADER if is_plain else FirstLine.EITHER
        if _may_name_years(top, heads):
            return FirstLine.EITHER
    numbers = _numbers(heads)
    is_count = bool(numbers) and numbers[0] in (0, 1) and _steps(numbers) <= {1} and set(kinds) == {"int"}
    if is_count and len(heads) > 1:  # pandas numbers the columns that have no names.
        first_column = _numbers([heads[0], *next(iter(figures.values()))])
        if numbers[0] == 1 and len(first_column) > 2 and len(_steps(first_column)) == 1:
            return FirstLine.DATA  # The line starts a count that runs down the file.
        is_index_head = top.fields[0] == "" or (numbers[0] == 0 and len(heads) > 2)
        return FirstLine.HEADER if (is_unlike and pairs) or is_index_head else FirstLine.EITHER
    if not pairs:
        return FirstLine.DATA if {"date", "fraction"} & set(kinds) else FirstLine.EITHER
    if is_count and heads == ["0"] and (is_unlike or top.fields[0] == "") and len(top.fields) <= 2:
        return FirstLine.EITHER
    if _may_be_labels(top, below, figures, is_unlike) or _is_scale(top, below, list(figures), is_unlike):
        return FirstLine.EITHER
    return FirstLine.DATA


def _may_be_lone_name(table: Sequence[Row], figures: dict[int, list[str]], is_alike: bool) -> bool:
    """Whether only one short figure, at the end of the line, says that it is data.

    `is_alike` tells that a word of the line is like those below it too.
    """
    (column, values), *others = figures.items()
    head = table[0].fields[column].strip()
    if others or column != table[0].reach - 1 or len(_DIGIT.findall(head)) > _MAX_DIGITS_OF_A_NAME:
        return False
    numbers = _numbers([head, *values])
    if len(numbers) > 2 and _steps(numbers) == {1}:  # The line starts a count that runs down the file.
        return False
    if len(table) > _NUM_ROWS:  # pandas calls a series without a name "0", however long it is.
        return head == "0" and column < 2 and not is_alike
    return not _are_statuses([head, *values])


def _may_name_years(top: Row, years: list[str]) -> bool:
    """Years that name columns end the line, or there are several that are in order or close together."""
    if len(years) == 1:
        return top.fields[top.reach - 1].strip() == years[0]
    numbers = _numbers(years)
    is_ordered = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    return len(set(years)) == len(years) and (is_ordered or max(numbers) - min(numbers) <= len(years))


def _may_be_labels(top: Row, below: Sequence[Row], figures: dict[int, list[str]], is_unlike: bool) -> bool:
    """Whether figures that are in no order could still name the columns."""
    heads = [top.fields[column].strip() for column in figures]
    if len(set(heads)) == len(heads):
        if is_unlike and (len(heads) > 2 or {"percent", "period"}.issuperset(map(_kind, heads))):
            return True
        if _stand_out(top, below, heads, list(figures.values()), is_unlike):
            return True
    if not top.fields[0] and len(heads) == len(top.fields) - 1:  # The corner of a matrix.
        return all(row.fields[0] for row in below)
    if heads == ["0"] and top.fields[-1] == "0":  # pandas calls a series without a name "0".
        return {"0", "1"}.isdisjoint(*figures.values())
    return False


def _stand_out(
    top: Row, below: Sequence[Row], heads: list[str], columns: list[list[str]], is_unlike: bool
) -> bool:
    """Whether the figures at the end of the first line look chosen, as names are, and those below do not."""
    if top.fields[top.reach - 1].strip() != heads[-1]:
        return False
    has_label = len(heads) < top.reach and not is_figure(top.fields[0])
    if has_label and (is_unlike or _differs_in_case(top.fields[0], values_in(below, 0))):
        return True
    rows = list(zip(*columns, strict=False))
    for look_chosen in (_are_statuses, _are_round_and_rising):
        if look_chosen(heads) and 2 * sum(map(look_chosen, rows)) <= len(rows):
            return True
    if len(rows) * len(heads) < _MIN_ROWS_OF_ANOTHER_SIZE:
        return False
    return all(_size(head) not in map(_size, values) for head, values in zip(heads, columns, strict=True))


def _differs_in_case(label: str, values: list[str]) -> bool:
    return label[:1].isalpha() and {value[0].isupper() for value in values} == {label[0].islower()}


def _are_statuses(figures: Sequence[str]) -> bool:
    return all(map(_STATUS.fullmatch, figures))


def _are_round_and_rising(figures: Sequence[str]) -> bool:
    """Sizes, doses and percentiles that name columns are like that."""
    steps = _steps(_numbers([figure.removesuffix("%") for figure in figures]))
    if not steps or min(steps) <= 0 or len(set(map(_kind, figures))) > 1:
        return False
    return all(map(_ROUND.fullmatch, figures)) or steps in ({1}, {2})


def _size(figure: str) -> tuple[str, int]:
    kind = _kind(figure)
    return (kind, 0) if kind not in ("int", "year") else ("int", len(figure.lstrip("+-")))


def _is_scale(top: Row, below: Sequence[Row], columns: list[int], is_unlike: bool) -> bool:
    """Whether the figures rise or fall from column to column as those of the rows below do not."""
    steps = _steps(_numbers([top.fields[column] for column in columns]))
    if not steps or not (min(steps) > 0 or max(steps) < 0):
        return False
    if is_unlike:
        return True
    rows = [_numbers([row.fields[column] for column in columns]) for row in below if row.reach > columns[-1]]
    if len(steps) == 1 and len(columns) > 2:
        return all(_steps(row) != steps for row in rows)
    is_labelled = (
        columns[0] > 0 and min(steps) > 0 and all(top.fields[at].strip().isdigit() for at in columns)
    )
    if len(columns) < 4 and not is_labelled and sum(map(bool, rows)) < _MIN_ROWS_OUT_OF_ORDER:
        return False  # So few figures can be in order by chance.
    return not any(all(step * min(steps) > 0 for step in _steps(row)) for row in rows if row)


def _numbers(figures: list[str]) -> list[float]:
    """The figures' values, or an empty list unless all are plain numbers."""
    are_plain = all(_NUMBER.fullmatch(figure.strip()) for figure in figures)
    return [float(figure.replace(",", ".")) for figure in figures] if are_plain else []


def _steps(numbers: list[float]) -> set[float]:
    return {round(after - before, 9) for before, after in itertools.pairwise(numbers)}
