"""An fsspec file system, with its errors restated.

A library's error may quote a signed URL or a key. So only its class and status are passed on, and it is
never chained to ours.
"""

import contextlib
import errno
import re
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

from csvindex.errors import (
    CsvIndexError,
    FileError,
    ForbiddenFileError,
    MissingExtraError,
    MissingFileError,
    OptionError,
    import_extra,
)
from csvindex.source.urls import Access, is_http, redacted

Result = TypeVar("Result")

_TAGS = ("ETag", "etag", "generation", "md5Hash", "Content-MD5", "Digest", "sha")
_TIMES = ("mtime", "LastModified", "last_modified", "Last-Modified", "modify", "updated", "created")
_TICK_SECONDS = 2
_CREDENTIALS = (
    "Credentials are never saved, so give them each time: in storage_options=, "
    "or as the whole URL (source= for a saved index)."
)


class Store:
    """Made for one operation: fsspec keeps the connections, and knows when a fork has spoiled them."""

    def __init__(self, access: Access) -> None:
        self.name = redacted(access.url)
        self._is_http = is_http(access.url)
        fsspec = import_extra("fsspec", "remote", f"Reading {self.name}")
        for protocol in re.findall(r"(?:^|::)([A-Za-z][\w+.-]*)(?=://|::)", self.name):
            try:
                fsspec.get_filesystem_class(protocol)
            except ImportError as error:
                raise MissingExtraError(f"{self.name} needs a package for {protocol}://. {error}") from None
            except ValueError:
                raise OptionError(f"{self.name}: fsspec knows no {protocol}://. Check the URL.") from None
        self.fs, self.path = self.call("open", fsspec.core.url_to_fs, access.url, **access.storage_options)

    def call(
        self, action: str, function: Callable[..., Result], /, *arguments: Any, **options: Any
    ) -> Result:
        try:
            return function(*arguments, **options)
        except Exception as error:
            restated = self._restated(error, f"cannot {action} {self.name}")
        raise restated

    def info(self) -> dict[str, Any]:
        """As it is now, not as an earlier listing had it."""
        self.fs.invalidate_cache(self.path)
        return self.call("open", self.fs.info, self.path)

    def listing(self, folder: str) -> dict[str, dict[str, Any]]:
        """What is in a folder now, by name."""
        self.fs.invalidate_cache(folder)
        infos = self.call("list", self.fs.ls, folder, detail=True)
        return {info["name"].rpartition("/")[2]: info for info in infos}

    def _restated(self, error: Exception, failure: str) -> CsvIndexError:
        cause: BaseException = error
        if self._is_http and isinstance(error, FileNotFoundError):  # fsspec says so whatever went wrong.
            cause = error.__cause__ or error
        status = getattr(cause, "status", None)
        restated: FileError
        if isinstance(cause, FileNotFoundError) or status in (404, 410):
            restated = MissingFileError(f"{failure}: it is not there. Check the URL. {_CREDENTIALS}")
            restated.errno = errno.ENOENT
        elif isinstance(cause, PermissionError) or status in (401, 403):
            restated = ForbiddenFileError(f"{failure}: access is denied. {_CREDENTIALS}")
            restated.errno = errno.EACCES
        else:
            kind = f"HTTP status {status}" if isinstance(status, int) else type(cause).__name__
            restated = FileError(
                f"{failure}: {kind}. Check the connection and storage_options=. "
                "The store's own message may hold credentials; fsspec.open on the URL shows it."
            )
        return restated


def version_of(info: Mapping[str, Any]) -> str | None:
    """The size and the store's tag, or else its time. None if neither can vouch for the content."""
    if tag := next(filter(None, map(info.get, _TAGS)), None):
        return f"{info['size']}:{str(tag).strip(chr(34))}"
    changed = next(filter(None, map(info.get, _TIMES)), None)
    return None if changed is None or _may_tick_again(changed) else f"{info['size']}:{changed}"


def _may_tick_again(changed: Any) -> bool:
    """Whether a time in whole seconds is so recent that another write could get the same."""
    if isinstance(changed, str):
        with contextlib.suppress(ValueError):
            changed = parsedate_to_datetime(changed)
    seconds = changed.timestamp() if isinstance(changed, datetime) else changed
    return isinstance(seconds, int | float) and not seconds % 1 and abs(time.time() - seconds) < _TICK_SECONDS
