"""A file behind an fsspec URL, read by ranges."""

import threading

from csvindex.errors import FileError, FolderError, either
from csvindex.source.base import Source
from csvindex.source.checksums import shrank
from csvindex.source.downloads import downloaded, kept_download
from csvindex.source.faults import CannotSeekError, cannot_seek
from csvindex.source.store import Store
from csvindex.source.urls import Access
from csvindex.source.versions import version_of

_MAX_READ_AHEAD = 8 << 20  # For each thread. A request of this size is mostly transfer, not latency.


class RemoteFile(Source):
    merge_gap = 256 << 10

    def __init__(self, access: Access) -> None:
        self._store = Store(access)
        self.name = self._store.name
        info = self._store.info()
        if info.get("type") == "directory":
            raise FolderError(
                f"{self.name} is a folder. Name a CSV file, or use "
                + either("build_dataset", "any command but compare")
                + " for all the files in it."
            )
        if info.get("size") is None:
            raise cannot_seek(self.name, "does not tell its size")
        self.size = int(info["size"])
        self.version = version_of(info)
        self._url = access.url
        self._download = kept_download(self._url, self.version)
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
            return self._download.file.read(start, end - start)
        try:
            return store.call("read", lambda: store.fs.cat_file(store.path, start=start, end=end))
        except CannotSeekError:
            if not store.asks_for_cache:
                raise
        except FileError:
            if self._ends_before(start):  # An object store refuses a range that starts past the end.
                raise shrank(self) from None
            raise
        with self._download_lock:
            self._download = self._download or downloaded(store, self._url, self.version)
        return self._reply(start, end)

    def _ends_before(self, offset: int) -> bool:
        size = self._store.size_if_reachable()
        return size is not None and size <= offset

    def close(self) -> None:
        self._thread = threading.local()
