"""Warning when a text column plainly holds numbers or times, and sorts differently as text than by value.

A sample of the texts decides, so that the check costs little beside the question. It holds all the texts of a
small column. Of a large one it holds evenly spaced texts, and one of each length.
"""

import bisect
import dataclasses
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.dialect.file_format import ColumnFormat
from csvindex.dialect.names import shown
from csvindex.errors import Message, option, phrase, warn
from csvindex.keys.text import Bound
from csvindex.native.memory import Spans, picked, spans_of, strings_of
from csvindex.values.cells import BAD, LEADING_ZEROS, NULL
from csvindex.values.moments import DAY_MICROS
from csvindex.values.numbers import parse_floats
from csvindex.values.spelling import ORDERS, TIMESTAMP, Evidence, Spelling
from csvindex.values.times import parse_times

_SAMPLE_SIZE = 2048
_LONGEST_VALUE = 64
_MAX_STRAYS = 3  # A column is still plain with this many spellings that are no value, such as "." or "-".
_SHAPES = bytes.maketrans(b"012345678", b"9" * 9)
_SHORT_YEAR = re.compile(rb"^(\d\d?([/-])(?:\d\d?|[A-Za-z]{3})\2|\d\d\.\d\d\.)(?=\d\d(?: |$))")
_ZEROS_TO_THE_ZONE = re.compile(rb"(?=.)(:00)*([.,]0+)?( ?[ZU+-].*)?")
_SORTING_SHAPE = re.compile(rb"9999\W99\W99([T ][9:.,]+Z?)?")  # All times of one such shape sort by value.


class Sample:
    def __init__(self) -> None:
        self._spaced: list[bytes] = []
        self._by_length: dict[int, bytes] = {}
        self._stride = 1
        self.num_seen = 0

    @property
    def is_complete(self) -> bool:
        return self._stride == 1

    @property
    def texts(self) -> set[bytes]:
        return {text.strip(b" \t") for text in (*self._spaced, *self._by_length.values())}

    def add(self, texts: Spans) -> None:
        lengths = np.minimum(texts.ends - texts.starts, _LONGEST_VALUE)
        texts = texts._replace(ends=texts.starts + lengths)
        first, self.num_seen = self.num_seen, self.num_seen + len(lengths)
        while self.num_seen > self._stride * _SAMPLE_SIZE:
            self._spaced, self._stride = self._spaced[::2], 2 * self._stride
        self._spaced += strings_of(picked(texts, slice(-first % self._stride, None, self._stride)))
        for length in set(np.flatnonzero(np.bincount(lengths)).tolist()) - self._by_length.keys():
            (self._by_length[length],) = strings_of(picked(texts, (lengths == length).argmax(keepdims=True)))

    @classmethod
    def of(cls, batches: Iterable[Spans], column: ColumnFormat) -> "Sample":
        """It gives up early if the first texts are not values."""
        sample, is_promising = cls(), False
        for texts in batches:
            sample.add(texts)
            if not is_promising and not sample.is_complete and len(sample.texts) > 8 * _MAX_STRAYS:
                if PlainValues.of(sample, column) is None:
                    break
                is_promising = True
        return sample

    def merged(self, other: "Sample") -> "Sample":
        both = Sample()
        both._spaced, both._by_length = self._spaced + other._spaced, other._by_length | self._by_length
        both._stride, both.num_seen = max(self._stride, other._stride), self.num_seen + other.num_seen
        while len(both._spaced) > _SAMPLE_SIZE:
            both._spaced, both._stride = both._spaced[::2], 2 * both._stride
        return both


class _Values(NamedTuple):
    values: NDArray[Any]
    statuses: NDArray[np.uint8]
    evidence: int

    @property
    def is_known(self) -> NDArray[np.bool_]:
        return (self.statuses & (NULL | BAD) == 0) & (self.values == self.values)


def _read(texts: Spans, is_time: bool, spelling: Spelling) -> _Values:
    values, statuses, _, evidence = (parse_times if is_time else parse_floats)(texts, spelling)
    return _Values(values, statuses, evidence)


def _with_centuries(texts: Iterable[bytes]) -> Spans:
    """A year of two digits is refused as a value, but any century will do to judge an order."""
    return spans_of([_SHORT_YEAR.sub(rb"\g<1>20", text) for text in texts])


@dataclasses.dataclass(frozen=True)
class PlainValues:
    """The texts of a sample that are numbers or times, in the order of their spelling."""

    type_name: str
    spelling: Spelling
    texts: list[bytes]
    values: NDArray[Any]
    strays: list[bytes]
    is_complete: bool

    @classmethod
    def of(cls, sample: Sample, column: ColumnFormat, also: Iterable[bytes] = ()) -> "PlainValues | None":
        texts = sorted(sample.texts.union(also))
        undated = sum(not re.search(rb"[0-9]", text) for text in texts)
        if undated == len(texts) or undated > 8 * _MAX_STRAYS:  # Words need no parser.
            return None
        for key_type, keeps_format in (("float", False), (TIMESTAMP, True), (TIMESTAMP, False)):
            is_time, evidence = key_type == TIMESTAMP, 0
            cells = spans_of(texts) if keeps_format or not is_time else _with_centuries(texts)
            for _ in range(2):  # The first reading shows the spelling.
                spelling = column.spelling(key_type, evidence, is_final=False)
                spelling = spelling if keeps_format else dataclasses.replace(spelling, date_format=None)
                read = _read(cells, is_time, spelling)
                evidence = read.evidence
            if evidence & Evidence.AMBIGUOUS_DATE and not evidence & ORDERS:
                # Either reading may be the right one, so the texts must be in order under both.
                values = read.values[read.is_known]
                if (values[1:] >= values[:-1]).all():
                    spelling = dataclasses.replace(spelling, day_first=True)
                    read = _read(cells, is_time, spelling)
            known, strays = (np.flatnonzero(mask).tolist() for mask in (read.is_known, read.statuses & BAD))
            are_codes = (read.statuses & LEADING_ZEROS).any()
            if len(strays) <= _MAX_STRAYS and len(known) > len(strays) and not are_codes:
                values = read.values[known]
                name = _type_name(is_time, values)
                chosen, others = [texts[at] for at in known], [texts[at] for at in strays]
                return cls(name, spelling, chosen, values, others, sample.is_complete)
        return None

    @property
    def is_time(self) -> bool:
        return self.type_name in ("date", TIMESTAMP)

    @cached_property
    def _shapes(self) -> set[bytes]:
        return {text.translate(_SHAPES) for text in self.texts}

    @cached_property
    def disorder(self) -> str | None:
        for at in np.flatnonzero(self.values[1:] < self.values[:-1])[:1].tolist():
            return sorts_before(self.texts[at], self.texts[at + 1])
        return None

    def is_start_of_times(self, bound: Bound) -> bool:
        shape = bound.text.translate(_SHAPES)
        return self.is_time and any(other.startswith(shape) and other != shape for other in self._shapes)

    def fault_at(self, bound: Bound) -> str | None:
        """What goes wrong if the texts are cut at this bound, if anything does."""
        shape = bound.text.translate(_SHAPES)
        is_sortable = not self.is_time or _SORTING_SHAPE.fullmatch(shape)
        if is_sortable and self._shapes == {shape} and not self.disorder:
            return None
        num_below = (bisect.bisect_right if bound.is_after else bisect.bisect_left)(self.texts, bound.text)
        if is_start := self.is_start_of_times(bound):
            fault = self._fault_at_start_of_times(bound, num_below) or self.disorder
            if fault or shape.startswith(b"9999"):
                return fault
        spelling = dataclasses.replace(self.spelling, date_format=None)
        read = _read(spans_of([bound.text]), self.is_time, self.spelling)
        if not read.is_known[0]:
            read = _read(_with_centuries([bound.text]), self.is_time, spelling)
        if not read.is_known[0] or self.disorder:
            return self.disorder if read.is_known[0] else None
        takes_day = self.is_time and bound.is_after and not read.evidence & Evidence.TIME_OF_DAY
        value = read.values[0] + takes_day * (DAY_MICROS - 1)
        leeway = is_start * DAY_MICROS  # The start of a time lacks the zone that the cells may have.
        side: Literal["left", "right"] = "right" if bound.is_after else "left"
        if self.values.searchsorted(value - leeway, side) > num_below:
            return sorts_before(bound.text, self.texts[num_below])
        if self.values.searchsorted(value + leeway, side) < num_below:
            return sorts_before(self.texts[num_below - 1], bound.text)
        return None

    def _fault_at_start_of_times(self, bound: Bound, num_below: int) -> str | None:
        """A day, or another start of a time, sorts before all the times that start with it."""
        if not bound.is_after:
            return None
        following = [text for text in self.texts[num_below : num_below + 1] if text.startswith(bound.text)]
        # An incomplete sample may lack the text that follows the bound, so all its texts are tried.
        rests = (text[len(bound.text) :] for text in (following if self.is_complete else self.texts))
        misses_times = any(map(_ZEROS_TO_THE_ZONE.fullmatch, rests) if b":" in bound.text else rests)
        return f"the times of {_shown(bound.text)} sort after that bound itself" if misses_times else None

    def warn(self, column: ColumnFormat, fault: str, *, is_key: bool) -> None:
        if is_key:
            typed = "Pass " + option("key_type", "float" if self.type_name == "decimal" else self.type_name)
            as_text: str = option("key_type", "text")
        else:
            typed, as_text = f"Name its type as {self.type_name!r} in " + option("types"), "as 'text'"
        nulls = Message().join(
            f" If {_shown(text)} is a missing value, " + phrase("name it in `null_values`.")
            for text in self.strays[:1]
        )
        warn(
            f"{column} holds "
            f"{'times' if self.is_time else 'numbers'} but is ordered as text, where {fault}. "
            + typed
            + " to order it by value, or "
            + as_text
            + " to mean this order."
            + nulls
        )

    def warn_at(self, bounds: Iterable[Bound], column: ColumnFormat, *, is_key: bool) -> None:
        if fault := next(filter(None, map(self.fault_at, bounds)), None):
            self.warn(column, fault, is_key=is_key)


def sorts_before(first: bytes, second: bytes) -> str:
    return f"{_shown(first)} sorts before {_shown(second)}"


def _shown(text: bytes) -> str:
    return shown(text.decode(errors="replace"))


def _type_name(is_time: bool, values: NDArray[Any]) -> str:
    if is_time:
        return TIMESTAMP if (values % DAY_MICROS).any() else "date"
    return "int" if (values == np.floor(values)).all() and abs(values).max() < 2**63 else "decimal"
