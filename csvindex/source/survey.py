"""The first reading of a compressed text. It finds the size and the seek points, and checks every sum."""

import bisect
import functools
from collections.abc import Iterator

from csvindex.source.base import Source
from csvindex.source.checksums import BLOCK_BYTES, ChecksumBuilder
from csvindex.source.codecs import Packing
from csvindex.source.codecs.decoder import Point, Text
from csvindex.source.seek_points import SeekPoints

SPACING_BYTES = 1 << 20  # A fetch inflates half of this on average, and a point takes about 1% of it.
_SCAN_SPACINGS = 8  # Without an index few rows are fetched, or else all, so fewer points do.
_SPARSE_ARCHIVE_BYTES = 4 << 30  # Past this the spacing grows, as every window is held in memory.
_MAX_SPACINGS = 64
_MAX_READ_BYTES = 1 << 20


def chunks_of(archive: Source, start: int, end: int, first_bytes: int) -> Iterator[bytes]:
    """Each read is longer than the one before. Those after the first hold whole blocks of checksums."""
    stop = start + min(first_bytes, _MAX_READ_BYTES)
    while start < end and (chunk := archive.read(start, min(stop, end) - start)):
        yield chunk
        start += len(chunk)
        stop = -(-(start + min(2 * len(chunk), _MAX_READ_BYTES)) // BLOCK_BYTES) * BLOCK_BYTES


def _hashed(chunks: Iterator[bytes], position: int, hashing: ChecksumBuilder) -> Iterator[bytes]:
    for chunk in chunks:
        hashing.add(position, memoryview(chunk))
        position += len(chunk)
        yield chunk


class Survey:
    """It reads only what follows the `earlier` points."""

    def __init__(self, archive: Source, packing: Packing, earlier: SeekPoints | None, is_dense: bool) -> None:
        start, offset = (earlier.archive.size, earlier.size) if earlier else (packing.start, 0)
        self._archive, self._earlier, self._listed, self._crc = archive, earlier, packing.listed, 0
        self._hashing = ChecksumBuilder(archive, earlier.archive if earlier else None)
        chunks = chunks_of(archive, start, packing.end, BLOCK_BYTES - start % BLOCK_BYTES)
        self._decoder = packing.codec(archive.name, _hashed(chunks, start, self._hashing), start, offset)
        spacings = min(1 + archive.size // _SPARSE_ARCHIVE_BYTES, _MAX_SPACINGS)
        self._decoder.spacing = SPACING_BYTES * spacings * (1 if is_dense else _SCAN_SPACINGS)

    def read(self, most_bytes: int) -> Text:
        piece = self._decoder.read(most_bytes)
        if self._listed:
            from csvindex.source.codecs.zlib_calls import fastest_zlib

            self._crc, size = fastest_zlib.crc32(piece, self._crc), self._decoder.offset
            if size > self._listed[0] or (not piece and (size, self._crc) != self._listed):
                raise self._decoder.damaged("the member's CRC or length check fails")
        return piece

    def before(self, offset: int) -> Point:
        """The last point at or before an offset that has been read."""
        points = self._decoder.points
        return points[bisect.bisect_right(points, offset, key=lambda point: point.offset) - 1]

    def finished(self) -> SeekPoints:
        for _ in iter(functools.partial(self.read, BLOCK_BYTES), b""):
            pass
        size, points = self._decoder.offset, self._decoder.all_points(self._archive)
        kept = [point for point in points if point.offset < size]
        return SeekPoints.of(self._hashing.finish(), size, kept, self._earlier)
