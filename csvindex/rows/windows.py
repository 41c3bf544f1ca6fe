"""Gathering rows that a kernel cannot read by itself: from gzip, from a URL, or not in UTF-8.

Python reads a window around the rows and makes it UTF-8. The kernel that copies the rows is the same.
"""

import itertools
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
from csvindex.scan.syntax import CR, LF
from csvindex.source.base import Source
from csvindex.source.checksums import shrank

WINDOW_BYTES = 4 << 20  # About this much is read at once. Rows on either side of a multiple share no window.


class _Found(NamedTuple):
    numbers: Int64s  # The rows' positions among the distinct offsets.
    rows: Spans


def gather_through_windows(
    file: IndexedFile, source: Source, offsets: Int64s, most_bytes: int, *, as_stored: bool
) -> tuple[int, Bytes]:
    """Gather the first rows, as many as fit `most_bytes` but at least one. Returns their number and text.

    The text is padded. It is UTF-8, or with `as_stored` it is the bytes as they are in the file.
    """
    if (is_outside := (offsets < file.extent.start) | (offsets >= file.extent.end)).any():
        raise file.out_of_range(int(offsets[is_outside.argmax()]))
    while True:
        ascending, places = np.unique(offsets, return_inverse=True)
        if (rows := _distinct_rows(file, source, ascending, most_bytes, as_stored)) is not None:
            break
        offsets = offsets[: -(-len(offsets) // 4)]
    rows = picked(rows, places)
    count = max(1, int(np.cumsum(rows.ends - rows.starts).searchsorted(most_bytes, "right")))
    return count, joined(picked(rows, slice(count)))


def _distinct_rows(
    file: IndexedFile, source: Source, offsets: Int64s, most_bytes: int, as_stored: bool
) -> Spans | None:
    """The rows at these ascending offsets, or None if they take far more than `most_bytes`."""
    found: list[_Found] = []
    waiting, reach, num_bytes = np.arange(len(offsets)), file.extent.reach, 0
    while len(waiting):
        if reach > 4 * file.longest_row:
            raise file.not_a_row(int(offsets[waiting[0]]))
        unfinished = []
        for group, starts, ends in _groups(file, source.merge_gap, offsets[waiting], reach):
            numbers = waiting[group]
            is_whole, rows = _rows_in_windows(file, source, offsets[numbers], starts, ends, as_stored)
            found.append(_Found(numbers[is_whole], rows))
            unfinished.append(numbers[~is_whole])
            num_bytes += len(rows.data)
            if num_bytes > 2 * most_bytes and len(offsets) > 1:
                return None
        waiting, reach = np.concatenate(unfinished), 4 * reach
    order = np.argsort(np.concatenate([part.numbers for part in found]), kind="stable")
    return picked(concatenated([part.rows for part in found]), order)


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
    gather_from_memory(Spans(data, row_starts, text_limits[window]), ends_file, file.syntax, rows, row_ends)
    if (is_stray := row_ends == NOT_A_ROW).any():
        raise file.not_a_row(int(offsets[is_stray.argmax()]))
    whole = np.flatnonzero(row_ends >= 0)
    if as_stored and encoding != "utf-8":
        rows = Spans(padded(raw), positions, raw_lines[text_lines.searchsorted(row_ends)])
    return row_ends >= 0, packed(picked(rows, whole))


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
