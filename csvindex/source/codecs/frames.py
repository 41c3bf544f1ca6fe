"""zstd, xz and bzip2, whose Python modules work alike. A frame is what xz and bzip2 call a stream."""

import importlib
import struct
import sys
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

from csvindex.errors import CsvFormatError, MissingExtraError
from csvindex.source.codecs.decoder import FRAMES_PER_SPACING, Decoder, Point, Text
from csvindex.source.readable import Readable

_WINDOW_BITS = 27  # A frame's header may ask for any amount of memory. This suits `zstd --long` and `xz -9`.
_FIRST_FEED_BYTES = 16 << 10
_BLOCKS_END = struct.Struct("<2Q")  # Where a frame's blocks end, and where the frame does.
_XZ_END_BYTES = 12  # Of a frame's header, and of its footer.
_BZIP2_MARK, _BZIP2_MARK_BYTES = 0x314159265359, 6  # It starts each block, at any bit.
_BZIP2_SUM_BYTES = 5  # A frame's CRC lies within so many last bytes.


class _Frames(Decoder):
    """A point may also be a block that needs no earlier text. Its window is `_BLOCKS_END` and a header.

    The frame is then read as if that block were its first. Its last sums would disagree, and are left out.
    """

    _module_name: str
    _frame: Any = None

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._frames: list[tuple[int, int, int]] = []  # Those that may have blocks: offset, start and end.

    @abstractmethod
    def _new_frame(self, module: Any) -> tuple[Any, type[Exception]]:
        """A decompressor, and the error that it raises."""

    def _later_blocks(self, stored: Readable, offset: int, start: int, end: int) -> Iterable[Point]:
        """The blocks after the first of a frame that has been read."""
        return ()

    def _begin_frame(self) -> None:
        try:
            module = importlib.import_module(self._module_name)
        except ImportError as error:
            is_standard = not self._module_name.startswith("backports")
            raise MissingExtraError(
                f"{self._file_name} is compressed with {self.name}, which needs {self._module_name}. "
                + ("Use a Python that was built with it." if is_standard else "Install that package.")
            ) from error
        self._frame, self._error = self._new_frame(module)
        self._frame_offset, self._frame_start, self._blocks_end = self.offset, self._position, sys.maxsize
        self._note_frame()

    def enter(self, point: Point) -> None:
        if point.window:
            self._begin_frame()
            self._blocks_end, self._frame_end = _BLOCKS_END.unpack_from(point.window)
            self._frame.decompress(point.window[_BLOCKS_END.size :])
            self._is_in_frame = True

    @property
    def has_input(self) -> bool:
        return super().has_input or (self._is_in_frame and not self._frame.needs_input)

    def _feed(self, most_bytes: int) -> Text:
        given = self._input()[:most_bytes]
        self._num_used += len(given)
        return given

    def _step(self, most_bytes: int) -> Text:
        is_hungry = self._frame.needs_input
        # The module copies the input that a frame leaves over, so a short frame is given little.
        most_given = max(_FIRST_FEED_BYTES, self._position - self._frame_start)
        given = self._feed(min(most_given, self._blocks_end - self._position)) if is_hungry else b""
        piece = self._advance(given, most_bytes)
        if is_hungry and self._is_in_frame and not given and not piece:
            if self._position < self._blocks_end:
                raise self._cut_short()
            self._skip(self._frame_end - self._blocks_end)
            self._is_in_frame = False
        return piece

    def _advance(self, given: Text, most_bytes: int) -> bytes:
        try:
            piece = self._frame.decompress(given, most_bytes)
        except self._error as error:
            raise self._refusal(str(error).rpartition(": ")[2].lower()) from None
        if self._frame.eof:
            self._num_used -= len(self._frame.unused_data)
            self._is_in_frame = False
            if self.spacing and self.offset + len(piece) - self._frame_offset > self._least_gap:
                self._frames.append((self._frame_offset, self._frame_start, self._position))
        return piece

    def _refusal(self, reason: str) -> CsvFormatError:
        if "memory" not in reason:
            return self.damaged(f"{reason} before byte {self._position:,}")
        return CsvFormatError(
            f"{self._file_name} asks for a window of more than {1 << _WINDOW_BITS - 20} MiB for its "
            f"{self.name} data. Decompress it first, or compress it again with a smaller window."
        )

    @property
    def _least_gap(self) -> int:
        return self.spacing // FRAMES_PER_SPACING

    def all_points(self, stored: Readable) -> list[Point]:
        blocks = (point for frame in self._frames for point in self._later_blocks(stored, *frame))
        kept = list[Point]()
        for point in sorted([*self.points, *blocks]):
            if not kept or point.offset - kept[-1].offset >= self._least_gap:
                kept.append(point)
        return kept


class Zstd(_Frames):
    name, first_bytes, seekable_by = "zstd", b"\x28" + bytes(range(0x50, 0x60)), "pzstd"
    _module_name = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"

    def _new_frame(self, module: Any) -> tuple[Any, type[Exception]]:
        options = {module.DecompressionParameter.window_log_max: _WINDOW_BITS}
        return module.ZstdDecompressor(options=options), module.ZstdError


class Xz(_Frames):
    name, first_bytes, seekable_by, _module_name = "xz", b"\xfd", "xz --block-size=1MiB", "lzma"

    def _new_frame(self, module: Any) -> tuple[Any, type[Exception]]:
        return module.LZMADecompressor(module.FORMAT_XZ, (1 << _WINDOW_BITS) + (1 << 20)), module.LZMAError

    def _later_blocks(self, stored: Readable, offset: int, start: int, end: int) -> Iterator[Point]:
        """The frame ends with an index of their sizes, which the module has checked."""
        index_bytes = 4 * (1 + int.from_bytes(stored.read(end - _XZ_END_BYTES + 4, 4), "little"))
        index_start = end - _XZ_END_BYTES - index_bytes
        window = _BLOCKS_END.pack(index_start, end) + stored.read(start, _XZ_END_BYTES)
        numbers, position = _varints(stored.read(index_start + 1, index_bytes - 1)), start + _XZ_END_BYTES
        for _ in range(next(numbers) - 1):
            position += -(-next(numbers) // 4) * 4
            offset += next(numbers)
            yield Point(offset, 8 * position, window)


def _varints(content: bytes) -> Iterator[int]:
    number = shift = 0
    for byte in content:
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            yield number
            number = shift = 0


class Bzip2(_Frames):
    """A block's text comes out only once all of it has gone in. So the input is stopped after each mark, and
    if new text has come out by then, the mark starts a block and is not mere chance.
    """

    name, first_bytes, _module_name = "bzip2", b"B", "bz2"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._marks: list[int] = []  # Their bits in the chunk at hand, descending.
        self._searched, self._searched_end = b"", 0
        self._blocks: dict[int, list[tuple[int, int]]] = {}  # By their frame's start: offset and bit.

    def _new_frame(self, module: Any) -> tuple[Any, type[Exception]]:
        self._held_bits = self._held = 0
        return module.BZ2Decompressor(), OSError

    def enter(self, point: Point) -> None:
        super().enter(point)
        if point.window:
            self._held_bits = 8 - point.bit % 8
            self._held = int.from_bytes(super()._feed(1)) % (1 << self._held_bits)

    def _feed(self, most_bytes: int) -> Text:
        if self._held_bits:  # The block is shifted to the start of a byte.
            given = super()._feed(most_bytes)
            bits = self._held << 8 * len(given) | int.from_bytes(given)
            self._held = bits & (1 << self._held_bits) - 1
            return (bits >> self._held_bits).to_bytes(len(given))
        if self.spacing and self._input() and self._searched_end <= self._position:
            # Two chunks may share a mark. Were it missed, a false one after it would pass for the block's.
            self._searched = self._searched[-_BZIP2_MARK_BYTES:] + self._chunk
            self._searched_end = self._chunk_start + len(self._chunk)
            self._marks = _marks_in(self._searched, self._searched_end - len(self._searched))
        return super()._feed(min(most_bytes, self._to_next_mark))

    @property
    def _to_next_mark(self) -> int:
        return self._marks[-1] // 8 + 1 + _BZIP2_MARK_BYTES - self._position if self._marks else sys.maxsize

    def _step(self, most_bytes: int) -> Text:
        is_at_mark = self._to_next_mark <= 0
        piece = self._advance(b"", most_bytes) if is_at_mark else super()._step(most_bytes)
        if is_at_mark and not piece and self._is_in_frame:
            blocks, bit = self._blocks.setdefault(self._frame_start, []), self._marks.pop()
            if self.offset > (blocks[-1][0] if blocks else self._frame_offset):
                blocks.append((self.offset, bit))
        return piece

    def _later_blocks(self, stored: Readable, offset: int, start: int, end: int) -> Iterable[Point]:
        window = _BLOCKS_END.pack(end - _BZIP2_SUM_BYTES, end) + b"BZh9"  # This header suits any block.
        return (Point(*block, window) for block in self._blocks.get(start, ()))


def _marks_in(chunk: bytes, position: int) -> list[int]:
    """The bits of those marks whose seven bytes are all in the chunk, descending."""
    marks = []
    for shift in range(8):
        middle, found = (_BZIP2_MARK << 8 - shift).to_bytes(_BZIP2_MARK_BYTES + 1)[1:-1], 0
        while (found := chunk.find(middle, found + 1, len(chunk) - 1)) > 0:
            bits = int.from_bytes(chunk[found - 1 : found + _BZIP2_MARK_BYTES]) >> 8 - shift
            if bits % (1 << 8 * _BZIP2_MARK_BYTES) == _BZIP2_MARK:
                marks.append(8 * (position + found - 1) + shift)
    return sorted(marks, reverse=True)
