"""The quick way through a local file, for as long as every row has the usual number of fields.

One kernel reads a block, hashes it, marks it and copies the wanted cells out, all while the block is in the
core's own cache. It leaves any block that is unusual to the `Chunker`, which reads that block again.
"""

import functools
from typing import NamedTuple

import numpy as np

from csvindex.native.calls import hash_by, read_at
from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.memory import Spans, copy_bytes, copy_exactly, read_only
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64Grid,
    Int64s,
    copy_16,
    item,
    load_byte,
    set_item,
    store_word,
)
from csvindex.scan.cells import Marks, is_row, unquote
from csvindex.scan.doubts import ends_in_value, has_even_lines
from csvindex.scan.even_fields import find_fields
from csvindex.scan.marks import FILLER_BYTES, HAS_ODD_BYTES, MarkRoom, mark
from csvindex.scan.syntax import CR, LF, NONE, SPACE, TAB, Syntax
from csvindex.source.checksums import BLOCK_BYTES, ChecksumBuilder, hash_function

MAX_CARRIED_BYTES = 62 << 10  # The buffer has this much room before the block, for an unfinished row.
MAX_TEXT_BYTES = MAX_CARRIED_BYTES + BLOCK_BYTES
_BATCH_BYTES = 4 << 20  # The kernel returns once its cells, with their bounds and offsets, take this much.
_PAGE_BYTES = 4096
_BLANK = 1  # The field is empty, or starts with a blank.
_QUOTE = 2  # The field starts with a quote.


class _Job(NamedTuple):
    syntax: Syntax
    columns: Int64s
    width: int
    num_trailing: int
    first_bytes: Bytes  # For each byte that a field may start with: _BLANK, _QUOTE or 0.
    hash_function: int
    digests: Int64s  # For each block of the file, or empty.


class _Block(NamedTuple):
    """The text at hand and its marks. `ranks` has the number of fields before each 64 bytes."""

    buffer: Bytes
    room: MarkRoom
    ranks: Int64s


class _Batch(NamedTuple):
    offsets: Int64s
    data: Bytes
    starts: Int64Grid  # By column, and then by row.
    ends: Int64Grid


class EvenRows(NamedTuple):
    """The cells and the unfinished row point into buffers that the next read uses again."""

    offsets: Int64s
    cells: list[Spans]
    unfinished_row: Bytes
    end: int  # The offset of what is not read yet.
    is_stuck: bool  # Whether the block at `end` is unusual.


@helper
def _read_block(descriptor: int, job: _Job, block: _Block, offset: int, num_bytes: int) -> bool:
    if read_at(descriptor, block.buffer, MAX_CARRIED_BYTES, num_bytes, offset) != num_bytes:
        return False
    if num_bytes == BLOCK_BYTES and len(job.digests):
        digest = hash_by(job.hash_function, block.buffer, MAX_CARRIED_BYTES, BLOCK_BYTES)
        job.digests[offset // BLOCK_BYTES] = digest
    for position in range(0, FILLER_BYTES, 8):
        store_word(block.buffer, MAX_CARRIED_BYTES + num_bytes + position, -1)
    return True


@helper
def _are_usual(marks: Marks, job: _Job, ranks: Int64s) -> bool:
    """Whether every line has the usual width, and no value after a trailing delimiter. It fills `ranks`."""
    starts = marks.starts
    if not has_even_lines(marks, job.width, ranks):
        return False
    for row in range(len(starts) - 1 if job.num_trailing else 0):
        if ends_in_value(marks, job.syntax, item(starts, row), item(starts, row + 1), job.num_trailing):
            return False
    return True


@rare_helper
def _copy_fields(text: Bytes, first_bytes: Bytes, cells: Spans, at: int) -> tuple[int, int]:
    """Copy the fields from `text` to `cells.data[at:]`, and point their bounds at the copies.

    Returns where the copies end, and the OR of the fields' `first_bytes`.
    """
    seen = 0
    for row in range(len(cells.starts)):
        start = item(cells.starts, row)
        size = item(cells.ends, row) - start
        seen |= load_byte(first_bytes, load_byte(text, start))
        copy_16(cells.data, at, text, start)
        if size > 16:
            copy_bytes(cells.data, at, text, start, size)
        set_item(cells.starts, row, at)
        set_item(cells.ends, row, at + size)
        at += size
    return at, seen


@helper
def _are_rows(text: Bytes, starts: Int64s, syntax: Syntax) -> bool:
    row = 0
    while row < len(starts) and is_row(text, item(starts, row), syntax):
        row += 1
    return row == len(starts)


@helper
def _copy_cells(
    marks: Marks, ranks: Int64s, job: _Job, batch: _Batch, first: int, at: int
) -> tuple[int, bool]:
    """Add the block's cells to the batch, from row `first` and byte `at` on.

    Returns where the batch's data now ends, and whether a cell is quoted. The end is -1 if a line has only
    blanks and delimiters, and so is no row.
    """
    may_be_blank, has_quotes, stop = True, False, first + len(marks.starts) - 1
    for slot in range(len(job.columns)):
        cells = Spans(batch.data, batch.starts[slot][first:stop], batch.ends[slot][first:stop])
        find_fields(marks, ranks, job.width, job.columns[slot], job.syntax.delimiter_bytes, cells)
        at, seen = _copy_fields(marks.text, job.first_bytes, cells, at)
        may_be_blank, has_quotes = may_be_blank and seen & _BLANK != 0, has_quotes or seen & _QUOTE != 0
    if may_be_blank and not _are_rows(marks.text, marks.starts[:-1], job.syntax):
        return -1, False
    return at, has_quotes


@kernel
def _read_batch(
    descriptor: int, job: _Job, block: _Block, carried: int, offset: int, end: int, batch: _Batch
) -> tuple[int, int, int, int, bool, bool]:
    """Read blocks from `offset` until `end`, a full batch or an unusual block.

    `carried` is the size of the unfinished row, which ends at `block.buffer[MAX_CARRIED_BYTES]`.

    Returns the new `carried` and `offset`, the batch's rows and bytes, whether any of its cells is quoted,
    and whether the next block is unusual.
    """
    num_rows, num_bytes, has_quotes, row_bytes = 0, 0, False, 8 + 16 * len(job.columns)
    while offset < end:
        if num_rows * row_bytes + num_bytes >= _BATCH_BYTES:
            return carried, offset, num_rows, num_bytes, has_quotes, False
        num_read = min(end - offset, BLOCK_BYTES - offset % BLOCK_BYTES)
        if not _read_block(descriptor, job, block, offset, num_read):
            break
        text, size = block.buffer[MAX_CARRIED_BYTES - carried :], carried + num_read
        num_starts, signs = mark(text, size, job.syntax, block.room)
        marks = Marks(text, block.room.separators, block.room.starts[:num_starts])
        if signs & HAS_ODD_BYTES or not _are_usual(marks, job, block.ranks):
            break
        count, num_left = num_starts - 1, size - item(marks.starts, num_starts - 1)
        at, is_quoted = _copy_cells(marks, block.ranks, job, batch, num_rows, num_bytes)
        if at < 0 or num_left > min(MAX_CARRIED_BYTES, num_read):  # The copy below must not overlap.
            break
        for row in range(count):
            set_item(batch.offsets, num_rows + row, item(marks.starts, row) + offset - carried)
        copy_exactly(block.buffer, MAX_CARRIED_BYTES - num_left, text, size - num_left, num_left)
        carried, offset, num_rows, num_bytes = num_left, offset + num_read, num_rows + count, at
        has_quotes |= is_quoted
    return carried, offset, num_rows, num_bytes, has_quotes, offset < end


@functools.cache
def _first_bytes(syntax: Syntax) -> Bytes:
    kinds = np.zeros(256, np.uint8)
    kinds[[TAB, LF, CR, SPACE, syntax.delimiter]] = _BLANK
    if syntax.quote != NONE:
        kinds[syntax.quote] = _QUOTE
    return read_only(kinds)


class EvenReader:
    def __init__(
        self,
        syntax: Syntax,
        columns: Int64s,
        width: int,
        num_trailing: int,
        checksums: ChecksumBuilder | None,
    ) -> None:
        digests = checksums.digests.view(np.int64) if checksums else np.empty(0, np.int64)
        self._job = _Job(
            syntax,
            columns,
            width,
            num_trailing,
            _first_bytes(syntax),
            hash_function() if checksums else 0,
            digests,
        )
        # Blocks land in the middle of a page, for the reason given in `Chunker._make_room`.
        memory = np.empty(MAX_TEXT_BYTES + FILLER_BYTES + _PAGE_BYTES, np.uint8)
        self._block = _Block(
            memory[-memory.ctypes.data % _PAGE_BYTES :],
            MarkRoom.for_text(MAX_TEXT_BYTES),
            np.empty(MAX_TEXT_BYTES // 64 + 2, np.int64),
        )
        most_rows = _BATCH_BYTES // (8 + 16 * len(columns)) + MAX_TEXT_BYTES // max(width, 2) + 1
        self._batch = _Batch(
            np.empty(most_rows, np.int64),
            np.empty(_BATCH_BYTES + MAX_TEXT_BYTES + PADDING, np.uint8),
            *np.empty((2, len(columns), most_rows), np.int64),
        )

    def read(self, descriptor: int, unfinished_row: Bytes, start: int, end: int) -> EvenRows:
        """Some of the rows that follow `unfinished_row`, which ends at the offset `start`."""
        job, batch, room = self._job, self._batch, self._block.buffer[:MAX_CARRIED_BYTES]
        room[len(room) - len(unfinished_row) :] = unfinished_row
        carried, offset, num_rows, num_bytes, has_quotes, is_stuck = _read_batch(
            descriptor, job, self._block, len(unfinished_row), start, end, batch
        )
        data = batch.data[: num_bytes + PADDING]
        cells = [
            Spans(data, *bounds)
            for bounds in zip(batch.starts[:, :num_rows], batch.ends[:, :num_rows], strict=True)
        ]
        if has_quotes or not job.syntax.has_bare_values:
            for column in cells:
                unquote(data, job.syntax, column.starts, column.ends)
        return EvenRows(batch.offsets[:num_rows].copy(), cells, room[len(room) - carried :], offset, is_stuck)
