"""A file behind an fsspec URL, read by ranges."""

import os
import tempfile
import threading
import weakref

from csvindex.errors import FileError, file_error
from csvindex.source.base import Source
from csvindex.source.checksums import shrank
from csvindex.source.faults import CannotSeekError, cannot_seek
from csvindex.source.local import LocalFile, folder_error
from csvindex.source.store import Store
from csvindex.source.urls import Access
from csvindex.source.versions import version_of

_MAX_READ_AHEAD = 8 << 20  # For each thread. A request of this size is mostly transfer, not latency.
_MAX_KEPT = 16

# By URL, each with its version. One is made if the server gives no ranges and the URL asks for a cache.
_downloads: dict[str, tuple[str, LocalFile]] = {}


class RemoteFile(Source):
    merge_gap = 256 << 10

    def __init__(self, access: Access) -> None:
        self._store = Store(access)
        self.name = self._store.name
        info = self._store.info()
        if info.get("type") == "directory":
            raise folder_error(self.name)
        if info.get("size") is None:
            raise cannot_seek(self.name, "does not tell its size")
        self.size = int(info["size"])
        self.version = version_of(info)
        self._url = access.url
        kept = _downloads.get(self._url)
        self._download = kept[1] if kept and kept[0] == self.version else None
        self._download_lock = threading.Lock()
        self._thread = threading.local()

    def read(self, offset: int, num_bytes: int) -> bytes:
        """While a thread reads sequentially, each of its requests fetches further ahead."""
        start, held = getattr(self._thread, "last_request", (0, b""))
        end = min(self.size, offset + num_bytes)
        if end <= offset:
            return b""
        if not start <= offset <= start + len(held):
            start, held = offset, b""
        if end > start + len(held):
            ahead = min(self.size, max(end, offset + min(2 * len(held), _MAX_READ_AHEAD)))
            start, held = offset, held[offset - start :] + self._request(start + len(held), ahead)
            self._thread.last_request = start, held
        return held[offset - start : end - start]

    def read_ranges(self, starts: list[int], ends: list[int]) -> list[bytes]:
        """Request all ranges at once if the file system can. A failed or short one is requested again."""
        store = self._store
        if self._download or not store.is_concurrent:
            return list(map(self._request, starts, ends))
        replies = store.call("read", lambda: store.fs.cat_ranges([store.path] * len(starts), starts, ends))
        return [
            self._request(start, end, b"" if isinstance(reply, BaseException) else reply)
            for start, end, reply in zip(starts, ends, replies, strict=True)
        ]

    def _request(self, start: int, end: int, received: bytes = b"") -> bytes:
        """A server may give less than it was asked for. Only an empty reply shows the end of the file."""
        parts, position = [received] if received else [], start + len(received)
        while position < min(end, self.size) and (part := self._reply(position, end)):
            parts.append(part)
            position += len(part)
        if position > end:
            raise cannot_seek(self.name, "ignores requests for a range")
        return b"".join(parts)

    def _reply(self, start: int, end: int) -> bytes:
        store = self._store
        if self._download:
            return self._download.read(start, end - start)
        try:
            return store.call("read", lambda: store.fs.cat_file(store.path, start=start, end=end))
        except CannotSeekError:
            if not store.asks_for_cache:
                raise
        except FileError:
            size = store.size_if_reachable()
            if size is not None and size <= start:  # An object store refuses a range past the end.
                raise shrank(self) from None
            raise
        with self._download_lock:
            self._download = self._download or self._downloaded()
        return self._reply(start, end)

    def _downloaded(self) -> LocalFile:
        """A whole copy in a temporary file without a name, which is deleted when nothing refers to it."""
        store = self._store
        try:
            scratch = tempfile.TemporaryDirectory(prefix="csvindex-")
        except OSError as error:
            raise file_error(error, "make a temporary copy of", self.name) from None
        with scratch as folder:
            path = os.path.join(folder, "copy")
            store.call("read", lambda: store.fs.get_file(store.path, path))
            download = LocalFile(path, self.name)
        weakref.finalize(download, os.close, download.descriptor)
        # It is kept for later calls only if the version did not change meanwhile.
        if self.version is not None and version_of(store.info()) == self.version:
            _downloads[self._url] = self.version, download
            for oldest in list(_downloads)[:-_MAX_KEPT]:
                _downloads.pop(oldest, None)
        return download

    def close(self) -> None:
        self._thread = threading.local()
