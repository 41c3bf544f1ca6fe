"""The warnings for extremes and comparisons of text columns that are plainly numbers or times."""

from collections.abc import Callable
from typing import Any

import numpy as np

from csvindex.columns.bitmaps import Mask
from csvindex.dialect.file_format import FileFormat
from csvindex.keys.text_order import PlainValues, Sample, sorts_before
from csvindex.native.memory import Spans, picked, strings_of
from csvindex.table.vectors import COMPARISONS, Vector, trimmed


def _text_at(texts: Spans, row: int) -> bytes:
    return strings_of(picked(texts, slice(row, row + 1)))[0]


class ExtremeCheck:
    """Follows `min` or `max` through a column's texts, and keeps those that might be the best by value."""

    def __init__(self, file_format: FileFormat, column: int, pick: Callable[[Any], Any]) -> None:
        self._file_format, self._column, self._pick = file_format, column, pick
        self._sample = Sample()
        self._plain: PlainValues | None = None
        self._rivals: list[bytes] = []

    def add(self, texts: Spans) -> None:
        is_first = not self._sample.num_seen
        self._sample.add(texts)
        if is_first and not self._sample.is_complete:
            self._plain = PlainValues.of(self._sample, self._file_format)
        if self._plain:
            values, is_known = self._plain.read(texts)
            if len(known := np.flatnonzero(is_known)):
                self._rivals.append(_text_at(texts, known[self._pick(values[known])]))

    def finish(self, best: Spans) -> None:
        answer = _text_at(best, 0)
        if (plain := PlainValues.of(self._sample, self._file_format, [answer, *self._rivals])) is None:
            return
        rival = self._pick(plain.values)
        if answer not in plain.texts or plain.values[plain.texts.index(answer)] != plain.values[rival]:
            fault = sorts_before(*sorted([answer, plain.texts[rival]]))
            plain.warn(self._file_format, self._column, fault, is_key=False)


def warns_of_comparison(
    file_format: FileFormat, column: int, symbol: str, left: Vector, right: Vector, holds: Mask
) -> bool:
    """Warn if two text columns compare differently by value than as text. Returns whether it warned.

    `holds` is the result of comparing them as text.
    """
    sides = [trimmed(side.values) for side in (left, right)]
    if (plain := PlainValues.of_batches(sides, file_format)) is None:
        return False
    (first, has_first), (second, has_second) = map(plain.read, sides)
    differs = has_first & has_second & (COMPARISONS[symbol](first, second) != holds)
    if differs.any():
        pair = sorted(_text_at(side, int(differs.argmax())) for side in sides)
        plain.warn(file_format, column, sorts_before(*pair), is_key=False)
    return bool(differs.any())
