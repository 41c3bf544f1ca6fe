"""The fsspec file systems behind a URL, and which of them threads may share."""

import contextlib
import os
import threading
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from csvindex.errors import MissingExtraError, OptionError, import_extra
from csvindex.regexes import regex
from csvindex.source.urls import Access, protocols_of, shown, with_colons_hidden

_WHOLE_FILE_CACHES = {"filecache", "simplecache"}
_BLOCK_CACHES = {"blockcache", "cached"}
_CACHES = _WHOLE_FILE_CACHES | _BLOCK_CACHES
_INNER_BLOCK_CACHE = regex(r"(?<=::)(?:blockcache|cached)(?:://)?::")
_COLONS = "\ue000\ue001"  # Private-use characters, which no name has.

_locks_of_shared_handles: dict[int, threading.RLock] = {}  # By process, as a fork may inherit a held lock.


class Connections:
    """An asynchronous file system serves all threads at once. A synchronous one may hold a single socket or
    file position, so each thread gets its own, or else the threads take turns.

    fsspec caches synchronous file systems by thread, so one that a thread opens is used by no other.
    """

    def __init__(self, access: Access) -> None:
        name, protocols = shown(access.url), protocols_of(access.url)
        if isinstance(target := access.storage_options.get("target_protocol"), str):
            protocols.append(target)
        self._fsspec = import_extra("fsspec", "remote", f"Reading {name}")
        self._is_async = {protocol: self._class(protocol, name).async_impl for protocol in protocols}
        self._access, self._protocols = access, protocols
        self.asks_for_cache = not _WHOLE_FILE_CACHES.isdisjoint(protocols)
        self.is_concurrent = all(self._is_async[each] for each in protocols if each not in _CACHES)

        self.turn: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()
        self._held: SimpleNamespace | threading.local = SimpleNamespace()
        if _has_shared_handle(protocols, access.storage_options):
            self.is_concurrent = False
            self.turn = _locks_of_shared_handles.setdefault(os.getpid(), threading.RLock())
        elif "ftp" in protocols or (not self.is_concurrent and _WHOLE_FILE_CACHES & set(protocols[1:])):
            # An FTP server allows a client few connections, and each cache would download its own copy.
            self.turn = threading.RLock()
        elif not self.is_concurrent:
            self._held = threading.local()

    def _class(self, protocol: str, name: str) -> Any:
        try:
            return self._fsspec.get_filesystem_class(protocol)
        except ImportError as error:
            raise MissingExtraError(f"{name} needs a package for {protocol}://. {error}") from None
        except ValueError:
            raise OptionError(f"{name}: fsspec knows no {protocol}://. Check the URL.") from None

    @property
    def current(self) -> Any:
        """The file system that this thread may use during its `turn`. None until it connects."""
        return getattr(self._held, "fs", None)

    def connect(self) -> str:
        """Open `current`. Returns the file's path in it."""
        # A block cache under an archive would mix the blocks of two archives.
        url = _INNER_BLOCK_CACHE.sub("", self._access.url)
        fs, path = self._fsspec.core.url_to_fs(with_colons_hidden(url, _COLONS), **self._options(url))
        self._held.fs = _direct(fs)
        return path.replace(_COLONS, "::")

    def disconnect(self) -> None:
        self._held.fs = None

    def _options(self, url: str) -> dict[str, Any]:
        outer, *inner = protocols_of(url)
        options = {  # Nested options are copied, because fsspec writes to them.
            name: dict(value) if name in self._protocols and isinstance(value, Mapping) else value
            for name, value in self._access.storage_options.items()
            if name == outer or name not in _BLOCK_CACHES
        }
        if len(self._protocols) > 1 and self._is_async[outer]:
            # fsspec would share an asynchronous wrapper among all threads, together with what it wraps.
            options["skip_instance_cache"] = True
        for protocol in inner:
            if self._is_async[protocol] and protocol != outer:
                # We cannot reach an inner file system to clear its cached listings.
                options[protocol] = {**options.get(protocol, {}), "use_listings_cache": False}
            if protocol in ("http", "https"):
                from csvindex.source.web import unencoded

                options[protocol]["headers"] = unencoded(options[protocol].get("headers"))
        return options


def _has_shared_handle(protocols: list[str], options: Mapping[str, Any]) -> bool:
    """Whether even separate opens read through one object: the user's own, or an archive in memory."""
    nested = [options[protocol] for protocol in protocols if isinstance(options.get(protocol), Mapping)]
    return "memory" in protocols[1:] or any(
        "fs" in each or _is_shared_archive(each.get("fo")) for each in (options, *nested)
    )


def _is_shared_archive(archive: object) -> bool:
    if isinstance(archive, str):
        return "memory" in protocols_of(archive)
    return hasattr(archive, "read") or hasattr(archive, "fs")  # An open file, or fsspec's `OpenFile`.


def _direct(fs: Any) -> Any:
    """The file system without fsspec's caches, which would pair the store's newest tag with old bytes."""
    from fsspec.implementations.cached import CachingFileSystem
    from fsspec.implementations.dirfs import DirFileSystem

    if issubclass(type(fs), CachingFileSystem):
        return _direct(fs.fs)
    if type(fs) is DirFileSystem:
        return DirFileSystem(fs.path, _direct(fs.fs), skip_instance_cache=True)
    if type(fs).__module__ == "fsspec.implementations.http":
        from csvindex.source.web import WebFileSystem

        return WebFileSystem(*fs.storage_args, **fs.storage_options)
    return fs
