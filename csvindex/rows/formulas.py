"""Putting ' before the cells that a spreadsheet would run."""

import numpy as np

from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, copy_bytes, strings_of
from csvindex.native.primitives import PADDING, Bytes, load_byte, store_byte
from csvindex.regexes import regex
from csvindex.rows.cells import Cells
from csvindex.scan.syntax import CR, SPACE, TAB
from csvindex.values.cells import MINUS, PLUS, POINT, byte_at, lower_case, skip_digits

# A plain number is harmless. The kernel applies this rule to ASCII. If a cell may have other spaces or
# digits, the kernel says _UNSURE, and this pattern decides.
FORMULA = regex(r"(?![+-]?\d*\.?\d+([eE][+-]?\d+)?\Z)(\s*[=+\-@]|[\t\r])")

_HARMLESS, _FORMULA, _UNSURE = range(3)
_EQUALS, _AT, _APOSTROPHE, _LETTER_E = b"=@'e"


@helper
def _signed_verdict(text: Bytes, position: int, end: int) -> int:
    """Judge a cell that starts with a sign, from what follows the sign. Only a plain number is harmless."""
    last = skip_digits(text, position, end)
    if byte_at(text, last, end) == POINT:
        position, last = last + 1, skip_digits(text, last + 1, end)
    if last > position and last < end and lower_case(load_byte(text, last)) == _LETTER_E:
        position = last + 1 + (byte_at(text, last + 1, end) in (PLUS, MINUS))
        last = skip_digits(text, position, end)
    if position < last == end:
        return _HARMLESS
    return _UNSURE if byte_at(text, last, end) >= 0x80 else _FORMULA


@helper
def _verdict(text: Bytes, start: int, end: int) -> int:
    byte = byte_at(text, start, end)
    if byte in (PLUS, MINUS):
        return _signed_verdict(text, start + 1, end)
    if byte in (TAB, CR):
        return _FORMULA
    while TAB <= byte <= CR or 0x1C <= byte <= SPACE:
        start += 1
        byte = byte_at(text, start, end)
    if byte in (_EQUALS, _AT, PLUS, MINUS):
        return _FORMULA
    may_be_space = byte in (0xC2, 0xE1, 0xE2) or (byte == 0xE3 and load_byte(text, start + 1) == 0x80)
    return _UNSURE if may_be_space else _HARMLESS


@kernel
def _judge(cells: Cells, verdicts: Bytes) -> None:
    for cell in range(len(verdicts)):
        verdicts[cell] = _verdict(cells.text, cells.starts[cell], cells.ends[cell])


@kernel
def _copy_guarded(cells: Cells, verdicts: Bytes, guarded: Cells) -> int:
    at = 0
    for cell in range(len(verdicts)):
        guarded.starts[cell], start = at, cells.starts[cell]
        store_byte(guarded.text, at, _APOSTROPHE)
        at += verdicts[cell] == _FORMULA
        at = guarded.ends[cell] = copy_bytes(guarded.text, at, cells.text, start, cells.ends[cell] - start)
    return at


def without_formulas(cells: Cells, num_rows: int, size: int) -> tuple[Cells, int]:
    """The guarded cells, and the size of their text."""
    count = int(cells.firsts[num_rows])
    verdicts = np.empty(count, np.uint8)
    _judge(cells, verdicts)
    if not verdicts.any():
        return cells, size
    unsure = np.flatnonzero(verdicts == _UNSURE)
    texts = strings_of(Spans(cells.text, cells.starts[unsure], cells.ends[unsure]))
    verdicts[unsure] = [_FORMULA if FORMULA.match(text.decode()) else _HARMLESS for text in texts]
    starts, ends = np.empty((2, count), np.int64)
    guarded = Cells(np.empty(size + count + PADDING, np.uint8), starts, ends, cells.firsts)
    return guarded, _copy_guarded(cells, verdicts, guarded)
