"""A sum of floats that is rounded once, at the end, and so does not depend on how the rows were cut up."""

import math

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import kernel
from csvindex.native.primitives import Int64s, item, set_item

_FRACTION_BITS = 52
_NOT_FINITE = 0x7FF  # The exponent of infinities and NaN.
_LOW_BITS = 26  # A significand is summed in two halves, so 2**36 of them fit an int64.
_LEAST_POWER = 1074  # Every float is a whole number of 2**-1074.


@kernel
def _add_by_exponent(bits: Int64s, sums: Int64s) -> bool:
    """Add each float's significand to the sums for its exponent. Returns whether all were finite.

    `sums` has two entries for each exponent: one for the high halves, and one for the low.
    """
    is_finite = True
    for number in range(len(bits)):
        word = item(bits, number)
        exponent = word >> _FRACTION_BITS & _NOT_FINITE
        significand = word & (1 << _FRACTION_BITS) - 1 | (exponent != 0) << _FRACTION_BITS
        significand = -significand if word < 0 else significand
        set_item(sums, 2 * exponent, item(sums, 2 * exponent) + (significand >> _LOW_BITS))
        set_item(sums, 2 * exponent + 1, item(sums, 2 * exponent + 1) + (significand & (1 << _LOW_BITS) - 1))
        is_finite &= exponent != _NOT_FINITE
    return is_finite


class FloatSum:
    def __init__(self) -> None:
        self._sums = np.zeros(2 * (_NOT_FINITE + 1), np.int64)
        self._not_finite = 0.0

    def add(self, floats: NDArray[np.float64]) -> None:
        if not _add_by_exponent(np.require(floats, requirements=["C", "W"]).view(np.int64), self._sums):
            self._not_finite += sum(np.unique(floats[~np.isfinite(floats)]).tolist())

    def merged(self, other: "FloatSum | None") -> "FloatSum":
        if other:
            self._sums += other._sums
            self._not_finite += other._not_finite
        return self

    def rounded(self) -> float:
        """Raises OverflowError if finite floats add up to more than a float holds."""
        if not math.isfinite(self._not_finite):
            return self._not_finite
        total = 0
        for place in np.flatnonzero(self._sums).tolist():
            exponent, is_low = divmod(place, 2)
            total += int(self._sums[place]) << max(exponent - 1, 0) + _LOW_BITS * (not is_low)
        return total / (1 << _LEAST_POWER)
