"""Gathered rows, cut into cells by the scanner's marks."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.names import field_names
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64s,
    item,
    load_byte,
    load_word,
    set_item,
    trailing_zeros,
    without_lowest_one,
)
from csvindex.records import cached_property
from csvindex.scan.cells import unquoted
from csvindex.scan.states import is_break
from csvindex.scan.syntax import NONE, Syntax

UNWANTED = -1


class Cells(NamedTuple):
    """The cells of row i are numbers `firsts[i]` to `firsts[i + 1]`. They are valid UTF-8.

    Each row has a cell for each column that was asked for, and then one for each field beyond the header's.
    """

    text: Bytes
    starts: Int64s
    ends: Int64s
    firsts: Int64s


class Batch(NamedTuple):
    """Some rows. Their buffers are used again for the next batch."""

    offsets: Int64s
    cells: Cells
    size: int  # Of the text. If a row is too short to have a cell, that cell is empty and starts here.
    widest: int  # The most cells in a row.

    def column(self, slot: int) -> Spans:
        """The cells of one of the columns that were asked for."""
        numbers = self.cells.firsts[: len(self.offsets)] + slot
        return Spans(self.cells.text, self.cells.starts[numbers], self.cells.ends[numbers])


class Projection:
    """Which fields of a file's rows are wanted, and in which order."""

    def __init__(
        self,
        file_format: FileFormat,
        names: Sequence[str] | None,
        keeps_extras: bool = False,
        fields: Sequence[str] | None = None,
        constants: Mapping[str, str] | None = None,
    ) -> None:
        """`names` are the distinct columns wanted, which the file need not have. None means all of its own.

        `fields` gives the file's fields other names, and `constants` the value of columns that it lacks.
        """
        self._columns = file_format.head.columns
        self.names = list(file_format.field_names if names is None else names)
        self.keeps_extras = keeps_extras
        slot_of = {name: slot for slot, name in enumerate(self.names)}
        slots = [slot_of.get(name, UNWANTED) for name in fields or file_format.field_names]
        self.constants = {
            slot_of[name]: text.encode(errors="replace")
            for name, text in (constants or {}).items()
            if name in slot_of
        }
        self.positions = {slot: position for position, slot in enumerate(slots) if slot != UNWANTED}
        num_needed = len(slots) if keeps_extras else max(self.positions.values(), default=0) + 1
        self.slots = np.array(slots[:num_needed], np.int64)  # For each field, its place in `names`.

    def with_constants(self, batch: Batch) -> Batch:
        """Fill in the constant columns. Each row gets its own copy, as a batch's cells must not overlap."""
        cells, count, size = batch.cells, len(batch.offsets), batch.size
        texts = [cells.text[:size]]
        for slot, value in self.constants.items():
            numbers, starts = cells.firsts[:count] + slot, size + len(value) * np.arange(count)
            cells.starts[numbers], cells.ends[numbers] = starts, starts + len(value)
            texts.append(np.frombuffer(value * count, np.uint8))
            size += len(value) * count
        text = np.concatenate([*texts, np.zeros(2 * PADDING, np.uint8)])
        return batch._replace(cells=cells._replace(text=text), size=size)

    def names_for(self, num_cells: int) -> list[str]:
        """The names for a row of this many cells, including any fields beyond the header's."""
        if num_cells <= len(self.names):
            return self.names
        num_fields, names = len(self._columns) + num_cells - len(self.names), dict.fromkeys(self.names)
        for name in field_names(self._columns, num_fields)[len(self._columns) :]:
            while name in names:  # Another file of a dataset has such a column.
                name += "_2"
            names[name] = None
        return list(names)

    @cached_property
    def empty_row(self) -> dict[str, str]:
        return dict.fromkeys(self.names, "")

    @cached_property
    def name_addresses(self) -> Int64s:
        return np.array(list(map(id, self.names)), np.int64)


@helper
def _without_empty_extras(cells: Cells, least: int, stop: int) -> int:
    """The end of a row's cells, without the empty extra fields that trailing delimiters add."""
    while stop > least and item(cells.starts, stop - 1) == item(cells.ends, stop - 1):
        stop -= 1
    return stop


@helper
def _fills_slots_in_order(slots: Int64s, width: int) -> bool:
    """Whether field f goes to slot f. Then only the slots past a short row's end are left unfilled."""
    is_in_order = len(slots) >= width
    for field in range(len(slots)):
        is_in_order &= item(slots, field) == field
    return is_in_order


@helper
def _set_missing(cells: Cells, first: int, stop: int, size: int) -> None:
    for cell in range(first, stop):
        set_item(cells.starts, cell, size)
        set_item(cells.ends, cell, size)


@helper
def _set_cell(cells: Cells, cell: int, start: int, end: int, syntax: Syntax, is_plain: bool) -> None:
    if load_byte(cells.text, start) == syntax.quote or not is_plain:
        start, end = unquoted(cells.text, syntax, start, end)
    set_item(cells.starts, cell, start)
    set_item(cells.ends, cell, end)


@helper
def _next_separator(separators: Bytes, window: int, ahead: int) -> tuple[int, int, int]:
    """Its position, and the new `window` and `ahead`, which has the unread marks of 64 bytes from there."""
    while not ahead:
        window += 64
        ahead = load_word(separators, window >> 3)
    return window + trailing_zeros(ahead), window, without_lowest_one(ahead)


@kernel
def cut_rows(
    separators: Bytes,
    row_starts: Int64s,
    num_rows: int,
    syntax: Syntax,
    slots: Int64s,
    width: int,
    keeps_extras: bool,
    cells: Cells,
) -> int:
    """Field f of a row becomes number `slots[f]` of its `width` cells. Returns the most cells in a row."""
    size, first, widest = item(row_starts, num_rows), 0, width
    is_plain = syntax.escape == NONE and not syntax.skips_spaces and not syntax.splits_at_blanks
    is_in_order = _fills_slots_in_order(slots, width)
    for row in range(num_rows):
        set_item(cells.firsts, row, first)
        _set_missing(cells, first, first + width * (not is_in_order), size)
        start, field = item(row_starts, row), 0
        window = start & ~7
        ahead = load_word(separators, window >> 3) & (-1 << (start & 7))
        while True:
            end, window, ahead = _next_separator(separators, window, ahead)
            slot = item(slots, field) if field < len(slots) else width + field - len(slots)
            if slot != UNWANTED:
                _set_cell(cells, first + slot, start, end, syntax, is_plain)
            start, field = end + syntax.delimiter_bytes, field + 1
            if is_break(load_byte(cells.text, end)) or (field == len(slots) and not keeps_extras):
                break
        _set_missing(cells, first + field, first + width * is_in_order, size)
        stop = _without_empty_extras(cells, first + width, first + width + max(0, field - len(slots)))
        first, widest = stop, max(widest, stop - first)
    set_item(cells.firsts, num_rows, first)
    return widest
