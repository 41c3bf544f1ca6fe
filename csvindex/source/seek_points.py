"""The places in a gzip file where inflating can start."""

import functools
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray
from xxhash import xxh3_128_hexdigest

from csvindex.source.checksums import Checksums
from csvindex.source.inflate import Inflater
from csvindex.source.readable import Readable
from csvindex.storage.container import Part

_PREFIX = "gzip/"
_PART_NAMES = ("offsets", "bits", "window_ends", "windows")


@dataclass(frozen=True, eq=False)
class SeekPoints:
    """Each point is the start of a deflate block. The arrays are used in place, even in a mapped file."""

    archive: Checksums  # Of the compressed bytes for which the points are valid.
    size: int  # Of the inflated text.
    offsets: Part  # Each point's offset in the inflated text, ascending from 0.
    bits: Part  # Each point's position in the archive, in bits.
    window_ends: Part  # Where each point's window ends in `windows`.
    windows: Part  # The 32 KiB before each point, compressed. Nothing for the start of a member.

    @functools.cached_property
    def version(self) -> str:
        """The version of the inflated text. It is a hash of the archive, so a copy has the same version."""
        return f"gzip:{xxh3_128_hexdigest(self.archive.digests.verified().data)}"

    @property
    def nbytes(self) -> int:
        return self.archive.nbytes + sum(getattr(self, name).unverified.nbytes for name in _PART_NAMES)

    def before(self, offset: int) -> int:
        """The number of the last point at or before `offset`."""
        return int(self.offsets.verified().searchsorted(offset, "right")) - 1

    def archive_end(self, offset: int) -> int:
        """How far the archive must be read, at most, to inflate all the text before `offset`."""
        bits, following = self.bits.verified(), self.before(offset - 1) + 1
        return int(bits[following]) // 8 + 1 if following < len(bits) else self.archive.size

    def inflater(self, archive: Readable, point: int, until: int) -> Inflater:
        """An inflater that starts at this point, and expects to read up to the offset `until`."""
        byte, bit = divmod(int(self.bits.verified()[point]), 8)
        ends = self.window_ends.verified()
        start, end = int(ends[point - 1]) if point else 0, int(ends[point])
        self.windows.verify(start, end)
        window = zlib.decompress(self.windows.unverified[start:end].data) if end > start else b""
        inflater = Inflater(archive, byte, self.archive.size, int(self.offsets.verified()[point]))
        inflater.needed_until = self.archive_end(until)
        inflater.enter_member(bit, window)
        return inflater

    def saved(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        meta = {"size": self.size, "archive_size": self.archive.size, "archive_version": self.archive.version}
        arrays = {_PREFIX + name: getattr(self, name).verified() for name in _PART_NAMES}
        return meta, arrays | {f"{_PREFIX}digests": self.archive.digests.verified()}

    @classmethod
    def restore(cls, meta: dict[str, Any], parts: Mapping[str, Part]) -> "SeekPoints":
        archive = Checksums(meta["archive_size"], meta["archive_version"], parts[f"{_PREFIX}digests"])
        return cls(archive, meta["size"], *(parts[_PREFIX + name] for name in _PART_NAMES))
