"""Reads a number in any accepted spelling, as a mantissa and a power of ten."""

from typing import NamedTuple

from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.memory import Spans
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    digits_before,
    item,
    load_byte,
    match_mask,
    trailing_zeros,
)
from csvindex.values.cells import (
    BAD,
    COMMA,
    LEADING_ZEROS,
    MINUS,
    NARROW_SPACE,
    NO_BREAK_SPACE,
    NULL,
    OK,
    POINT,
    SPACE,
    UNREAD,
    WIDE,
    ZERO,
    Statuses,
    byte_at,
    has_bytes,
    is_digit,
    is_null,
    is_word,
    lower_case,
    skip_digits,
    trim,
    word_of,
)
from csvindex.values.money import read_sign, unwrap
from csvindex.values.spelling import Evidence

MAX_SCALE = 18  # Up to here, 10**scale fits an int64.

# These bits say what a mantissa and a scale cannot.
NEGATIVE = 1  # This bit is reliable only where the mantissa is 0.
TRUNCATED = 2  # Digits other than 0 follow those of the mantissa.
INFINITE = 4
NOT_A_NUMBER = 8
ROUNDED = 16  # Like 1.23457E+15: the zeros that the exponent adds probably stand for lost digits.

# Spreadsheets turn to exponents from twelve digits, and C's %g keeps six.
_SPREADSHEET_LIMIT = 10**11
_PRINTF_LIMIT = 10**5

_VECTOR_DIGITS = 16
_MAX_EXPONENT = 10**15  # This exceeds any cell's length, so a larger exponent gives the same result.
_TENTH_OF_INT64 = 2**63 // 10
_APOSTROPHE, LETTER_E = b"'e"
_CURLY_APOSTROPHE = word_of("\u2019")
_INF, _INFINITY, _NAN = map(word_of, ("inf", "infinity", "nan"))
_POINT_ONLY, _COMMA_ONLY = int(Evidence.POINT_ONLY), int(Evidence.COMMA_ONLY)
_AMBIGUOUS_POINT, _AMBIGUOUS_COMMA = int(Evidence.AMBIGUOUS_POINT), int(Evidence.AMBIGUOUS_COMMA)


class Numbers(NamedTuple):
    """Cell i is `mantissas[i] / 10**scales[i]`. Unless it is WIDE, the scale is from 0 to MAX_SCALE."""

    mantissas: Int64s
    scales: Int64s
    statuses: Statuses
    details: Bytes


@kernel
def read_plain_numbers(cells: Spans, mark: int, out: Numbers) -> tuple[int, int]:
    """Read empty cells and those like -123.45, leaving the rest UNREAD. Returns all statuses and evidence."""
    data = cells.data
    seen = 0
    has_clear_mark = has_ambiguous_mark = False
    for cell in range(len(cells.starts)):
        start, end = item(cells.starts, cell), item(cells.ends, cell)
        is_negative = (load_byte(data, start) == MINUS) & (start < end)
        first = start + is_negative
        num_whole = min(trailing_zeros(match_mask(data, first, mark)), end - first)
        has_mark = first + num_whole < end
        scale = end - first - num_whole - has_mark
        if num_whole + scale <= _VECTOR_DIGITS < end and num_whole > 0:  # It reads 17 bytes before `end`.
            mantissa = digits_before(data, end, num_whole + scale, scale if has_mark else _VECTOR_DIGITS)
        else:
            mantissa = _read_plain_digits(data, first, num_whole, scale)
        if mantissa < is_negative or scale < has_mark:  # Not digits, a negative zero, or a mark at the end.
            status = NULL if start == end else UNREAD
            mantissa = scale = 0
        else:
            starts_with_zero = load_byte(data, first) == ZERO
            status = LEADING_ZEROS * (starts_with_zero & (num_whole > 1))
            is_ambiguous = (scale == 3) & (num_whole <= 3) & (not starts_with_zero)
            has_ambiguous_mark |= is_ambiguous
            has_clear_mark |= (scale > 0) & (not is_ambiguous)
        out.mantissas[cell] = -mantissa if is_negative else mantissa
        out.scales[cell] = scale
        out.statuses[cell] = status
        seen |= status
    return seen, has_clear_mark * _only(mark) | has_ambiguous_mark * _ambiguous(mark)


@rare_helper
def _read_plain_digits(data: Bytes, first: int, num_whole: int, scale: int) -> int:
    """The digits around a decimal mark as one number. It is -1 if they are too many, or are no digits."""
    if num_whole <= 0 or num_whole + scale > MAX_SCALE:
        return -1
    mantissa = 0
    for number in range(num_whole + scale):
        byte = load_byte(data, first + number + (number >= num_whole))
        if not is_digit(byte):
            return -1
        mantissa = mantissa * 10 + byte - ZERO
    return mantissa


@helper
def _only(mark: int) -> int:
    return _POINT_ONLY if mark == POINT else _COMMA_ONLY


@helper
def _ambiguous(mark: int) -> int:
    return _AMBIGUOUS_POINT if mark == POINT else _AMBIGUOUS_COMMA


@kernel
def read_other_numbers(cells: Spans, mark: int, out: Numbers) -> tuple[int, int]:
    """Read the UNREAD cells. Returns their statuses and evidence."""
    data = cells.data
    other_mark = POINT + COMMA - mark
    seen = evidence = 0
    for cell in range(len(cells.starts)):
        if out.statuses[cell] != UNREAD:
            continue
        start, end = trim(data, cells.starts[cell], cells.ends[cell])
        if is_null(data, start, end):
            out.statuses[cell] = NULL
            seen |= NULL
            continue
        first, end, is_negative, wrapping = unwrap(data, start, end)
        details = 0
        if not wrapping and (is_word(data, first, end, _INF) or is_word(data, first, end, _INFINITY)):
            status, details = WIDE, INFINITE
        elif not wrapping and is_word(data, first, end, _NAN):
            status, details = WIDE, NOT_A_NUMBER
        else:
            fits, whole_end, digits_end, exponent = _read_shape(data, first, end, mark)
            other_fits, other_whole_end, _, _ = _read_shape(data, first, end, other_mark)
            if fits != other_fits:
                evidence |= _only(mark if fits else other_mark)
            elif fits and whole_end != other_whole_end:
                evidence |= _ambiguous(mark if whole_end < other_whole_end else other_mark)
            evidence |= wrapping * (fits or other_fits)
            status = BAD
            if fits:
                mantissa, scale, details = _read_mantissa(data, first, whole_end, digits_end, is_negative)
                scale -= exponent
                status = WIDE
                if not details & TRUNCATED:
                    mantissa, scale, details = _apply_exponent(mantissa, scale)
                    status = OK if 0 <= scale <= MAX_SCALE else WIDE
                if whole_end - first > 1 and load_byte(data, first) == ZERO:
                    status |= LEADING_ZEROS
                out.mantissas[cell] = mantissa
                out.scales[cell] = scale
        out.statuses[cell] = status
        out.details[cell] = details | NEGATIVE * (is_negative and not status & BAD)
        seen |= status
    return seen, evidence


@helper
def _read_separator(data: Bytes, position: int, end: int, mark: int) -> tuple[int, int]:
    """The thousands separator at `position` and its length, or zeros."""
    byte = byte_at(data, position, end)
    if byte != mark and byte in (COMMA, POINT, SPACE, _APOSTROPHE):
        return byte, 1
    if has_bytes(data, position, end, NO_BREAK_SPACE):
        return SPACE, 2
    if has_bytes(data, position, end, NARROW_SPACE):
        return SPACE, 3
    if has_bytes(data, position, end, _CURLY_APOSTROPHE):
        return _APOSTROPHE, 3
    return 0, 0


@helper
def _read_shape(data: Bytes, first: int, end: int, mark: int) -> tuple[bool, int, int, int]:
    """Whether this is a number under `mark`, where its whole part and its digits end, and its exponent."""
    position = skip_digits(data, first, end)
    num_leading = position - first
    fits = True
    grouped_by = 0
    while fits:
        separator, length = _read_separator(data, position, end, mark)
        if not separator:
            break
        group = position + length
        position = skip_digits(data, group, end)
        fits = position - group == 3 and grouped_by in (0, separator)
        grouped_by = separator
    if grouped_by and (not 1 <= num_leading <= 3 or load_byte(data, first) == ZERO):
        fits = False
    whole_end = position
    if byte_at(data, position, end) == mark:
        position = skip_digits(data, position + 1, end)
    if num_leading == 0 and position <= whole_end + 1:
        fits = False
    digits_end = position
    exponent = 0
    if lower_case(byte_at(data, position, end)) == LETTER_E and not grouped_by:
        position, is_negative = read_sign(data, position + 1, end)
        fits &= position < end
        while is_digit(byte_at(data, position, end)):
            exponent = min(exponent * 10 + load_byte(data, position) - ZERO, _MAX_EXPONENT)
            position += 1
        exponent = -exponent if is_negative else exponent
    return fits and position == end, whole_end, digits_end, exponent


@helper
def _read_mantissa(
    data: Bytes, first: int, whole_end: int, digits_end: int, is_negative: bool
) -> tuple[int, int, int]:
    """As many digits as an int64 holds, their scale, and TRUNCATED if that is not all."""
    negated = scale = details = 0  # The sum is kept negative, so that -2**63 fits.
    is_full = False
    for position in range(first, digits_end):
        if not is_digit(load_byte(data, position)):
            continue
        digit = load_byte(data, position) - ZERO
        is_full |= negated < -_TENTH_OF_INT64 + (digit > 7 + is_negative)
        if is_full:
            scale -= position < whole_end
            details |= TRUNCATED * (digit != 0)
        else:
            negated = negated * 10 - digit
            scale += position > whole_end
    return negated if is_negative else -negated, scale, details


@helper
def _apply_exponent(mantissa: int, scale: int) -> tuple[int, int, int]:
    """The same number with its scale as near to 0..MAX_SCALE as it can be, and ROUNDED if it looks so."""
    if mantissa == 0:
        return 0, min(max(scale, 0), MAX_SCALE), 0
    while scale > MAX_SCALE and mantissa % 10 == 0:
        mantissa, scale = mantissa // 10, scale - 1
    if scale >= 0:
        return mantissa, scale, 0
    significant = mantissa
    while significant % 10 == 0:
        significant //= 10
    while scale < 0 and -_TENTH_OF_INT64 <= mantissa <= _TENTH_OF_INT64:
        mantissa, scale = mantissa * 10, scale + 1
    is_small = -_SPREADSHEET_LIMIT < mantissa < _SPREADSHEET_LIMIT
    return mantissa, scale, 0 if is_small and -_PRINTF_LIMIT < significant < _PRINTF_LIMIT else ROUNDED
