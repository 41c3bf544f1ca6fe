"""Guessing where a row starts in the middle of a file.

A line break there is either inside quotes or outside them. The text after it is read both ways, and the
reading that leaves fewer rows in doubt is believed.
"""

import re
from typing import NamedTuple

import numpy as np

from csvindex.native.primitives import Bytes, Int64s
from csvindex.scan.cells import Marks
from csvindex.scan.chunks import ScanJob
from csvindex.scan.doubts import are_even, find_doubts
from csvindex.scan.feed import code_units
from csvindex.scan.marks import FILLER, FILLER_BYTES, MarkRoom, mark_text
from csvindex.scan.syntax import Syntax

_WINDOW_BYTES = (8 << 10, 64 << 10, 1 << 20)  # A window may lie wholly in one cell, so a wider one follows.
_FEW_FAULTS = 0.1  # For each row. A reading with fewer is believed at once.
_UNDECIDED = 0.5  # This stands for the faults of a reading that finishes no row.


class _Reading(NamedTuple):
    faults_per_row: float
    starts: Int64s  # Offsets in the file. There is at least one.


def guess_row_start(job: ScanJob, cut: int, end: int, range_bytes: int) -> int | None:
    """A probable start of a row after `cut`, for a range of about `range_bytes`."""
    for window in _WINDOW_BYTES:
        best = _best_reading(job, cut, min(end, cut + window))
        if (best and best.faults_per_row < _FEW_FAULTS) or 64 * window > range_bytes:  # Keep it cheap.
            break
    if not best:
        return None
    # A wrong reading often falls into step with the right one, so a later start is safer.
    return int(best.starts[best.starts <= cut + range_bytes // 4].max(initial=best.starts[0]))


def _best_reading(job: ScanJob, start: int, end: int) -> _Reading | None:
    units = code_units(job.source.read(start, end - start), job.dialect.encoding)
    text = units.clip(max=0xFF).astype("u1").tobytes()
    if not (line_break := re.search(rb"[\r\n]", text)):
        return None
    text, readings = text[line_break.start() :], []
    for opening in filter(None, [b"x", (job.dialect.quote or "").encode()]):  # The cut row's stand-in.
        starts, faults = _rows_after_the_first(opening + text, job)
        if len(starts):
            offsets = start + (starts - len(opening) + line_break.start()) * units.itemsize
            readings.append(_Reading(np.bitwise_count(faults).mean() if len(faults) else _UNDECIDED, offsets))
    return min(readings, key=lambda reading: reading.faults_per_row, default=None)


def _rows_after_the_first(text: bytes, job: ScanJob) -> tuple[Int64s, Bytes]:
    """Where they start, and the faults of those that are finished."""
    size, syntax = len(text), Syntax.of(job.dialect)
    padded = np.frombuffer(text + bytes([FILLER]) * FILLER_BYTES, np.uint8)
    room, ranks = MarkRoom.for_text(len(padded)), np.empty(len(padded) // 64 + 1, np.int64)
    count, signs = mark_text(padded, size, syntax, room)
    marks = Marks(padded, room.separators, room.starts[:count])
    faults = np.empty(len(marks.starts) - 1, np.uint8)
    are_even(marks, job.width, ranks)  # It fills `ranks`.
    find_doubts(marks, syntax, job.width, ranks, room.odd_bytes(signs), faults)
    return marks.starts[1:], faults[1:]
