"""A CSV file as it was indexed. Rows can be read from it for as long as those bytes stay unchanged."""

from dataclasses import field, replace
from typing import Any, Self

from csvindex.dialect.file_format import FileFormat
from csvindex.errors import OffsetError
from csvindex.records import cached_property, record
from csvindex.rows.cells import Projection
from csvindex.rows.gather import Extent
from csvindex.scan.syntax import Syntax
from csvindex.source.base import Source
from csvindex.source.fingerprint import Fingerprint
from csvindex.source.local import LocalFile
from csvindex.source.location import Location


@record(eq=False)
class IndexedFile:
    location: Location
    file_format: FileFormat
    fingerprint: Fingerprint
    resume: int  # Where the finished rows end. A refresh reads on from here.
    num_rows: int  # The number of finished rows, with or without a usable key.
    has_last_row: bool  # Whether a row without a line break follows them.
    threads: int
    excerpt: Any = field(default=None, kw_only=True)  # An `Excerpt` of the rows that a scan found.

    @property
    def rows_end(self) -> int:
        """Where the indexed rows end. Reads stop here, so a last row that has grown reads as it was."""
        return self.fingerprint.size if self.has_last_row else self.resume

    @cached_property
    def row_bytes(self) -> int:
        """The mean size of a row, rounded up."""
        return (self.rows_end - self.file_format.head.data_start) // max(1, self.num_rows) + 1

    @property
    def longest_row(self) -> int:
        """The most bytes that a row can take in the file. In UTF-32, each character takes four."""
        return 4 * self.file_format.options.max_row_bytes + 1024

    @cached_property
    def extent(self) -> Extent:
        return Extent(
            self.file_format.head.data_start, self.rows_end, 2 * self.row_bytes + 64, LocalFile.merge_gap
        )

    @cached_property
    def syntax(self) -> Syntax:
        return Syntax.of(self.file_format.head.dialect)

    @cached_property
    def whole_rows(self) -> Projection:
        return Projection(self.file_format, None, keeps_extras=True)

    def open(self) -> Source:
        """The file, which must still start with the bytes that were indexed."""
        source = self.location.open(self.fingerprint)
        try:
            self.fingerprint.check(source)
        except BaseException:
            source.close()
            raise
        return source

    def check(self) -> None:
        self.open().close()

    def detached(self) -> Self:
        """A copy that keeps no saved file open."""
        return replace(self, fingerprint=self.fingerprint.detached())

    def out_of_range(self, offset: int) -> OffsetError:
        return OffsetError(
            f"offset {offset:,} is out of range: the rows of {self.location.name} lie between bytes "
            f"{self.extent.start:,} and {self.extent.end:,}. Use offsets that this index gave."
        )

    def not_a_row(self, offset: int) -> OffsetError:
        self.check()  # A file that was edited meanwhile is the likelier cause.
        return OffsetError(
            f"no row of {self.location.name} starts at offset {offset:,}. Use offsets that this index gave."
        )
