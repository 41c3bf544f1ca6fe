"""What is remembered of a CSV file's bytes: their checksums, and for gzip the points to inflate from."""

from typing import TYPE_CHECKING

from csvindex.source.base import Source
from csvindex.source.checksums import Checksums
from csvindex.source.readable import Versioned
from csvindex.storage.container import Part

if TYPE_CHECKING:
    from csvindex.source.seek_points import SeekPoints


class Fingerprint(Checksums):
    has_more = False  # Whether its pass stopped before the end of the file, or of a pipe.

    def __init__(
        self, size: int, version: str | None, digests: Part, seek_points: "SeekPoints | None"
    ) -> None:
        super().__init__(size, version, digests)
        self.seek_points = seek_points  # Of the latest gzip file that was found to start with these bytes.

    @classmethod
    def of(cls, source: Source, checksums: Checksums) -> "Fingerprint":
        return cls(checksums.size, checksums.version, checksums.digests, source.seek_points)

    @property
    def nbytes(self) -> int:
        return super().nbytes + (self.seek_points.nbytes if self.seek_points else 0)

    @property
    def stored(self) -> Checksums:
        """The checksums of the file as it is stored. For gzip, those are of the compressed bytes."""
        return self.seek_points.archive if self.seek_points else self

    def accept(self, source: Versioned) -> None:
        self.seek_points = source.seek_points if isinstance(source, Source) else None
        super().accept(source)
