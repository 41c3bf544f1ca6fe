"""What may stand around a number's digits: a sign, a currency sign, and a ledger's marks for a negative."""

import numpy as np

from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, bit_width, load_byte
from csvindex.values.cells import COMMA, MINUS, PLUS, POINT, byte_at, has_bytes, is_digit, trim, word_of
from csvindex.values.spelling import CURRENCY_SIGNS, FIRST_CURRENCY, Evidence

_OPENING, _CLOSING, _A, _Z = b"()AZ"
_TRUE_MINUS = word_of("\u2212")
_SIGNS = np.array(list(map(word_of, CURRENCY_SIGNS)), np.int64)
_LEDGER_MINUS = int(Evidence.LEDGER_MINUS)


@helper
def read_sign(data: Bytes, position: int, end: int) -> tuple[int, bool]:
    if has_bytes(data, position, end, _TRUE_MINUS):
        return position + 3, True
    byte = byte_at(data, position, end)
    return position + (byte in (MINUS, PLUS)), byte == MINUS


@helper
def unwrap(data: Bytes, start: int, end: int) -> tuple[int, int, bool, int]:
    """Where the bare number starts and ends, whether it is negative, and the evidence of what was around it.

    A sign or parentheses may stand on either side of the currency sign: -$4, $-4, ($4), $(4), 4$- and 4-$.
    """
    evidence = 0
    is_negative = has_sign = False
    for layer in range(2):
        if not has_sign:
            if (
                end - start > 2
                and load_byte(data, start) == _OPENING
                and load_byte(data, end - 1) == _CLOSING
            ):
                start, end = trim(data, start + 1, end - 1)
                is_negative = has_sign = True
                evidence |= _LEDGER_MINUS
            elif _ends_in_minus(data, start, end):
                end -= 1
                is_negative = has_sign = True
                evidence |= _LEDGER_MINUS
            else:
                first, is_negative = read_sign(data, start, end)
                start, has_sign = first, first > start
        if layer or (is_digit(byte_at(data, start, end)) and is_digit(load_byte(data, end - 1))):
            break
        start, end, currency = _without_currency(data, start, end)
        evidence |= currency
    return start, end, is_negative, evidence


@helper
def _ends_in_minus(data: Bytes, start: int, end: int) -> bool:
    """A dash after a blank is no minus, nor is one after the decimal mark: the price 300,- is 300,00."""
    if end - start < 2 or load_byte(data, end - 1) != MINUS:
        return False
    return load_byte(data, end - 2) not in (POINT, COMMA) and trim(data, start, end - 1)[1] == end - 1


@helper
def _without_currency(data: Bytes, start: int, end: int) -> tuple[int, int, int]:
    for number in range(len(_SIGNS)):
        sign = int(_SIGNS[number])
        length = (bit_width(sign) + 7) >> 3
        is_before = has_bytes(data, start, end, sign)
        is_last = end - length > start and has_bytes(data, end - length, end, sign)
        # After a capital letter, the sign is only the end of a longer sign, such as R$.
        if is_before or (is_last and not _A <= load_byte(data, end - length - 1) <= _Z):
            start, end = trim(data, start + length * is_before, end - length * (not is_before))
            return start, end, FIRST_CURRENCY << number
    return start, end, 0
