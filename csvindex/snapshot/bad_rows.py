"""Rows without a usable key: counting them, and saying so once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.errors import CsvFormatError, phrase, warn
from csvindex.native.memory import Spans, picked, strings_of
from csvindex.native.primitives import Int64s
from csvindex.scan.lines import line_numbers
from csvindex.source.readable import Readable
from csvindex.values.spelling import spelling_option

NUM_SHOWN = 5


class Fault(NamedTuple):
    is_bad: NDArray[np.bool_]
    reason: str  # Why the first such row is bad. It completes "the row at line 7 ...".


def too_short(is_missing: NDArray[np.bool_], name: str) -> Fault:
    return Fault(is_missing, f"has too few fields to reach the column {name!r}")


def unreadable(is_bad: NDArray[np.bool_], cells: Spans, name: str, type_name: str) -> Fault:
    (cell,) = strings_of(picked(cells, np.flatnonzero(is_bad)[:1]))
    shown = cell[:60].decode(errors="replace")
    options = phrase("(check the type, {} and `null_values`)", spelling_option(type_name))
    return Fault(is_bad, f"has {shown!r} as {name!r}, which is no {type_name} " + options)


class Tally:
    """A count of rows, and the offsets of the first few."""

    def __init__(self) -> None:
        self.count = 0
        self.first_offsets: list[int] = []

    def _count(self, count: int, offsets: list[int]) -> None:
        self.count += count
        self.first_offsets = (self.first_offsets + offsets)[:NUM_SHOWN]

    def _named(self, source: Readable, encoding: str, counts_lines: bool) -> tuple[str, str]:
        """The first row and all the rows, as in "row at line 7" and "2 rows (lines 7, 9)".

        Line numbers take a read from the top of the file, which a refresh must not cost.
        """
        unit = "line" if counts_lines else "byte"
        places = line_numbers(source, encoding, self.first_offsets) if counts_lines else self.first_offsets
        listed = ", ".join(map(str, places)) + ", ..." * (self.count > len(places))
        every = "1 row" if self.count == 1 else f"{self.count:,} rows ({unit}s {listed})"
        return f"row at {unit} {places[0]}", every


class BadRows(Tally):
    def __init__(self, fate: str = "left out") -> None:
        super().__init__()
        self.fate = fate
        self.first_reason = ""

    def add(self, offsets: Int64s, faults: list[Fault]) -> NDArray[np.bool_] | None:
        """Count a chunk's bad rows. Returns a mask of them, or None if there are none."""
        if not faults:
            return None
        is_bad = np.any([fault.is_bad for fault in faults], axis=0)
        reason = min(faults, key=lambda fault: int(fault.is_bad.argmax())).reason
        self._add(int(is_bad.sum()), offsets[is_bad][:NUM_SHOWN].tolist(), reason)
        return is_bad

    def _add(self, count: int, offsets: list[int], reason: str) -> None:
        self._count(count, offsets)
        self.first_reason = self.first_reason or reason

    @classmethod
    def total(cls, in_file_order: Sequence["BadRows"]) -> "BadRows":
        total = cls(in_file_order[0].fate)
        for part in in_file_order:
            total._add(part.count, part.first_offsets, part.first_reason)
        return total

    def report(self, source: Readable, encoding: str, on_bad_row: str, *, counts_lines: bool) -> None:
        """Warn or raise."""
        if not self.count or on_bad_row == "skip":
            return
        first, every = self._named(source, encoding, counts_lines)
        fault = f"{first} " + self.first_reason
        if on_bad_row in ("error", "strict"):
            remedy = phrase("Mend it, or pass `on_bad_row='warn'` to go on.")
            raise CsvFormatError(f"{source.name}: the " + fault + ". " + remedy)
        ways = phrase("`on_bad_row='error'` to stop at such a row, or `on_bad_row='skip'` to say nothing.")
        verb = "was" if self.count == 1 else "were"
        warn(f"{source.name}: {every} {verb} {self.fate}. The " + fault + ". Pass " + ways)
