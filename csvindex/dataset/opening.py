"""Finding a dataset's `index_dir`, and what is already in it."""

import os
from collections.abc import Sequence

from xxhash import xxh3_64_hexdigest

from csvindex.dataset.folder import Folder
from csvindex.dataset.manifest import Manifest, Recipe, read_manifest
from csvindex.dataset.patterns import Pattern, absolute
from csvindex.errors import CorruptIndexError, MissingFileError
from csvindex.source.location import Location, PathLike, StorageOptions
from csvindex.storage.container import SUFFIX, NewerFormatError
from csvindex.storage.names import safe_name


def folder_at(index_dir: PathLike, storage_options: StorageOptions) -> Folder:
    return Folder(absolute(Location.of(index_dir, storage_options)))


def default_folder(patterns: Sequence[Pattern], recipe: Recipe) -> Folder:
    """A hidden folder beside the files, or one in the user's cache if they are remote or read-only."""
    if not any(pattern.base.is_remote for pattern in patterns):
        shared = os.path.commonpath(
            [os.path.dirname(one.base.path) if one.glob is None else one.base.path for one in patterns]
        )
        name = _name([(os.path.relpath(one.base.path, shared), one.glob) for one in patterns], recipe)
        beside = os.path.join(shared, SUFFIX, name)
        if os.path.isdir(beside) or (os.access(shared, os.W_OK) and shared != os.sep):
            return folder_at(beside, None)
    cache = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    name = _name([(one.base.path, one.glob) for one in patterns], recipe)
    return folder_at(os.path.join(cache, "csvindex", "datasets", name), None)


def _name(places: list[tuple[str, str | None]], recipe: Recipe) -> str:
    hashed = xxh3_64_hexdigest("\n".join(sorted(set(map(ascii, places)))).encode())
    return safe_name(hashed, list(map(str, recipe.spec.wanted)), "")


def earlier_manifest(folder: Folder, recipe: Recipe, storage_options: StorageOptions) -> Manifest | None:
    """The folder's manifest, if it has a sound one that was made in this way."""
    try:
        manifest = read_manifest(folder, storage_options)
    except NewerFormatError:
        raise
    except (MissingFileError, CorruptIndexError):
        return None
    return manifest if manifest.is_made_by(recipe) else None
