"""What a question computes over its rows. Each thread and part fills one, and they merge in order."""

import contextlib
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from csvindex.btree.sort import sort_keys
from csvindex.keys.text import text_keys
from csvindex.native.memory import strings_of
from csvindex.native.primitives import Int64s
from csvindex.query.batches import Batch
from csvindex.query.float_sum import FloatSum
from csvindex.query.plan import Term
from csvindex.schema.cell_types import FLOAT, TEXT
from csvindex.schema.vectors import Vector, exact_sum, joined, trimmed
from csvindex.values.value_set import float_ranks

LAST_VALUES = 4  # A row of totals may be followed by a few notes with a number, such as a year.


class Suspect(NamedTuple):
    """A row that looks like one of totals, but does not add up its own file."""

    value: float
    tolerance: float
    warning: str


class Accumulator(ABC):
    def __init__(self, *terms: Term) -> None:
        self.terms = terms
        self._clear()

    @abstractmethod
    def _clear(self) -> None: ...

    @abstractmethod
    def add(self, *vectors: Vector) -> None:
        """Take in the terms' values for the next rows. Text may lie in a buffer that is used again."""

    @abstractmethod
    def merge(self, later: Self) -> None: ...

    def emptied(self) -> Self:
        fresh = copy.copy(self)
        fresh._clear()
        return fresh

    def add_batch(self, batch: Batch) -> None:
        if batch.size:
            self.add(*map(batch.values, self.terms))

    def warning(self) -> str | None:
        """What only all the parts together can show."""
        return None

    def is_answer(self, text: str) -> bool:
        return False


class Sum(Accumulator):
    def _clear(self) -> None:
        self.exact = self.scale = self.count = 0
        self.floats: FloatSum | None = None
        self.last: list[Vector] = []
        self.suspects: list[Suspect] = []

    def add(self, *vectors: Vector) -> None:
        vector = vectors[0].present()
        if vector.kind == FLOAT:
            self.floats = self.floats or FloatSum()
            self.floats.add(vector.values)
        total = 0 if vector.kind == FLOAT else exact_sum(vector.values)
        self.add_exact(total, vector.scale, vector.size, [vector.at(slice(-LAST_VALUES, None)).copied()])

    def add_exact(self, total: int, scale: int, count: int, last: list[Vector]) -> None:
        most = max(self.scale, scale)
        self.exact, self.scale = self.exact * 10 ** (most - self.scale) + total * 10 ** (most - scale), most
        self.count += count
        self.last = [*self.last, *last][-LAST_VALUES:] if count else self.last

    def as_float(self) -> float:
        """Raises OverflowError if it is too large for a float."""
        exact = self.exact / 10**self.scale  # Beside floats, it is from the earlier pieces of a pipe.
        return self.floats.rounded() + exact if self.floats else exact

    def mean(self) -> float:
        return self.as_float() / self.count if self.floats else self.exact / (self.count * 10**self.scale)

    def merge(self, later: Self) -> None:
        self.add_exact(later.exact, later.scale, later.count, later.last)
        if later.floats:
            self.floats = later.floats.merged(self.floats)
        self.suspects += later.suspects

    def warning(self) -> str | None:
        with contextlib.suppress(OverflowError):
            for value, tolerance, warning in self.suspects if self.count > 2 else ():
                if math.isclose(value, self.as_float() - value, rel_tol=tolerance):
                    return warning
        return None


class Extreme(Accumulator):
    """The least value and the greatest. `end` is the one that is asked for."""

    def __init__(self, term: Term, end: int) -> None:
        self.end = end
        super().__init__(term)

    def is_answer(self, text: str) -> bool:
        return self.ends is not None and strings_of(trimmed(self.ends.values))[self.end] == text.encode()

    def _clear(self) -> None:
        self.ends: Vector | None = None

    def add(self, *vectors: Vector) -> None:
        if (vector := vectors[0].present()).size:
            ends = _ends(vector)
            self.ends = ends if self.ends is None else _ends(joined([self.ends, ends]))

    def merge(self, later: Self) -> None:
        if later.ends is not None:
            self.add(later.ends)


def _ends(vector: Vector) -> Vector:
    if vector.kind == TEXT:
        order = np.array(strings_of(trimmed(vector.values)), object)
    else:
        order = float_ranks(vector.values) if vector.kind == FLOAT else vector.values
    return vector.at(np.array([order.argmin(), order.argmax()])).copied()


class Values(Accumulator):
    def _clear(self) -> None:
        self.vectors: list[Vector] = []

    def add(self, *vectors: Vector) -> None:
        self.vectors.append(vectors[0].copied())

    def merge(self, later: Self) -> None:
        self.vectors += later.vectors


class Counts(Accumulator):
    """The number of rows with each combination of the terms' values. Text is compared as `match` says."""

    def __init__(self, *terms: Term, match: str = "trimmed") -> None:
        self.match = match
        super().__init__(*terms)

    def _clear(self) -> None:
        self._groups: list[tuple[list[Vector], Int64s]] = []
        self._num_waiting = 0

    def add(self, *vectors: Vector) -> None:
        self.add_counted(vectors, np.ones(vectors[0].size, np.int64))

    def add_counted(self, vectors: Sequence[Vector], counts: Int64s) -> None:
        decode: Callable[[bytes], tuple[str, bool]] = lambda raw: (raw.decode(), False)  # noqa: E731
        keys = [
            one._replace(values=text_keys(one.values, self.match, decode)[0]) if one.kind == TEXT else one
            for one in vectors
        ]
        self._add_group(*_added_up(keys, counts))

    def _add_group(self, keys: list[Vector], counts: Int64s) -> None:
        self._groups.append((keys, counts))
        self._num_waiting += len(counts)
        if self._num_waiting > 2 * len(self._groups[0][1]):  # So each key is merged a few times at most.
            self._groups = [self.totals(keys)]
            self._num_waiting = len(self._groups[0][1])

    def merge(self, later: Self) -> None:
        for group in later._groups:
            self._add_group(*group)

    def totals(self, like: Sequence[Vector]) -> tuple[list[Vector], Int64s]:
        """The distinct values in order, nulls first, and their counts. `like` has the types."""
        groups = [([one.at(slice(0)) for one in like], np.empty(0, np.int64)), *self._groups]
        keys, counts = zip(*groups, strict=True)
        return _added_up(list(map(joined, zip(*keys, strict=True))), np.concatenate(counts))


def _ranks(vector: Vector) -> Any:
    """For each value, its position among the distinct ones from 1, or 0 for a null."""
    if vector.kind == TEXT:
        order, bounds = sort_keys(vector.values)
        ranks = np.empty(vector.size, np.int64)
        ranks[order] = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    else:
        ranks = np.unique(
            float_ranks(vector.values) if vector.kind == FLOAT else vector.values, return_inverse=True
        )[1]
    return ranks + 1 if vector.nulls is None else (ranks + 1) * ~vector.nulls


def _added_up(keys: list[Vector], counts: Int64s) -> tuple[list[Vector], Int64s]:
    if not len(counts):
        return keys, counts
    ranks = _ranks(keys[0])
    for key in keys[1:]:
        ranks = np.unique(ranks * (len(counts) + 1) + _ranks(key), return_inverse=True)[1]
    totals, examples = np.zeros((2, len(counts) + 1), np.int64)
    np.add.at(totals, ranks, counts)
    examples[ranks] = np.arange(len(counts))
    present = np.flatnonzero(totals)
    return [key.at(examples[present]).copied() for key in keys], totals[present]
