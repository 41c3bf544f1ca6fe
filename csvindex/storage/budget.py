"""What one pass over a file may use: threads, memory, and temporary files for what the memory cannot hold."""

import contextlib
import functools
import gc
import mmap
import re
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

from csvindex.errors import CsvIndexError, OptionError, option, phrase, warn
from csvindex.native.memory import with_room
from csvindex.native.primitives import Bytes
from csvindex.regexes import regex
from csvindex.storage.mappings import forget, recycle_working_space, releasable

if TYPE_CHECKING:
    from csvindex.storage.spill import Spill

MemoryLimit = int | str | None
Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

LEAST_LIMIT = 128 << 20  # Python and NumPy alone take a third of this.
_LEAST_WORKING_BYTES = 48 << 20
_CODE_BYTES = 24 << 20  # This is set aside for the code that a build has yet to load.
_LLVM_BYTES = 16 << 20  # Code takes this much more if the kernels turn out to need llvmlite.
_WORKING_BYTES_PER_THREAD = 96 << 20
_BYTES_PER_STRUCTURE = 2 << 20  # Each structure fills and compresses one page of values at a time.
_BYTES_PER_PAGE = 1536  # The objects that describe a stored page are never spilled.
_STEP_BYTES = 4 << 20
SINK_BYTES = 128 << 20  # Even without a limit, a thread makes a run once it has collected this much.
_RELEASABLE_BYTES = 256 << 10
_SIZE = regex(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", re.ASCII | re.IGNORECASE)

_open_spills: "weakref.WeakSet[Spill]" = weakref.WeakSet()


def checked_memory_limit(limit: Any, num_structures: int = 1) -> int | None:
    """Return the `memory_limit` option in bytes, or raise an error if it cannot work."""
    if limit is None:
        return None
    if isinstance(limit, str) and (found := _SIZE.fullmatch(limit)):
        unit = (1024 if found[3] else 1000) ** " kmgt".index((found[2] or " ").lower())
        num_bytes = int(float(found[1]) * unit)
    elif hasattr(limit, "__index__") and not isinstance(limit, bool):
        num_bytes = int(limit)
    else:
        raise OptionError(
            option("memory_limit", limit) + " is not a size. Give bytes, or text such as '512MiB' or '2GB'."
        )
    if num_bytes < (least := LEAST_LIMIT + _fixed_bytes(num_structures)):
        raise OptionError(option("memory_limit", limit) + f" is too small. Give {least >> 20}MiB or more.")
    return num_bytes


def warn_if_spent(limit: int | None, num_structures: int) -> None:
    least = _CODE_BYTES + _LEAST_WORKING_BYTES + _fixed_bytes(num_structures)
    if limit is not None and (held := _held_bytes()) + least > limit:
        warn(
            f"this process already holds {held >> 20:,} MiB, so it may pass a limit of {limit >> 20:,} MiB. "
            + phrase("The build takes as little as it can, about {} MiB. Raise `memory_limit`.", least >> 20)
        )


def _fixed_bytes(num_structures: int) -> int:
    return (num_structures - 1) * _BYTES_PER_STRUCTURE


def _code_bytes() -> int:
    return _CODE_BYTES + _LLVM_BYTES * ("llvmlite.binding" not in sys.modules)


def _held_bytes() -> int:
    with contextlib.suppress(OSError), open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * mmap.PAGESIZE
    import resource  # Without /proc, only the peak is known.

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def frees_spills_on_error(work: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """An error's traceback holds the failed work's temporary files, and would keep a full disk full."""

    @functools.wraps(work)
    def guarded(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
        try:
            return work(*arguments, **options)
        except CsvIndexError as error:
            if _open_spills:
                error.__traceback__ = error.__context__ = error.__cause__ = None
                gc.collect()  # The errors of other threads and their work refer to each other.
            raise

    return guarded


class TooManyThreadsError(OptionError):
    """The limit can hold a long row only if the pass starts again with fewer threads."""

    def __init__(self, threads: int, taken_bytes: int) -> None:
        self.threads = threads
        self.taken_bytes = taken_bytes  # The next budget starts from it, and so finds the same room.


class Budget:
    """Of the memory that a limit leaves, a quarter keeps finished work and the rest is working space."""

    def __init__(
        self, threads: int, limit: int | None = None, num_structures: int = 1, taken_bytes: int | None = None
    ) -> None:
        self.threads = threads
        self.limit = limit
        self.sink_bytes = SINK_BYTES
        self.chunk_bytes = self.merge_bytes = self.page_text_bytes = self._room = self._free = sys.maxsize
        self._num_structures = num_structures
        self._taken_bytes = taken_bytes or (_held_bytes() + _code_bytes() if limit else 0)
        self._spills: dict[bool, Spill] = {}
        self._lock = threading.Lock()
        if limit is None:
            recycle_working_space()
        else:
            self._share_out(limit, num_structures)

    def _share_out(self, limit: int, num_structures: int) -> None:
        fixed_bytes = _fixed_bytes(num_structures)
        left = limit - self._taken_bytes
        free = max(left, _LEAST_WORKING_BYTES + fixed_bytes)
        # A shortfall is taken from the room for finished work. Otherwise each refresh would keep some more.
        shortfall = free - left
        self.threads = max(1, min(self.threads, free // (_WORKING_BYTES_PER_THREAD + 2 * fixed_bytes)))
        self._free = free - fixed_bytes
        free -= self.threads * fixed_bytes
        # This is for all the columns of a page together. Compressing text takes about six times its size.
        self.page_text_bytes = free // (16 * self.threads)
        self.sink_bytes = min(SINK_BYTES, free // (12 * self.threads * num_structures))
        # A row of two bytes becomes a hundred in the arrays of its chunk.
        self.chunk_bytes = 1 << (free // (200 * self.threads)).bit_length() - 1
        self.merge_bytes, self._room = free // 4, max(0, free // 4 - shortfall)

    def check_row(self, num_bytes: int, subject: str) -> None:
        """Raise an error unless every thread has this much working space for one row."""
        if not (threads := self._free // max(1, 2 * num_bytes)):
            raise self._refusal(2 * num_bytes, subject)
        if threads < self.threads:
            raise TooManyThreadsError(threads, self._taken_bytes)

    def check_pages(self, count: int, file_name: str) -> None:
        """Raise an error unless every column can keep track of this many more pages."""
        if (num_bytes := count * self._num_structures * _BYTES_PER_PAGE) > self._free:
            raise self._refusal(num_bytes, f"{file_name}: a table of {count:,} pages")

    def _refusal(self, num_bytes: int, subject: str) -> OptionError:
        assert self.limit
        least = self._taken_bytes + _fixed_bytes(self._num_structures) + num_bytes
        least += least // 16  # What a process holds at the start varies a little.
        return OptionError(
            f"{subject} cannot be held within a limit of {self.limit >> 20:,} MiB. "
            + phrase("Raise `memory_limit` to {}MiB or more, or store fewer columns.", least >> 20)
        )

    def take(self, num_bytes: int) -> bool:
        """Claim memory for this much finished work, and return whether there was room."""
        with self._lock:
            fits = num_bytes <= self._room
            self._room -= num_bytes * fits
            return fits

    def spill(self, *, is_lasting: bool) -> "Spill":
        """Runs go to one file, which is gone once they are merged, and results to another."""
        from csvindex.storage.spill import Spill

        with self._lock:
            if is_lasting not in self._spills:
                self._spills[is_lasting] = Spill()
                _open_spills.add(self._spills[is_lasting])
            return self._spills[is_lasting]

    def kept(self, parts: Sequence[Bytes]) -> Bytes:
        """Join the parts, in memory if there is room and otherwise on disk. Any thread may call this."""
        size = sum(map(len, parts))
        if self.take(size):
            return np.concatenate(parts, out=releasable(size) if size >= _RELEASABLE_BYTES else None)
        spill = self.spill(is_lasting=False)
        start = position = spill.reserve(size)
        for part in parts:
            spill.write(position, part)
            position += len(part)
        return spill.mapped(start, position)


class Output:
    """A result that grows at its end. It moves from memory to a temporary file once the budget is spent.

    The outputs of a budget share that file, so only one may be unfinished at a time.
    """

    def __init__(self, budget: Budget, expected_bytes: int) -> None:
        self._budget = budget
        self._memory = np.empty(min(expected_bytes, budget.merge_bytes), np.uint8)
        self._spill: Spill | None = None
        self._start = 0
        self.size = 0

    def append(self, content: Bytes) -> None:
        if self._spill is None and not self._budget.take(len(content)):
            self._spill = self._budget.spill(is_lasting=True)
            self._start = self._spill.reserve(0)
            self._spill.write(self._start, self._memory[: self.size])
            self._memory = np.empty(0, np.uint8)
        if self._spill:
            for start in range(0, len(content), _STEP_BYTES):  # It may be a huge page of a mapped file.
                self._spill.write(self._start + self.size + start, content[start : start + _STEP_BYTES])
                forget(content)
        else:
            self._memory = with_room(self._memory, self.size, self.size + len(content))
            self._memory[self.size : self.size + len(content)] = content
        self.size += len(content)

    def finished(self) -> Bytes:
        if self._spill:
            return self._spill.mapped(self._start, self._start + self.size)
        self._memory.resize(self.size, refcheck=False)
        return self._memory
