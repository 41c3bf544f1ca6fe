"""A local file. It is read by position and never mapped: a mapped file that shrinks kills the process."""

import contextlib
import itertools
import operator
import os
import stat
import time

import numpy as np

from csvindex.errors import FileError, FolderError, OptionError, either, file_error
from csvindex.source.base import Source
from csvindex.source.cold import MIN_READS, announce_if_cold
from csvindex.storage.positional import read_into

_SECOND_NS = 10**9
# File times advance in ticks, so a second write in the same tick would go unseen.
_FINE_TICK_NS = _SECOND_NS // 50
_COARSE_TICK_NS = 2 * _SECOND_NS

# The change time also gives away an edit whose modification time was set back.
stamp_of = operator.attrgetter("st_size", "st_mtime_ns", "st_ctime_ns", "st_ino")


class LocalFile(Source):
    merge_gap = 4096

    def __init__(self, path: str, name: str) -> None:
        self.name = name
        try:
            self.descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # A pipe must not block us.
        except OSError as error:
            raise file_error(error, "open", name) from None
        except ValueError as error:
            raise OptionError(f"{name!r} is not a path: {error}.") from None
        status = os.fstat(self.descriptor)
        if not stat.S_ISREG(status.st_mode):
            self.close()
            raise _not_a_file(name, status.st_mode)
        self.size = status.st_size
        self.stamp, self.version = stamp_of(status), _version(status)

    def read(self, offset: int, num_bytes: int) -> bytes:
        try:
            content = os.pread(self.descriptor, num_bytes, offset)
            while len(content) < num_bytes and offset + len(content) < self.size:
                more = os.pread(self.descriptor, num_bytes - len(content), offset + len(content))
                if not more:
                    break
                content += more
        except OSError as error:
            raise file_error(error, "read", self.name) from None
        return content

    def read_into(self, buffer: memoryview, offset: int) -> int:
        try:
            return read_into(self.descriptor, buffer, offset)
        except OSError as error:
            raise file_error(error, "read", self.name) from None

    def read_ranges(self, starts: list[int], ends: list[int]) -> list[bytes]:
        sizes = list(map(operator.sub, ends, starts))
        if len(starts) >= MIN_READS:
            announce_if_cold(self.descriptor, np.array(starts), min(sizes))
        with contextlib.suppress(OSError):  # `read` explains an error, and goes on after a short read.
            contents = list(map(os.pread, itertools.repeat(self.descriptor), sizes, starts))
            if sum(map(len, contents)) == sum(sizes):
                return contents
        return list(map(self.read, starts, sizes))

    def close(self) -> None:
        descriptor, self.descriptor = self.descriptor, -1  # A thread still reading must not meet its reuse.
        if descriptor >= 0:
            os.close(descriptor)


def _version(status: os.stat_result) -> str | None:
    tick_ns = _FINE_TICK_NS if status.st_ctime_ns % _SECOND_NS else _COARSE_TICK_NS
    if abs(time.time_ns() - status.st_ctime_ns) < tick_ns:
        return None
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}:{status.st_ino}"


def folder_error(name: str) -> FolderError:
    remedy = either("build_dataset", "any command but compare") + " for all the files in it."
    return FolderError(f"{name} is a folder. Name a CSV file, or use " + remedy)


def _not_a_file(name: str, mode: int) -> FileError:
    if stat.S_ISDIR(mode):
        return folder_error(name)
    kind = "pipe" if stat.S_ISFIFO(mode) else "device"
    return FileError(
        f"{name} is a {kind}, and rows cannot be fetched from one by offset. Save it to a file first."
    )
