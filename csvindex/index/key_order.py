"""The warning for a range over text keys that are plainly numbers or times."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csvindex.index.inverted import InvertedIndex
from csvindex.keys.codec import PART_END
from csvindex.keys.text import Bound, may_be_value, text_key
from csvindex.native.memory import Spans, packed

if TYPE_CHECKING:
    from csvindex.keys.text_order import PlainValues

_MANY_ROWS = 1 << 16


class _Judged(NamedTuple):
    state: tuple[int, int]  # How many bytes and rows were indexed when the keys were judged.
    plain: "PlainValues | None"


class KeyOrder:
    """Remembers whether an index's text keys are plainly numbers or times.

    It outlives a refresh, so that following a large file does not cost a walk over all keys each time.
    """

    def __init__(self) -> None:
        self._judged: dict[int, _Judged] = {}

    def check(self, inverted: InvertedIndex, size: int, low: Any, high: Any, inclusive: str) -> None:
        keys = inverted.spec.keys
        lows, highs = (
            list(end) if keys.is_composite and isinstance(end, tuple | list) else [end] for end in (low, high)
        )
        for part, key_type in enumerate(keys.types):
            first, last = (end[part] if part < len(end) else None for end in (lows, highs))
            if key_type != "text" or part in inverted.spec.named_text:
                continue
            ends = [(first, inclusive in ("right", "neither")), (last, inclusive in ("right", "both"))]
            if not (ends := [(text, is_after) for text, is_after in ends if may_be_value(text)]):
                continue
            bounds = [Bound(text_key(str(text), "trimmed"), is_after) for text, is_after in ends]
            for may_be_old in (True, False):  # An old judgement is checked again before it gives a warning.
                plain = self._plain_values(inverted, size, part, may_be_old)
                # In a range from a key to itself, the order does not matter.
                if plain is None or (first == last and not plain.is_start_of_times(bounds[-1])):
                    break
                if not any(map(plain.fault_at, bounds)):
                    break
                if not may_be_old:
                    plain.warn_at(bounds, inverted.file_format.column(inverted.columns[part]), is_key=True)

    def _plain_values(
        self, inverted: InvertedIndex, size: int, part: int, may_be_old: bool
    ) -> "PlainValues | None":
        from csvindex.keys.text_order import PlainValues, Sample  # The parsers are slow to import.

        num_rows, judged = inverted.postings.num_rows, self._judged.get(part)
        if judged is not None:
            is_recent = _MANY_ROWS < judged.state[1] <= num_rows <= judged.state[1] * 9 // 8
            if judged.state == (size, num_rows) or (may_be_old and is_recent):
                return judged.plain
        column = inverted.file_format.column(inverted.columns[part])
        plain = PlainValues.of(Sample.of(key_texts(inverted, part), column), column)
        self._judged[part] = _Judged((size, num_rows), plain)
        return plain


def key_texts(inverted: InvertedIndex, part: int = 0) -> Iterator[Spans]:
    """One text part of every key, some at a time."""
    for keys, _ in inverted.postings.counted():
        if not inverted.spec.keys.is_composite:
            yield keys
        elif len(keys.starts):
            keys, num_parts = packed(keys), len(inverted.columns)
            ends = np.flatnonzero(keys.data[: keys.ends[-1]] == PART_END)
            starts = np.append(0, ends[:-1] + 1)
            yield Spans(keys.data, starts[part::num_parts].copy(), ends[part::num_parts].copy())
