"""What every kind of source offers."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import TYPE_CHECKING, Self

from csvindex.source.readable import UNKNOWN_SIZE

if TYPE_CHECKING:
    from csvindex.source.seek_points import SeekPoints


class SeekingFault(str):
    """A warning that rows are slow to fetch by offset."""


class Source(ABC):
    """An open CSV file, readable at any offset and from any thread."""

    name: str
    size: int  # In bytes, at the time when the source was opened. It may be UNKNOWN_SIZE; see `reach`.
    version: str | None  # It changes whenever the content does. None if that cannot be promised.
    merge_gap: int  # Rows this close cost less in one read than in two.
    codec_name = ""  # For messages. It is set only if the bytes are decompressed.
    seek_points: "SeekPoints | None" = None
    seek_bytes = 0  # The most text that has to be decoded to come to an offset.
    has_more = False  # Whether it is a piece of a pipe that goes on, so that its last row is unfinished.
    skipped_lines = skipped_bytes = 0  # What the earlier pieces of that pipe had.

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

    def reach(self, end: int = UNKNOWN_SIZE) -> int:
        """`end`, or the size if that is less. An unknown size is found by decoding, and is then in `size`."""
        return min(end, self.size)

    def stretches(self, start: int, end: int, ahead_bytes: int) -> Generator[int, None, None]:
        """Ascending offsets. The text from each to the next is cheap to read, until another is taken.

        Meanwhile a thread may decode up to `ahead_bytes` further.
        """
        yield self.reach(end)

    def seeking_fault(self) -> SeekingFault | None:
        return None

    def take_in_appended(self) -> None:  # noqa: B027 (most sources have it all from the start)
        """Extend `size` over bytes that were left out when opening, because they are costly to reach."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
