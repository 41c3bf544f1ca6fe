"""The smallest interfaces to a file's bytes, for code that does not need a whole `Source`."""

from typing import Protocol

UNKNOWN_SIZE = 1 << 62  # The size of a compressed text that has not been read to its end.


class Readable(Protocol):
    name: str  # For messages.
    size: int

    def read(self, offset: int, num_bytes: int) -> bytes:
        """The bytes at `offset`; fewer only at the end."""


class Versioned(Readable, Protocol):
    version: str | None  # Differs whenever the content does. None if that cannot be promised.
