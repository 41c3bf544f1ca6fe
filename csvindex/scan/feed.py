"""A range of the file as UTF-8, and the way back from places in that text to offsets in the file."""

import codecs
import functools

import numpy as np
from numpy.typing import NDArray

from csvindex.dialect.encodings import unit_bytes
from csvindex.dialect.options import Dialect
from csvindex.native.jit import kernel
from csvindex.native.primitives import Bytes, Int64s, count_ones
from csvindex.scan.masks import breaks_at, without_filler
from csvindex.scan.syntax import CR, LF
from csvindex.source.base import Source
from csvindex.source.checksums import ChecksumBuilder, shrank

_LEAST_LATER_BYTE = "0"  # Of a character in any of the East Asian encodings.


def code_units(raw: bytes | memoryview, encoding: str) -> NDArray[np.unsignedinteger]:
    width = unit_bytes(encoding)
    return np.frombuffer(raw, f"{'>' if encoding.endswith('be') else '<'}u{width}", len(raw) // width)


def after_breaks(units: NDArray[np.unsignedinteger]) -> Int64s:
    return np.flatnonzero((units == LF) | (units == CR)) + 1


class Feed:
    """Feeds a file as it is."""

    expansion = 1  # The most bytes of text that one byte of the file becomes.

    def __init__(self, source: Source, start: int, checksums: ChecksumBuilder | None) -> None:
        self._source = source
        self._checksums = checksums
        self.start = start  # The offset of the text that is not consumed yet.
        self.end = start  # The offset of what is not read yet.

    def read(self, target: memoryview, num_bytes: int) -> int:
        """Put the file's next `num_bytes` in `target`, as text. Returns the size of that text."""
        if self._source.read_into(target[:num_bytes], self.end) < num_bytes:
            raise shrank(self._source)
        if self._checksums:
            self._checksums.add(self.end, target[:num_bytes])
        self.end += num_bytes
        return num_bytes

    def flush(self, target: memoryview) -> int:
        """At the end of the file, put any unfinished character in `target`. Returns its size as text."""
        return 0

    def locate(self, text: Bytes, line_starts: Int64s) -> Int64s:
        """The file offsets of some ascending starts of lines in the unconsumed `text`."""
        return line_starts + self.start

    def consume(self, text: Bytes, size: int) -> None:
        """Move past so many bytes of `text`, to the start of a line."""
        self.start += size


@kernel
def _count_breaks(text: Bytes, ends: Int64s, counts: Int64s) -> None:
    position = count = 0
    for number in range(len(ends)):
        while position + 64 <= ends[number]:
            count, position = count + count_ones(breaks_at(text, position)), position + 64
        counts[number] = count + count_ones(without_filler(breaks_at(text, position), ends[number]))


def _breaks_before(text: Bytes, ends: Int64s) -> Int64s:
    _count_breaks(text, ends, counts := np.empty_like(ends))
    return counts


def _mark_invalid(error: UnicodeError) -> tuple[str, int]:
    """Replace an invalid code unit with a lone surrogate, which becomes invalid UTF-8.

    Only one unit is skipped, because the next may be a line break.
    """
    assert isinstance(error, UnicodeDecodeError)
    width = 2 if "16" in error.encoding else 4 if "utf-32" in error.encoding else 1
    return "\udcff", min(error.start + width, len(error.object))


codecs.register_error("csvindex-mark-invalid", _mark_invalid)


def transcoded(raw: bytes, encoding: str) -> bytes:
    """Convert whole lines to UTF-8, as a `TranscodingFeed` does."""
    return raw.decode(encoding, "csvindex-mark-invalid").encode("utf-8", "surrogatepass")


class TranscodingFeed(Feed):
    """Feeds a file as UTF-8.

    Rows start after line breaks, and the text's n-th break is the file's n-th. That gives their offsets.
    """

    expansion = 4

    def __init__(self, source: Source, start: int, checksums: ChecksumBuilder | None, encoding: str) -> None:
        super().__init__(source, start, checksums)
        self._encoding = encoding
        self._decoder = codecs.getincrementaldecoder(encoding)("csvindex-mark-invalid")
        self._line_offsets = np.array([start])  # The file offset of each line not yet consumed.
        self._half_unit = b""

    def read(self, target: memoryview, num_bytes: int) -> int:
        first_unit = self.end - len(self._half_unit)
        raw = self._half_unit + target[: super().read(target, num_bytes)]
        units = code_units(raw, self._encoding)
        raw, self._half_unit = raw[: units.nbytes], raw[units.nbytes :]
        self._line_offsets = np.append(self._line_offsets, first_unit + after_breaks(units) * units.itemsize)
        ends_a_line = len(units) > 0 and units[-1] in (LF, CR)
        return self._put(target, self._decoder.decode(raw, final=ends_a_line))

    def flush(self, target: memoryview) -> int:
        self._line_offsets = np.append(self._line_offsets, self.end)  # The scanner adds a last line break.
        return self._put(target, self._decoder.decode(self._half_unit, final=True))

    def _put(self, target: memoryview, text: str) -> int:
        encoded = text.encode("utf-8", "surrogatepass")
        target[: len(encoded)] = encoded
        return len(encoded)

    def locate(self, text: Bytes, line_starts: Int64s) -> Int64s:
        return self._line_offsets[_breaks_before(text, line_starts)]

    def consume(self, text: Bytes, size: int) -> None:
        self._line_offsets = self._line_offsets[_breaks_before(text, np.array([size]))[0] :]
        self.start = int(self._line_offsets[0])


@functools.cache
def is_scanned_as_stored(dialect: Dialect) -> bool:
    """Whether no byte of a character can be taken for syntax. Then only the wanted cells need converting."""
    if dialect.encoding.startswith("utf-"):
        return dialect.encoding == "utf-8"
    marks = dialect.delimiter_marks + (dialect.quote or "") + (dialect.escape_mark or "")
    decoder = codecs.getincrementaldecoder(dialect.encoding)
    has_single_bytes = all(decoder("replace").decode(bytes([byte])) for byte in range(128, 256))
    return has_single_bytes or max(marks, default="") < _LEAST_LATER_BYTE
