"""A file behind an fsspec URL, read by ranges."""

import threading

from csvindex.errors import FileError, FolderError
from csvindex.source.base import Source
from csvindex.source.store import Store, version_of
from csvindex.source.urls import Access

_MAX_READ_AHEAD = 8 << 20  # For each thread. A request of this size is mostly transfer, not latency.


class RemoteFile(Source):
    merge_gap = 256 << 10

    def __init__(self, access: Access) -> None:
        self._store = Store(access)
        self.name = self._store.name
        info = self._store.info()
        if info.get("type") == "directory":
            raise FolderError(
                f"{self.name} is a folder. Name a CSV file, or use build_dataset for all the files in it."
            )
        if info.get("size") is None:
            raise self._cannot_seek("does not tell its size")
        self.size = int(info["size"])
        self.version = version_of(info)
        self._thread = threading.local()

    def read(self, offset: int, num_bytes: int) -> bytes:
        """A thread that reads on from where it stopped is given ever more in each request."""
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
        """All at once, where the file system can."""
        store = self._store

        def request() -> list[bytes]:
            contents = store.fs.cat_ranges([store.path] * len(starts), starts, ends)
            for content in contents:
                if isinstance(content, BaseException):
                    raise content
            return contents

        return list(map(self._checked, store.call("read", request), starts, ends))

    def _request(self, start: int, end: int) -> bytes:
        store = self._store
        return self._checked(
            store.call("read", store.fs.cat_file, store.path, start=start, end=end), start, end
        )

    def _checked(self, content: bytes, start: int, end: int) -> bytes:
        if len(content) > end - start:
            raise self._cannot_seek("ignores requests for a range")
        return content

    def _cannot_seek(self, fault: str) -> FileError:
        return FileError(
            f"the server of {self.name} {fault}, so rows cannot be fetched by offset. Download it first."
        )

    def close(self) -> None:
        self._thread = threading.local()
