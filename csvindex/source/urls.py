"""Telling URLs from paths, and keeping their credentials out of sight."""

import re
from dataclasses import field
from typing import Any

from csvindex.records import record
from csvindex.regexes import regex

_URL = regex(r"(?:[A-Za-z][\w+.-]*::)*[A-Za-z][\w+.-]+://")
_LINK = regex(rf"::(?={_URL.pattern})")  # fsspec chains file systems with "::". Any other is in a name.
_MEMBER = regex(r"(?:[\w+.-]+::)*(?:zip|tar|libarchive|dir|reference)://.*?(?=::)")

# In these URLs, what stands before an "@" says where the file is, and is no login.
_NO_LOGIN = regex(
    r"(?:zip|tar|libarchive|dir|file|local|memory|reference|git|github)://"
    r"|(?:abfss?|wasbs?|az|oci|ocilake|hf)://[^/:@]*@"
    r"|s3a?://arn:"
)
# A login ends at the last "@" before the path. Only its password may hold a "?".
_LOGIN = regex(r"[^/?:]*:(?!\d+\?)[^/]*@|[^/?]*@")
_HOST_AND_COLON = regex(r"[^/?:\[]*:(?:(?P<port>\d{1,5})(?=[/?]|\Z))?")
_MAX_PORT = 65535
# "me:12/34@host/a.csv" is also a valid host, port and path, and "me:p@s/s@host/a.csv" a login, host and path.
_POSSIBLE_LOGIN = regex(r"(?!localhost:|[\d.]+:)[^/?:\[]*:[^/?]*/[^?]*@(?=[\w.\[\]:-]+/)")

_PARAMETER = regex(r"\?([\w.%&-]+)=")
_QUERY_NAME = regex(r"sig|token|key|secret|pass|cred|auth|versionid", re.IGNORECASE)
_GLOB_END = regex(r"(?:\*|\.(?:csv|tsv|tab|psv|txt|dat|gz|gzip|bgz|bz2|xz|zst|zip))\Z", re.IGNORECASE)


@record()
class Access:
    """Everything needed to open a URL, including credentials. It must never be saved or shown."""

    url: str = field(repr=False)
    storage_options: dict[str, Any] = field(repr=False, hash=False)


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def is_http(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def protocols_of(url: str) -> list[str]:
    """Each file system of a chain, from the outermost."""
    first, chain = split_chain(redacted(url))
    without_name = "".join(first.partition("://")[:2]) + chain
    return re.findall(r"(?:^|::)([A-Za-z][\w+.-]*)(?=://|::)", without_name)


def split_chain(url: str) -> tuple[str, str]:
    """The part that names the file, and the rest of a chain such as `zip://a.csv::s3://b/c.zip`."""
    if member := _MEMBER.match(url):  # The archive may be a local path, without a protocol.
        return member[0], url[member.end() :]
    link = _LINK.search(url, url.find("://"))
    return (url[: link.start()], url[link.start() :]) if link else (url, "")


def with_colons_hidden(url: str, stand_in: str) -> str:
    """The URL with `stand_in` for each "::" in its file's name, which fsspec would take for a chain."""
    first, chain = split_chain(url)
    start = first.index("://") + len("://")
    is_all_path = is_http(first[:start].rpartition("::")[2])  # HTTP's paths are whole URLs.
    start = start if is_all_path else f"{first}/".index("/", start)
    return first[:start] + first[start:].replace("::", stand_in) + chain


def split_query(url: str) -> tuple[str, str]:
    """One link of a chain, cut before the "?" of its query. Outside HTTP, a "?" may also be a wildcard."""
    start = _login_span(url)[1]
    for mark in (match.start() for match in re.finditer(r"\?", url)):
        if mark >= start and (is_http(url) or _is_query(url[mark:])):
            return url[:mark], url[mark:]
    return url, ""


def redacted(url: str) -> str:
    """The URL without user, password and query. It still names the same file, so it can be saved."""
    return "::".join(map(_redacted_link, _LINK.split(url)))


def shown(url: str) -> str:
    """The redacted URL for messages. It also hides any part of the path that could be part of a password."""
    return "::".join(map(_shown_link, _LINK.split(url)))


def may_have_slash_in_password(url: str) -> bool:
    """A file system takes such a slash for the start of the path, and so cannot open the URL."""
    logins = (link[slice(*_login_span(link))] for link in _LINK.split(url))
    return any("/" in login for login in logins) or shown(url) != redacted(url)


def _redacted_link(url: str) -> str:
    start, end = _login_span(url)
    return url[:start] + split_query(url)[0][end:]


def _shown_link(url: str) -> str:
    start, end = _login_span(url)
    url = split_query(url)[0]
    login = None if _NO_LOGIN.match(url) else _POSSIBLE_LOGIN.match(url, start)
    if login and login.end() > end:
        return f"{url[:start]}***@{url[login.end() :]}"
    return url[:start] + url[end:]


def _login_span(url: str) -> tuple[int, int]:
    """Where the user, the password and their "@" lie. The span is empty if there are none."""
    protocol, mark, _ = url.partition("://")
    start = len(protocol + mark)
    if _NO_LOGIN.match(url):
        return start, start
    end = login.end() if (login := _LOGIN.match(url, start)) else start
    host = _HOST_AND_COLON.match(url, end)
    if host and int(host["port"] or _MAX_PORT + 1) > _MAX_PORT and (first := url.find("@", end)) >= 0:
        # No port follows the colon, so a password does, and it holds a slash.
        query = _PARAMETER.search(url, first)
        end = url.rindex("@", first, query.start() if query else None) + 1
    return start, end


def _is_query(tail: str) -> bool:
    """Tells `?sig=a/b` from the end of a glob over partitions, such as `?ay=1/*.csv`."""
    parameter = _PARAMETER.match(tail)
    if parameter is None or "&" in tail:
        return parameter is not None
    if _GLOB_END.search(tail):
        return False
    return "/" not in tail or _QUERY_NAME.search(parameter[1]) is not None
