"""Rows by offset: positional reads, with near rows in one read."""

import csv
import sys

import numpy as np

from csvindex.dialect.encodings import decode, invalid_text_message, unit_bytes
from csvindex.dialect.fields import split_row
from csvindex.dialect.options import Head, ReadOptions
from csvindex.errors import OffsetError, warn
from csvindex.native.primitives import Int64s
from csvindex.scan.syntax import LF
from csvindex.source.base import Source
from csvindex.source.checksums import shrank

_BATCH_ROWS = 1024  # Bounds the bytes that are held at once.


class Fetcher:
    """Reads the rows of the first `size` bytes, so a row that has grown since reads as it was indexed."""

    def __init__(self, source: Source, head: Head, size: int, row_bytes: int, options: ReadOptions) -> None:
        self._source = source
        self._dialect = head.dialect
        self._data_start = head.data_start
        self._size = size
        self._reach = 2 * row_bytes + 64  # Enough for most rows; a longer one is read again.
        self._guesses_text = options.encoding is None
        self._max_row_bytes = options.max_row_bytes
        self._unit = unit_bytes(head.dialect.encoding)
        self._blanks = " \t" + head.dialect.delimiter
        self._first_invalid = sys.maxsize

    def fetch(self, offsets: Int64s) -> list[list[str]]:
        """The fields of each row, in the order of the offsets."""
        if len(offsets) > 1 and (offsets[1:] <= offsets[:-1]).any():
            ascending, places = np.unique(offsets, return_inverse=True)
            rows = self.fetch(ascending)
            return [rows[place] for place in places.tolist()]
        wanted = offsets.tolist()
        for offset in wanted[:1] + wanted[-1:]:
            if not self._data_start <= offset < self._size:
                raise OffsetError(
                    f"offset {offset:,} is out of range: the rows of {self._source.name} lie between bytes "
                    f"{self._data_start:,} and {self._size:,}. Use offsets that this index gave."
                )
        rows = []
        for first in range(0, len(wanted), _BATCH_ROWS):
            rows += self._fetch_batch(wanted[first : first + _BATCH_ROWS])
        if self._first_invalid < sys.maxsize:
            place = f"the row at byte {self._first_invalid:,}"
            warn(invalid_text_message(self._source.name, place, self._dialect.encoding, self._guesses_text))
        return rows

    def _fetch_batch(self, offsets: list[int]) -> list[list[str]]:
        places = self._read_around(offsets)
        lines = [
            window[at:end] if window[at - 1] == LF and (end := window.find(LF, at)) > 0 else b""
            for window, at in places
        ]
        split = self._split_lines(list(filter(None, lines))) if self._unit == 1 else None
        if split is not None and len(split) == len(offsets):
            return split
        ready = iter(split or ())
        return [
            next(ready) if split and line else self._parse(window, at, offset)
            for line, (window, at), offset in zip(lines, places, offsets, strict=True)
        ]

    def _read_around(self, offsets: list[int]) -> list[tuple[bytes, int]]:
        """For each row, a read that holds the character before it and probably all of it, and its place."""
        reach, gap = self._reach, self._source.merge_gap
        starts, ends, owners = [], [], []
        end = -gap - 1
        for offset in offsets:
            if offset > end + gap:
                starts.append(offset - self._unit if offset > self._unit else 0)
                ends.append(0)
            ends[-1] = end = offset + reach
            owners.append(len(starts) - 1)
        windows = self._read(starts, ends)
        return [
            (windows[owner], offset - starts[owner]) for owner, offset in zip(owners, offsets, strict=True)
        ]

    def _read(self, starts: list[int], ends: list[int]) -> list[bytes]:
        ends[-1] = min(ends[-1], self._size)  # Only the last can pass it: the ranges do not overlap.
        windows = self._source.read_ranges(starts, ends)
        if sum(map(len, windows)) < sum(ends) - sum(starts):
            raise shrank(self._source)
        return windows

    def _split_lines(self, lines: list[bytes]) -> list[list[str]] | None:
        """All at once, if each line is one whole and ordinary row. Otherwise None."""
        dialect = self._dialect
        text, is_invalid = decode(b"\n".join([*lines, b""]), dialect.encoding, self._guesses_text)
        if "\r" in text:
            text = text.replace("\r\n", "\n")
        if is_invalid or "\r" in text or dialect.escape or dialect.comment:
            return None
        *texts, _ = text.split("\n")
        if not all([line.lstrip(self._blanks) for line in texts]):  # noqa: C419 (a list is faster here)
            return None
        if not dialect.space_after_delimiter and not (dialect.quote and dialect.quote in text):
            delimiter = dialect.delimiter
            return [line.split(delimiter) for line in texts]
        reader = csv.reader(
            [*texts, ""],  # An open quote would swallow the extra line.
            delimiter=dialect.delimiter,
            quotechar=dialect.quote,
            quoting=csv.QUOTE_MINIMAL if dialect.quote else csv.QUOTE_NONE,
            skipinitialspace=dialect.space_after_delimiter,
        )
        try:
            *rows, _ = reader
        except csv.Error:  # A field is longer than the module's limit.
            return None
        return rows if len(rows) == len(texts) else None

    def _parse(self, window: bytes, at: int, offset: int) -> list[str]:
        """The exact way, for any row."""
        dialect = self._dialect
        before = window[max(0, at - self._unit) : at].decode(dialect.encoding, "replace")
        if offset != self._data_start and (before not in ("\n", "\r") or offset % self._unit):
            raise self._not_a_row(offset)
        raw = window[at : at + self._reach]
        while True:
            text, is_invalid = decode(raw, dialect.encoding, self._guesses_text)
            parsed = split_row(text, 0, dialect)
            is_all = offset + len(raw) >= self._size
            if is_all or (parsed and parsed[1] < len(text)):
                break
            if len(raw) > 4 * self._max_row_bytes:
                raise self._not_a_row(offset)
            (raw,) = self._read([offset], [offset + 2 * len(raw)])
        if (
            not parsed
            or not text[: parsed[1]].lstrip(self._blanks)
            or text.startswith(dialect.comment or "\n")
        ):
            raise self._not_a_row(offset)
        if is_invalid and self._has_invalid_text(raw, text[: parsed[1]]):
            self._first_invalid = min(self._first_invalid, offset)
        return parsed[0]

    def _has_invalid_text(self, raw: bytes, row: str) -> bool:
        """Whether the invalid bytes of `raw` are in its first row, not in what follows."""
        try:
            raw.decode(self._dialect.encoding)
        except UnicodeDecodeError as error:
            return len(raw[: error.start].decode(self._dialect.encoding)) < len(row)
        return False

    def _not_a_row(self, offset: int) -> OffsetError:
        return OffsetError(
            f"no row of {self._source.name} starts at offset {offset:,}. Use offsets that this index gave."
        )
