"""Which files a dataset is made of: the user's paths, globs and folders, and what they match now."""

import fnmatch
import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from csvindex.dataset.globbing import WILDCARD, local_status, matching_files
from csvindex.errors import MissingFileError, OptionError
from csvindex.source.location import Location, PathLike, StorageOptions
from csvindex.source.store import Store
from csvindex.source.urls import is_http, split_chain
from csvindex.storage.container import SUFFIX

FOLDER = ""  # In place of a glob: the CSV-like files of a folder.
_BELOW_VALUE_FOLDERS = "?*=*/**/*"

# Compressions that cannot be read are matched too, so that they are refused by name and not passed over.
_CSV_LIKE = re.compile(r"\.(csv|tsv|tab|psv)(\.(gz|gzip|bgz|bz2|xz|zst|lz4|zip))?\Z", re.IGNORECASE)
_MARKER = re.compile(
    r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|.*\.crc"
)  # Hadoop's and Spark's.


@dataclass(frozen=True)
class Pattern:
    base: Location  # A file, or the folder that `glob` is matched in.
    glob: str | None

    def __str__(self) -> str:
        return f"{self.base.name.rstrip('/')}/{self.glob}" if self.glob else self.base.name

    def saved(self) -> dict[str, Any]:
        return {"path": self.base.path, "glob": self.glob}


def absolute(location: Location) -> Location:
    """Named in the one way that a dataset's answers name it, whichever folder the user is in."""
    if location.is_remote:
        return location
    folder, name = os.path.split(location.path)
    if os.pardir in location.path.split(os.sep):  # After a link, ".." is not what it seems.
        folder = os.path.realpath(folder)
    path = os.path.normpath(os.path.join(folder, name))
    return Location(path, path)


def patterns_of(paths: PathLike | Iterable[PathLike], storage_options: StorageOptions) -> tuple[Pattern, ...]:
    is_many = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | os.PathLike)
    given: list[Any] = list(paths) if is_many else [paths]  # type: ignore[arg-type]
    if not given:
        raise OptionError("paths is empty. Give files, globs or folders.")
    locations = (Location.of(path, storage_options) for path in given)
    return tuple((_remote_pattern if place.is_remote else _local_pattern)(place) for place in locations)


def _local_pattern(location: Location) -> Pattern:
    if _is_local_folder(location):
        return Pattern(absolute(location), FOLDER)
    base, parts = location.name, list[str]()
    while WILDCARD.search(base) and not os.path.lexists(base):  # A name that exists is no glob.
        base, part = os.path.split(base.rstrip(os.sep))
        parts.insert(0, part)
    return Pattern(absolute(Location.of(base)), "/".join(parts) or None)


def _is_local_folder(location: Location) -> bool:
    if _CSV_LIKE.search(location.name) or WILDCARD.search(location.name):
        return os.path.isdir(location.path)  # A refusal is reported when it is opened or matched.
    status = local_status(location)
    return status is not None and stat.S_ISDIR(status.st_mode)


def _remote_pattern(location: Location) -> Pattern:
    assert location.access
    url, chain = split_chain(location.access.url)
    shown = split_chain(location.path)[0]
    if "?" in url and "?" not in shown:  # It has a query, which is good for one file.
        return Pattern(location, None)
    path_start = f"{shown}/".index("/", shown.index("://") + 3) if is_http(url) else 0
    if wildcard := WILDCARD.search(shown, path_start):
        tail = shown[shown.rindex("/", 0, wildcard.start()) + 1 :]
        return Pattern(Location.of(url.removesuffix(tail) + chain, location.access.storage_options), tail)
    if url.endswith("/"):
        return Pattern(location, FOLDER)
    if _CSV_LIKE.search(url) or is_http(url):
        return Pattern(location, None)
    return Pattern(location, FOLDER if _is_remote_folder(Store(location.access)) else None)


def _is_remote_folder(store: Store) -> bool:
    """`isdir` needs the fewest rights, but it also says no when the store fails."""
    store.call("list", store.fs.invalidate_cache, store.path)
    if store.call("list", lambda: store.fs.isdir(store.path)):
        return True
    try:
        return store.info().get("type") == "directory"
    except MissingFileError:
        return False


def files_of(patterns: Sequence[Pattern]) -> tuple[list[Location], list[Pattern]]:
    """Each file once, in the order of the paths, and the patterns that gave none.

    A file that was named is there even if it is gone.
    """
    idle = []
    found: dict[str, Location] = {}
    for pattern in patterns:
        if not (matches := list(_matches(pattern))):
            idle.append(pattern)
        for location in matches:
            if found.setdefault(location.path, location) != location:
                raise OptionError(
                    f"two URLs are both {location.name} without their credentials and query, and a dataset "
                    "saves no more of a URL than that. Give one of them, or download the files."
                )
    return [found[path] for path in sorted(found)], idle


def _matches(pattern: Pattern) -> Iterator[Location]:
    if pattern.glob is None:
        yield pattern.base
        return

    def is_kept(name: str) -> bool:
        is_no_data = name.endswith(SUFFIX) or fnmatch.fnmatch(name, f"{SUFFIX}-*.tmp")
        is_no_data |= _MARKER.fullmatch(name) is not None
        return not is_no_data and (pattern.glob != FOLDER or _CSV_LIKE.search(name) is not None)

    paths = matching_files(pattern.base, pattern.glob or "*", is_kept)
    if not paths and pattern.glob == FOLDER:
        deeper = matching_files(pattern.base, _BELOW_VALUE_FOLDERS, is_kept)
        paths = [path for path in deeper if all("=" in folder for folder in path.split("/")[:-1])]
    yield from map(pattern.base.child, paths)


def roots_of(patterns: Sequence[Pattern]) -> tuple[str, ...]:
    """The folders whose `name=value` subfolders are columns."""
    return tuple(pattern.base.path.rstrip("/") + "/" for pattern in patterns if pattern.glob == FOLDER)
