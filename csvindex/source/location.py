"""Where a CSV file is. An index holds a location, never an open file."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from csvindex.errors import OptionError, OptionTypeError
from csvindex.source.base import Source
from csvindex.source.fingerprint import Fingerprint
from csvindex.source.local import LocalFile
from csvindex.source.readable import is_gzip
from csvindex.source.urls import Access, is_url, redacted, shown, split_chain, split_query

PathLike = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None


def path_text(path: PathLike) -> str:
    try:
        return os.path.expanduser(os.fsdecode(path))
    except TypeError:
        raise OptionTypeError(
            f"a path was expected, not {type(path).__name__}. Rows are read by offset, so give a path."
        ) from None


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


@dataclass(frozen=True)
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

    def open_stored(self) -> Source:
        """The file's own bytes, compressed or not."""
        if self.access is None:
            return LocalFile(self.path, self.name)
        from csvindex.source.remote import RemoteFile

        return RemoteFile(self.access)

    def open(self, known: Fingerprint | None = None, *, in_full: bool = False) -> Source:
        """The CSV's text. A gzip file is inflated once to find its seek points, unless `known` has them."""
        stored = self.open_stored()
        try:
            if (known and known.knows(stored.version)) or not is_gzip(stored):
                return stored
            from csvindex.source.gzipped import GzipFile

            return GzipFile(stored, known.seek_points if known else None, in_full)
        except BaseException:
            stored.close()
            raise

    def open_top(self, num_bytes: int) -> Source:
        """At least the first `num_bytes` of the text. A gzip file is inflated no further than that."""
        with contextlib.ExitStack() as stack:
            if is_gzip(stored := stack.enter_context(self.open_stored())):
                from csvindex.source.gzipped import GzipTop

                return GzipTop(stored, num_bytes)
            stack.pop_all()
            return stored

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
            if os.path.exists(nearby):
                path = nearby
        return cls(path, path)


def _in_real_folder(path: str) -> str:
    """Resolve the links among the folders. If the file itself is a link, it is followed at each open."""
    folder, name = os.path.split(path)
    return os.path.join(os.path.realpath(folder), name)
