"""The pass over a gzip file that finds its seek points and checks its CRCs, done by indexed_gzip.

That library takes a truncated file for a shorter one, and skips bytes that are not gzip. `Inflater` reports
both, so it is used here to read the file's end. It reads the rest of the file later, for the scan.
"""

import io
import struct
import sys
import zlib
from typing import NamedTuple

import numpy as np

from csvindex.errors import CsvFormatError, import_extra
from csvindex.source.base import Source
from csvindex.source.checksums import ChecksumBuilder
from csvindex.source.inflate import Inflater
from csvindex.source.seek_points import SeekPoints
from csvindex.storage.container import Part

SPACING_BYTES = 1 << 20  # A fetch inflates half of this on average, and a point takes about 1% of it.
_MAX_SPACING_BYTES = 64 << 20
_SPARSE_ARCHIVE_BYTES = 4 << 30  # Past this the spacing grows, as the library holds every window in full.
_MEMBER_SPACING_BYTES = 32 << 10  # A member's start needs no window, so bgzip keeps all of its own.
_READ_BYTES = 4 << 20
_BUFFER_BYTES = 256 << 10  # It must hold a member's padding and header.

# What indexed_gzip exports, as its zran.h specifies.
_EXPORT_MAGIC = b"GZIDX\x01"
_EXPORT_HEADER = struct.Struct("<6sx2Q3I")  # Magic, sizes packed and inflated, spacing, window size, points.
_EXPORT_POINT = np.dtype([("byte", "<i8"), ("offset", "<i8"), ("early_bits", "u1"), ("has_window", "u1")])


class _Point(NamedTuple):
    offset: int
    bit: int
    window: bytes


class _Stretch(io.RawIOBase):
    """The archive from `start` on, as a file for the library. What it reads is hashed on the way."""

    mode = "rb"

    def __init__(self, archive: Source, start: int, hashing: ChecksumBuilder) -> None:
        self._archive, self._start, self._hashing = archive, start, hashing
        self._position = start
        self._held_from, self._held = 0, b""
        self.error: BaseException | None = None  # Kept here, as the library would replace it with its own.

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = (self._start, self._position, self._archive.size)[whence] + offset
        return self._position - self._start

    def read(self, size: int = -1) -> bytes:
        try:
            content = b""
            while len(content) < size and not self.error and (piece := self._piece(size - len(content))):
                content += piece
                self._position += len(piece)
            return content
        except BaseException as error:
            self.error = error
            return b""

    def _piece(self, most_bytes: int) -> bytes:
        if self._position >= self._archive.size:
            return b""
        if not 0 <= self._position - self._held_from < len(self._held):
            first = self._held_from = self._position - self._position % _READ_BYTES
            self._held = self._archive.read(first, min(_READ_BYTES, self._archive.size - first))
            self._hashing.add(first, memoryview(self._held))
        at = self._position - self._held_from
        return self._held[at : at + most_bytes]


def surveyed(archive: Source, earlier: SeekPoints | None) -> SeekPoints:
    """The points of the whole archive. Only what follows the `earlier` ones is inflated."""
    start, offset = (earlier.archive.size, earlier.size) if earlier else (0, 0)
    hashing = ChecksumBuilder(archive, earlier.archive if earlier else None)
    size, found = 0, list[_Point]()
    if Inflater(archive, start, archive.size, offset).read(1):
        while not (lead := archive.read(start, _BUFFER_BYTES)).strip(b"\0") and lead:
            start += len(lead)
        start += len(lead) - len(lead.lstrip(b"\0"))
        size, found = _points_of(_exported(archive, start, hashing), start, offset)

    def part(name: str, new: list[int] | bytes) -> Part:
        array = np.frombuffer(new, np.uint8) if isinstance(new, bytes) else np.array(new, np.int64)
        return Part(np.concatenate([getattr(earlier, name).verified(), array]) if earlier else array)

    held_bytes = len(earlier.windows.unverified) if earlier else 0
    points = SeekPoints(
        hashing.finish(),
        offset + size,
        part("offsets", [point.offset for point in found]),
        part("bits", [point.bit for point in found]),
        part("window_ends", (held_bytes + np.cumsum([len(point.window) for point in found])).tolist()),
        part("windows", b"".join(point.window for point in found)),
    )
    if found:
        ending = points.inflater(archive, points.before(points.size), points.size)
        ending.skip_to(sys.maxsize)
        if ending.offset != points.size:
            raise _unsurveyable(archive, start)
    return points


def _exported(archive: Source, start: int, hashing: ChecksumBuilder) -> memoryview:
    library = import_extra("indexed_gzip", "gzip", f"{archive.name} is compressed with gzip, and indexing it")
    spacing = min(SPACING_BYTES * (1 + archive.size // _SPARSE_ARCHIVE_BYTES), _MAX_SPACING_BYTES)
    stretch, exported = _Stretch(archive, start, hashing), io.BytesIO()
    try:
        with library.IndexedGzipFile(fileobj=stretch, spacing=spacing, readbuf_size=_BUFFER_BYTES) as file:
            file.seek(1 << 62)  # Unlike build_full_index, this lets other threads run.
            file.export_index(fileobj=exported)
    except OSError:
        exported = io.BytesIO()
    if stretch.error:
        raise stretch.error
    if exported.getbuffer()[: len(_EXPORT_MAGIC)] != _EXPORT_MAGIC:
        raise _unsurveyable(archive, start)
    return exported.getbuffer()


def _points_of(exported: memoryview, start: int, offset: int) -> tuple[int, list[_Point]]:
    """A stretch's inflated size and its points worth keeping. It begins at `start`, or `offset` in text."""
    _, _, size, _, window_bytes, count = _EXPORT_HEADER.unpack_from(exported)
    table = np.frombuffer(exported, _EXPORT_POINT, count, _EXPORT_HEADER.size)
    window_ends = (
        _EXPORT_HEADER.size + table.nbytes + window_bytes * np.cumsum(table["has_window"], dtype=int)
    )
    is_kept = (np.diff(table["offset"] // _MEMBER_SPACING_BYTES, prepend=-1) > 0) & (table["offset"] < size)
    return size, [
        _Point(
            offset + at,
            8 * (start + byte) - early_bits,
            zlib.compress(exported[end - window_bytes : end], 1) if has_window else b"",
        )
        for (byte, at, early_bits, has_window), end in zip(
            table[is_kept].tolist(), window_ends[is_kept].tolist(), strict=True
        )
    ]


def _unsurveyable(archive: Source, start: int) -> CsvFormatError:
    Inflater(archive, start, archive.size, 0).skip_to(sys.maxsize)  # If the file is damaged, this says where.
    return CsvFormatError(
        f"{archive.name} is sound gzip, but indexed_gzip finds no seek points in it. Compress it again."
    )
