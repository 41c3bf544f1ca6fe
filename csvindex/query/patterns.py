"""Tests of text against a pattern, as in SQL's LIKE."""

import re
from typing import NamedTuple

import numpy as np

from csvindex.keys.text import all_ascii, fold, text_keys
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, picked, spans_of
from csvindex.native.primitives import Bytes, item, load_byte, match_mask, trailing_zeros, without_lowest_one
from csvindex.packing.bitmaps import Mask

_ANY_CHARACTER = 0xFE  # No UTF-8 holds this byte.
_NO_MATCH = -1


class Pattern(NamedTuple):
    pieces: Spans  # Any text may stand between two. The first starts the text, and the last ends it.
    match: str
    literal: bytes  # Its longest stretch without a wildcard.

    @classmethod
    def of(cls, symbol: str, text: str) -> "Pattern":
        match = "lower" if symbol == "ilike" else "trimmed"
        encoded, wildcard = fold(text, match).encode(errors="surrogatepass"), bytes([_ANY_CHARACTER])
        if symbol in ("contains", "endswith"):
            return cls(spans_of([b"", encoded] + [b""] * (symbol == "contains")), match, encoded)
        pieces = re.split(b"%+", encoded.replace(b"_", wildcard))
        return cls(spans_of(pieces), match, max(wildcard.join(pieces).split(wildcard), key=len))

    def matches(self, texts: Spans) -> Mask:
        """The texts are compared as keys are: without outer blanks, and in NFC."""
        found = np.ones(len(texts.starts), np.bool_)
        if self.literal:
            other_case = self.literal.upper() if self.match == "lower" else self.literal
            _may_hold(texts, *(np.frombuffer(one, np.uint8) for one in (self.literal, other_case)), found)
        candidates = np.flatnonzero(found)
        keys = text_keys(picked(texts, candidates), self.match, lambda raw: (raw.decode(), False))[0]
        _match_all(keys, self.pieces, is_match := np.empty(len(candidates), np.bool_))
        found[candidates] = is_match
        return found


@helper
def _places_of(data: Bytes, position: int, byte: int, other: int) -> int:
    """A branch here would make LLVM take the masks apart bit by bit."""
    return match_mask(data, position, byte) | match_mask(data, position, other)


@kernel
def _may_hold(texts: Spans, literal: Bytes, other_case: Bytes, found: Mask) -> None:
    """Whether a text has the first, the middle and the last byte of the literal, or is not ASCII."""
    data, middle, last = texts.data, len(literal) // 2, len(literal) - 1
    at_first = load_byte(literal, 0), load_byte(other_case, 0)
    at_middle = load_byte(literal, middle), load_byte(other_case, middle)
    at_last = load_byte(literal, last), load_byte(other_case, last)
    for text in range(len(found)):
        position, end = item(texts.starts, text), item(texts.ends, text)
        may_hold = not all_ascii(data, position, end)
        while position + last < end:
            places = _places_of(data, position, at_first[0], at_first[1])
            places &= _places_of(data, position + middle, at_middle[0], at_middle[1])
            places &= _places_of(data, position + last, at_last[0], at_last[1])
            may_hold |= trailing_zeros(places) < min(end - last - position, 64)
            position += 64
        found[text] = may_hold


@helper
def _continues(data: Bytes, position: int) -> bool:
    return load_byte(data, position) & 0xC0 == 0x80


@helper
def _after_piece(data: Bytes, position: int, end: int, pieces: Spans, piece: int) -> int:
    """Where the piece ends if it stands at `position`."""
    for at in range(pieces.starts[piece], pieces.ends[piece]):
        wanted = load_byte(pieces.data, at)
        if position >= end or (wanted != _ANY_CHARACTER and wanted != load_byte(data, position)):
            return _NO_MATCH
        position += 1
        while wanted == _ANY_CHARACTER and position < end and _continues(data, position):
            position += 1
    return position


@helper
def _after_first(data: Bytes, position: int, end: int, pieces: Spans, piece: int) -> int:
    """Where the piece ends at its first place. It is tried only where its first two bytes stand."""
    start, size = pieces.starts[piece], pieces.ends[piece] - pieces.starts[piece]
    if size == 0:
        return position
    first, second = load_byte(pieces.data, start), load_byte(pieces.data, start + 1)
    while position < end:
        places = -1 if first == _ANY_CHARACTER else match_mask(data, position, first)
        if size > 1 and first != _ANY_CHARACTER and second != _ANY_CHARACTER:
            places &= match_mask(data, position + 1, second)
        while places and position + trailing_zeros(places) < end:
            place = position + trailing_zeros(places)
            after = _NO_MATCH if _continues(data, place) else _after_piece(data, place, end, pieces, piece)
            if after != _NO_MATCH:
                return after
            places = without_lowest_one(places)
        position += 64
    return _NO_MATCH


@kernel
def _match_all(texts: Spans, pieces: Spans, found: Mask) -> None:
    data, last, num_last = texts.data, len(pieces.starts) - 1, 0
    for at in range(pieces.starts[last], pieces.ends[last]):
        num_last += not _continues(pieces.data, at)
    for text in range(len(found)):
        end = texts.ends[text]
        position = _after_piece(data, texts.starts[text], end, pieces, 0)
        for piece in range(1, last):
            if position != _NO_MATCH:
                position = _after_first(data, position, end, pieces, piece)
        if last and position != _NO_MATCH:
            tail, num_left = end, num_last
            while num_left and tail > position:
                tail -= 1
                num_left -= not _continues(data, tail)
            position = _after_piece(data, tail, end, pieces, last)
        found[text] = position == end
