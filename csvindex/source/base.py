"""What every kind of source offers."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from csvindex.source.seek_points import SeekPoints


class Source(ABC):
    """An open CSV file, readable at any offset and from any thread."""

    name: str
    size: int  # In bytes, at the time when the source was opened.
    version: str | None  # It changes whenever the content does. None if that cannot be promised.
    merge_gap: int  # Rows this close cost less in one read than in two.
    seek_points: "SeekPoints | None" = None  # Set only if the bytes are inflated from gzip.
    has_more = False  # Whether it is a piece of a pipe that goes on, so that its last row is unfinished.
    skipped_lines = 0  # The lines that earlier pieces of that pipe had.

    @abstractmethod
    def read(self, offset: int, num_bytes: int) -> bytes:
        """The bytes at `offset`; fewer only at the end."""

    def read_into(self, buffer: memoryview, offset: int) -> int:
        """Fill `buffer` from `offset`. Returns how many bytes there were."""
        content = self.read(offset, len(buffer))
        buffer[: len(content)] = content
        return len(content)

    def read_ranges(self, starts: list[int], ends: list[int]) -> list[bytes]:
        """Read several ranges, which are given in ascending order."""
        return [self.read(start, end - start) for start, end in zip(starts, ends, strict=True)]

    def take_in_appended(self) -> None:  # noqa: B027 (most sources have it all from the start)
        """Extend `size` over bytes that were left out when opening, because they are costly to reach."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
