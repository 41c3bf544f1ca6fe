"""The quick way through a local file, for as long as every row has the usual number of fields.

One kernel reads a block, hashes it, marks it and copies the wanted cells out, all while the block is in the
core's own cache. It leaves any block that is unusual to the `Chunker`, which reads that block again.
"""

from typing import NamedTuple

import numpy as np

from csvindex.native.calls import hash_by, read_at
from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.memory import Spans, copy_bytes, copy_exactly
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64Grid,
    Int64s,
    item,
    load_byte,
    load_word,
    select_one,
    set_item,
    shift_right,
    store_word,
    trailing_zeros,
)
from csvindex.scan.cells import Marks, is_row, unquote
from csvindex.scan.doubts import ends_in_value, has_even_lines
from csvindex.scan.marks import FILLER_BYTES, STRAY_QUOTE, mark
from csvindex.scan.syntax import SPACE, Syntax
from csvindex.source.checksums import BLOCK_BYTES, ChecksumBuilder, hash_function

MAX_CARRIED_BYTES = 62 << 10  # Of an unfinished row. Each block is read to just after this much room.
MAX_TEXT_BYTES = MAX_CARRIED_BYTES + BLOCK_BYTES
_BATCH_BYTES = 1 << 20  # The kernel returns once its cells, with their bounds and offsets, take this much.
_PAGE_BYTES = 4096
_PAST_ALL_RANKS = 2**62


class _Job(NamedTuple):
    syntax: Syntax
    columns: Int64s
    width: int
    num_trailing: int
    hash_function: int
    digests: Int64s  # For each block of the file, or empty.


class _Block(NamedTuple):
    """The text at hand and its marks. `ranks` has the number of fields before each 64 bytes."""

    buffer: Bytes
    separators: Bytes
    starts: Int64s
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
    is_stuck: bool  # Whether the block there is unusual.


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
    """Whether no row is in doubt for its fields. It fills `ranks`."""
    starts = marks.starts
    if not has_even_lines(marks, job.width, ranks):
        return False
    set_item(ranks, (item(starts, len(starts) - 1) >> 6) + 1, _PAST_ALL_RANKS)
    for row in range(len(starts) - 1 if job.num_trailing else 0):
        if ends_in_value(marks, job.syntax, item(starts, row), item(starts, row + 1), job.num_trailing):
            return False
    return True


@helper
def _separator_of_rank(rank: int, word: int, separators: Bytes, ranks: Int64s) -> int:
    """It lies in `word` or after it. The first steps take no branch, which would be mispredicted."""
    word += item(ranks, word + 1) <= rank
    word += item(ranks, word + 1) <= rank
    while item(ranks, word + 1) <= rank:
        word += 1
    return 64 * word + select_one(load_word(separators, 8 * word), rank - item(ranks, word))


@helper
def _next_separator(position: int, separators: Bytes) -> int:
    ahead = shift_right(load_word(separators, position >> 3), position & 7)
    while not ahead:
        position = (position & ~7) + 64
        ahead = load_word(separators, position >> 3)
    return position + trailing_zeros(ahead)


@rare_helper
def _copy_column(
    text: Bytes, block: _Block, job: _Job, column: int, cells: Spans, at: int
) -> tuple[int, bool, bool]:
    """Copy a column's fields to `cells.data[at:]`.

    Returns where they end, whether any is empty or starts with a blank, and whether any starts with a quote.
    """
    separators, ranks, syntax, starts = block.separators, block.ranks, job.syntax, cells.starts
    # Two short loops overlap more rows than one long one. Meanwhile `starts` has places in the text.
    for row in range(len(starts)):
        start = item(block.starts, row)
        if column:
            rank = row * job.width + column - 1
            start = _separator_of_rank(rank, start >> 6, separators, ranks) + syntax.delimiter_bytes
        set_item(starts, row, start)
    least_byte, num_quotes = 0xFF, 0
    for row in range(len(starts)):
        start = item(starts, row)
        size, byte = _next_separator(start, separators) - start, load_byte(text, start)
        least_byte, num_quotes = min(least_byte, byte if size else 0), num_quotes + (byte == syntax.quote)
        set_item(starts, row, at)
        at = copy_bytes(cells.data, at, text, start, size)
        set_item(cells.ends, row, at)
    return at, least_byte <= SPACE, num_quotes > 0


@helper
def _are_rows(text: Bytes, starts: Int64s, syntax: Syntax) -> bool:
    row = 0
    while row < len(starts) and is_row(text, item(starts, row), syntax):
        row += 1
    return row == len(starts)


@helper
def _copy_cells(
    text: Bytes, block: _Block, job: _Job, batch: _Batch, first: int, stop: int, at: int
) -> tuple[int, bool]:
    """Fill the batch's rows from `first` to `stop`. Returns the end of its data, and whether any is quoted.

    That end is -1 if one of the lines has only blanks and delimiters, and so is no row.
    """
    may_be_blank, has_quotes = True, False
    for slot in range(len(job.columns)):
        cells = Spans(batch.data, batch.starts[slot][first:stop], batch.ends[slot][first:stop])
        at, has_blank, has_quote = _copy_column(text, block, job, job.columns[slot], cells, at)
        may_be_blank, has_quotes = may_be_blank and has_blank, has_quotes or has_quote
    if may_be_blank and not _are_rows(text, block.starts[: stop - first], job.syntax):
        return -1, False
    return at, has_quotes


@kernel
def _read_batch(
    descriptor: int, job: _Job, block: _Block, carried: int, offset: int, end: int, batch: _Batch
) -> tuple[int, int, int, int, bool, bool]:
    """`carried` is the size of the unfinished row, which lies just before the place of a block.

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
        num_starts = mark(text, size, job.syntax, block.separators, block.starts)
        marks = Marks(text, block.separators, block.starts[:num_starts])
        if num_starts == STRAY_QUOTE or not _are_usual(marks, job, block.ranks):
            break
        count, num_left = num_starts - 1, size - item(block.starts, num_starts - 1)
        at, is_quoted = _copy_cells(text, block, job, batch, num_rows, num_rows + count, num_bytes)
        if at < 0 or num_left > min(MAX_CARRIED_BYTES, num_read):  # The copy below must not overlap.
            break
        for row in range(count):
            set_item(batch.offsets, num_rows + row, item(block.starts, row) + offset - carried)
        copy_exactly(block.buffer, MAX_CARRIED_BYTES - num_left, text, size - num_left, num_left)
        carried, offset, num_rows, num_bytes = num_left, offset + num_read, num_rows + count, at
        has_quotes |= is_quoted
    return carried, offset, num_rows, num_bytes, has_quotes, offset < end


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
        self._job = _Job(syntax, columns, width, num_trailing, hash_function() if checksums else 0, digests)
        # Some AMD cores copy five times slower to just past the source's place in its page.
        memory = np.empty(MAX_TEXT_BYTES + FILLER_BYTES + _PAGE_BYTES, np.uint8)
        self._block = _Block(
            memory[-memory.ctypes.data % _PAGE_BYTES :],
            np.empty(MAX_TEXT_BYTES // 8 + 16, np.uint8),
            np.empty(MAX_TEXT_BYTES // 2 + 4, np.int64),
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
