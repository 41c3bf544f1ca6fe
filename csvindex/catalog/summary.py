"""What a manifest knows of a file's keys: their bounds and a Bloom filter. docs/many-files.md specifies both.

All of a key's bits lie in one word, so asking every file's filter is one gather.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csvindex.index.postings import Postings
from csvindex.keys.listed import hash_of
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, padded, picked, strings_of
from csvindex.native.primitives import Int64s, shift_right

BOUND_BYTES = 32
_BITS_PER_KEY = 12  # About one absent key in a hundred passes.
_MIN_BITS_PER_KEY = 4  # With fewer, too many pass for the filter to repay its size.
_MAX_WORDS = 1 << 15
_BITS_SET = 5
_TOP_BIT = -(2**63)


class Summary(NamedTuple):
    low: bytes  # The first BOUND_BYTES of the least key, and of the greatest.
    high: bytes
    words: Int64s


@helper
def _mask(hashed: int) -> int:
    mask = 0
    for number in range(_BITS_SET):
        mask |= shift_right(_TOP_BIT, hashed >> 6 * number & 63)
    return mask


@kernel
def _add_keys(keys: Spans, words: Int64s) -> None:
    for key in range(len(keys.starts)):
        hashed = hash_of(keys.data, keys.starts[key], keys.ends[key])
        words[shift_right(hashed, 32) * len(words) >> 32] |= _mask(hashed)


def summarised(postings: Postings) -> Summary:
    num_keys = sum(segment.sizes.num_keys for segment in postings.segments)
    has_filter = num_keys * _MIN_BITS_PER_KEY <= 64 * _MAX_WORDS
    words = np.zeros(min(1 + num_keys * _BITS_PER_KEY // 64, _MAX_WORDS), np.int64)
    ends = []
    for segment in postings.segments:
        for keys in segment.keys():  # noqa: SIM118 (it is no dict)
            ends += strings_of(picked(keys, np.array([0, -1])))
            if has_filter:
                _add_keys(keys, words)
    low, high = (pick(ends, default=b"")[:BOUND_BYTES] for pick in (min, max))
    return Summary(low, high, words if has_filter else np.full(1, -1, np.int64))


class Summaries:
    """The summaries of all files. Asking them needs no compiled code."""

    def __init__(self, bounds: Sequence[tuple[bytes, bytes]], words: Int64s, sizes: Int64s) -> None:
        self.bounds, self.words, self.sizes = bounds, words, sizes
        self._starts = np.cumsum(sizes) - sizes

    @classmethod
    def of(cls, each: Sequence[Summary]) -> "Summaries":
        words = np.concatenate([np.empty(0, np.int64), *(summary.words for summary in each)])
        sizes = np.array([len(summary.words) for summary in each], np.int64)
        return cls([(summary.low, summary.high) for summary in each], words, sizes)

    def __getitem__(self, file: int) -> Summary:
        return Summary(*self.bounds[file], self.words[self._starts[file] :][: self.sizes[file]])

    def candidates(self, key: bytes) -> list[int]:
        """The numbers of the files that may hold `key`, ascending."""
        hashed = hash_of(padded(key), 0, len(key))
        mask, start, bounds = _mask(hashed), key[:BOUND_BYTES], self.bounds
        words = self.words[self._starts + (shift_right(hashed, 32) * self.sizes >> 32)]
        passed = np.flatnonzero(words & mask == mask).tolist()
        return [file for file in passed if bounds[file][0] <= start <= bounds[file][1]]

    def overlapping(self, low: bytes, high: bytes | None) -> list[int]:
        """The numbers of the files that may hold a key from `low` to below `high`, ascending."""
        return [
            file
            for file, (least, greatest) in enumerate(self.bounds)
            if greatest >= low[:BOUND_BYTES] and (high is None or max(least, low) < high)
        ]
