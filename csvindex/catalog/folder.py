"""A dataset's `index_dir`: a local folder, or one in an object store."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable
from typing import TypeVar

from csvindex.errors import CorruptIndexError, MissingFileError, file_error
from csvindex.records import record
from csvindex.source.location import Location
from csvindex.source.store import Store
from csvindex.source.versions import version_of
from csvindex.storage.container import SUFFIX

Result = TypeVar("Result")

_DRAFT_SECONDS = 3600  # A draft this old has lost its writer.


@record()
class Folder:
    location: Location

    def read(self, name: str, reader: Callable[[str], Result]) -> Result:
        """`reader` maps a local file. A remote one is copied first, and the mapping outlives the copy."""
        file = self.location.child(name)
        if file.access is None:
            return reader(file.path)
        store = Store(file.access)
        with tempfile.TemporaryDirectory(prefix="csvindex-") as scratch:
            copy = os.path.join(scratch, name)
            store.call("read", store.fs.invalidate_cache, store.path)
            store.call("read", lambda: store.fs.get_file(store.path, copy))
            try:
                return reader(copy)
            except CorruptIndexError as error:
                raise type(error)(str(error).replace(copy, file.name)) from None

    def write(self, name: str, writer: Callable[[str], object]) -> None:
        """`writer` makes a local file, atomically. An object store shows an upload only once it is whole."""
        file = self.location.child(name)
        if file.access is None:
            try:
                os.makedirs(self.location.path, exist_ok=True)
            except OSError as error:
                raise file_error(error, "make the folder", self.location.name) from None
            writer(file.path)
            return
        store = Store(file.access)
        with tempfile.TemporaryDirectory(prefix="csvindex-") as scratch:
            writer(copy := os.path.join(scratch, name))
            store.call("write", lambda: store.fs.put_file(copy, store.path))

    def versions(self) -> dict[str, str]:
        """For each file's name, a text that changes whenever the file is replaced."""
        if self.location.access:
            store = Store(self.location.access)
            with contextlib.suppress(MissingFileError):
                infos = store.listing(store.path)
                return {name: version_of(info) or str(info["size"]) for name, info in infos.items()}
            return {}
        versions = {}
        try:
            with contextlib.suppress(FileNotFoundError), os.scandir(self.location.path) as entries:
                for entry in entries:
                    with contextlib.suppress(FileNotFoundError):
                        versions[entry.name] = f"{entry.stat().st_size}:{entry.stat().st_mtime_ns}"
        except OSError as error:
            raise file_error(error, "list", self.location.name) from None
        return versions

    def is_lost_draft(self, name: str) -> bool:
        if name.startswith(f"{SUFFIX}-") and name.endswith(".tmp"):
            with contextlib.suppress(OSError):
                return time.time() - os.path.getmtime(self.location.child(name).path) > _DRAFT_SECONDS
        return False

    def discard(self, name: str) -> None:
        """Remove a file that nothing refers to, if that is allowed."""
        file = self.location.child(name)
        with contextlib.suppress(OSError):
            if file.access is None:
                os.unlink(file.path)
            else:
                store = Store(file.access)
                store.call("remove", lambda: store.fs.rm_file(store.path))
