"""The smallest interfaces to a file's bytes, for code that does not need a whole `Source`."""

from typing import Protocol

GZIP_MAGIC = b"\x1f\x8b\x08"


class Readable(Protocol):
    name: str  # For messages.
    size: int

    def read(self, offset: int, num_bytes: int) -> bytes:
        """The bytes at `offset`; fewer only at the end."""


class Versioned(Readable, Protocol):
    version: str | None  # Differs whenever the content does. None if that cannot be promised.


def is_gzip(source: Readable) -> bool:
    return source.read(0, len(GZIP_MAGIC)) == GZIP_MAGIC
