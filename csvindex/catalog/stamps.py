"""The size and version of many files, without reading them."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from csvindex.errors import CsvIndexError
from csvindex.native.threads import run_each
from csvindex.source.location import Location
from csvindex.source.store import Store
from csvindex.source.urls import is_http, protocols_of
from csvindex.source.versions import version_of

_REQUESTS_AT_ONCE = 16


class Stamp(NamedTuple):
    size: int
    version: str | None  # The same as `Source.version`.


def stamps_of(locations: Sequence[Location]) -> list[Stamp | CsvIndexError]:
    """Each file's stamp, or why it cannot be opened."""
    stamps: dict[str, Stamp | CsvIndexError] = {}
    folders: dict[str, list[Location]] = defaultdict(list)
    for location in locations:
        if location.access and location.access.url == location.path and not is_http(location.path):
            folders[os.path.dirname(location.path)].append(location)
    for neighbours in folders.values():
        if len(neighbours) > _REQUESTS_AT_ONCE:
            with contextlib.suppress(CsvIndexError):  # One may be allowed to read but not to list.
                stamps |= _listed(neighbours)

    def ask(share: Sequence[Location]) -> None:
        for location in share:
            try:
                with location.open_stored() as stored:
                    stamps[location.path] = Stamp(stored.size, stored.version)
            except CsvIndexError as error:
                stamps[location.path] = error

    ask([location for location in locations if not location.is_remote])
    on_ftp = [
        location for location in locations if location.is_remote and "ftp" in protocols_of(location.path)
    ]
    ask([location for location in on_ftp if location.path not in stamps])  # A server allows few connections.
    rest = [location for location in locations if location.path not in stamps]
    run_each(ask, [rest[first::_REQUESTS_AT_ONCE] for first in range(min(len(rest), _REQUESTS_AT_ONCE))])
    return [stamps[location.path] for location in locations]


def _listed(neighbours: list[Location]) -> dict[str, Stamp]:
    assert neighbours[0].access
    store = Store(neighbours[0].access)
    infos = store.listing(os.path.dirname(store.path))
    return {
        location.path: Stamp(info["size"], version)
        for location in neighbours
        if (info := infos.get(os.path.basename(location.path)))
        and info["type"] != "directory"
        and (version := version_of(info))
    }
