"""Rows without a usable key: counting them, and saying so once."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from csvindex.errors import CsvFormatError, warn
from csvindex.native.primitives import Int64s
from csvindex.reader.lines import line_numbers
from csvindex.source.base import Readable

_NUM_SHOWN = 5


class BadRows:
    def __init__(self) -> None:
        self.count = 0
        self.first_offsets: list[int] = []
        self.first_reason = ""  # Completes "the row on line 7 ...".

    def add(self, offsets: Int64s, is_bad: NDArray[np.bool_], first_reason: str) -> None:
        self._add(int(is_bad.sum()), offsets[is_bad][:_NUM_SHOWN].tolist(), first_reason)

    def _add(self, count: int, offsets: list[int], reason: str) -> None:
        self.count += count
        self.first_offsets = (self.first_offsets + offsets)[:_NUM_SHOWN]
        self.first_reason = self.first_reason or reason

    @classmethod
    def total(cls, in_file_order: Iterable["BadRows"]) -> "BadRows":
        total = cls()
        for part in in_file_order:
            total._add(part.count, part.first_offsets, part.first_reason)
        return total

    def report(self, source: Readable, encoding: str, on_bad_row: str, *, counts_lines: bool) -> None:
        """Warn or raise. Line numbers take a read from the top of the file, which a refresh must not cost."""
        if not self.count or on_bad_row == "skip":
            return
        places = line_numbers(source, encoding, self.first_offsets) if counts_lines else self.first_offsets
        unit = "line" if counts_lines else "byte"
        first = f"row at {unit} {places[0]} {self.first_reason}"
        if on_bad_row == "error":
            raise CsvFormatError(
                f"{source.name}: the {first}. Mend it, or pass on_bad_row='warn' to leave such rows out."
            )
        listed = ", ".join(map(str, places)) + (", ..." if self.count > len(places) else "")
        summary = "1 row was" if self.count == 1 else f"{self.count:,} rows ({unit}s {listed}) were"
        warn(
            f"{source.name}: {summary} left out. The {first}. "
            "Pass on_bad_row='error' to stop at such a row, or on_bad_row='skip' to say nothing."
        )
