"""Whether text keys are whole numbers as Python prints them. Then a number has one spelling to look up."""

from collections.abc import Iterable

from csvindex.native.jit import kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import load_byte
from csvindex.schema.findings import Findings, Sign
from csvindex.values.cells import MINUS, ZERO, is_digit, is_null
from csvindex.values.nulls import with_nulls_emptied
from csvindex.values.spelling import Spelling

_MAX_DIGITS = 18
_ONLY_NULLS, _NOT_PLAIN = -1, -2


@kernel
def _largest_magnitude(texts: Spans) -> int:
    largest = _ONLY_NULLS
    for text in range(len(texts.starts)):
        start, end = texts.starts[text], texts.ends[text]
        first = start + (load_byte(texts.data, start) == MINUS)
        is_plain = 0 < end - first <= _MAX_DIGITS and (
            load_byte(texts.data, first) != ZERO or end - start == 1
        )
        value = 0
        while is_plain and first < end:
            is_plain = is_digit(load_byte(texts.data, first))
            value, first = 10 * value + load_byte(texts.data, first) - ZERO, first + 1
        if is_plain:
            largest = max(largest, value)
        elif not is_null(texts.data, start, end):
            return _NOT_PLAIN
    return largest


def plain_findings(batches: Iterable[Spans], spelling: Spelling) -> Findings:
    """What reading the texts as numbers would show, or only that one of them is not plain."""
    largest = _ONLY_NULLS
    for texts in batches:
        if (magnitude := _largest_magnitude(with_nulls_emptied(texts, spelling))) == _NOT_PLAIN:
            return Findings(int(Sign.NOT_PLAIN))
        largest = max(largest, magnitude)
    return Findings() if largest == _ONLY_NULLS else Findings(int(Sign.HAS_VALUE), magnitude=largest)
