"""Whole numbers as decimal text."""

import numpy as np

from csvindex.native.jit import kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import PADDING, Int64s, store_byte

_SLOT_BYTES = 21  # A sign, 19 digits and a line feed.
_ZERO, _MINUS, _LINE_FEED = b"0-\n"


@kernel
def _spell(numbers: Int64s, texts: Spans) -> None:
    for number in range(len(numbers)):
        position = texts.ends[number] = _SLOT_BYTES * (number + 1) - 1
        store_byte(texts.data, position, _LINE_FEED)
        rest = (
            np.uint64(~numbers[number]) + np.uint64(1) if numbers[number] < 0 else np.uint64(numbers[number])
        )
        while True:
            position -= 1
            store_byte(texts.data, position, _ZERO + np.int64(rest % np.uint64(10)))  # type: ignore[arg-type]
            rest //= np.uint64(10)
            if not rest:
                break
        store_byte(texts.data, max(position - 1, _SLOT_BYTES * number), _MINUS)
        texts.starts[number] = position - (numbers[number] < 0)


def spelled(numbers: Int64s) -> Spans:
    """The numbers as `str` spells them, with a line feed after each."""
    data = np.empty(_SLOT_BYTES * len(numbers) + PADDING, np.uint8)
    texts = Spans(data, np.empty(len(numbers), np.int64), np.empty(len(numbers), np.int64))
    _spell(numbers, texts)
    return texts
