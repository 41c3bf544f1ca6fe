"""Finding a dataset's `index_dir`, and what is already in it."""

import contextlib
import os
from collections.abc import Collection, Iterator, Sequence

from xxhash import xxh3_64_hexdigest

from csvindex.catalog.folder import Folder
from csvindex.catalog.manifest import Manifest, Recipe, read_manifest
from csvindex.catalog.patterns import Pattern
from csvindex.errors import CorruptIndexError, MissingFileError
from csvindex.source.location import Location, PathLike, StorageOptions, on_disk
from csvindex.storage.container import SUFFIX, NewerFormatError
from csvindex.storage.names import safe_name


def folder_at(index_dir: PathLike, storage_options: StorageOptions) -> Folder:
    return Folder(Location.of(index_dir, storage_options).absolute())


def _homes(patterns: Sequence[Pattern]) -> list[tuple[str, str]]:
    """Where datasets of these files go by default, and how their names start there.

    That is a hidden folder beside the files, or one in the user's cache if they are remote or read-only.
    """
    cache = os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    homes = [
        (
            os.path.join(cache, "csvindex", "datasets"),
            _hashed([(one.base.path, one.glob) for one in patterns]),
        )
    ]
    if any(pattern.base.is_remote for pattern in patterns):
        return homes
    shared = os.path.commonpath(
        [os.path.dirname(one.base.path) if one.glob is None else one.base.path for one in patterns]
    )
    if os.path.isfile(archive := on_disk(shared)):
        shared = os.path.dirname(archive)
    stem = _hashed([(os.path.relpath(one.base.path, shared), one.glob) for one in patterns])
    return [(os.path.join(shared, SUFFIX), stem), *homes]


def _hashed(places: list[tuple[str, str | None]]) -> str:
    return xxh3_64_hexdigest("\n".join(sorted(set(map(ascii, places)))).encode())


def default_folder(patterns: Sequence[Pattern], recipe: Recipe) -> Folder:
    labels = list(map(str, recipe.spec.wanted))
    *beside, cached = (os.path.join(home, safe_name(stem, labels, "")) for home, stem in _homes(patterns))
    for path in beside:
        shared = os.path.dirname(os.path.dirname(path))
        if os.path.isdir(path) or (os.access(shared, os.W_OK) and shared != os.sep):
            return folder_at(path, None)
    return folder_at(cached, None)


def saved_datasets(patterns: Sequence[Pattern], names: Collection[str] | None = None) -> Iterator[Manifest]:
    """The sound datasets of these files in their default places: all, or those of one of these columns.

    A list of names stands for one key with all those parts.
    """
    keys = [names] if isinstance(names, list) else [[name] for name in names or ()]
    for home, stem in _homes(patterns):
        wanted = {safe_name(stem, key, "").lower() for key in keys}
        with contextlib.suppress(OSError):
            for name in sorted(os.listdir(home)):
                if name.startswith(f"{stem}.") if names is None else name.lower() in wanted:
                    with contextlib.suppress(OSError, CorruptIndexError):  # The files can answer without it.
                        yield read_manifest(folder_at(os.path.join(home, name), None), None)


def earlier_manifest(folder: Folder, recipe: Recipe, storage_options: StorageOptions) -> Manifest | None:
    """The folder's manifest, if it has a sound one that was made in this way."""
    try:
        manifest = read_manifest(folder, storage_options)
    except NewerFormatError:
        raise
    except (MissingFileError, CorruptIndexError):
        return None
    return manifest if manifest.is_made_by(recipe) else None
