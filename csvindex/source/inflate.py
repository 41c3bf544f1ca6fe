"""Inflating gzip with zlib, from the start of a member or from any block inside one."""

import zlib
from typing import Any

from csvindex.errors import CsvFormatError
from csvindex.source.readable import GZIP_MAGIC, Readable

_RAW_DEFLATE, _GZIP_MEMBER = -15, 31  # zlib's `wbits`.
_TRAILER_BYTES = 8
_FEED_BYTES = 32 << 10  # zlib copies the input that a call leaves over, so it is given little at a time.
_STEP_BYTES = 256 << 10
_MAX_READ_BYTES = 4 << 20
_MAX_PADDING_BYTES = 64 << 10  # More zeros than this between two members count as damage, not padding.

# Deflate blocks that hold nothing, as (value, number of bits) in the order of the stream (RFC 1951).
_EMPTY_FIXED_BLOCK = [(0, 1), (1, 2), (0, 7)]  # 10 bits.
_EMPTY_DYNAMIC_BLOCK = [  # 93 bits.
    *[(0, 1), (2, 2), (0, 5), (0, 5), (15, 4)],  # 257 literal codes, 1 distance code, 19 length codes.
    *[(int(place in (2, 17)), 3) for place in range(19)],  # Only "a run of zeros" and "length 1" are used.
    *[(1, 1), (127, 7), (1, 1), (107, 7), (0, 1), (0, 1)],  # 138 + 118 unused codes, then two of length 1.
    (0, 1),  # End of block.
]


def _lead_in(first_byte: int, bit: int) -> bytes:
    """`first_byte`, with empty blocks in place of its bits below `bit`.

    A block may start at any bit, and Python's zlib only at a byte. Shifting the stream instead would
    spoil stored blocks, which are aligned to bytes.
    """
    fields = _EMPTY_DYNAMIC_BLOCK * (bit % 2)
    while sum(width for _, width in fields) % 8 != bit:
        fields += _EMPTY_FIXED_BLOCK
    stream = num_bits = 0
    for value, width in [*fields, (first_byte >> bit, 8 - bit)]:
        stream |= value << num_bits
        num_bits += width
    return stream.to_bytes(num_bits // 8, "little")


class Inflater:
    """Inflates the members of `archive` one after another, up to its byte `end`. Not thread-safe."""

    def __init__(self, archive: Readable, start: int, end: int, offset: int) -> None:
        """Byte `start` of the archive lies between two members, and is byte `offset` of the text."""
        self.offset = offset
        self.needed_until = start  # The archive will be read this far, so it can be fetched in bulk.
        self._archive = archive
        self._start = self._read_until = start
        self._end = end
        self._input = memoryview(b"")
        self._member: Any = None
        self._trailer_bytes = 0  # The bytes at the member's end that zlib will leave unread.

    def enter_member(self, bit: int, window: bytes) -> None:
        """Start inside a member, at a block at this bit of byte `start`. `window` is the text before it."""
        self._member = zlib.decompressobj(_RAW_DEFLATE, window)
        self._trailer_bytes = _TRAILER_BYTES
        if bit:
            self._inflate(_lead_in(self._take(1)[0], bit), 1)

    def read(self, num_bytes: int) -> bytes:
        """The next bytes of the text. There are fewer than `num_bytes` only at its end."""
        pieces = []
        while num_bytes and (piece := self._next_piece(num_bytes)):
            pieces.append(piece)
            num_bytes -= len(piece)
        return b"".join(pieces)

    def skip_to(self, offset: int) -> None:
        while self.offset < offset and self._next_piece(offset - self.offset):
            pass

    def _next_piece(self, most_bytes: int) -> bytes:
        while self._member or self._start_member():
            self._fill(1)
            given, member = self._input[:_FEED_BYTES], self._member
            piece = self._inflate(given, min(most_bytes, _STEP_BYTES))
            num_left = len(member.unused_data if member.eof else member.unconsumed_tail)
            self._input = self._input[len(given) - num_left :]
            if member.eof:
                self._take(self._trailer_bytes)
                self._member = None
            elif not piece and not given:
                raise self._cut_short()
            if piece:
                self.offset += len(piece)
                return piece
        return b""

    def _inflate(self, given: bytes | memoryview, most_bytes: int) -> bytes:
        try:
            return self._member.decompress(given, most_bytes)
        except zlib.error as error:
            reason = str(error).rpartition(": ")[2]
            fault = (
                "a CRC or length check fails" if reason.endswith(("data check", "length check")) else reason
            )
            raise self._damaged(f"{fault} after byte {self._position:,}") from None

    def _start_member(self) -> bool:
        """Skip any padding and begin the next member. Returns False at the end of the archive."""
        after_last = self._position
        while self._fill(1) and not self._input[0]:
            padding = bytes(self._input[:_FEED_BYTES])
            self._input = self._input[len(padding) - len(padding.lstrip(b"\0")) :]
        if not self._input:
            return False
        self._fill(len(GZIP_MAGIC))
        is_member = GZIP_MAGIC.startswith(self._input[: len(GZIP_MAGIC)])
        if not is_member or self._position - after_last > _MAX_PADDING_BYTES:
            raise self._damaged(f"what follows byte {after_last:,} is not gzip")
        self._member, self._trailer_bytes = zlib.decompressobj(_GZIP_MEMBER), 0
        return True

    @property
    def _position(self) -> int:
        return self._read_until - len(self._input)

    def _fill(self, num_bytes: int) -> bool:
        """Try to hold `num_bytes` of input, and say whether that worked. A long read fetches more ahead."""
        if len(self._input) < num_bytes and self._read_until < self._end:
            done = self._read_until
            wanted = max(_FEED_BYTES, self.needed_until - done, done - self._start)
            more = self._archive.read(done, min(wanted, _MAX_READ_BYTES, self._end - done))
            self._input = memoryview(bytes(self._input) + more)
            self._read_until += len(more)
        return len(self._input) >= num_bytes

    def _take(self, num_bytes: int) -> memoryview:
        if not self._fill(num_bytes):
            raise self._cut_short()
        taken, self._input = self._input[:num_bytes], self._input[num_bytes:]
        return taken

    def _cut_short(self) -> CsvFormatError:
        return CsvFormatError(
            f"{self._archive.name} is truncated: its gzip data breaks off at byte {self._read_until:,}. "
            "Copy it again, or wait until it is fully written."
        )

    def _damaged(self, fault: str) -> CsvFormatError:
        return CsvFormatError(f"{self._archive.name} is damaged gzip: {fault}. Copy or compress it again.")
