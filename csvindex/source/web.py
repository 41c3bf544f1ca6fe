"""HTTP, with a look at each reply's headers before its body is read.

fsspec's own file system downloads whatever answers a request for a range, and drops the server's clock.
"""

import asyncio
import contextlib
import re
from typing import Any

import aiohttp
from fsspec.implementations.http import HTTPFileSystem

from csvindex.regexes import regex
from csvindex.source.faults import UnusableReplyError

_CONTENT_RANGE = regex(r"bytes[ =]?(\d+)-\d+/(\d+|\*)", re.IGNORECASE)
_VERSION_HEADERS = ("ETag", "Content-MD5", "Digest", "Last-Modified", "Date")
_RANGE_PAST_THE_END = 416


class WebFileSystem(HTTPFileSystem):
    async def _info(self, url: str, **options: Any) -> dict[str, Any]:
        info: dict[str, Any] = {"name": url, "type": "file", "size": None}
        with contextlib.suppress(aiohttp.ClientError):  # A URL may be signed for GET only.
            info |= await self._described(url, "HEAD")
        return info if info["size"] is not None else info | await self._described(url, "GET")

    async def _described(self, url: str, method: str) -> dict[str, Any]:
        async with await self._ask(method, url, {}) as reply:
            self._raise_not_found_for_status(reply, url)
            size = None if _is_encoded(reply) else reply.content_length
            if size is None and (part := _CONTENT_RANGE.match(reply.headers.get("Content-Range", ""))):
                size = None if part[2] == "*" else int(part[2])
            tags = {name: reply.headers[name] for name in _VERSION_HEADERS if name in reply.headers}
            return {"size": size, **tags}

    async def _cat_file(
        self, url: str, start: int | None = None, end: int | None = None, **options: Any
    ) -> bytes:
        """The range, or as much of its start as the server gives in one reply."""
        if start is None or end is None:
            return await super()._cat_file(url, start, end, **options)
        async with await self._ask("GET", url, {"Range": f"bytes={start}-{end - 1}"}) as reply:
            if reply.status == _RANGE_PAST_THE_END:
                return b""
            reply.raise_for_status()
            if _is_encoded(reply):
                raise UnusableReplyError("compresses its replies even when asked not to")
            if not _answers_range(reply, start, end):
                raise UnusableReplyError("ignores requests for a range")
            try:
                return await reply.content.readexactly(end - start)
            except asyncio.IncompleteReadError as short:  # A broken connection raises another error.
                return short.partial

    async def _ask(self, method: str, url: str, headers: dict[str, str]) -> aiohttp.ClientResponse:
        options = self.kwargs | {"headers": unencoded(self.kwargs.get("headers")) | headers}
        session = await self.set_session()
        return await session.request(method, self.encode_url(url), **options)


def unencoded(headers: Any) -> dict[str, str]:
    """These headers, asking for the file's own bytes: a server that compresses them ignores ranges."""
    kept = {name: value for name, value in dict(headers or {}).items() if name.lower() != "accept-encoding"}
    return kept | {"Accept-Encoding": "identity"}


def _is_encoded(reply: aiohttp.ClientResponse) -> bool:
    return reply.headers.get("Content-Encoding", "").lower() not in ("", "identity")


def _answers_range(reply: aiohttp.ClientResponse, start: int, end: int) -> bool:
    if part := _CONTENT_RANGE.match(reply.headers.get("Content-Range", "")):
        return int(part[1]) == start
    if reply.content_length is None:
        return reply.status == 206
    # The whole file is a fair answer to a request for all of it.
    is_start_known = reply.status == 206 or start == 0
    return reply.content_length == end - start or (is_start_known and reply.content_length < end - start)
