"""A sample of a stream, and the properties of the stream that the planner reads from it."""

import functools
from typing import NamedTuple

import numpy as np

from csvindex.columns.stream import Stream, width_for
from csvindex.native.jit import kernel
from csvindex.native.primitives import Int64s, bit_width
from csvindex.native.wrapping import unsigned_magnitude, wrapping_subtract

_STRETCH = 256
_NOISE_SHARE = 0.9
_GOLDEN_RATIO = 0.6180339887  # Its multiples never fall in step with a period in the data.


class Survey(NamedTuple):
    """What one pass over a stream finds. Each field is a share of the values, or a mean over them."""

    rises: float
    falls: float
    bends: float  # Places where the step changes.
    offset_width: float  # The bits of a value's distance from the least, or from 0 if that lies among them.
    step_width: float  # The bits of its distance from the one before.


@kernel
def survey_values(values: Int64s, origin: int) -> tuple[int, int, int, int, int]:
    rises = falls = bends = offset_bits = step_bits = last_step = 0
    for index in range(1, len(values)):
        step = wrapping_subtract(values[index], values[index - 1])
        rises += values[index] > values[index - 1]
        falls += values[index] < values[index - 1]
        bends += step != last_step
        offset_bits += bit_width(unsigned_magnitude(wrapping_subtract(values[index], origin)))
        step_bits += bit_width(unsigned_magnitude(step))
        last_step = step
    return rises, falls, bends, offset_bits, step_bits


@functools.lru_cache(maxsize=8)
def _window_positions(count: int, num_windows: int, window: int) -> Int64s:
    """One window from each stretch of the stream. They start at multiples of their size, as blocks do."""
    edges = np.arange(num_windows + 1) * (count // window) // num_windows
    jitter = np.arange(num_windows) * _GOLDEN_RATIO % 1
    starts = (edges[:-1] + (jitter * np.diff(edges)).astype(np.int64)) * window
    return (starts[:, None] + np.arange(window)).ravel()


def _entropy(counts: Int64s) -> float:
    shares = counts[counts > 0] / counts.sum()
    return -float(shares @ np.log2(shares))


class Sample:
    """Windows of a stream, joined at `num_seams` places. The whole is `growth` times as long."""

    def __init__(self, stream: Stream, growth: float = 1.0, num_seams: int = 0) -> None:
        self.stream = stream
        self.growth = growth
        self.num_seams = num_seams
        self.kind = stream.kind
        self.count = round(stream.count * growth)
        self._survey: Survey | None = None
        self._distinct: int | None = None

    @classmethod
    def of(cls, stream: Stream, num_windows: int, window: int) -> "Sample":
        """The sample keeps the whole stream's bounds, so widths are right even if it misses an outlier."""
        if stream.count <= num_windows * window:
            return cls(stream)
        values = stream.values.take(_window_positions(stream.count, num_windows, window))
        return cls(stream.like(values, stream.bounds), stream.count / len(values), num_windows - 1)

    @property
    def survey(self) -> Survey:
        if self._survey is None:
            low, high = self.stream.bounds
            origin = 0 if low < 0 < high or self.stream.words is not None else low
            totals = survey_values(self.stream.keys, origin)
            self._survey = Survey(*(total / max(1, self.stream.count) for total in totals))
        return self._survey

    @property
    def is_sorted(self) -> bool:
        return not self.survey.falls or not self.survey.rises

    @property
    def run_length(self) -> float:
        return 1 / (self.survey.rises + self.survey.falls + 1 / max(1, self.stream.count))

    @property
    def line_length(self) -> float:
        """The mean length of a stretch that rises or falls by a constant step."""
        return 1 / (self.survey.bends + 1 / max(1, self.stream.count))

    @property
    def distinct(self) -> int:
        """The number of distinct values in the whole stream.

        Those that the sample missed are estimated by Chao's formula, from those seen in one run or in two.
        """
        if self._distinct is None:
            ids, entries = self.stream.dictionary
            self._distinct = len(entries)
            if self.growth > 1 and len(ids):
                runs = np.bincount(ids[1:].compress(ids[1:] != ids[:-1]), minlength=len(entries))
                runs[ids[0]] += 1
                once, twice = int(np.count_nonzero(runs == 1)), int(np.count_nonzero(runs == 2))
                unseen = once * (once - 1) / (2 * twice + once / (self.growth - 1)) if once else 0
                low, high = self.stream.bounds
                self._distinct = min(len(entries) + round(unseen), high - low + 1)
        return self._distinct

    @property
    def repetition(self) -> float:
        """How often a value occurs, on average."""
        return self.count / max(1, self.distinct)

    @property
    def has_gaps(self) -> bool:
        """Whether values repeat, and ids into a dictionary of them would be narrower than they are."""
        is_narrower = self.stream.words is not None or (self.distinct - 1).bit_length() < self.spread
        return is_narrower and self.repetition >= 1.2

    @property
    def is_noise(self) -> bool:
        """Whether a few distinct values come in so random an order that packing their ids is about best."""
        ids, entries = self.stream.dictionary
        if not 1 < len(entries) ** 2 <= len(ids):
            return False
        pairs = np.bincount(ids[:-1] * len(entries) + ids[1:])
        entropy_given_last = _entropy(pairs) - _entropy(np.bincount(ids[:-1]))
        return entropy_given_last >= _NOISE_SHARE * (len(entries) - 1).bit_length()

    @property
    def is_local(self) -> bool:
        """Whether a stretch repeats a few values, out of many more in the whole."""
        ids, entries = self.stream.dictionary
        stretch = ids[len(ids) // 2 :][:_STRETCH]
        return 2 * int(np.count_nonzero(np.bincount(stretch))) <= min(len(entries), len(stretch) // 2)

    @property
    def top_share(self) -> float:
        """The share of the most frequent value."""
        return int(np.bincount(self.stream.dictionary.ids).max(initial=0)) / max(1, self.stream.count)

    @property
    def sparsity(self) -> float:
        """How many times more often than the average the most frequent value occurs in the sample."""
        return self.top_share * len(self.stream.dictionary.entries)

    @property
    def prefix_share(self) -> float:
        """The share of the first run."""
        keys = self.stream.keys
        return int(np.argmax(keys != keys[0])) / len(keys) or 1.0

    @property
    def domain(self) -> int:
        """The bits that the values need."""
        return width_for(*self.stream.bounds)

    @property
    def spread(self) -> int:
        """The bits that the values need once the least is subtracted."""
        low, high = self.stream.bounds
        return (high - low).bit_length()
