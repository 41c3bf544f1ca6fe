"""An fsspec file system that any thread may call, with temporary faults retried and errors restated."""

import contextlib
import itertools
import time
from collections.abc import Callable
from typing import Any, TypeVar

from csvindex.errors import CsvIndexError, MissingFileError
from csvindex.source import ftp
from csvindex.source.connections import Connections
from csvindex.source.faults import pause_after, restated
from csvindex.source.urls import Access, shown, split_chain

Result = TypeVar("Result")


class Store:
    """Each operation makes its own. fsspec caches the connections, and renews them after a fork."""

    def __init__(self, access: Access) -> None:
        self.name = shown(access.url)
        self._url = access.url
        self._connections = Connections(access)
        self.asks_for_cache = self._connections.asks_for_cache
        self.is_concurrent = self._connections.is_concurrent
        try:
            self.path = self.call("open", self._connections.connect)
        except MissingFileError:
            archive = split_chain(access.url)[1].removeprefix("::")
            if not archive.startswith("ftp://"):
                raise
            # fsspec also calls an FTP archive missing if it cannot list its folder. Raise the real error.
            Store(Access(archive, access.storage_options.get("ftp", {}))).info()
            self.path = self.call("open", self._connections.connect)

    @property
    def fs(self) -> Any:
        """This thread's file system. Reach the store through `call`."""
        with self._connections.turn:
            while (fs := self._connections.current) is None:
                self.call("open", self._connections.connect)
            return fs

    def call(
        self, action: str, function: Callable[..., Result], /, *arguments: Any, **options: Any
    ) -> Result:
        """Call `function`, and retry after a temporary fault. If it reads `self.fs`, a retry reconnects."""
        with self._connections.turn:
            for num_tries in itertools.count(1):
                try:
                    return function(*arguments, **options)
                except CsvIndexError:
                    raise
                except Exception as error:
                    pause = pause_after(error, self._url, num_tries)
                    failure = restated(error, action, self._url, num_tries)
                if pause is None:
                    break
                self._connections.disconnect()
                time.sleep(pause)
        raise failure

    def info(self) -> dict[str, Any]:
        """The file's size, tag and time as they are now, not as an earlier listing cached them."""
        self.fs.invalidate_cache(self.path)
        return self.call("open", self._info)

    def _info(self) -> dict[str, Any]:
        fs = self.fs
        info = ftp.info(fs, self.path) if fs.protocol == "ftp" else fs.info(self.path)
        archive = None if self.asks_for_cache else getattr(fs, "of", None)  # A cache would give a newer tag.
        if archive is not None and "mtime" in info:
            # A member's time is whatever the archive's writer chose, often the same on every run.
            return {**info, "archive": archive.fs.info(archive.path)}
        return info

    def size_if_reachable(self) -> int | None:
        """The file's size, or None. It tries once, as it only explains an error that has had its retries."""
        with contextlib.suppress(Exception), self._connections.turn:
            fs = self._connections.current
            fs.invalidate_cache(self.path)
            return fs.size(self.path)
        return None

    def listing(self, folder: str) -> dict[str, dict[str, Any]]:
        """What is in a folder now, by name."""
        self.fs.invalidate_cache(folder)
        infos = self.call("list", self.ls, folder)
        return {info["name"].rpartition("/")[2]: info for info in infos}

    def ls(self, folder: str) -> list[dict[str, Any]]:
        """List a folder without retrying. Run it through `call`, which retries."""
        fs = self.fs
        return ftp.ls(fs, folder) if fs.protocol == "ftp" else fs.ls(folder, detail=True)
