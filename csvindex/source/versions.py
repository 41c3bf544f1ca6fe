"""What a store's tags and times can promise about a file's content."""

import contextlib
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

from csvindex.regexes import regex

_ETAGS = ("ETag", "etag")
_CONTENT_TAGS = ("generation", "md5Hash", "Content-MD5", "Digest", "sha")
_TIMES = ("mtime", "LastModified", "last_modified", "Last-Modified", "modify", "updated", "created")
_S3_HASH = regex(r'"?[0-9a-f]{32}(-\d+)?"?')
_FTP_SECOND = regex(r"\d{14}")
_FTP_MINUTE = regex(r"[A-Z][a-z]{2} \d\d? \d\d:\d\d")
_TICK_SECONDS = 2
_ZONE_STEP_SECONDS = 15 * 60
_MAX_ZONE_SECONDS = 15 * 3600


def version_of(info: Mapping[str, Any]) -> str | None:
    """The size and the store's tag, or else its time. None if neither can vouch for the content."""
    tag, changed = _first(info, _ETAGS + _CONTENT_TAGS), _first(info, _TIMES)
    if _may_tick_again(changed, info.get("Date")) and not _tag_follows_content(info):
        return None
    mark = str(tag).strip('"') if tag else changed
    if mark is not None and "archive" in info:
        archive_version = version_of(info["archive"])
        mark = archive_version and f"{mark}:{archive_version}"
    return None if mark is None else f"{info['size']}:{mark}"


def _first(info: Mapping[str, Any], names: tuple[str, ...]) -> Any:
    return next(filter(None, map(info.get, names)), None)


def _tag_follows_content(info: Mapping[str, Any]) -> bool:
    """A web server's ETag may be made of the time and the size alone, as nginx's is."""
    if etag := _first(info, _ETAGS):
        is_s3_hash = "LastModified" in info and _S3_HASH.fullmatch(str(etag)) is not None
        return is_s3_hash or "generation" in info
    return _first(info, _CONTENT_TAGS) is not None


def _may_tick_again(changed: Any, server_time: str | None) -> bool:
    """Whether a coarse modification time is so recent that another write could leave it unchanged."""
    if isinstance(changed, str) and _FTP_MINUTE.fullmatch(changed):
        return _may_be_this_minute(changed)
    seconds = _seconds(changed)
    if seconds is None or seconds % 1:
        return False
    clocks = (time.time(), _seconds(server_time))  # The server's may differ from ours.
    return any(now is not None and abs(now - seconds) < _TICK_SECONDS for now in clocks)


def _may_be_this_minute(changed: str) -> bool:
    """An old FTP server lists "Jan 31 09:05", without a year and in a time zone that it does not tell."""
    now = time.time()
    this_year = time.gmtime(now).tm_year
    for year in (this_year - 1, this_year, this_year + 1):
        month, day, minute = changed.split()
        start = _seconds(f"{day} {month} {year} {minute} GMT")
        if start is not None and abs(now - start) < _MAX_ZONE_SECONDS:
            return (now - start + _TICK_SECONDS) % _ZONE_STEP_SECONDS < 60 + 2 * _TICK_SECONDS
    return False


def _seconds(moment: Any) -> float | None:
    """Seconds since 1970, from any of the forms in which stores give a time."""
    if isinstance(moment, str):
        if _FTP_SECOND.fullmatch(moment):
            moment = f"{moment[:8]}T{moment[8:]}"
        for parse in (datetime.fromisoformat, parsedate_to_datetime):
            with contextlib.suppress(ValueError):
                parsed = parse(moment)
                return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
    if isinstance(moment, datetime):
        return moment.timestamp()
    return moment if isinstance(moment, int | float) else None
