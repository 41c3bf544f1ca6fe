"""A temporary file for what does not fit a memory limit. It has no name, so it vanishes even after a kill."""

import contextlib
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator

import numpy as np

from csvindex.errors import FileError, phrase
from csvindex.native.primitives import Bytes
from csvindex.storage.mappings import FrugalMapping

_ALIGNMENT = 64
_FIRST_BYTES = 1 << 20


class Spill:
    def __init__(self) -> None:
        self._folder = os.environ.get("TMPDIR") or tempfile.gettempdir()
        with self._restated():
            self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)  # Each mapping has a descriptor of its own.
        self.size = 0
        self._mapped = np.empty(0, np.uint8)
        self._lock = threading.Lock()

    def reserve(self, num_bytes: int) -> int:
        """Reserve room at the end of the file, and return its position."""
        with self._lock:
            start = self.size + -self.size % _ALIGNMENT
            self.size = start + num_bytes
            return start

    def write(self, position: int, content: Bytes) -> None:
        rest = content.data
        with self._lock:
            self.size = max(self.size, position + len(rest))
        with self._restated():
            while rest:
                count = os.pwrite(self._file.fileno(), rest, position)
                rest, position = rest[count:], position + count

    def mapped(self, start: int, end: int) -> Bytes:
        """Map bytes that were written. The file grows in large, sparse steps, so few mappings are made."""
        with self._lock, self._restated():
            if end > len(self._mapped):
                size = max(2 * self.size, _FIRST_BYTES)
                os.ftruncate(self._file.fileno(), size)
                self._mapped = np.frombuffer(FrugalMapping.of(self._file.fileno(), size), np.uint8)
            return self._mapped[start:end]

    @contextlib.contextmanager
    def _restated(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            restated = FileError(
                f"cannot write a temporary file in {self._folder}: {error.strerror or error}. "
                + phrase("Free some space there, set TMPDIR to another folder, or raise `memory_limit`.")
            )
            restated.errno = error.errno
            raise restated from None
