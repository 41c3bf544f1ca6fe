"""The files of a folder or a glob, for the commands that read them without a dataset."""

import contextlib
from collections.abc import Callable, Iterable, Sequence

from csvindex.dataset.listing import present_files
from csvindex.dataset.patterns import patterns_of, roots_of
from csvindex.dialect.names import Column
from csvindex.dialect.options import Head, ReadOptions
from csvindex.errors import CorruptIndexError
from csvindex.rows.combined import CombinedHeader, folder_values
from csvindex.source.location import Location


class FolderFiles:
    def __init__(self, file: str) -> None:
        self._patterns = patterns_of(file, None)
        self._roots = roots_of(self._patterns)
        self.locations = [location for location, _ in present_files(self._patterns, is_build=True)]
        self.folder_values = [folder_values(location.path, self._roots) for location in self.locations]

    def heads(self, read_head: Callable[[Location], Head]) -> tuple[Sequence[Head], CombinedHeader]:
        """The top of each file, and the columns of all the files together."""
        heads = list(map(read_head, self.locations))
        headers = [(one.path, head.columns) for one, head in zip(self.locations, heads, strict=True)]
        return heads, CombinedHeader.of(headers, self._roots)

    def saved_indexes(self, columns: Iterable[Column], options: ReadOptions) -> dict[str, list[str]]:
        """By path, the files' indexes in the datasets that `build` saved for these columns."""
        from csvindex.dataset.manifest import Recipe, read_manifest
        from csvindex.dataset.opening import default_folder

        paths: dict[str, list[str]] = {}
        for column in dict.fromkeys(columns):
            folder = default_folder(self._patterns, Recipe.of(column))
            with contextlib.suppress(OSError, CorruptIndexError):  # The files can answer without it.
                manifest = read_manifest(folder, None)
                if manifest.is_made_by(Recipe(manifest.recipe.spec, options)):
                    for entry in manifest.entries:
                        index = folder.location.child(entry.index_name)
                        paths.setdefault(entry.location.path, []).append(index.path)
        return paths
