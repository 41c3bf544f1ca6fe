"""Text keys: how a cell, and a key in a query, becomes the UTF-8 that is compared."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from csvindex.keys.listed import without_repeats
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, copy_bytes, packed, picked, spans_of, strings_of
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64s,
    below_mask,
    item,
    load_byte,
    load_word,
    set_item,
    store_byte,
    trailing_zeros,
)
from csvindex.regexes import regex

_EXACT, _CASELESS = 1, 2  # Their positions in MATCHES.
BLANKS = " \t"
FORMULAS = (b'="', b"=#")  # The range of the keys that start as ="007" does.
_SPACE, _TAB = BLANKS.encode()
_TOP_BITS = 0x8080808080808080 - 2**64
_SOME_CELLS = regex(r".{1,512}[^\0]*", re.DOTALL)

Decoder = Callable[[bytes], tuple[str, bool]]  # Text, and whether some of the bytes were not valid UTF-8.


def fold(text: str, match: str) -> str:
    """Normalise `text` as `match` asks. The caller trims it."""
    if match in ("trimmed", "lower"):  # No index has the second, which keeps each character one.
        return unicodedata.normalize(
            "NFC", text if match == "trimmed" else text.replace("İ", "i").lower().replace("ς", "σ")
        )
    while match == "caseless" and (folded := unicodedata.normalize("NFKC", text).casefold()) != text:
        folded = unicodedata.normalize("NFKC", folded)
        if folded == text:  # Each step can undo the other.
            break
        text = folded
    return text


def text_key(text: str, match: str) -> bytes:
    folded = text if match == "exact" else fold(text, match).strip(BLANKS)
    return folded.encode("utf-8", "surrogatepass")


@helper
def is_blank_at(data: Bytes, position: int) -> bool:
    return (load_byte(data, position) == _SPACE) | (load_byte(data, position) == _TAB)


@helper
def all_ascii(data: Bytes, start: int, end: int) -> bool:
    while end - start > 64 and below_mask(data, start, 0x80) == -1:
        start += 64
    return trailing_zeros(~below_mask(data, start, 0x80)) >= end - start


@helper
def _is_ascii(data: Bytes, start: int, end: int) -> bool:
    if end - start < 8:
        return not load_word(data, start) & ((1 << 8 * (end - start)) - 1) & _TOP_BITS
    return all_ascii(data, start, end)


@helper
def is_plain(data: Bytes, start: int, end: int, match: int) -> bool:
    """Whether a cell is certainly its own key. `match` is a position in MATCHES."""
    is_trimmed = (
        match == _EXACT or start == end or not (is_blank_at(data, start) or is_blank_at(data, end - 1))
    )
    return match != _CASELESS and is_trimmed and _is_ascii(data, start, end)


@kernel
def _trim(cells: Spans, trims: bool, keys: Spans, unusual: Int64s) -> int:
    """Sets the bounds of `keys`, and lists the cells that are not ASCII. Returns how many those are."""
    data = cells.data
    num_unusual = 0
    for cell in range(len(cells.starts)):
        start, end = item(cells.starts, cell), item(cells.ends, cell)
        while trims and start < end and is_blank_at(data, start):
            start += 1
        while trims and start < end and is_blank_at(data, end - 1):
            end -= 1
        set_item(keys.starts, cell, start)
        set_item(keys.ends, cell, end)
        set_item(unusual, num_unusual, cell)
        num_unusual += not all_ascii(data, start, end)
    return num_unusual


@kernel
def _copy_with_nuls(cells: Spans, out: Bytes) -> None:
    position = 0
    for cell in range(len(cells.starts)):
        size = cells.ends[cell] - cells.starts[cell]
        position = copy_bytes(out, position, cells.data, cells.starts[cell], size) + 1
        store_byte(out, position - 1, 0)


def compacted(cells: Spans) -> Spans:
    """A compact copy, with a NUL after each cell."""
    sizes = cells.ends - cells.starts
    ends = np.cumsum(sizes + 1) - 1
    data = np.zeros(int(sizes.sum()) + len(sizes) + PADDING, np.uint8)
    _copy_with_nuls(cells, data)
    return Spans(data, ends - sizes, ends)


def _trimmed(cells: Spans, match: str) -> tuple[Spans, Int64s]:
    keys = Spans(cells.data, np.empty_like(cells.starts), np.empty_like(cells.ends))
    unusual = np.empty_like(cells.starts)
    return keys, unusual[: _trim(cells, match != "exact", keys, unusual)]


def text_keys(cells: Spans, match: str, decode: Decoder) -> tuple[Spans, bool]:
    """Apply `text_key` to a chunk of cells. Returns the keys, and whether any cell had invalid bytes.

    ASCII stays in compiled code.
    """
    keys, unusual = _trimmed(cells, match)
    if match in ("caseless", "lower"):
        keys = compacted(keys)
        keys = keys._replace(data=np.frombuffer(bytearray(keys.data.data).lower(), np.uint8))
    has_invalid = False

    def normalised(raw: bytes) -> bytes:
        nonlocal has_invalid
        text, is_invalid = decode(raw)
        has_invalid |= is_invalid
        # One character that needs work slows all of its string, so the strings are short.
        return "".join([fold(some, match) for some in _SOME_CELLS.findall(text)]).encode()

    return _converted(keys, unusual, normalised, match), has_invalid


def recoded(cells: Spans, convert: Callable[[bytes], bytes]) -> Spans:
    """With the cells that are not ASCII converted."""
    return _converted(*_trimmed(cells, "exact"), convert, "exact")


def _converted(keys: Spans, unusual: Int64s, convert: Callable[[bytes], bytes], match: str) -> Spans:
    """The `unusual` keys are converted as one string, and most repeats only once. It reuses the bounds."""
    if not len(unusual):
        return keys
    are_all = len(unusual) == len(keys.starts)
    others, numbers = without_repeats(keys if are_all else picked(keys, unusual))
    raw = compacted(others).data[:-PADDING].tobytes()
    if (text := convert(raw)) == raw:
        return keys
    data = np.frombuffer(text + b"\xff" * PADDING, np.uint8)
    ends = np.flatnonzero(data == 0)
    if len(ends) == len(others.starts):
        others = Spans(data, np.append(0, ends[:-1] + 1), ends)
    else:  # A key holds a NUL of its own.
        others = spans_of(list(map(convert, strings_of(others))))
    others = _trimmed(others, match)[0]
    if len(others.starts) < len(unusual):  # Those who copy keys count on their not overlapping.
        others = packed(picked(others, numbers))
    if are_all:
        return others
    keys.starts[unusual], keys.ends[unusual] = others.starts + len(keys.data), others.ends + len(keys.data)
    return keys._replace(data=np.concatenate([keys.data, others.data]))
