"""Deflate, as gzip and zip hold it. Decoding can start at any block, given the 32 KiB of text before it."""

from typing import Any

import numpy as np

from csvindex.source.codecs.decoder import Decoder, Point, Text
from csvindex.source.codecs.zlib_calls import NO_PROGRESS, STREAM_END, Stream, fastest_zlib

_RAW, _GZIP = -15, 31  # zlib's `windowBits`.
_TO_THE_END, _TO_NEXT_BLOCK = 0, 5  # Its `flush`.
_UNUSED_BITS, _BETWEEN_BLOCKS = 63, 128  # In its `data_type`. After the last block, 64 is set too.
_WINDOW_LEVEL = 2


class Gzip(Decoder):
    name, first_bytes = "gzip", b"\x1f"
    _trailer_bytes = 8
    _is_entered = False  # Then zlib has not seen the member's header, and will leave its trailer unread.

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._stream = Stream(_RAW)

    def enter(self, point: Point) -> None:
        self._is_in_frame = self._is_entered = True
        if bit := point.bit % 8:
            self._skip(1)
            self._stream.call("Prime", 8 - bit, self._chunk[self._num_used - 1] >> bit)
        if window := point.window and fastest_zlib.decompress(point.window):
            self._stream.call("SetDictionary", window, len(window))

    def _begin_frame(self) -> None:
        self._stream.call("Reset2", _GZIP)
        self._is_entered = False

    def _step(self, most_bytes: int) -> Text:
        stream, given, text = self._stream, self._input(), np.empty(most_bytes, np.uint8)
        stream.next_in, stream.avail_in = np.frombuffer(given, np.uint8).ctypes.data, len(given)
        stream.next_out, size = text.ctypes.data, 0
        while True:
            to_point = self._next_point(starts_frame=not stream.total_out) - self.offset - size
            is_due = to_point <= 0
            room = stream.avail_out = most_bytes - size if is_due else min(most_bytes - size, to_point)
            status = stream.call("", _TO_NEXT_BLOCK if is_due else _TO_THE_END)
            size, self._num_used = size + room - stream.avail_out, len(self._chunk) - stream.avail_in
            if is_due and not status and stream.data_type & ~_UNUSED_BITS == _BETWEEN_BLOCKS:
                window = fastest_zlib.compress(stream.window(), _WINDOW_LEVEL) if stream.total_out else b""
                bit = 8 * self._position - (stream.data_type & _UNUSED_BITS)
                self.points.append(Point(self.offset + size, bit, window))
            if status or not stream.avail_in or size == most_bytes:
                break
        if status == STREAM_END:
            self._skip(self._trailer_bytes * self._is_entered)
            self._is_in_frame = False
        elif status not in (0, NO_PROGRESS):
            reason = (stream.msg or b"invalid data").decode()
            is_sum = reason.endswith(("data check", "length check"))
            fault = "a CRC or length check fails" if is_sum else reason
            raise self.damaged(f"{fault} after byte {self._position:,}")
        elif status and not given:
            raise self._cut_short()
        return text.data[:size]


class Deflated(Gzip):
    """A member of a zip archive: one frame, without a header or a trailer."""

    name, _trailer_bytes = "zip", 0

    def _find_frame(self) -> bool:
        return not self._is_entered

    def _begin_frame(self) -> None:
        self._is_entered = True
        self._note_frame()
