"""The double nearest to a mantissa times a power of ten.

Clinger's case comes first: where both are exact doubles, one division rounds correctly. The rest is the
method of Eisel and Lemire: multiply by the power's top 128 bits, and see whether the unknown bits matter.
"""

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import Int64s, bit_width, folded_multiply, shift_right, unsigned_less
from csvindex.native.wrapping import unsigned_magnitude, wrapping_add, wrapping_multiply
from csvindex.values.cells import WIDE
from csvindex.values.number_syntax import INFINITE, MAX_SCALE, NEGATIVE, NOT_A_NUMBER, TRUNCATED, Numbers

SIGN_BIT = -(2**63)
INFINITY_BITS = 0x7FF << 52
NAN_BITS = 0xFFF << 51
UNDECIDED = -1  # The bits of a NaN that no cell gives.

_MIN_POWER, _MAX_POWER = -343, 308  # Beyond these, any mantissa gives zero or infinity.
_MIN_EXPONENT, _MAX_EXPONENT = -1022, 1023
# 5**27 fits 63 bits. Up to there, a number that is not a tie is farther from one than the product's error.
_MAX_TIE_POWER = 27
_EXACT_POWERS = np.array([float(10**scale) for scale in range(MAX_SCALE + 1)])


def _power_table() -> NDArray[np.int64]:
    """For each power of ten: its top 128 bits, rounded down, as two words, and the floor of its log2."""
    rows = []
    spare_bits = 1280  # Enough that the smallest power still has 128 bits.
    for power in range(_MIN_POWER, _MAX_POWER + 1):
        scaled = (10 ** max(power, 0) << spare_bits) // 10 ** max(-power, 0)
        top = scaled >> scaled.bit_length() - 128
        rows.append((top >> 64, top % 2**64, (scaled.bit_length() - 1 - spare_bits) % 2**64))
    return np.array(rows, np.uint64).view(np.int64)


_POWERS = _power_table()


@kernel
def round_to_doubles(numbers: Numbers, values: NDArray[np.float64], bits: Int64s) -> int:
    """Fill `values`, of which `bits` is a view. Returns how many are UNDECIDED."""
    num_undecided = 0
    for cell in range(len(values)):
        mantissa, scale, details = numbers.mantissas[cell], numbers.scales[cell], numbers.details[cell]
        if -(2**53) <= mantissa <= 2**53 and not (details | numbers.statuses[cell] & WIDE):
            values[cell] = mantissa / _EXACT_POWERS[scale]
            continue
        if details & (INFINITE | NOT_A_NUMBER):
            nearest = INFINITY_BITS if details & INFINITE else NAN_BITS
        else:
            magnitude = unsigned_magnitude(mantissa)
            nearest = _nearest_bits(magnitude, -scale)
            if details & TRUNCATED and nearest != _nearest_bits(wrapping_add(magnitude, 1), -scale):
                nearest = UNDECIDED
        num_undecided += nearest == UNDECIDED
        bits[cell] = nearest | SIGN_BIT if mantissa < 0 or details & NEGATIVE else nearest
    return num_undecided


@helper
def _high_product(left: int, right: int) -> int:
    return folded_multiply(left, right) ^ wrapping_multiply(left, right)


@helper
def _nearest_bits(magnitude: int, power: int) -> int:
    if magnitude == 0 or power < _MIN_POWER:
        return 0
    if power > _MAX_POWER:
        return INFINITY_BITS
    row = power - _MIN_POWER
    width = bit_width(magnitude)
    magnitude <<= 64 - width
    # The true product is at least high:low, and less than two units of `low` above that.
    carried = _high_product(magnitude, _POWERS[row, 1])
    low = wrapping_add(wrapping_multiply(magnitude, _POWERS[row, 0]), carried)
    high = wrapping_add(_high_product(magnitude, _POWERS[row, 0]), unsigned_less(low, carried))

    exponent = _POWERS[row, 2] + width - 1 + (high < 0)
    if exponent > _MAX_EXPONENT:
        return INFINITY_BITS
    num_dropped = bit_width(high) - 53 + max(_MIN_EXPONENT - exponent, 0)
    if num_dropped > 64:
        return UNDECIDED if high == -1 else 0  # It is at most about half the least double.
    halves = shift_right(high, num_dropped - 1)  # The result's bits, and one more.
    below_half = shift_right(-1, 65 - num_dropped)
    if halves & 1:
        is_near_tie = high & below_half == 0 and low == 0
    else:
        is_near_tie = high & below_half == below_half and low == -1
    if is_near_tie and abs(power) > _MAX_TIE_POWER:
        return UNDECIDED
    fraction = halves >> 1
    fraction += (fraction if is_near_tie else halves) & 1
    # The fraction's leading bit, and any carry from rounding, add to the exponent's field.
    return (max(exponent - _MIN_EXPONENT, 0) << 52) + fraction
