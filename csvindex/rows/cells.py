"""Gathered rows, cut into cells by the scanner's marks."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.names import field_names
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, spans_of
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

    @classmethod
    def of_columns(cls, columns: Sequence[Sequence[str]]) -> "Cells":
        texts = itertools.chain.from_iterable(zip(*columns, strict=True))
        spans = spans_of([text.encode(errors="backslashreplace") for text in texts])
        return cls(*spans, np.arange(len(columns[0]) + 1) * len(columns))


class Batch(NamedTuple):
    """Some rows. Their buffers are used again for the next batch."""

    offsets: Int64s
    cells: Cells
    size: int  # Of the text. A cell that its row is too short to have is empty, and starts here.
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
        *,
        keeps_extras: bool,
        fields: Sequence[str] | None = None,
        constants: Mapping[str, str] | None = None,
    ) -> None:
        """`names` are distinct, and the file need not have them. None stands for its own.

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
        self.slots = np.array(slots[:num_needed], np.int64)  # By field.

    def with_constants(self, batch: Batch) -> Batch:
        """Each row gets a copy of its own, as whoever takes a batch counts on cells that do not overlap."""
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
        """With the names of the fields beyond the header's."""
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
    """Trailing delimiters add empty fields, which are no cells."""
    while stop > least and item(cells.starts, stop - 1) == item(cells.ends, stop - 1):
        stop -= 1
    return stop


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
    text, starts, ends = cells.text, cells.starts, cells.ends
    size, first, widest = item(row_starts, num_rows), 0, width
    is_plain = syntax.escape == NONE and not syntax.skips_spaces and not syntax.splits_at_blanks
    is_filled = len(slots) >= width
    for field in range(len(slots)):
        is_filled &= item(slots, field) == field
    for row in range(num_rows):
        set_item(cells.firsts, row, first)
        for cell in range(first, first + width * (not is_filled)):
            set_item(starts, cell, size)
            set_item(ends, cell, size)
        start, field = item(row_starts, row), 0
        window = start & ~7
        ahead = load_word(separators, window >> 3) & (-1 << (start & 7))
        while True:
            while not ahead:
                window += 64
                ahead = load_word(separators, window >> 3)
            end, ahead = window + trailing_zeros(ahead), without_lowest_one(ahead)
            slot = item(slots, field) if field < len(slots) else width + field - len(slots)
            if slot != UNWANTED:
                value_start, value_end = start, end
                if load_byte(text, start) == syntax.quote or not is_plain:
                    value_start, value_end = unquoted(text, syntax, start, end)
                set_item(starts, first + slot, value_start)
                set_item(ends, first + slot, value_end)
            start, field = end + syntax.delimiter_bytes, field + 1
            if is_break(load_byte(text, end)) or (field == len(slots) and not keeps_extras):
                break
        for cell in range(first + field, first + width * is_filled):
            set_item(starts, cell, size)
            set_item(ends, cell, size)
        stop = _without_empty_extras(cells, first + width, first + width + max(0, field - len(slots)))
        first, widest = stop, max(widest, stop - first)
    set_item(cells.firsts, num_rows, first)
    return widest
