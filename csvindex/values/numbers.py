"""Number cells as arrays of exact decimals or of floats. `cells.py` names the statuses."""

import re
import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s
from csvindex.values.cells import UNREAD, WIDE, Statuses, Values, room_for
from csvindex.values.nulls import with_nulls_emptied
from csvindex.values.number_syntax import Numbers, read_other_numbers, read_plain_numbers
from csvindex.values.rounding import UNDECIDED, round_to_doubles
from csvindex.values.spelling import Evidence, Spelling

_LONG_MANTISSA = 10**sys.float_info.dig


class Decimals(NamedTuple):
    """Cell i is `mantissas[i] / 10**scales[i]`, with a scale from 0 to 18. Both are 0 if it is WIDE."""

    mantissas: Int64s
    scales: Int64s
    statuses: Statuses
    seen: int  # The OR of the statuses.
    evidence: Evidence


def plain_numbers(cells: Spans, mark: str) -> tuple[Numbers, int, int]:
    """As `read_numbers`, but a cell that is not like -123.45 stays UNREAD."""
    mantissas, statuses = room_for(cells)
    numbers = Numbers(mantissas, np.empty_like(mantissas), statuses, np.zeros(len(statuses), np.uint8))
    seen, evidence = read_plain_numbers(cells, ord(mark), numbers)
    return numbers, seen, evidence


def read_numbers(cells: Spans, spelling: Spelling) -> tuple[Numbers, int, Evidence]:
    """The cells' digits, the OR of their statuses, and their evidence."""
    cells = with_nulls_emptied(cells, spelling)
    numbers, seen, evidence = plain_numbers(cells, spelling.decimal)
    if seen & UNREAD:
        also_seen, more_evidence = read_other_numbers(cells, ord(spelling.decimal), numbers)
        seen, evidence = seen & ~UNREAD | also_seen, evidence | more_evidence
    return numbers, seen, Evidence(evidence)


def parse_decimals(cells: Spans, spelling: Spelling) -> Decimals:
    numbers, seen, evidence = read_numbers(cells, spelling)
    if seen & WIDE:
        is_wide = numbers.statuses & WIDE != 0
        numbers.mantissas[is_wide] = numbers.scales[is_wide] = 0
    return Decimals(numbers.mantissas, numbers.scales, numbers.statuses, seen, evidence)


def parse_floats(cells: Spans, spelling: Spelling) -> Values:
    numbers, seen, evidence = read_numbers(cells, spelling)
    return Values(nearest_floats(numbers, cells, spelling), numbers.statuses, seen, evidence)


def has_long_numbers(numbers: Numbers) -> bool:
    """Whether any number is so long that another number may have the same float."""
    mantissas = numbers.mantissas
    return max(int(mantissas.max(initial=0)), -int(mantissas.min(initial=0))) >= _LONG_MANTISSA


def nearest_floats(numbers: Numbers, cells: Spans, spelling: Spelling) -> NDArray[np.float64]:
    """Each value is the one that Python's `float` gives for the same digits."""
    values = np.empty(len(cells.starts), np.float64)
    bits = values.view(np.int64)
    if round_to_doubles(numbers, values, bits):
        for cell in np.flatnonzero(bits == UNDECIDED):
            text = cells.data[cells.starts[cell] : cells.ends[cell]].tobytes().decode()
            bare = re.sub(f"[^0-9eE{spelling.decimal}-]", "", text.replace("\u2212", "-")).strip("-")
            values[cell] = float(bare.replace(",", ".")) * (-1 if numbers.mantissas[cell] < 0 else 1)
    return values
