"""What every kind of source offers."""

from typing import Protocol


class Readable(Protocol):
    name: str  # For messages.
    size: int

    def read(self, offset: int, num_bytes: int) -> bytes:
        """The bytes at `offset`; fewer only at the end."""
