"""Which files a dataset is made of: the user's paths, globs and folders, and what they match now."""

import fnmatch
import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from csvindex.errors import OptionError, file_error
from csvindex.source.location import Location, PathLike, StorageOptions
from csvindex.source.store import Store
from csvindex.source.urls import is_http, split_chain
from csvindex.storage.container import SUFFIX

FOLDER = ""  # In place of a glob: the CSV-like files of a folder.

# Compressions that cannot be read are matched too, so that they are refused by name and not passed over.
_CSV_LIKE = re.compile(r"\.(csv|tsv|tab|psv)(\.(gz|gzip|bgz|bz2|xz|zst|lz4|zip))?\Z", re.IGNORECASE)
_WILDCARD = re.compile(r"[*?\[]")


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
    if os.path.isdir(location.path):
        return Pattern(absolute(location), FOLDER)
    base, parts = location.name, list[str]()
    while _WILDCARD.search(base) and not os.path.lexists(base):  # A name that exists is no glob.
        base, part = os.path.split(base.rstrip(os.sep))
        parts.insert(0, part)
    return Pattern(absolute(Location.of(base)), "/".join(parts) or None)


def _remote_pattern(location: Location) -> Pattern:
    assert location.access
    url, chain = split_chain(location.access.url)
    shown = split_chain(location.path)[0]
    if "?" in url and "?" not in shown:  # It has a query, which is good for one file.
        return Pattern(location, None)
    path_start = f"{shown}/".index("/", shown.index("://") + 3) if is_http(url) else 0
    if wildcard := _WILDCARD.search(shown, path_start):
        tail = shown[shown.rindex("/", 0, wildcard.start()) + 1 :]
        return Pattern(Location.of(url.removesuffix(tail) + chain, location.access.storage_options), tail)
    if url.endswith("/"):
        return Pattern(location, FOLDER)
    if _CSV_LIKE.search(url) or is_http(url):
        return Pattern(location, None)
    store = Store(location.access)
    return Pattern(location, FOLDER if store.call("list", store.fs.isdir, store.path) else None)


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
    listing: Callable[[Location, str], Iterable[str]] = (
        _remote_names if pattern.base.is_remote else _local_names
    )
    for name in listing(pattern.base, pattern.glob or "*"):
        is_ours = name.endswith(SUFFIX) or fnmatch.fnmatch(os.path.basename(name), f"{SUFFIX}-*.tmp")
        if not is_ours and (pattern.glob != FOLDER or _CSV_LIKE.search(name)):
            yield pattern.base.child(name)


def _local_names(base: Location, wanted: str) -> Iterable[str]:
    try:
        os.scandir(base.path).close()  # A glob takes a folder that it cannot read for an empty one.
    except OSError as error:
        raise file_error(error, "list", base.name) from None
    names = glob.glob(wanted, root_dir=base.path, recursive=True)
    return (name for name in names if not os.path.isdir(os.path.join(base.path, name)))


def _remote_names(base: Location, wanted: str) -> Iterator[str]:
    assert base.access
    store = Store(base.access)
    store.fs.invalidate_cache()
    store.listing(store.path)  # As above: a glob may hide a refusal.
    folder = store.path.rstrip("/") + "/" if store.path else ""
    shows_hidden = wanted.startswith(".") or "/." in wanted
    for path, info in store.call("list", store.fs.glob, folder + wanted, detail=True).items():
        name = path.removeprefix(folder)
        if (
            info.get("type") != "directory"
            and not name.endswith("/")
            and (shows_hidden or "/." not in f"/{name}")
        ):
            yield name
