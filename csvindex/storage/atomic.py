"""Replacing a file so that a kill, a full disk or a second writer leaves the old content or the new."""

import contextlib
import os
import stat
from collections.abc import Iterable

from csvindex.errors import CsvIndexError, file_error


def write_atomically(path: str, pieces: Iterable[bytes | memoryview]) -> None:
    target = os.path.realpath(path)  # Keep a link, and replace what it points to.
    folder = os.path.dirname(target)
    draft = os.path.join(folder, f".csvindex-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(OSError):
                os.fchmod(file.fileno(), stat.S_IMODE(os.stat(target).st_mode))
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except CsvIndexError:  # This came from `pieces`, not from the write, so it is not restated.
        raise
    except OSError as error:
        raise file_error(error, "write", path) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)
    with contextlib.suppress(OSError):  # Not every file system can sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
