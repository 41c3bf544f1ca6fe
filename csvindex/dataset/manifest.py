"""A dataset's manifest: what was asked for, and an entry for each file. docs/many-files.md specifies it."""

import dataclasses
import functools
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from csvindex.dataset.folder import Folder
from csvindex.dataset.patterns import Pattern
from csvindex.dataset.summary import Summaries
from csvindex.errors import MissingFileError
from csvindex.index.arguments import index_spec
from csvindex.index.indexed import IndexSpec
from csvindex.reader.dialect import ReadOptions, read_options
from csvindex.source.location import Location, StorageOptions
from csvindex.storage.container import SUFFIX, read_container, write_container

MANIFEST_NAME = f"manifest{SUFFIX}"


@dataclass(frozen=True)
class Recipe:
    """How each file is indexed."""

    spec: IndexSpec
    options: ReadOptions

    @classmethod
    def of(cls, column: Any, **options: Any) -> "Recipe":
        shape = {
            name: options.pop(name)
            for name in ("layout", "key_type", "match", "threshold")
            if name in options
        }
        return cls(index_spec(column, **shape), read_options(**options))

    def saved(self) -> dict[str, Any]:
        spec, keys = self.spec, self.spec.keys
        return {
            "column": spec.wanted if keys.is_composite else spec.wanted[0],
            "layout": spec.layout,
            "key_type": keys.types,
            "match": keys.match,
            "threshold": spec.threshold,
        } | dataclasses.asdict(self.options)


@dataclass(frozen=True)
class Entry:
    """A file as it was when it was last indexed."""

    location: Location
    index_name: str
    size: int  # Of the file as stored.
    version: str | None
    content: str  # A hash of the stored bytes. It ties the summary to the index that it was made from.
    num_rows: int
    columns: tuple[str, ...]
    index_version: str | None = None


@dataclass(frozen=True, eq=False)
class Manifest:
    folder: Folder
    recipe: Recipe
    patterns: tuple[Pattern, ...]
    entries: tuple[Entry, ...] = ()  # In the order of their paths.
    summaries: Summaries = dataclasses.field(default_factory=lambda: Summaries.of([]))

    def save(self) -> None:
        headers: dict[tuple[str, ...], int] = {}
        files = [
            {
                "path": entry.location.path,
                "index": entry.index_name,
                "index_version": entry.index_version,
                "size": entry.size,
                "version": entry.version,
                "content": entry.content,
                "rows": entry.num_rows,
                "header": headers.setdefault(entry.columns, len(headers)),
                "low": low.hex(),
                "high": high.hex(),
            }
            for entry, (low, high) in zip(self.entries, self.summaries.bounds, strict=True)
        ]
        meta = {
            "folder": self.folder.location.path,
            "options": self.recipe.saved(),
            "patterns": [pattern.saved() for pattern in self.patterns],
            "headers": list(headers),
            "files": files,
        }
        arrays = {"filters": self.summaries.words, "filter_sizes": self.summaries.sizes}
        self.folder.write(MANIFEST_NAME, lambda path: write_container(path, "dataset", meta, arrays))


def read_manifest(folder: Folder, storage_options: StorageOptions) -> Manifest:
    try:
        meta, parts = folder.read(MANIFEST_NAME, functools.partial(read_container, kind="dataset"))
    except MissingFileError:
        raise MissingFileError(
            f"{folder.location.name} holds no dataset. Name the index_dir of build_dataset."
        ) from None

    def located(path: str) -> Location:
        location = Location.of(path, storage_options)
        return _moved_along(location, Location.of(meta["folder"]), folder.location)

    headers = list(map(tuple, meta["headers"]))
    entries = tuple(
        Entry(
            located(file["path"]),
            file["index"],
            file["size"],
            file["version"],
            file["content"],
            file["rows"],
            headers[file["header"]],
            file["index_version"],
        )
        for file in meta["files"]
    )
    bounds = [(bytes.fromhex(file["low"]), bytes.fromhex(file["high"])) for file in meta["files"]]
    summaries = Summaries(
        bounds, np.array(parts["filters"].verified()), np.array(parts["filter_sizes"].verified())
    )
    patterns = tuple(Pattern(located(pattern["path"]), pattern["glob"]) for pattern in meta["patterns"])
    return Manifest(folder, Recipe.of(**meta["options"]), patterns, entries, summaries)


def _moved_along(location: Location, old_folder: Location, folder: Location) -> Location:
    """The same place as seen from `index_dir`, if that has moved and something is there."""
    if old_folder.path == folder.path or location.is_remote or old_folder.is_remote or folder.is_remote:
        return location
    nearby = os.path.normpath(os.path.join(folder.path, os.path.relpath(location.path, old_folder.path)))
    if not os.path.exists(nearby):
        return location
    if os.path.exists(location.path) and os.path.samefile(nearby, location.path):
        return location
    return Location(nearby, nearby)
