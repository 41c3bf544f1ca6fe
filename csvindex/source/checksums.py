"""Whether a file still starts with the bytes that were indexed."""

import contextlib
import ctypes
import functools
import sys
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from csvindex.errors import StaleIndexError
from csvindex.source.readable import UNKNOWN_SIZE, Versioned
from csvindex.storage.container import Part

BLOCK_BYTES = 256 << 10
SAMPLE_BYTES = 32 << 20
_BLOCKS_PER_READ = 8


class Checksums:
    """A hash of each block of the first `size` bytes."""

    def __init__(self, size: int, version: str | None, digests: Part) -> None:
        self.size = size
        self.version = version  # The latest that was found to hold exactly these bytes.
        self.digests = digests
        self._grown_version: str | None = None

    @property
    def nbytes(self) -> int:
        return self.digests.unverified.nbytes

    def knows(self, version: str | None) -> bool:
        """Whether a file of this version has passed the check."""
        return version is not None and version in (self.version, self._grown_version)

    def check(self, source: Versioned, *, in_full: bool = False) -> None:
        """Raise unless `source` is the same file, perhaps with more after it.

        A file of the same size is read in full unless its version vouches for it. A longer one is sampled.
        """
        if source.size < self.size:
            raise _stale(source, f"it has {source.size:,} bytes and had {self.size:,}")
        if in_full or not self.knows(source.version):
            self._compare(source, in_full)
        self.accept(source)

    def _compare(self, source: Versioned, in_full: bool) -> None:
        has_grown = source.size > self.size
        digests = self.digests.verified()
        num_blocks, num_samples = len(digests), SAMPLE_BYTES // BLOCK_BYTES
        if has_grown and not in_full and num_blocks > num_samples:
            runs = [(sample * (num_blocks - 1) // (num_samples - 1), 1) for sample in range(num_samples)]
        else:
            runs = _runs(range(num_blocks))
        for first, count in runs:
            for block, digest in enumerate(_read_digests(source, first, count, self.size), first):
                if digest != digests[block]:
                    start, end = block * BLOCK_BYTES, min(self.size, (block + 1) * BLOCK_BYTES)
                    raise _stale(source, f"it differs between bytes {start:,} and {end:,}")

    def accept(self, source: Versioned) -> None:
        """Remember a source that is known to start with these bytes."""
        if source.size > self.size:
            self._grown_version = source.version
        else:
            self.version = source.version


class ChecksumBuilder:
    """Hashes the blocks as a scan reads them, in any order and from any thread."""

    def __init__(self, source: Versioned, earlier: Checksums | None) -> None:
        self._source = source
        size = source.size if source.size < UNKNOWN_SIZE else 0
        self.digests = np.zeros(-(-size // BLOCK_BYTES), np.uint64)  # Zero: not seen yet.
        if earlier:
            num_whole = earlier.size // BLOCK_BYTES
            self.digests[:num_whole] = earlier.digests.verified()[:num_whole]

    def make_room(self, end: int) -> None:
        """For a source of unknown size. Call it before more is read, and while no other thread reads."""
        if end > len(self.digests) * BLOCK_BYTES:
            self.digests = np.append(self.digests, np.zeros(end // BLOCK_BYTES + 1, np.uint64))

    def add(self, offset: int, content: memoryview) -> None:
        starts = range(-offset % BLOCK_BYTES, len(content) - BLOCK_BYTES + 1, BLOCK_BYTES)
        first = -(-offset // BLOCK_BYTES)
        self.digests[first : first + len(starts)] = [
            xxh3_64_intdigest(content[start : start + BLOCK_BYTES]) for start in starts
        ]

    def of_stretch(self, start: int, end: int) -> tuple[int, NDArray[np.uint64]]:
        """The first of the blocks that start from `start` to below `end`, and the hashes of them all."""
        source, low, high = self._source, -(-start // BLOCK_BYTES), -(-end // BLOCK_BYTES)
        for first, count in _runs((low + np.flatnonzero(self.digests[low:high] == 0)).tolist()):
            self.digests[first : first + count] = _read_digests(source, first, count, source.size)
        return low, self.digests[low:high]

    def add_digests(self, first: int, digests: NDArray[np.uint64]) -> None:
        self.digests[first : first + len(digests)] = digests

    def finish(self, size: int | None = None) -> Checksums:
        """`size` is where a scan ended early. The rest then counts as appended."""
        source = self._source
        if size is None or size == source.size:
            return Checksums(source.size, source.version, Part(self.of_stretch(0, source.size)[1]))
        whole = self.of_stretch(0, size - size % BLOCK_BYTES)[1]
        last = np.array(_read_digests(source, len(whole), int(size % BLOCK_BYTES > 0), size), np.uint64)
        return Checksums(size, None, Part(np.append(whole, last)))


@functools.cache
def hash_function() -> int:
    """The address of the C function behind `xxh3_64_intdigest`, or 0 if it cannot be found.

    Kernels call it from several threads without the GIL. Its only state is its choice of vectors, which is
    made as the library loads or, with some compilers, by first calls that all store the same pointer.
    """
    with contextlib.suppress(KeyError, AttributeError, OSError):  # A built-in module has no `__file__`.
        library = ctypes.CDLL(sys.modules["xxhash._xxhash"].__file__)
        for name in ("XXH3_64bits_dispatch", "XXH3_64bits"):  # The first picks the CPU's widest vectors.
            if hasattr(library, name):
                return ctypes.cast(library[name], ctypes.c_void_p).value or 0
    return 0


def _runs(blocks: Iterable[int]) -> list[tuple[int, int]]:
    """Neighbouring blocks as (first, count), one read each."""
    runs: list[tuple[int, int]] = []
    for block in blocks:
        if runs and sum(runs[-1]) == block and runs[-1][1] < _BLOCKS_PER_READ:
            runs[-1] = (runs[-1][0], runs[-1][1] + 1)
        else:
            runs.append((block, 1))
    return runs


def _read_digests(source: Versioned, first: int, count: int, size: int) -> list[int]:
    start = first * BLOCK_BYTES
    content = memoryview(source.read(start, min(count * BLOCK_BYTES, size - start)))
    return [xxh3_64_intdigest(content[block * BLOCK_BYTES :][:BLOCK_BYTES]) for block in range(count)]


def _stale(source: Versioned, how: str) -> StaleIndexError:
    return StaleIndexError(f"{source.name} has changed since it was indexed: {how}. Build the index again.")


def shrank(source: Versioned) -> StaleIndexError:
    return StaleIndexError(f"{source.name} was cut short while it was being read. Build the index again.")
