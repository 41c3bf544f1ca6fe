"""A stream is what a scheme takes and what it gives: a column, or one output of a scheme."""

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.columns.distinct import Dictionary, number_dictionary, word_dictionary
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, read_only
from csvindex.native.primitives import Int64s
from csvindex.packing.bits import storable_width

Bounds = tuple[int, int]


class Kind(enum.IntEnum):
    """What a stream's integers stand for. The numbers are part of the saved format."""

    INT = 0
    DATE = 1  # Days since 1970.
    FLOAT32 = 2  # The bits, sign-extended.
    FLOAT64 = 3  # The bits.
    TEXT = 4  # Indexes into the stream's `words`.


FLOAT_TYPES: dict[Kind, tuple[Any, Any]] = {
    Kind.FLOAT32: (np.float32, np.int32),
    Kind.FLOAT64: (np.float64, np.int64),
}


@kernel
def find_bounds(values: Int64s) -> Bounds:
    low = high = values[0]
    for index in range(len(values)):
        low = min(low, values[index])
        high = max(high, values[index])
    return low, high


def width_for(low: int, high: int) -> int:
    """The bits that hold every integer within the bounds; one is for the sign if any is negative."""
    if low >= 0:
        return storable_width(high.bit_length())
    return storable_width(max(~low, high).bit_length() + 1)


def count_width(count: int) -> int:
    """The bits that a run's length takes if no scheme is applied to the lengths."""
    return 32 if count < 2**32 else 64


class Stream:
    """Integers, what they stand for, and the bits that each takes if no scheme is applied.

    `items` is int64, or uint8 for the packed bytes that some schemes give. Facts are found once, on demand.
    In `gpu.py` the items lie on a device. Such a stream has no `dictionary` or `keys`.
    """

    def __init__(
        self,
        items: NDArray[Any],
        width: int,
        kind: Kind = Kind.INT,
        *,
        words: Spans | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        self.is_on_host = isinstance(items, np.ndarray)
        self.items = read_only(items) if self.is_on_host else items
        self.count = len(items)
        self.width = width
        self.kind = kind
        self.words = words
        self.is_bytes = items.dtype == np.uint8
        self._bounds = (0, 255) if self.is_bytes else bounds
        self._dictionary: Dictionary | None = None

    @classmethod
    def of_words(cls, words: Spans) -> "Stream":
        starts, ends = (np.ascontiguousarray(part, np.int64) for part in words[1:])
        return cls(np.arange(len(starts)), 0, Kind.TEXT, words=Spans(words.data, starts, ends))

    @property
    def values(self) -> Int64s:
        return self.items.astype(np.int64) if self.is_bytes else self.items

    @property
    def bounds(self) -> Bounds:
        """No value lies outside these."""
        if self._bounds is None:
            find = find_bounds if self.is_on_host else lambda items: (int(items.min()), int(items.max()))
            self._bounds = find(self.items) if self.count else (0, 0)
        return self._bounds

    @property
    def dictionary(self) -> Dictionary:
        if self._dictionary is None:
            if self.words is not None:
                self._dictionary = word_dictionary(self.words, self.values)
            else:
                self._dictionary = number_dictionary(
                    self.values, *self.bounds, are_floats=self.kind in FLOAT_TYPES
                )
        return self._dictionary

    @property
    def keys(self) -> Int64s:
        """Integers that are equal exactly where the values are."""
        return self.values if self.words is None else self.dictionary.ids

    def like(self, values: Int64s, bounds: Bounds | None = None) -> "Stream":
        """A stream of other values, with the same width, kind and words."""
        return Stream(values, self.width, self.kind, words=self.words, bounds=bounds)
