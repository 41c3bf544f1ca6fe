"""What every kind of source offers."""

from abc import ABC, abstractmethod
from typing import Protocol, Self


class Readable(Protocol):
    name: str  # For messages.
    size: int

    def read(self, offset: int, num_bytes: int) -> bytes:
        """The bytes at `offset`; fewer only at the end."""


class Source(ABC):
    """An open CSV file, readable at any offset and from any thread."""

    name: str
    size: int  # When it was opened.
    version: str | None  # Differs whenever the content does. None if that cannot be promised.
    merge_gap: int  # Rows this close cost less in one read than in two.

    @abstractmethod
    def read(self, offset: int, num_bytes: int) -> bytes:
        """The bytes at `offset`; fewer only at the end."""

    @abstractmethod
    def read_into(self, buffer: memoryview, offset: int) -> int:
        """Fill `buffer` from `offset`. Returns how many bytes there were."""

    @abstractmethod
    def read_ranges(self, starts: list[int], ends: list[int]) -> list[bytes]:
        """Many reads, in ascending order."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
