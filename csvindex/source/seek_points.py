"""The places in a compressed file where decoding can start."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128_hexdigest

from csvindex.records import cached_property, record
from csvindex.source.checksums import Checksums
from csvindex.source.codecs.decoder import Point
from csvindex.storage.container import Part

_PART_NAMES = ("offsets", "bits", "window_ends", "windows")


@record(eq=False)
class SeekPoints:
    """The arrays are used in place, even in a mapped file."""

    archive: Checksums  # Of the compressed bytes for which the points are valid.
    size: int  # Of the text.
    offsets: Part  # Each point's offset in the text, ascending from 0.
    bits: Part  # Each point's position in the archive, in bits.
    window_ends: Part  # Where each point's window ends in `windows`.
    windows: Part

    @classmethod
    def of(
        cls, archive: Checksums, size: int, points: Sequence[Point], earlier: "SeekPoints | None"
    ) -> "SeekPoints":
        held_bytes = len(earlier.windows.unverified) if earlier else 0
        arrays: list[NDArray[Any]] = [
            np.array([point.offset for point in points], np.int64),
            np.array([point.bit for point in points], np.int64),
            held_bytes + np.cumsum([len(point.window) for point in points], dtype=np.int64),
            np.frombuffer(b"".join(point.window for point in points), np.uint8),
        ]
        if earlier:
            arrays = [np.append(old.verified(), new) for old, new in zip(earlier._parts, arrays, strict=True)]
        return cls(archive, size, *map(Part, arrays))

    @property
    def _parts(self) -> list[Part]:
        return [getattr(self, name) for name in _PART_NAMES]

    @cached_property
    def digest(self) -> str:
        """A hash of the archive, which a copy shares."""
        return xxh3_128_hexdigest(self.archive.digests.verified().data)

    @cached_property
    def widest_gap(self) -> int:
        return int(np.diff(self.offsets.verified(), append=self.size).max(initial=0))

    @property
    def nbytes(self) -> int:
        return self.archive.nbytes + sum(part.unverified.nbytes for part in self._parts)

    def before(self, offset: int) -> Point:
        """The last point at or before `offset`."""
        offsets, ends = self.offsets.verified(), self.window_ends.verified()
        number = int(offsets.searchsorted(offset, "right")) - 1
        start, end = int(ends[number - 1]) if number else 0, int(ends[number])
        self.windows.verify(start, end)
        window = self.windows.unverified[start:end].tobytes()
        return Point(int(offsets[number]), int(self.bits.verified()[number]), window)

    def archive_end(self, offset: int) -> int:
        """How far the archive must be read, at most, to decode all the text before `offset`."""
        bits, following = self.bits.verified(), int(self.offsets.verified().searchsorted(offset))
        return int(bits[following]) // 8 + 1 if following < len(bits) else self.archive.size

    def saved(self, key: str) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        meta = {"size": self.size, "archive_size": self.archive.size, "archive_version": self.archive.version}
        arrays = {f"{key}/{name}": getattr(self, name).verified() for name in _PART_NAMES}
        return {key: meta}, arrays | {f"{key}/digests": self.archive.digests.verified()}

    @classmethod
    def restore(cls, key: str, meta: Mapping[str, Any], parts: Mapping[str, Part]) -> "SeekPoints":
        archive = Checksums(meta[key]["archive_size"], meta[key]["archive_version"], parts[f"{key}/digests"])
        return cls(archive, meta[key]["size"], *(parts[f"{key}/{name}"] for name in _PART_NAMES))
