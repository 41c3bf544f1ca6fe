"""A gzip file, read as the text that it holds."""

import contextlib
import threading

from csvindex.errors import CsvFormatError, StaleIndexError, message_of
from csvindex.source.base import Source
from csvindex.source.inflate import Inflater
from csvindex.source.seek_points import SeekPoints
from csvindex.source.survey import surveyed


class GzipFile(Source):
    merge_gap = 4096  # It can be small, as a thread's inflater reads on to later rows without restarting.
    seek_points: SeekPoints

    def __init__(self, archive: Source, known: SeekPoints | None, in_full: bool) -> None:
        """If the `known` points are still valid, nothing is inflated, and `size` is what they cover."""
        self.name = archive.name
        self._archive = archive
        self._use(_points_for(archive, known, in_full))

    def _use(self, points: SeekPoints) -> None:
        self.seek_points, self.size, self.version = points, points.size, points.version
        self._thread = threading.local()

    def take_in_appended(self) -> None:
        if self._archive.size > self.seek_points.archive.size:
            self._use(surveyed(self._archive, self.seek_points))

    def read(self, offset: int, num_bytes: int) -> bytes:
        end = min(self.size, offset + num_bytes)
        if end <= offset:
            return b""
        points = self.seek_points
        point = points.before(offset)
        # The inflater is taken out while in use, so that one that has failed is never used again.
        inflater: Inflater | None = vars(self._thread).pop("inflater", None)
        if inflater and points.offsets.unverified[point] <= inflater.offset <= offset:
            inflater.needed_until = points.archive_end(end)
        else:
            inflater = points.inflater(self._archive, point, end)
        inflater.skip_to(offset)
        content = inflater.read(end - offset)
        self._thread.inflater = inflater
        return content

    def close(self) -> None:
        self._thread = threading.local()
        self._archive.close()


def _points_for(archive: Source, known: SeekPoints | None, in_full: bool) -> SeekPoints:
    if known is None:
        return surveyed(archive, None)
    with contextlib.suppress(StaleIndexError):
        known.archive.check(archive, in_full=in_full)
        return known
    try:
        return surveyed(archive, None)  # It may be the same text, compressed anew.
    except CsvFormatError as error:
        raise StaleIndexError(
            f"{archive.name} has changed since it was indexed. " + message_of(error)
        ) from None


class GzipTop(Source):
    """The start of a gzip file's text, read without seek points. The text may be longer than `size`."""

    def __init__(self, archive: Source, num_bytes: int) -> None:
        self.name = archive.name
        self._content = Inflater(archive, 0, archive.size, 0).read(num_bytes)
        self.size = len(self._content)

    def read(self, offset: int, num_bytes: int) -> bytes:
        return self._content[offset : offset + num_bytes]

    def close(self) -> None:
        self._content = b""
