"""Telling URLs from paths, and keeping their credentials out of sight."""

import re
from dataclasses import dataclass, field
from typing import Any

_URL = re.compile(r"(?:[A-Za-z][\w+.-]*::)*[A-Za-z][\w+.-]+://")
_LINK = re.compile(r"::(?=[A-Za-z][\w+.-]*(?:://|::))")  # fsspec chains file systems with "::".
# Up to the host. The last form is a password with a bare slash, which a port is not.
_USER = re.compile(r"(?<=://)(?:[^/?:]*:(?!\d+\?)[^/]*@|[^/?]*@|[^/?:@\[]*:(?!\d+(?:[/?]|$))[^@]*@)")
_QUERY = re.compile(r"[\w.%&-]+=")
_AZURE_CONTAINER = re.compile(r"(?:abfss?|wasbs?|az)://[^/:@]*@")  # It stands where a user would.


@dataclass(frozen=True)
class Access:
    """All that it takes to open a URL, and so what must never be saved or shown."""

    url: str = field(repr=False)
    storage_options: dict[str, Any] = field(repr=False)


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def is_http(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def split_chain(url: str) -> tuple[str, str]:
    """The part that names the file, and the rest of a chain such as `zip://a.csv::s3://b/c.zip`."""
    link = _LINK.search(url, url.index("://"))
    return (url[: link.start()], url[link.start() :]) if link else (url, "")


def redacted(url: str) -> str:
    """Without user, password and query."""
    return "::".join(map(_redacted_link, _LINK.split(url)))


def _redacted_link(url: str) -> str:
    if not _AZURE_CONTAINER.match(url):
        url = _USER.sub("", url, count=1)
    start, _, query = url.partition("?")
    return start if is_http(url) or _QUERY.match(query) else url  # Otherwise "?" is a wildcard.
