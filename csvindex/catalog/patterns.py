"""Which files a dataset is made of: the user's paths, globs and folders, and what they match now."""

import fnmatch
import os
import re
import stat
from collections.abc import Iterable, Sequence
from typing import Any

from csvindex.catalog.globbing import WILDCARD, local_status, matching_files
from csvindex.catalog.stamps import Stamp, stamps_of
from csvindex.errors import FolderError, MissingFileError, OptionError
from csvindex.records import record
from csvindex.regexes import regex
from csvindex.rows.combined import without_chain
from csvindex.source.codecs import SUFFIXES
from csvindex.source.location import Location, PathLike, StorageOptions
from csvindex.source.store import Store
from csvindex.source.urls import is_http, split_chain
from csvindex.storage.container import SUFFIX

FOLDER = ""  # In place of a glob: the CSV-like files of a folder.
_BELOW_VALUE_FOLDERS = "?*=*/**/*"

# Compressions that cannot be read are matched too, so that they are refused by name and not passed over.
UNSIGNED_CODECS = (
    "deflate",
    "snappy",
    "lzo",
    "lzo_deflate",
    "br",
    "lzma",
)  # Their bytes do not give them away.
_CODECS = "|".join((*(suffix[1:] for suffix in SUFFIXES), "lz4", "7z", *UNSIGNED_CODECS))
_CSV_LIKE = regex(rf"\.(csv|tsv|tab|psv)(\.({_CODECS}))?\Z", re.IGNORECASE)
_PART = regex(r"part-.*\d.*|\d{6}_\d+.*")  # Spark and Hive name a part so, whatever its format.
# Hadoop and Spark leave these beside their data, and write unfinished parts in folders such as _temporary.
_MARKER = regex(r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|.*\.crc")
_IN_WORK_FOLDER = regex(r"/_[^/=]*/")


@record()
class Pattern:
    base: Location  # A file, or the folder that `glob` is matched in.
    glob: str | None

    def __str__(self) -> str:
        return f"{self.base.name.rstrip('/')}/{self.glob}" if self.glob else self.base.name

    def saved(self) -> dict[str, Any]:
        return {"path": self.base.path, "glob": self.glob}


def patterns_of(paths: PathLike | Iterable[PathLike], storage_options: StorageOptions) -> tuple[Pattern, ...]:
    is_many = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | os.PathLike)
    given: list[Any] = list(paths) if is_many else [paths]  # type: ignore[arg-type]
    if not given:
        raise OptionError("paths is empty. Give files, globs or folders.")
    locations = (Location.of(path, storage_options) for path in given)
    patterns = [(_remote_pattern if place.is_remote else _local_pattern)(place) for place in locations]
    folders = _folders_named_as_files([pattern.base for pattern in patterns if pattern.glob is None])
    return tuple(Pattern(one.base, FOLDER) if one.base.path in folders else one for one in patterns)


def _folders_named_as_files(locations: list[Location]) -> set[str]:
    """Spark writes out.csv as a folder. Most such names are files, so they are all asked about at once."""
    doubtful = [place for place in locations if place.access and _is_named_as_csv(place.access.url)]
    folders = set()
    for place, stamp in zip(doubtful, stamps_of(doubtful), strict=True):
        assert place.access
        is_empty = isinstance(stamp, Stamp) and not stamp.size  # An empty object may mark a folder.
        if isinstance(stamp, FolderError) or (is_empty and _is_remote_folder(Store(place.access))):
            folders.add(place.path)
    return folders


def _is_named_as_csv(url: str) -> bool:
    url = split_chain(url)[0]
    return not is_http(url) and _CSV_LIKE.search(url) is not None


def _local_pattern(location: Location) -> Pattern:
    if _is_local_folder(location):
        return Pattern(location.absolute(), FOLDER)
    base, parts = location.name, list[str]()
    while WILDCARD.search(base) and not os.path.lexists(base):  # A name that exists is no glob.
        base, part = os.path.split(base.rstrip(os.sep))
        parts.insert(0, part)
    return Pattern(Location.of(base).absolute(), "/".join(parts) or None)


def _is_local_folder(location: Location) -> bool:
    if location.name.endswith(os.sep) and not WILDCARD.search(location.name) and location.in_archive():
        return True
    if _CSV_LIKE.search(location.name) or WILDCARD.search(location.name):
        return os.path.isdir(location.path)  # A refusal is reported when it is opened or matched.
    status = local_status(location)
    return status is not None and stat.S_ISDIR(status.st_mode)


def _remote_pattern(location: Location) -> Pattern:
    assert location.access
    url, chain = split_chain(location.access.url)
    shown = split_chain(location.path)[0]
    if "?" in url and "?" not in shown:  # A URL with a query string names one file.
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


def matched_paths(pattern: Pattern) -> tuple[list[str], list[str]]:
    """The files that a glob or a folder gives itself, and those below a folder's `name=value` subfolders."""

    def is_kept(name: str) -> bool:
        is_no_data = name.endswith(SUFFIX) or fnmatch.fnmatch(name, f"{SUFFIX}-*.tmp")
        is_no_data |= _MARKER.fullmatch(name) is not None
        return not is_no_data and bool(
            pattern.glob != FOLDER or _CSV_LIKE.search(name) or _PART.fullmatch(name)
        )

    if pattern.glob:
        return matching_files(pattern.base, [pattern.glob], is_kept), []
    paths = matching_files(pattern.base, ["*", _BELOW_VALUE_FOLDERS], is_kept)
    # A partition without CSV files still has its parts, which are then read or refused.
    with_csv = {os.path.dirname(path) for path in paths if _CSV_LIKE.search(path)} | {""}
    paths = [path for path in paths if _CSV_LIKE.search(path) or os.path.dirname(path) not in with_csv]
    return (
        [path for path in paths if "/" not in path],
        [path for path in paths if "/" in path and not _IN_WORK_FOLDER.search(path)],
    )


def roots_of(patterns: Sequence[Pattern]) -> tuple[str, ...]:
    """The folders whose `name=value` subfolders are columns."""
    folders = (without_chain(pattern.base.path) for pattern in patterns if pattern.glob == FOLDER)
    return tuple(sorted(folder.rstrip("/") + "/" for folder in folders))  # An outer folder comes first.
