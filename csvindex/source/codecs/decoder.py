"""What every codec offers: the text of a row of frames, and the points where decoding can start again."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from csvindex.errors import CsvFormatError
from csvindex.source.readable import Readable

Text = bytes | memoryview

FRAMES_PER_SPACING = 32  # A frame's start needs no window, so such points may be this much closer.
_MAX_PADDING_BYTES = 64 << 10  # More zeros than this between two frames count as damage, not padding.


class Point(NamedTuple):
    offset: int  # In the text.
    bit: int  # In the stored file.
    window: bytes  # What the codec needs to know of all that came before.


class Decoder(ABC):
    """Decodes in bounded memory. It serves one thread at a time, and is of no use after an error."""

    name: ClassVar[str]
    first_bytes: ClassVar[bytes]  # A frame starts with one of these.
    seekable_by: ClassVar[str] = ""  # A command that writes many frames, if a frame has no points inside.

    def __init__(self, file_name: str, chunks: Iterator[bytes], position: int, offset: int = 0) -> None:
        """`chunks` are the stored bytes from `position` on. They start a frame, unless `enter` follows."""
        self.offset = offset
        self.spacing = 0  # If it is set, points are noted about this far apart.
        self.points: list[Point] = []
        self._file_name, self._chunks = file_name, chunks
        self._chunk, self._chunk_start, self._num_used = memoryview(b""), position, 0
        self._is_in_frame = False

    def enter(self, point: Point) -> None:  # noqa: B027 (most points are the starts of frames)
        """Start at a point that lies in the first of the stored bytes."""

    def read(self, most_bytes: int) -> Text:
        """Some more of the text, or nothing at its end. It waits for input only if it has no text to give."""
        while self._is_in_frame or self._find_frame():
            if not self._is_in_frame:
                self._is_in_frame = True
                self._begin_frame()
            if piece := self._step(most_bytes):
                self.offset += len(piece)
                return piece
        return b""

    @property
    def has_input(self) -> bool:
        """Whether stored bytes are at hand that have not been decoded."""
        return self._num_used < len(self._chunk)

    def all_points(self, stored: Readable) -> list[Point]:
        """The points of the whole text, once it has been read."""
        return self.points

    @abstractmethod
    def _begin_frame(self) -> None: ...

    @abstractmethod
    def _step(self, most_bytes: int) -> Text:
        """Decode on, perhaps without any text to show for it. At a frame's end, clear `_is_in_frame`."""

    def _next_point(self, *, starts_frame: bool) -> int:
        """The offset from which another point is wanted."""
        if not (self.spacing and self.points):
            return 0 if self.spacing else sys.maxsize
        return self.points[-1].offset + self.spacing // (FRAMES_PER_SPACING if starts_frame else 1)

    def _note_frame(self) -> None:
        if self.offset >= self._next_point(starts_frame=True):
            self.points.append(Point(self.offset, 8 * self._position, b""))

    @property
    def _position(self) -> int:
        return self._chunk_start + self._num_used

    def _input(self) -> memoryview:
        """The next stored bytes, or nothing at their end. Add those that are used to `_num_used`."""
        if self._num_used == len(self._chunk) and (chunk := next(self._chunks, b"")):
            self._chunk, self._chunk_start, self._num_used = memoryview(chunk), self._position, 0
        return self._chunk[self._num_used :]

    def _skip(self, num_bytes: int) -> None:
        end = self._position + num_bytes
        while self._position < end:
            if not (given := self._input()):
                raise self._cut_short()
            self._num_used += min(len(given), end - self._position)

    def _find_frame(self) -> bool:
        """Pass over any padding, and say whether a frame follows."""
        after_last = self._position
        while (given := self._input()) and not given[0]:
            padding = bytes(given[:_MAX_PADDING_BYTES])
            self._num_used += len(padding) - len(padding.lstrip(b"\0"))
        if given and (given[0] not in self.first_bytes or self._position - after_last > _MAX_PADDING_BYTES):
            raise self.damaged(f"what follows byte {after_last:,} is not {self.name}")
        return bool(given)

    def _cut_short(self) -> CsvFormatError:
        return truncated(self._file_name, f"its {self.name} data breaks off at byte {self._position:,}")

    def damaged(self, fault: str) -> CsvFormatError:
        return damaged(self._file_name, self.name, fault)


def truncated(file_name: str, fault: str) -> CsvFormatError:
    return CsvFormatError(
        f"{file_name} is truncated: {fault}. Copy it again, or wait until it is fully written."
    )


def damaged(file_name: str, codec_name: str, fault: str) -> CsvFormatError:
    return CsvFormatError(f"{file_name} is damaged {codec_name}: {fault}. Copy or compress it again.")
