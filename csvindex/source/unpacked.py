"""A compressed file, read as the text that it holds."""

import contextlib
import threading
from collections.abc import Callable, Generator, Iterator

from csvindex.errors import StaleIndexError
from csvindex.source.ahead import latest_of
from csvindex.source.base import SeekingFault, Source
from csvindex.source.checksums import shrank
from csvindex.source.codecs import Packing
from csvindex.source.codecs.decoder import Decoder, Text
from csvindex.source.readable import UNKNOWN_SIZE
from csvindex.source.seek_points import SeekPoints
from csvindex.source.survey import Survey, chunks_of

_MIN_BLOCK_BYTES, _MAX_BLOCK_BYTES = 32 << 10, 256 << 10
HELD_BYTES = 8 << 20  # A read may go back this far without decoding anything again.
_STRETCH_BYTES = 2 << 20
# A text in one longer frame is slow to fetch from. So is one in frames longer than the usual ones.
_LONG_BYTES, _FAR_BYTES = 4 << 20, 32 << 20


class Unpacked(Source):
    """The text is decoded in blocks, and the latest are held.

    Without known points, `size` is unknown until the survey has come to the end. Only the survey reads
    text for the first time, because a decoder that starts at a point cannot check its frame's sum.
    """

    merge_gap = 4096

    def __init__(
        self, archive: Source, packing: Packing, known: SeekPoints | None, *, is_dense: bool
    ) -> None:
        self.name, self.codec_name = archive.name, packing.codec.name
        self._archive, self._packing = archive, packing
        self.size, self.version, self.seek_bytes = UNKNOWN_SIZE, None, UNKNOWN_SIZE
        self._survey = None if known else Survey(archive, packing, None, is_dense)
        self._num_surveyed, self._failure = 0, list[BaseException]()
        self._survey_lock, self._lock = threading.Lock(), threading.Lock()
        self._held: dict[int, Text] = {}
        self._idle: list[Decoder] = []
        self._block_bytes, self._most_held_bytes = _MAX_BLOCK_BYTES, HELD_BYTES
        if known:
            self._use(known)
            self._block_bytes = min(max(_MIN_BLOCK_BYTES, self.seek_bytes >> 15 << 12), _MAX_BLOCK_BYTES)

    def _use(self, points: SeekPoints) -> None:
        self.seek_points, self.size, self.seek_bytes = points, points.size, points.widest_gap
        self.version = f"{self.codec_name}:{points.digest}"

    def take_in_appended(self) -> None:
        if self.seek_points and self._archive.size > self.seek_points.archive.size:
            self._use(Survey(self._archive, self._packing, self.seek_points, is_dense=True).finished())
            self._held, self._idle = {}, []

    def reach(self, end: int = UNKNOWN_SIZE) -> int:
        self._survey_to(end // self._block_bytes)
        return min(end, self.size)

    def seeking_fault(self) -> SeekingFault | None:
        is_far = self.seek_bytes > (_LONG_BYTES if self.seek_bytes == self.size else _FAR_BYTES)
        if not is_far or not (command := self._packing.codec.seekable_by):
            return None
        return SeekingFault(
            f"{self.name} has {self.seek_bytes >> 20:,} MiB of text in one piece of {self.codec_name}, so "
            f"each fetch decompresses all of that up to its last row. Compress the text with `{command}` to "
            "make it seekable."
        )

    def read(self, offset: int, num_bytes: int) -> bytes:
        return b"".join(self._pieces(offset, offset + num_bytes))

    def read_into(self, buffer: memoryview, offset: int) -> int:
        size = 0
        for piece in self._pieces(offset, offset + len(buffer)):
            buffer[size : size + len(piece)] = piece
            size += len(piece)
        return size

    def _pieces(self, offset: int, end: int) -> Iterator[memoryview]:
        while offset < min(end, self.size):
            number, start = divmod(offset, self._block_bytes)
            piece = memoryview(self._block(number))[start : start + end - offset]
            offset += len(piece)
            yield piece

    def _block(self, number: int) -> Text:
        self._survey_to(number)
        start = number * self._block_bytes
        if (block := self._held.get(number)) is not None or start >= self.size:
            return block or b""
        decoder = self._decoder_before(start)
        while decoder.offset < start:
            if not decoder.read(min(start - decoder.offset, _MAX_BLOCK_BYTES)):
                raise shrank(self)
        size = min(self._block_bytes, self.size - start)
        if len(block := _filled(decoder.read, size)) < size:
            raise shrank(self)
        self._hold(number, block)
        with self._lock:
            self._idle.append(decoder)  # One that has failed is never used again.
        return block

    def _survey_to(self, number: int) -> None:
        while self._survey and self._num_surveyed <= number:
            with self._survey_lock:
                if self._failure:
                    raise self._failure[0]
                if not (survey := self._survey) or self._num_surveyed > number:
                    return
                try:
                    self._hold(self._num_surveyed, block := _filled(survey.read, self._block_bytes))
                    if len(block) < self._block_bytes:
                        self._use(survey.finished())
                        self._survey = None
                except BaseException as error:
                    self._failure.append(error)
                    raise
                self._num_surveyed += 1

    def _hold(self, number: int, block: Text) -> None:
        with self._lock:
            self._held[number] = block
            while len(self._held) * self._block_bytes > self._most_held_bytes:
                del self._held[next(iter(self._held))]

    def _decoder_before(self, offset: int) -> Decoder:
        known = self._survey or self.seek_points
        assert known
        point, end = known.before(offset), self._packing.end
        with self._lock:
            if near := [decoder for decoder in self._idle if point.offset <= decoder.offset <= offset]:
                self._idle.remove(nearest := max(near, key=lambda decoder: decoder.offset))
                return nearest
            if len(self._idle) > 1:
                del self._idle[0]
        start, needed = point.bit // 8, _MAX_BLOCK_BYTES
        if isinstance(known, SeekPoints):
            end, needed = min(end, known.archive.size), known.archive_end(offset + self._block_bytes) - start
        decoder = self._packing.codec(
            self.name, chunks_of(self._archive, start, end, needed), start, point.offset
        )
        decoder.enter(point)
        return decoder

    def stretches(self, start: int, end: int, ahead_bytes: int) -> Generator[int, None, None]:
        step = self._block_bytes

        def stops() -> Generator[int, None, None]:
            stop = start
            while stop < min(end, self.size):
                first, stop = stop, min(stop - stop % _STRETCH_BYTES + _STRETCH_BYTES, end)
                for number in range(first // step, -(-stop // step)):
                    self._block(number)
                yield min(stop, self.size)

        self._most_held_bytes = HELD_BYTES + 2 * ahead_bytes
        is_long = ahead_bytes and min(end, self.size) - start > _STRETCH_BYTES
        ready = latest_of(stops(), max(1, ahead_bytes // _STRETCH_BYTES)) if is_long else stops()
        try:
            for stop in ready:
                yield stop
                with self._lock:
                    for number in [old for old in self._held if old * step < stop - _STRETCH_BYTES]:
                        del self._held[number]  # So the same memory is used over and over.
        finally:
            ready.close()
            self._most_held_bytes = HELD_BYTES

    def close(self) -> None:
        self._held, self._idle, self._failure = {}, [], []
        self._archive.close()


def current_points(archive: Source, packing: Packing, known: SeekPoints | None, in_full: bool) -> SeekPoints:
    """The known points, if they still hold. Otherwise it may be the same text, compressed anew."""
    if known and not (packing.listed and archive.size != known.archive.size):  # A member cannot grow.
        with contextlib.suppress(StaleIndexError):
            known.archive.check(archive, in_full=in_full)
            return known
    return Survey(archive, packing, None, is_dense=True).finished()


def _filled(read: Callable[[int], Text], num_bytes: int) -> Text:
    pieces = []
    while num_bytes and (piece := read(num_bytes)):
        pieces.append(piece)
        num_bytes -= len(piece)
    return pieces[0] if len(pieces) == 1 else b"".join(pieces)
