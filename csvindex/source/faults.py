"""A store's errors: which are temporary and so worth another try, and how they are restated as ours.

A library's error may quote a signed URL or a key. So only its class and status are passed on, and it is
never chained to ours.
"""

import errno
import random
import sys

from csvindex.errors import FileError, ForbiddenFileError, MissingFileError, either
from csvindex.source.urls import may_have_slash_in_password, protocols_of, shown

_PAUSES_SECONDS = (0.25, 0.5, 1.0, 2.0)
_MAX_PAUSE_SECONDS = 10
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_PASSING_ERRNOS = (errno.ECONNRESET, errno.ECONNREFUSED, errno.ECONNABORTED, errno.EPIPE, errno.ETIMEDOUT)
_PASSING_CLASSES = (
    ("aiohttp", "ClientPayloadError"),
    ("aiohttp", "ServerDisconnectedError"),
    ("ftplib", "error_temp"),
)
_CREDENTIALS = "Credentials are never saved, so give them each time: " + either(
    "in storage_options=, or as the whole URL (source= for a saved index).",
    "in the URL, or in fsspec's configuration.",
)
_STORE_OPTIONS = either("storage_options=", "fsspec's configuration")


class CannotSeekError(FileError):
    """The server does not give a part of a file."""


class UnusableReplyError(Exception):
    """The reply is not the range that was asked for. The message says what the server does instead."""


def cannot_seek(name: str, fault: str) -> CannotSeekError:
    return CannotSeekError(
        f"the server of {name} {fault}, so rows cannot be fetched by offset. Download it first."
    )


def pause_after(error: Exception, url: str, num_tries: int) -> float | None:
    """The seconds to wait before the next try. None if there should be no further try."""
    cause = _cause(error, url)
    if num_tries > len(_PAUSES_SECONDS) or not _may_pass(cause):
        return None
    asked = str((getattr(cause, "headers", None) or {}).get("Retry-After", ""))
    # The random factor keeps the threads of a scan from all retrying at once.
    pause = _PAUSES_SECONDS[num_tries - 1] * random.SystemRandom().uniform(0.75, 1)
    return min(max(pause, float(asked) if asked.isdecimal() else 0), _MAX_PAUSE_SECONDS)


def restated(error: Exception, action: str, url: str, num_tries: int) -> FileError:
    if isinstance(error, UnusableReplyError):
        return cannot_seek(shown(url), str(error))
    cause, failure = _cause(error, url), f"cannot {action} {shown(url)}"
    status = _status(cause)
    ours: FileError
    if isinstance(cause, FileNotFoundError) or status in (404, 410):
        ours = MissingFileError(f"{failure}: it is not there. Check the URL. " + _CREDENTIALS)
        ours.errno = errno.ENOENT
    elif isinstance(cause, PermissionError) or status in (401, 403):
        ours = ForbiddenFileError(f"{failure}: access is denied. " + _CREDENTIALS)
        ours.errno = errno.EACCES
    else:
        kind = type(cause).__name__ if status is None else f"HTTP status {status}"
        tries = f", after {num_tries} tries" if num_tries > 1 else ""
        remedy = "Check the connection and " + _STORE_OPTIONS + "."
        if may_have_slash_in_password(url):
            remedy += (
                " A password that holds a slash cannot stand in a URL: give it in " + _STORE_OPTIONS + "."
            )
        ours = FileError(
            f"{failure}: {kind}{tries}. "
            + remedy
            + " The store's own message may hold credentials; fsspec.open on the URL shows it."
        )
    return ours


def _cause(error: Exception, url: str) -> BaseException:
    """The real error. Over HTTP, fsspec raises FileNotFoundError whatever went wrong."""
    if isinstance(error, FileNotFoundError) and {"http", "https"} & set(protocols_of(url)):
        return error.__cause__ or error
    return error


def _status(error: BaseException) -> int | None:
    """The HTTP status in an error of aiohttp or of requests."""
    status = getattr(error, "status", None) or getattr(getattr(error, "response", None), "status_code", None)
    return status if isinstance(status, int) else None


def _may_pass(error: BaseException) -> bool:
    if (status := _status(error)) is not None:
        return status in _PASSING_STATUSES
    # A library that was never imported cannot have raised the error.
    theirs = tuple(getattr(sys.modules.get(module), name, ()) for module, name in _PASSING_CLASSES)
    is_passing = isinstance(error, (ConnectionError, TimeoutError, EOFError, *theirs))
    return is_passing or (isinstance(error, OSError) and error.errno in _PASSING_ERRNOS)
