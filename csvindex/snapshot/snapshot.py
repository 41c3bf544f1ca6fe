"""A snapshot: a file's bytes up to some size, and the structures made from them. It never changes."""

import contextlib
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass

from csvindex.native.primitives import Int64s
from csvindex.rows.fetch import Fetcher
from csvindex.snapshot.structure import AccessStructure, FileFormat
from csvindex.source.base import Source
from csvindex.source.checksums import Fingerprint
from csvindex.source.location import Location


@dataclass(frozen=True, eq=False)
class Snapshot:
    location: Location
    file_format: FileFormat
    fingerprint: Fingerprint
    resume: int  # Where the finished rows end. A refresh reads on from here.
    num_rows: int  # Finished ones, with or without a usable key.
    has_last_row: bool  # Whether a row without a line break follows them.
    structures: tuple[AccessStructure, ...]
    threads: int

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

    def refreshed(self, *, verify: bool) -> "Snapshot":
        with self.location.open(self.fingerprint, in_full=verify) as source:
            self.fingerprint.check(source, in_full=verify)
            source.take_in_appended()
            if source.size == self.fingerprint.size:
                self.fingerprint.accept(source)
                return self
            from csvindex.snapshot.passes import advanced

            return advanced(self, source)

    def _fetcher(self, source: Source) -> Fetcher:
        head, size = self.file_format.head, self.fingerprint.size
        row_bytes = (size - head.data_start) // (self.num_rows + 1)
        return Fetcher(source, head, size, row_bytes, self.file_format.options)


class SnapshotHolder:
    """Holds the current snapshot. Readers take it once and need no lock; a refresh swaps it whole."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self._locks: dict[int, threading.Lock] = {}  # By process: a fork may inherit one that is held.

    def refresh(self, *, verify: bool) -> tuple[Snapshot, Snapshot]:
        """The snapshot before and after."""
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            before = self.snapshot
            self.snapshot = before.refreshed(verify=verify)
            return before, self.snapshot
