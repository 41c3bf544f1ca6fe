"""A dataset's manifest: what was asked for, and an entry for each file. docs/many-files.md specifies it."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from csvindex.catalog.folder import Folder
from csvindex.catalog.headers import Header, options_of_many, with_header
from csvindex.catalog.patterns import Pattern
from csvindex.catalog.summary import Summaries
from csvindex.dialect.options import FIRST_ONLY, ReadOptions
from csvindex.errors import MissingFileError, either
from csvindex.index.arguments import index_spec
from csvindex.index.inverted import IndexSpec
from csvindex.keys.format import KeyFormat
from csvindex.records import cached_property, record
from csvindex.source.location import Location, StorageOptions, on_disk
from csvindex.source.urls import is_url
from csvindex.storage.container import SUFFIX, read_container, write_container
from csvindex.values.spelling import NAIVE, TIMESTAMP, ZONED

MANIFEST_NAME = f"manifest{SUFFIX}"


@record()
class Recipe:
    """How each file is indexed."""

    spec: IndexSpec
    options: ReadOptions
    has_one_header: bool = False  # Whether only the first file has a header.

    @classmethod
    def of(cls, column: Any, **options: Any) -> "Recipe":
        shape = {
            name: options.pop(name)
            for name in ("layout", "key_type", "match", "threshold")
            if name in options
        }
        return cls(index_spec(column, **shape), *options_of_many(options))

    def for_file(self, header: Header, elsewhere: tuple[int, ...] = ()) -> "Recipe":
        """With what the other files have shown of one file's header, and of how its keys are spelled."""
        return Recipe(dataclasses.replace(self.spec, elsewhere=elsewhere), with_header(self.options, header))

    def saved(self) -> dict[str, Any]:
        spec, keys = self.spec, self.spec.keys
        return (
            {
                "column": spec.wanted if keys.is_composite else spec.wanted[0],
                "layout": spec.layout,
                "key_type": [
                    None if name == "text" and part not in spec.named_text else name
                    for part, name in enumerate(keys.types)
                ],
                "match": keys.match,
                "threshold": spec.threshold,
            }
            | dataclasses.asdict(self.options)
            | ({"header": FIRST_ONLY} if self.has_one_header else {})
        )


@record()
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
    has_zones: tuple[bool | None, ...] = ()  # For each timestamp of the key, if its cells have shown that.
    doubtful_rows: int = 0
    evidence: tuple[int, ...] | None = None  # For each part of the key. Format 2 did not record it.
    elsewhere: tuple[int, ...] = ()  # What it needed of the other files' evidence.
    header: Header = None  # Its own `header` option, if the other files decided that.


@record(eq=False)
class Manifest:
    folder: Folder
    recipe: Recipe
    patterns: tuple[Pattern, ...]
    entries: tuple[Entry, ...] = ()  # In the order of their paths.
    summaries: Summaries = dataclasses.field(default_factory=lambda: Summaries.of([]))
    header_was_default: bool = False  # Release 0.1.0 recorded header=True where it was left out.
    has_own_spellings: bool = False  # Format 2 let each file have its own decimal mark and order of days.

    def is_made_by(self, recipe: Recipe) -> bool:
        if self.header_was_default and recipe.options.header is None:
            recipe = dataclasses.replace(recipe, options=dataclasses.replace(recipe.options, header=True))
        return recipe == self.recipe

    @cached_property
    def keys(self) -> KeyFormat:
        """As in the recipe, but a timestamp's type also says whether the files' times have zones."""
        keys = self.recipe.spec.keys
        shown = zip(*(entry.has_zones for entry in self.entries), strict=True)
        time_types = (ZONED if True in seen else NAIVE if False in seen else TIMESTAMP for seen in shown)
        types = tuple(next(time_types, name) if name == TIMESTAMP else name for name in keys.types)
        return dataclasses.replace(keys, types=types)

    def save(self) -> None:
        self.folder.write(MANIFEST_NAME, lambda path: write_container(path, "dataset", *self._saved()))

    def flat(self) -> tuple[Any, ...]:
        """For a pickle, which also holds the credentials."""
        places = [
            self.folder.location,
            *(one.base for one in self.patterns),
            *(one.location for one in self.entries),
        ]
        return *self._saved(), [place.flat() for place in places]

    @classmethod
    def of_flat(cls, flat: tuple[Any, ...]) -> "Manifest":
        meta, arrays, places = flat
        located = {place[0]: Location.of_flat(place) for place in places}
        return _restored(meta, arrays, Folder(located[meta["folder"]]), located.__getitem__)

    def _saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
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
                "doubtful_rows": entry.doubtful_rows,
                "header": headers.setdefault(entry.columns, len(headers)),
                "has_zones": entry.has_zones,
                "evidence": entry.evidence,
                "elsewhere": entry.elsewhere,
                "header_option": entry.header if isinstance(entry.header, bool | None) else "names",
                "low": low.hex(),
                "high": high.hex(),
            }
            for entry, (low, high) in zip(self.entries, self.summaries.bounds, strict=True)
        ]
        meta = {
            "folder": self.folder.location.path,
            "options": self.recipe.saved(),
            "header_was_default": self.header_was_default,
            "has_own_spellings": self.has_own_spellings,
            "patterns": [pattern.saved() for pattern in self.patterns],
            "headers": list(headers),
            "files": files,
        }
        return meta, {"filters": self.summaries.words, "filter_sizes": self.summaries.sizes}


def read_manifest(folder: Folder, storage_options: StorageOptions) -> Manifest:
    try:
        meta, parts = folder.read(MANIFEST_NAME, functools.partial(read_container, kind="dataset"))
    except MissingFileError:
        raise MissingFileError(
            f"{folder.location.name} holds no dataset. "
            + either("Name the index_dir of build_dataset.", "Name the folder that build saved.")
        ) from None

    has_moved = _has_moved_with_files(meta, folder)

    def located(path: str) -> Location:
        nearby = _nearby(path, meta["folder"], folder) if has_moved else None
        return Location.of(nearby or path, storage_options)

    return _restored(meta, {name: np.array(part.verified()) for name, part in parts.items()}, folder, located)


def _restored(
    meta: dict[str, Any], arrays: dict[str, Any], folder: Folder, located: Callable[[str], Location]
) -> Manifest:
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
            tuple(file.get("has_zones", ())),
            file.get("doubtful_rows", 0),
            None if file.get("evidence") is None else tuple(file["evidence"]),
            tuple(file.get("elsewhere", ())),
            headers[file["header"]] if file.get("header_option") == "names" else file.get("header_option"),
        )
        for file in meta["files"]
    )
    bounds = [(bytes.fromhex(file["low"]), bytes.fromhex(file["high"])) for file in meta["files"]]
    summaries = Summaries(bounds, arrays["filters"], arrays["filter_sizes"])
    patterns = tuple(Pattern(located(pattern["path"]), pattern["glob"]) for pattern in meta["patterns"])
    recipe = Recipe.of(**meta["options"])
    remarks = meta.get("header_was_default", True), meta.get("has_own_spellings", False)
    return Manifest(folder, recipe, patterns, entries, summaries, *remarks)


def _nearby(path: str, old_folder: str, folder: Folder) -> str | None:
    """What now lies where `path` lay as seen from `index_dir`, if something else does."""
    if is_url(path):
        return None
    nearby = os.path.normpath(os.path.join(folder.location.path, os.path.relpath(path, old_folder)))
    new, old = on_disk(nearby), on_disk(path)
    is_other = os.path.exists(new) and not (os.path.exists(old) and os.path.samefile(new, old))
    return nearby if is_other else None


def _has_moved_with_files(meta: dict[str, Any], folder: Folder) -> bool:
    """An `index_dir` that moved alone has neighbours too, so a file's name is no proof without its size."""
    if meta["folder"] == folder.location.path or is_url(meta["folder"]) or folder.location.is_remote:
        return False
    return any(
        (nearby := _nearby(file["path"], meta["folder"], folder))
        and (os.path.getsize(on_disk(nearby)) == file["size"] or not os.path.exists(on_disk(file["path"])))
        for file in meta["files"]
    )
