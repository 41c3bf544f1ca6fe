"""Reading a file by position, into memory that the caller already has."""

import os

_COPIED_BYTES = 1 << 20


def read_into(descriptor: int, buffer: memoryview, offset: int) -> int:
    """Fill the buffer, unless the file ends first. Returns the number of bytes read."""
    done = 0
    while done < len(buffer) and (count := _read_some(descriptor, buffer[done:], offset + done)):
        done += count
    return done


def _read_some(descriptor: int, buffer: memoryview, offset: int) -> int:
    if hasattr(os, "preadv"):  # A Python that was built for an old macOS or an old libc lacks it.
        return os.preadv(descriptor, [buffer], offset)
    content = os.pread(descriptor, min(len(buffer), _COPIED_BYTES), offset)
    buffer[: len(content)] = content
    return len(content)
