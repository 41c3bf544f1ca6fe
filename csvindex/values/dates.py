"""Date cells as days since 1970-01-01. `cells.py` names the statuses."""

from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes, Int64s, load_word
from csvindex.values.cells import (
    BAD,
    COLON,
    COMMA,
    MINUS,
    NULL,
    OK,
    PLUS,
    POINT,
    SLASH,
    SPACE,
    UNREAD,
    ZERO,
    Statuses,
    Values,
    byte_at,
    is_null,
    is_word,
    lower_case,
    non_digits,
    read_digits,
    room_for,
    skip,
    trim,
    word_of,
)
from csvindex.values.date_format import read_formatted, steps_of
from csvindex.values.gregorian import NO_DATE, days_since_1970, read_month_name
from csvindex.values.nulls import with_nulls_emptied
from csvindex.values.spelling import Evidence, Spelling

_ISO_HEAD, _ISO_TAIL, _ISO_DASHES = word_of("0000-00-"), word_of("00"), 0xFF0000FF00000000 - 2**64
_LETTER_T, _LETTER_Z, _AM, _UTC = map(word_of, ("t", "z", "am", "utc"))
_NAME = -1  # This stands for the number of digits where a field is a month's name.
_DAY_FIRST_ONLY, _MONTH_FIRST_ONLY = int(Evidence.DAY_FIRST_ONLY), int(Evidence.MONTH_FIRST_ONLY)
_AMBIGUOUS_DATE, _SHORT_YEAR = int(Evidence.AMBIGUOUS_DATE), int(Evidence.SHORT_YEAR)


def plain_dates(cells: Spans) -> tuple[Int64s, Statuses, int]:
    """The days, the statuses and their OR. A cell that is not like 2024-01-31 stays UNREAD."""
    days, statuses = room_for(cells)
    return days, statuses, _read_iso_dates(cells, days, statuses)


def parse_dates(cells: Spans, spelling: Spelling) -> Values:
    """There is no evidence under a `date_format`, which leaves nothing to settle."""
    cells = with_nulls_emptied(cells, spelling)
    if spelling.date_format is not None:
        days, statuses = room_for(cells)
        seen, _ = read_formatted(cells, steps_of(spelling.date_format), False, days, statuses)
        return Values(days, statuses, seen, Evidence(0))
    days, statuses, seen = plain_dates(cells)
    evidence = 0
    if seen & UNREAD:
        also_seen, evidence = _read_other_dates(cells, spelling.day_first, days, statuses)
        seen = seen & ~UNREAD | also_seen
    return Values(days, statuses, seen, Evidence(evidence))


@kernel
def _read_iso_dates(cells: Spans, days: Int64s, statuses: Statuses) -> int:
    """Read empty cells and those like 1996-03-13, leaving the rest UNREAD. Returns the OR of the statuses."""
    seen = 0
    for cell in range(len(days)):
        start = cells.starts[cell]
        length = cells.ends[cell] - start
        found = iso_days(cells.data, start) if length == 10 else NO_DATE
        status = OK if found != NO_DATE else UNREAD if length else NULL
        days[cell] = found if status == OK else 0
        statuses[cell] = status
        seen |= status
    return seen


@kernel
def _read_other_dates(cells: Spans, day_first: bool, days: Int64s, statuses: Statuses) -> tuple[int, int]:
    """Read the UNREAD cells. Returns their statuses and evidence."""
    seen = evidence = 0
    for cell in range(len(days)):
        if statuses[cell] != UNREAD:
            continue
        start, end = trim(cells.data, cells.starts[cell], cells.ends[cell])
        year, month, day, may_swap, position = read_date(cells.data, start, end)
        found = NO_DATE
        if year == NO_DATE:
            if position == end or _starts_time(cells.data, position, end):
                evidence |= _SHORT_YEAR
        elif position == end or _is_midnight(cells.data, position, end):
            found, shown = days_in_order(year, month, day, may_swap, day_first)
            evidence |= shown
        status = OK if found != NO_DATE else NULL if is_null(cells.data, start, end) else BAD
        days[cell] = found if status == OK else 0
        statuses[cell] = status
        seen |= status
    return seen, evidence


@helper
def iso_days(data: Bytes, start: int) -> int:
    """The days of the ten bytes at `start`, or NO_DATE unless they are a date like 1996-03-13."""
    head = load_word(data, start) ^ _ISO_HEAD
    tail = (load_word(data, start + 8) ^ _ISO_TAIL) & 0xFFFF
    if non_digits(head) | non_digits(tail) | head & _ISO_DASHES:
        return NO_DATE
    pairs = head * 10 + (head >> 8)  # Each byte now holds the two digits that start there.
    year = (pairs & 0xFF) * 100 + (pairs >> 16 & 0xFF)
    return days_since_1970(year, pairs >> 40 & 0xFF, (tail & 0xFF) * 10 + (tail >> 8))


@helper
def days_in_order(year: int, month: int, day: int, may_swap: bool, day_first: bool) -> tuple[int, int]:
    """The days of what `read_date` gave, and what it shows of the order of day and month."""
    found = days_since_1970(year, month, day)
    swapped = days_since_1970(year, day, month) if may_swap else found
    if swapped == found:
        return found, 0
    shown = (
        _DAY_FIRST_ONLY if found == NO_DATE else _MONTH_FIRST_ONLY if swapped == NO_DATE else _AMBIGUOUS_DATE
    )
    return swapped if day_first else found, shown


@helper
def _read_field(data: Bytes, position: int, end: int) -> tuple[int, int, int]:
    """A field's value, its number of digits or _NAME, and its end."""
    value, num_digits = read_digits(data, position, end)
    if num_digits:
        return value, num_digits, position + num_digits
    month, position = read_month_name(data, position, end)
    return month, _NAME if month else 0, position


@helper
def _read_gap(data: Bytes, position: int, end: int) -> tuple[int, int]:
    """The punctuation between two fields, or 0, and the start of the next."""
    byte = byte_at(data, position, end)
    is_punctuation = byte in (MINUS, SLASH, POINT, COMMA)
    return byte * is_punctuation, skip(data, position + is_punctuation, end, SPACE)


@helper
def read_date(data: Bytes, position: int, end: int) -> tuple[int, int, int, bool, int]:
    """Year, month, day, whether the last two could be the other way round, and the end of the date.

    The year is 0 for what is not a date, and NO_DATE for one with a two-digit year.
    """
    first, first_width, position = _read_field(data, position, end)
    if first_width == 8:
        return first // 10_000, first // 100 % 100, first % 100, False, position
    first_gap, position = _read_gap(data, position, end)
    second, second_width, position = _read_field(data, position, end)
    second_gap, position = _read_gap(data, position, end)
    third, third_width = read_digits(data, position, end)
    position += third_width

    is_numeric = 1 <= second_width <= 2 and first_gap == second_gap and first_gap in (MINUS, SLASH, POINT)
    if first_width == 4 and 1 <= third_width <= 2 and (is_numeric or second_width == _NAME):
        return first, second, third, False, position
    if 1 <= first_width <= 2 and second_width == _NAME:
        month, day, may_swap = second, first, False
    elif (first_width == _NAME and 1 <= second_width <= 2) or (1 <= first_width <= 2 and is_numeric):
        month, day, may_swap = first, second, first_width != _NAME
    else:
        return 0, 0, 0, False, position
    if third_width == 2 and 1 <= min(month, day) <= 12:
        return NO_DATE, 0, 0, False, position
    return third if third_width == 4 else 0, month, day, may_swap, position


@helper
def _starts_time(data: Bytes, position: int, end: int) -> bool:
    byte = byte_at(data, position, end)
    return byte == SPACE or lower_case(byte) == _LETTER_T


@helper
def _is_midnight(data: Bytes, position: int, end: int) -> bool:
    """Whether the rest of a cell is like "T00:00:00.000Z", " 0:00" or " 12:00:00 AM"."""
    if not _starts_time(data, position, end):
        return False
    position = skip(data, position + 1, end, SPACE)
    hour, num_digits = read_digits(data, position, end)
    position += num_digits
    num_pairs = 0
    while byte_at(data, position, end) == COLON and skip(data, position + 1, end, ZERO) == position + 3:
        position += 3
        num_pairs += 1
    if not (1 <= num_digits <= 2 and 1 <= num_pairs <= 2):
        return False
    if byte_at(data, position, end) in (POINT, COMMA) and byte_at(data, position + 1, end) == ZERO:
        position = skip(data, position + 1, end, ZERO)
    position = skip(data, position, end, SPACE)
    if is_word(data, position, end, _AM):
        return hour == 12
    return hour == 0 and (position == end or _is_zone(data, position, end))


@helper
def _is_zone(data: Bytes, position: int, end: int) -> bool:
    if byte_at(data, position, end) not in (PLUS, MINUS):
        return is_word(data, position, end, _LETTER_Z) or is_word(data, position, end, _UTC)
    num_digits = read_digits(data, position + 1, end)[1]
    position += 1 + num_digits
    if num_digits == 2 and byte_at(data, position, end) == COLON:
        return position + 3 == end and read_digits(data, position + 1, end)[1] == 2
    return position == end and num_digits in (2, 4)
