"""The files that a glob matches in a folder.

`glob.glob` and fsspec's `glob` take a folder that they cannot list for an empty one. A dataset would then
drop that folder's rows and delete its indexes, so here every failed listing raises.
"""

import contextlib
import errno
import fnmatch
import os
import re
import stat
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from csvindex.errors import CsvFormatError, MissingFileError, file_error
from csvindex.native.threads import run_pooled
from csvindex.records import record
from csvindex.regexes import regex
from csvindex.source.location import Location
from csvindex.source.store import Store
from csvindex.source.urls import Access, is_http

WILDCARD = regex(r"[*?\[]")

_ANY_DEPTH = "**"
_THROUGH_ZIP = regex(r"(.*?\.zip)/(.+)", re.IGNORECASE)  # Only such a glob looks into archives.
_LISTINGS_AT_ONCE = 16
_NOTHING_THERE = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)


@record()
class _Glob:
    """What is left of a glob at some path. After `**` there may be several ways to go on."""

    tails: frozenset[tuple[str, ...]]

    @classmethod
    def of(cls, texts: Sequence[str]) -> "_Glob":
        tails = (tuple(text.split("/")) for text in texts)
        return cls(
            frozenset(way for tail in tails for way in _ways(tail + ("*",) * (tail[-1] == _ANY_DEPTH)))
        )

    def after(self, path: str) -> "_Glob":
        tails = self.tails
        for name in path.split("/"):
            tails = frozenset(
                way
                for tail in tails
                if tail and _fits(name, tail[0])
                for way in _ways(tail if tail[0] == _ANY_DEPTH else tail[1:])
            )
        return _Glob(tails)

    @property
    def is_met(self) -> bool:
        return () in self.tails

    @property
    def next_parts(self) -> set[str]:
        return {tail[0] for tail in self.tails if tail}


def _ways(tail: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """`**` may also stand for no folder at all."""
    yield tail
    if tail and tail[0] == _ANY_DEPTH:
        yield from _ways(tail[1:])


def _fits(name: str, part: str) -> bool:
    return (part.startswith(".") or not name.startswith(".")) and fnmatch.fnmatchcase(name, part)


def matching_files(base: Location, wanted: Sequence[str], is_kept: Callable[[str], bool] = bool) -> list[str]:
    """The paths from `base` that match one of the globs. Only folders that could hold a match are listed.

    `is_kept` is asked about a file's own name.
    """
    if (members := _members(base, wanted)) is not None:
        return members
    paths = _files(base, _Glob.of(wanted), is_kept)
    for match in filter(None, map(_THROUGH_ZIP.fullmatch, wanted)):
        for archive in _files(base, _Glob.of([match[1]]), bool):
            if (members := _members(location := base.child(archive), [match[2]])) is None:
                raise CsvFormatError(f"{location.name} is not a zip archive. Copy it again, or remove it.")
            paths += [f"{archive}/{path}" for path in members]
    return paths


def _members(base: Location, wanted: Sequence[str]) -> list[str] | None:
    """The tables that match, if `base` is a zip archive or a folder in one."""
    if not (inside := base.child("_").in_archive()) or not (archive := inside[0].open_archive()):
        return None
    from csvindex.source.codecs.zip import tables_in

    with archive:
        glob, folder = _Glob.of(wanted), inside[1].removesuffix("_")
        paths = [path.removeprefix(folder) for path in tables_in(archive) if path.startswith(folder)]
    return [path for path in paths if path in wanted or glob.after(path).is_met]


def _files(base: Location, glob: _Glob, is_kept: Callable[[str], bool]) -> list[str]:
    if base.access:
        return [path for path in _RemoteTree(base.access).files(glob) if is_kept(path.rpartition("/")[2])]
    status = local_status(base)
    return list(_local_files(base, glob, is_kept, (status,) if status else ()))


def local_status(location: Location) -> os.stat_result | None:
    """None if nothing is there. `os.path.isdir` would give that answer for a refusal too."""
    try:
        return os.stat(location.path)
    except ValueError:
        return None
    except OSError as error:
        if error.errno in _NOTHING_THERE:
            return None
        raise file_error(error, "look at", location.name) from None


def _local_files(
    folder: Location, glob: _Glob, is_kept: Callable[[str], bool], above: tuple[os.stat_result, ...]
) -> Iterator[str]:
    for name, is_plain_file in _local_names(folder, glob).items():
        rest = glob.after(name)
        is_match = rest.is_met and is_kept(name)
        if is_plain_file or not (is_match or rest.next_parts):
            yield from [name] * is_match
            continue
        child = folder.child(name)
        status = local_status(child)
        if status is None or not stat.S_ISDIR(status.st_mode):
            if is_match and (status or os.path.islink(child.path)):  # A broken link is a bad file.
                yield name
        elif _ANY_DEPTH in rest.next_parts and any(os.path.samestat(status, other) for other in above):
            continue  # A link to a folder above would give the same files over and over.
        elif rest.next_parts:
            with contextlib.suppress(MissingFileError):  # It has just been removed.
                paths = _local_files(child, rest, is_kept, (*above, status))
                yield from (f"{name}/{path}" for path in paths)


def _local_names(folder: Location, glob: _Glob) -> dict[str, bool]:
    """Each with whether it is surely a plain file. A name without wildcards needs no right to list."""
    names = {part: False for part in glob.next_parts if part and not WILDCARD.search(part)}
    if any(map(WILDCARD.search, glob.next_parts)):
        try:
            with os.scandir(folder.path) as entries:
                names |= {entry.name: entry.is_file(follow_symlinks=False) for entry in entries}
        except OSError as error:
            raise file_error(error, "list", folder.name) from None
    return names


class _Subfolder(NamedTuple):
    parent: str
    name: str  # It and `parent` each end with a slash, or are empty.
    glob: _Glob


class _RemoteTree:
    def __init__(self, access: Access) -> None:
        self._store = store = Store(access)
        self._is_http = is_http(store.path)
        self._root = store.path.rstrip("/") + "/" if store.path else ""
        store.call("list", store.fs.invalidate_cache)

    def files(self, glob: _Glob) -> list[str]:
        threads = _LISTINGS_AT_ONCE if self._store.fs.async_impl else 1
        files, level = [], [_Subfolder("", "", glob)]
        while level:
            deeper = []
            for folder, names in zip(level, run_pooled(self._names_in, level, threads), strict=True):
                path = folder.parent + folder.name
                for name in names:
                    rest = folder.glob.after(name.removesuffix("/"))
                    if not name.endswith("/") and rest.is_met:
                        files.append(path + name)
                    elif name.endswith("/") and rest.next_parts:
                        deeper.append(_Subfolder(path, name, rest))
            level = deeper
        return files

    def _names_in(self, folder: _Subfolder) -> set[str]:
        path = folder.parent + folder.name
        try:
            if _ANY_DEPTH in folder.glob.next_parts and "s3" in self._store.fs.protocol:
                return self._objects_below(path) or self._listing(path)
            return self._listing(path)
        except MissingFileError:
            # A store may say "not found" for a refusal, so the parent must confirm the removal.
            self._store.call("list", self._store.fs.invalidate_cache)
            if not folder.name or folder.name in self._listing(folder.parent):
                raise
            return set()

    def _objects_below(self, path: str) -> set[str]:
        """S3 lists every depth at once. Without `maxdepth`, s3fs does not walk, and so omits no error."""
        folder = self._root + path
        infos = self._store.call(_listing_of(path), lambda: self._store.fs.find(folder, detail=True))
        parents = {name[: slash.start()] for name in infos for slash in re.finditer("/", name)}
        markers = {
            name for name in parents & infos.keys() if not infos[name]["size"]
        }  # Empty objects for folders.
        names = infos.keys() - markers
        return {name.removeprefix(folder) for name in names if name.startswith(folder) and name[-1] != "/"}

    def _listing(self, path: str) -> set[str]:
        """The names of folders end with a slash. A web page may also link to what lies deeper."""
        store, folder = self._store, self._root + path
        address = folder if self._is_http or folder == "/" else folder[:-1]
        infos = store.call(_listing_of(path), store.ls, address)
        if self._is_http:
            start = folder.partition("://")[2]
            links = (info["name"].partition("://")[2].removeprefix(start) for info in infos)
            return set(filter(_is_path_below, links))
        return {
            info["name"].rstrip("/").rpartition("/")[2] + "/" * (info["type"] == "directory")
            for info in infos
            if info["name"].strip("/") != folder.strip("/")
        } - {"./", "../"}


def _listing_of(path: str) -> str:
    return f"list {path} in" if path else "list"


def _is_path_below(link: str) -> bool:
    """An index page also links to itself, to its parent and to other orders of its rows."""
    return not link.startswith(("?", "#")) and not {"", ".", ".."} & set(link.removesuffix("/").split("/"))
