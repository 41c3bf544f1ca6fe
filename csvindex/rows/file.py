"""A CSV file as it was indexed, from which rows can be read for as long as it stays so."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from csvindex.dialect.file_format import FileFormat
from csvindex.native.primitives import Int64s
from csvindex.rows.fetch import Fetcher
from csvindex.source.base import Source
from csvindex.source.fingerprint import Fingerprint
from csvindex.source.location import Location


@dataclass(frozen=True, eq=False)
class IndexedFile:
    location: Location
    file_format: FileFormat
    fingerprint: Fingerprint
    resume: int  # Where the finished rows end. A refresh reads on from here.
    num_rows: int  # Finished ones, with or without a usable key.
    has_last_row: bool  # Whether a row without a line break follows them.

    @property
    def rows_end(self) -> int:
        """Where the rows end. What follows them may be a row that was left for a later refresh."""
        return self.fingerprint.size if self.has_last_row else self.resume

    def fields(self, offsets: Int64s) -> list[list[str]]:
        """The rows at these offsets."""
        with self.reopened() as source:
            return self._fetcher(source).fetch(offsets)

    @contextlib.contextmanager
    def reopened(self) -> Iterator[Source]:
        """The file, which must not have changed."""
        with self.location.open(self.fingerprint) as source:
            self.fingerprint.check(source)
            yield source
        if self.location.is_remote:  # No handle pins an object, so it may be another by now.
            self.check()

    def check(self) -> None:
        """Raise unless the file still starts with the bytes that were indexed."""
        with self.location.open(self.fingerprint) as source:
            self.fingerprint.check(source)

    def _fetcher(self, source: Source) -> Fetcher:
        head, size = self.file_format.head, self.fingerprint.size
        row_bytes = (size - head.data_start) // (self.num_rows + 1)
        return Fetcher(source, head, size, row_bytes, self.file_format.options)
