"""Gathering rows that a kernel cannot read by itself: compressed, from a URL, or not in UTF-8.

Python reads a window around the rows and makes it UTF-8. The kernel that copies the rows is the same.
"""

import itertools
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.dialect.encodings import unit_bytes
from csvindex.native.memory import Spans, concatenated, joined, packed, padded, picked
from csvindex.native.primitives import Bytes, Int64s
from csvindex.rows.file import IndexedFile
from csvindex.rows.gather import NOT_A_ROW, SPARE_BYTES, gather_from_memory
from csvindex.scan.feed import after_breaks, code_units, transcoded
from csvindex.scan.marks import HAS_QUOTED_BREAK, HAS_STRAY_QUOTE, MarkRoom, mark_text
from csvindex.scan.syntax import CR, LF, NONE, Syntax
from csvindex.source.base import Source
from csvindex.source.checksums import shrank

WINDOW_BYTES = 4 << 20  # About this much is read at once. Rows on either side of a multiple share no window.
_FEW_WINDOWS, _SAMPLE_ROWS = 64, 4  # Before more windows are read, a few rows show how long they should be.
_RETRY_BYTES = 256 << 10  # Reading this much costs less than one more request, or one more seek point.


class _Found(NamedTuple):
    numbers: Int64s  # The rows' positions among the distinct offsets.
    rows: Spans


class Windows:
    """Gathers batches of rows. The rows that are asked for may be far longer than the file's usual ones, so
    each batch is sized from the one before. Threads may share that guess, as it changes no answer.
    """

    def __init__(self, file: IndexedFile, source: Source) -> None:
        self._file, self._source = file, source
        self._reach = 0  # Enough bytes for most rows, once some have been seen.
        self._most_rows = sys.maxsize

    def gather(self, offsets: Int64s, most_bytes: int, *, as_stored: bool) -> tuple[int, Bytes]:
        """Gather some of the first rows: at least one, and no more than fit twice `most_bytes`.

        Returns their number and their padded text. It is UTF-8, or with `as_stored` the file's own bytes.
        """
        return first_joined(self.rows(offsets, most_bytes, as_stored), most_bytes)

    def rows(self, offsets: Int64s, most_bytes: int, as_stored: bool) -> Spans:
        """At least the first of the rows, and not far more than `most_bytes` of them."""
        file, offsets = self._file, offsets[: self._most_rows]
        if (is_outside := (offsets < file.extent.start) | (offsets >= file.extent.end)).any():
            raise file.out_of_range(int(offsets[is_outside.argmax()]))
        if not self._reach and self._num_windows(offsets) > _FEW_WINDOWS:
            self._first_rows(offsets[:_SAMPLE_ROWS], most_bytes, as_stored)
        return self._first_rows(offsets[: self._most_rows], most_bytes, as_stored)

    def _num_windows(self, offsets: Int64s) -> int:
        gaps = np.diff(np.sort(offsets))
        return 1 + int(np.count_nonzero(gaps > self._file.extent.reach + self._source.merge_gap))

    def _first_rows(self, offsets: Int64s, most_bytes: int, as_stored: bool) -> Spans:
        """All of the rows, or the first ones if all would take far more than `most_bytes`."""
        while True:
            ascending, places = np.unique(offsets, return_inverse=True)
            if (rows := self._distinct_rows(ascending, most_bytes, as_stored)) is not None:
                break
            offsets = offsets[: -(-len(offsets) // 4)]
            self._most_rows = len(offsets)
        rows = picked(rows, places)
        row_bytes = int((rows.ends - rows.starts).mean()) + 1
        unit = 1 if as_stored else unit_bytes(self._file.file_format.head.dialect.encoding)
        self._reach = 2 * unit * row_bytes
        # It grows slowly, because long rows may follow short ones again.
        self._most_rows = min(2 * self._most_rows, max(1, most_bytes * 15 // 16 // row_bytes))
        return rows

    def _distinct_rows(self, offsets: Int64s, most_bytes: int, as_stored: bool) -> Spans | None:
        """The rows at these ascending offsets, or None if they take far more than `most_bytes`."""
        file, source, found = self._file, self._source, list[_Found]()
        waiting, reach, num_bytes = np.arange(len(offsets)), max(self._reach, file.extent.reach), 0
        while True:
            unfinished = []
            for group, starts, ends in _groups(file, source.merge_gap, offsets[waiting], reach):
                numbers = waiting[group]
                is_whole, rows = _rows_in_windows(file, source, offsets[numbers], starts, ends, as_stored)
                found.append(_Found(numbers[is_whole], rows))
                unfinished.append(numbers[~is_whole])
                num_bytes += len(rows.data)
                if num_bytes + reach * sum(map(len, unfinished)) > 2 * most_bytes and len(offsets) > 1:
                    self._reach = reach
                    return None
            if not len(waiting := np.concatenate(unfinished)):
                break
            if reach > file.longest_row:
                raise file.not_a_row(int(offsets[waiting[0]]))
            reach = max(4 * reach, _RETRY_BYTES // len(waiting))
        order = np.argsort(np.concatenate([part.numbers for part in found]), kind="stable")
        return picked(concatenated([part.rows for part in found]), order)


def first_joined(rows: Spans, most_bytes: int) -> tuple[int, Bytes]:
    count = max(1, int(np.cumsum(rows.ends - rows.starts).searchsorted(2 * most_bytes, "right")))
    return count, joined(picked(rows, slice(count)))


def _groups(
    file: IndexedFile, gap: int, offsets: Int64s, reach: int
) -> Iterator[tuple[slice, Int64s, Int64s]]:
    """Cut the ascending offsets into groups, each with the starts and ends of the windows to read for it.

    A window starts one character before its first row, so that the line break there can be checked.
    """
    unit = unit_bytes(file.file_format.head.dialect.encoding)
    is_apart = (np.diff(offsets) > reach + gap) | (np.diff(offsets // WINDOW_BYTES) > 0)
    bounds = np.concatenate([[0], np.flatnonzero(is_apart) + 1, [len(offsets)]])
    starts = np.maximum(offsets[bounds[:-1]] // unit * unit - unit, file.extent.start)
    ends = np.minimum((offsets[bounds[1:] - 1] + reach) // unit * unit, file.extent.end)
    cuts = [0, *(np.flatnonzero(np.diff(np.cumsum(ends - starts) // WINDOW_BYTES)) + 1).tolist(), len(starts)]
    for first, stop in itertools.pairwise(cuts):
        yield slice(bounds[first], bounds[stop]), starts[first:stop], ends[first:stop]


def _rows_in_windows(
    file: IndexedFile, source: Source, offsets: Int64s, starts: Int64s, ends: Int64s, as_stored: bool
) -> tuple[NDArray[np.bool_], Spans]:
    """Which rows end inside their window, and those rows."""
    encoding = file.file_format.head.dialect.encoding
    raw, limits = _read_joined(source, starts, ends, encoding)
    unit, units = unit_bytes(encoding), code_units(raw, encoding)
    window = np.maximum(np.searchsorted(starts, offsets // unit * unit) - 1, 0)
    positions = np.append(0, limits[:-1] + unit)[window] + offsets - starts[window]
    before = units[positions // unit - 1]  # For the file's first row, index -1 finds a line feed too.
    if (is_stray := (before != LF) & (before != CR) | (positions % unit != 0)).any():
        raise file.not_a_row(int(offsets[is_stray.argmax()]))

    if encoding == "utf-8":
        data, row_starts, text_limits = padded(raw), positions, limits
    else:  # The text's n-th line break is the file's n-th.
        data = padded(transcoded(raw, encoding))
        raw_lines, text_lines = np.append(0, after_breaks(units) * unit), np.append(0, after_breaks(data))
        row_starts = text_lines[raw_lines.searchsorted(positions)]
        text_limits = text_lines[raw_lines.searchsorted(limits + unit)] - 1
    ends_file = (ends == file.extent.end)[window]
    row_ends = np.empty_like(offsets)
    rows = Spans(np.empty(len(data) + SPARE_BYTES, np.uint8), np.empty_like(offsets), np.empty_like(offsets))
    windows, syntax = Spans(data, row_starts, text_limits[window]), file.syntax
    size = gather_from_memory(windows, ends_file, syntax, hurries := syntax.escape == NONE, rows, row_ends)
    if hurries and _may_end_too_soon(rows.data, size, syntax):
        gather_from_memory(windows, ends_file, syntax, False, rows, row_ends)
    if (is_stray := row_ends == NOT_A_ROW).any():
        raise file.not_a_row(int(offsets[is_stray.argmax()]))
    whole = np.flatnonzero(row_ends >= 0)
    if as_stored and encoding != "utf-8":
        rows = Spans(padded(raw), positions, raw_lines[text_lines.searchsorted(row_ends)])
    return row_ends >= 0, packed(picked(rows, whole))


def _may_end_too_soon(text: Bytes, size: int, syntax: Syntax) -> bool:
    """Whether a stray quote may have misled a hurried copy."""
    signs = mark_text(text, size, syntax, MarkRoom.for_text(len(text)))[1]
    return bool(signs & HAS_STRAY_QUOTE and signs & HAS_QUOTED_BREAK)


def _read_joined(source: Source, starts: Int64s, ends: Int64s, encoding: str) -> tuple[bytes, Int64s]:
    """The windows with a line feed after each, and where those line feeds are."""
    windows = source.read_ranges(starts.tolist(), ends.tolist())
    if sum(map(len, windows)) < int((ends - starts).sum()):
        raise shrank(source)
    line_feed = "\n".encode(encoding)
    for number in np.flatnonzero((ends - starts) % len(line_feed)).tolist():
        # The file ends inside a character, which is invalid text.
        whole = len(windows[number]) // len(line_feed) * len(line_feed)
        windows[number] = windows[number][:whole] + "\udcff".encode(encoding, "surrogatepass")
    sizes = np.fromiter(map(len, windows), np.int64, len(windows))
    return line_feed.join([*windows, b""]), np.cumsum(sizes + len(line_feed)) - len(line_feed)
