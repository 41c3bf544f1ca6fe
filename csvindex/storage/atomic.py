"""Replacing a file so that a kill, a full disk or a second writer leaves the old content or the new."""

import contextlib
import os
import stat
from collections.abc import Iterable

from csvindex.errors import CsvIndexError, file_error


def write_atomically(path: str, pieces: Iterable[bytes | memoryview], *, syncs: bool = True) -> None:
    """With `syncs`, that holds for a power cut too."""
    target = os.path.realpath(path) if os.path.islink(path) else path  # Replace what a link points to.
    folder = os.path.dirname(target) or os.curdir
    draft = os.path.join(folder, f".csvindex-{os.urandom(8).hex()}.tmp")
    try:
        try:
            with open(draft, "xb") as file:
                with contextlib.suppress(OSError):
                    os.fchmod(file.fileno(), stat.S_IMODE(os.stat(target).st_mode))
                file.writelines(pieces)
                if syncs:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(draft, target)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(draft)
            raise
    except CsvIndexError:  # This came from `pieces`, not from the write, so it is not restated.
        raise
    except OSError as error:
        raise file_error(error, "write", path) from None
    if syncs:
        _sync_folder(folder)


def _sync_folder(folder: str) -> None:
    with contextlib.suppress(OSError):  # Not every file system can.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
