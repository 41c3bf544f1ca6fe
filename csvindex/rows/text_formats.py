"""Cells as lines of CSV, TSV or JSON.

Each kernel first sets a bit for every byte that needs care in its format. A cell without one is just copied.
"""

import json
from collections.abc import Sequence

import numpy as np

from csvindex.native.jit import helper, kernel, rare_helper
from csvindex.native.memory import Spans, copy_bytes, spans_of
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    below_mask,
    item,
    load_byte,
    load_word,
    match_mask,
    shift_right,
    store_byte,
    store_word,
)
from csvindex.rows.cells import Cells
from csvindex.rows.terminal import CONTROLS
from csvindex.scan.syntax import CR, LF, SPACE, TAB

_QUOTE, _BACKSLASH, _DELETE, _OPEN, _CLOSE, _LETTER_U = b'"\\\x7f{}u'
_C1_LEAD, _MARKS_LEAD = 0xC2, 0xE2  # The first bytes of the other CONTROLS in UTF-8.
_SURE_BITS = 56  # One load of a bitmap gives at least these, from any bit on.
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8).astype(np.int64)
_SHORT_ESCAPES = np.array(
    [dict(zip(b'\b\f\n\r\t"\\', b'bfnrt"\\', strict=True)).get(c, 0) for c in range(128)]
)


@helper
def _has_bit(bits: Bytes, start: int, end: int) -> bool:
    while end - start > _SURE_BITS:
        if shift_right(load_word(bits, start >> 3), start & 7) & (1 << _SURE_BITS) - 1:
            return True
        start += _SURE_BITS
    return shift_right(load_word(bits, start >> 3), start & 7) & (1 << end - start) - 1 != 0


@helper
def _put(out: Bytes, at: int, byte: int) -> int:
    store_byte(out, at, byte)
    return at + 1


@helper
def _put_quoted(out: Bytes, at: int, text: Bytes, start: int, end: int) -> int:
    at = _put(out, at, _QUOTE)
    while start < end:
        size = min(end - start, 64)
        if match_mask(text, start, _QUOTE) << 64 - size:
            for position in range(start, start + size):
                store_byte(out, at + 1, _QUOTE)
                at = _put(out, at, load_byte(text, position)) + (load_byte(text, position) == _QUOTE)
        else:
            at = copy_bytes(out, at, text, start, size)
        start += size
    return _put(out, at, _QUOTE)


@helper
def _is_blank(cells: Cells, first: int, stop: int) -> bool:
    for cell in range(first, stop):
        for position in range(item(cells.starts, cell), item(cells.ends, cell)):
            if load_byte(cells.text, position) not in (SPACE, TAB):
                return False
    return True


@helper
def _mark_csv_specials(text: Bytes, size: int, delimiter: int, bits: Bytes) -> None:
    for position in range(0, size, 64):
        special = match_mask(text, position, LF) | match_mask(text, position, CR)
        special |= match_mask(text, position, _QUOTE) | match_mask(text, position, delimiter)
        store_word(bits, position >> 3, special)


@kernel
def _write_csv(cells: Cells, num_rows: int, size: int, delimiter: int, bits: Bytes, out: Bytes) -> int:
    text, at = cells.text, 0
    _mark_csv_specials(text, size, delimiter, bits)
    for row in range(num_rows):
        first, stop = item(cells.firsts, row), item(cells.firsts, row + 1)
        needs_quotes = _is_blank(cells, first, stop)  # Bare separators would not read back as a row.
        for cell in range(first, stop):
            start, end = item(cells.starts, cell), item(cells.ends, cell)
            if needs_quotes or _has_bit(bits, start, end):
                at, needs_quotes = _put_quoted(out, at, text, start, end), False
            else:
                at = copy_bytes(out, at, text, start, end - start)
            at = _put(out, at, delimiter)
        store_byte(out, at - 1, LF)
    return at


@helper
def _control_at(text: Bytes, position: int) -> tuple[int, int]:
    """The code and size of the character here. The size is 0 unless JSON or CONTROLS wants it escaped."""
    byte, second = load_byte(text, position), load_byte(text, position + 1)
    if byte < SPACE or byte in (_QUOTE, _BACKSLASH, _DELETE):
        return byte, 1
    if byte == _C1_LEAD and second <= 0x9F:
        return second, 2
    code = 0x2000 | (second & 0x3F) << 6 | load_byte(text, position + 2) & 0x3F
    return code, 3 * (byte == _MARKS_LEAD and (0x202A <= code <= 0x202E or 0x2066 <= code <= 0x2069))


@rare_helper
def _put_escaped(out: Bytes, at: int, text: Bytes, position: int, end: int) -> int:
    while position < end:
        code, size = _control_at(text, position)
        if not size:
            at = _put(out, at, load_byte(text, position))
        elif code < 0x80 and item(_SHORT_ESCAPES, code):
            at = _put(out, _put(out, at, _BACKSLASH), item(_SHORT_ESCAPES, code))
        else:
            at = _put(out, _put(out, at, _BACKSLASH), _LETTER_U)
            for shift in range(12, -4, -4):
                at = _put(out, at, item(_HEX_DIGITS, code >> shift & 15))
        position += max(size, 1)
    return at


@helper
def _mark_json_specials(text: Bytes, size: int, bits: Bytes) -> None:
    for position in range(0, size, 64):
        special = below_mask(text, position, SPACE)
        for byte in (_QUOTE, _BACKSLASH, _DELETE, _C1_LEAD, _MARKS_LEAD):
            special |= match_mask(text, position, byte)
        store_word(bits, position >> 3, special)


@kernel
def _write_json(cells: Cells, num_rows: int, size: int, leads: Spans, bits: Bytes, out: Bytes) -> int:
    """`leads` has the text that goes before each value of a row, such as `, "name": "`."""
    text, at = cells.text, 0
    _mark_json_specials(text, size, bits)
    for row in range(num_rows):
        first, stop = item(cells.firsts, row), item(cells.firsts, row + 1)
        at = _put(out, at, _OPEN)
        for cell in range(first, stop):
            lead, start, end = (
                item(leads.starts, cell - first),
                item(cells.starts, cell),
                item(cells.ends, cell),
            )
            at = copy_bytes(out, at, leads.data, lead, item(leads.ends, cell - first) - lead)
            if _has_bit(bits, start, end):
                at = _put_escaped(out, at, text, start, end)
            else:
                at = copy_bytes(out, at, text, start, end - start)
            at = _put(out, at, _QUOTE)
        at = _put(out, _put(out, at, _CLOSE), LF)
    return at


def _bitmap(size: int) -> Bytes:
    return np.empty(size // 8 + PADDING, np.uint8)


def csv_lines(cells: Cells, num_rows: int, size: int, delimiter: str) -> Bytes:
    """The rows as lines of CSV. `size` is the size of the cells' text."""
    out = np.empty(2 * size + 3 * int(cells.firsts[num_rows]) + PADDING, np.uint8)
    return out[: _write_csv(cells, num_rows, size, ord(delimiter), _bitmap(size), out)]


def json_leads(names: Sequence[str]) -> Spans:
    keys = (json.dumps(name, ensure_ascii=False) for name in names)
    safe = (CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", key) for key in keys)
    return spans_of(
        [f'{", " * bool(slot)}{key}: "'.encode(errors="backslashreplace") for slot, key in enumerate(safe)]
    )


def json_lines(cells: Cells, num_rows: int, size: int, leads: Spans) -> Bytes:
    lead_bytes = np.append(0, leads.ends)[np.diff(cells.firsts[: num_rows + 1])].sum()
    out = np.empty(6 * size + int(lead_bytes + cells.firsts[num_rows]) + 3 * num_rows + PADDING, np.uint8)
    return out[: _write_json(cells, num_rows, size, leads, _bitmap(size), out)]
