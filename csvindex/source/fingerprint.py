"""What is remembered of a CSV file's bytes: their checksums, and any points to decompress from."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from csvindex.source.base import Source
from csvindex.source.checksums import Checksums
from csvindex.source.readable import Versioned
from csvindex.storage.container import Part

if TYPE_CHECKING:
    from csvindex.source.seek_points import SeekPoints

_POINTS_KEYS = ("archive", "gzip")  # The second is that of formats 1 and 2.


class Fingerprint(Checksums):
    has_more = False  # Whether its pass stopped before the end of the file, or of a pipe.

    def __init__(
        self, size: int, version: str | None, digests: Part, seek_points: "SeekPoints | None"
    ) -> None:
        super().__init__(size, version, digests)
        self.seek_points = seek_points  # Of the latest archive that was found to start with these bytes.

    @classmethod
    def of(cls, source: Source, checksums: Checksums) -> "Fingerprint":
        """Even after a scan that ended early, all of an archive is checked: its sums come after the text."""
        source.reach()
        return cls(checksums.size, checksums.version, checksums.digests, source.seek_points)

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = self.seek_points.saved(_POINTS_KEYS[0]) if self.seek_points else ({}, {})
        return meta | {"size": self.size, "version": self.version}, {
            "digests": self.digests.verified()
        } | arrays

    @classmethod
    def restore(cls, meta: Mapping[str, Any], parts: Mapping[str, Part]) -> "Fingerprint":
        seek_points = None
        for key in meta.keys() & _POINTS_KEYS:
            from csvindex.source.seek_points import SeekPoints

            seek_points = SeekPoints.restore(key, meta, parts)
        return cls(meta["size"], meta["version"], parts["digests"], seek_points)

    def detached(self) -> "Fingerprint":
        """A copy that keeps no saved file open."""
        meta, arrays = self.saved()
        own = self.restore(meta, {name: Part(array.copy()) for name, array in arrays.items()})
        detached = copy.copy(self)
        detached.digests, detached.seek_points = own.digests, own.seek_points
        return detached

    @property
    def nbytes(self) -> int:
        return super().nbytes + (self.seek_points.nbytes if self.seek_points else 0)

    @property
    def stored(self) -> Checksums:
        """The checksums of the file as it is stored. For an archive, those are of the compressed bytes."""
        return self.seek_points.archive if self.seek_points else self

    def accept(self, source: Versioned) -> None:
        self.seek_points = source.seek_points if isinstance(source, Source) else None
        super().accept(source)
