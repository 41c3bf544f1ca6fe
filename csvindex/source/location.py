"""Where a CSV file is. An index holds a location, never an open file."""

import contextlib
import os
import posixpath
import re
import stat
from collections.abc import Mapping
from typing import Any

from xxhash import xxh3_64_hexdigest

from csvindex.errors import (
    CsvFormatError,
    FileError,
    FolderError,
    MissingFileError,
    OptionError,
    OptionTypeError,
    StaleIndexError,
    message_of,
)
from csvindex.records import record
from csvindex.regexes import regex
from csvindex.source.base import Source
from csvindex.source.codecs import SIGNATURE_BYTES, ZIP, packing_of
from csvindex.source.fingerprint import Fingerprint
from csvindex.source.local import LocalFile
from csvindex.source.urls import Access, is_url, redacted, shown, split_chain, split_query

PathLike = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None

STANDARD_INPUT = "-"
_THROUGH_ZIP = regex(r"(.*?://.*?/.*?\.zip)/(.*)", re.IGNORECASE | re.DOTALL)


def path_text(path: PathLike) -> str:
    try:
        return os.path.expanduser(os.fsdecode(path))
    except TypeError:
        raise OptionTypeError(
            f"a path was expected, not {type(path).__name__}. Rows are read by offset, so give a path."
        ) from None


def is_pipe(file: str) -> bool:
    try:
        return stat.S_ISFIFO(os.stat(file).st_mode)
    except (OSError, ValueError):
        return file == STANDARD_INPUT


def local_path(path: PathLike) -> str:
    """The path of a saved file, which must not be a URL."""
    location = Location.of(path)
    if location.is_remote:
        raise OptionError(
            f"{location.name} is a URL, and a saved file is mapped into memory. Give a local path."
        )
    return location.name


def checked_storage_options(storage_options: StorageOptions) -> dict[str, Any]:
    if storage_options is None:
        return {}
    if not isinstance(storage_options, Mapping) or not all(isinstance(name, str) for name in storage_options):
        raise OptionTypeError(
            f"storage_options is a {type(storage_options).__name__} that does not map names to values. "
            "Pass a dict of the file system's arguments."
        )
    return dict(storage_options)


@record()
class Location:
    path: str  # Absolute, so that a change of the working folder does no harm.
    name: str  # As the user wrote it.
    access: Access | None = None  # Only for a URL, whose `path` and `name` then have no credentials.

    @classmethod
    def of(cls, path: "PathLike | Location", storage_options: StorageOptions = None) -> "Location":
        if isinstance(path, Location):
            return path
        name, storage_options = path_text(path), checked_storage_options(storage_options)
        if name.startswith(("file://", "local://")):
            name = name.partition("://")[2]
        if is_url(name):
            return cls(redacted(name), shown(name), Access(name, storage_options))
        return cls(name if os.path.isabs(name) else os.path.join(os.getcwd(), name), name)

    def __str__(self) -> str:
        return self.name

    @property
    def is_remote(self) -> bool:
        return self.access is not None

    def absolute(self) -> "Location":
        """The location as answers name it, whichever folder the user is in."""
        if self.is_remote:
            return self
        folder, name = os.path.split(self.path)
        if os.pardir in self.path.split(os.sep):  # After a link, ".." leads to the parent of its target.
            folder = os.path.realpath(folder)
        path = os.path.normpath(os.path.join(folder, name))
        return Location(path, path)

    def child(self, name: str) -> "Location":
        """The location of a file or a folder inside this folder."""
        if self.access is None:
            return Location(os.path.join(self.path, name), os.path.join(self.name, name))
        url, chain = split_chain(self.access.url)
        url, query = split_query(url)
        return Location.of(f"{url.removesuffix('/')}/{name}{query}{chain}", self.access.storage_options)

    @property
    def stand_in(self) -> str:
        """The path after which saved files are named. For a member, it lies beside the archive."""
        if (archive := on_disk(self.path)) == self.path:
            return self.path
        return f"{archive}@{xxh3_64_hexdigest(os.fsencode(os.path.relpath(self.path, archive)))}"

    def in_archive(self) -> "tuple[Location, str] | None":
        """The file that the path leads through and the rest of the path, if it may be a zip archive."""
        if self.access is None:
            if (archive := on_disk(self.path)) == self.path:
                return None
            rest = self.path[len(archive) :]
            return Location(archive, self.name.removesuffix(rest)), posixpath.normpath(rest).strip("/")
        url, chain = split_chain(self.access.url)
        url, query = split_query(url)
        if not (match := _THROUGH_ZIP.fullmatch(url)):
            return None
        return Location.of(match[1] + query + chain, self.access.storage_options), match[2].strip("/")

    def _open_file(self) -> Source:
        if self.access is None:
            return LocalFile(self.path, self.name)
        from csvindex.source.remote import RemoteFile

        return RemoteFile(self.access)

    def open_archive(self) -> Source | None:
        """None unless it is a zip archive."""
        with contextlib.suppress(MissingFileError, FolderError), contextlib.ExitStack() as stack:
            if ZIP.match(stack.enter_context(archive := self._open_file()).read(0, SIGNATURE_BYTES)):
                stack.pop_all()
                return archive
        return None

    def open_stored(self) -> Source:
        """The file's or the member's own bytes, compressed or not."""
        try:
            return self._open_file()
        except FileError:
            if not (inside := self.in_archive()) or not (archive := inside[0].open_archive()):
                raise
        from csvindex.source.codecs.zip import Member

        try:
            return Member(archive, inside[1], self.name)
        except BaseException:
            archive.close()
            raise

    def open(
        self, known: Fingerprint | None = None, *, in_full: bool = False, is_scan: bool = False
    ) -> Source:
        """The CSV's text. If it is compressed and not `known`, its size is found only by reading it.

        `is_scan` says that no index will fetch from it, so that few seek points will do.
        """
        stored = self.open_stored()
        try:
            if (known and known.knows(stored.version)) or not (packing := packing_of(stored)):
                return stored
            from csvindex.source.unpacked import Unpacked, current_points

            points = current_points(stored, packing, known.seek_points, in_full) if known else None
            return Unpacked(stored, packing, points, is_dense=not is_scan)
        except BaseException as error:
            stored.close()
            if known and isinstance(error, CsvFormatError):
                changed = f"{self.name} has changed since it was indexed. "
                raise StaleIndexError(changed + message_of(error)) from None
            raise

    def flat(self) -> tuple[Any, ...]:
        """For a pickle, which keeps the credentials."""
        return self.path, self.name, self.access and (self.access.url, self.access.storage_options)

    @classmethod
    def of_flat(cls, flat: tuple[Any, ...]) -> "Location":
        return cls(flat[0], flat[1], flat[2] and Access(*flat[2]))

    def describe(self, saved_at: str | None) -> dict[str, Any]:
        """What a file saved at `saved_at` records to find the CSV again, also if the two move together."""
        if self.access:  # A pickle has no `saved_at`. It keeps the credentials, so that it can read the file.
            return {"url": self.path} if saved_at else {"url": self.path, "access": self.access}
        path = _in_real_folder(self.path)
        relative = saved_at and os.path.relpath(path, os.path.dirname(os.path.realpath(saved_at)))
        return {"path": path, "relative": relative}

    @classmethod
    def restore(
        cls, description: dict[str, Any], saved_at: str | None, storage_options: StorageOptions = None
    ) -> "Location":
        if url := description.get("url"):
            return cls(url, url, description["access"]) if not saved_at else cls.of(url, storage_options)
        path = description["path"]
        if saved_at and description["relative"]:
            folder = os.path.dirname(os.path.realpath(saved_at))
            nearby = os.path.normpath(os.path.join(folder, description["relative"]))
            if os.path.exists(on_disk(nearby)):
                path = nearby
        return cls(path, path)


def on_disk(path: str) -> str:
    """The path itself, or else the file that it leads through, as it does for a member of an archive."""
    above = path
    while not os.path.lexists(above) and above != (above := os.path.dirname(above)):
        pass
    return above if above != path and os.path.isfile(above) else path


def _in_real_folder(path: str) -> str:
    """Resolve the links among the folders. If the file itself is a link, it is followed at each open."""
    folder, name = os.path.split(file := on_disk(path))
    return os.path.join(os.path.realpath(folder), name) + path[len(file) :]
