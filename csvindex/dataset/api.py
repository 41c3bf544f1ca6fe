"""`Dataset`, `build_dataset` and `load_dataset`."""

import dataclasses
import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Unpack

from csvindex.dataset.manifest import Manifest, Recipe, read_manifest
from csvindex.dataset.opening import default_folder, earlier_manifest, folder_at
from csvindex.dataset.patterns import patterns_of
from csvindex.dataset.update import Crew, updated
from csvindex.dataset.view import View
from csvindex.dataset.workers import checked_client
from csvindex.dialect.names import Column, field_names
from csvindex.errors import CorruptIndexError, CsvIndexError, FileError, StaleIndexError, warn
from csvindex.index.api import Index
from csvindex.index.arguments import IndexArguments
from csvindex.keys.format import Key, KeyFormat
from csvindex.native.primitives import Int64s
from csvindex.native.threads import thread_count
from csvindex.snapshot.turns import Turns
from csvindex.source.location import PathLike, StorageOptions

if TYPE_CHECKING:
    from distributed import Client


class Dataset:
    """An index of one column over many CSV files, as they were at the last build, load or refresh.

    `build_dataset` and `load_dataset` make one. It is safe to read from many threads, and it pickles.
    """

    def __init__(self, manifest: Manifest, crew: Crew, failure: CsvIndexError | None = None) -> None:
        self._view = View(manifest, failure)
        self._crews = {os.getpid(): crew}
        self._threads = crew.threads
        self._turns = Turns()

    @property
    def _crew(self) -> Crew:
        """A forked process works by itself: the thread that serves a Dask client stays in the parent."""
        return self._crews.get(os.getpid()) or Crew(threads=self._threads)

    @property
    def paths(self) -> list[str]:
        """The files, in the order of every answer: absolute paths, or URLs without credentials."""
        return [entry.location.path for entry in self._view.manifest.entries]

    @property
    def columns(self) -> list[str]:
        """Every name that a row has in some file, in the order first seen."""
        headers = dict.fromkeys(entry.columns for entry in self._view.manifest.entries)
        return list(dict.fromkeys(name for header in headers for name in field_names(header, len(header))))

    @property
    def index_dir(self) -> str:
        """What `load_dataset` opens."""
        return self._view.manifest.folder.location.path

    def lookup(self, key: Key) -> dict[str, Int64s]:
        """For each file with this key, the offsets of its rows. No CSV file is touched."""
        return {path: offsets for path, offsets in self._ask("lookup", key).items() if len(offsets)}

    def count(self, key: Key) -> int:
        """The number of rows with this key. No CSV file is touched."""
        return sum(self._ask("count", key).values())

    def rows(self, key: Key) -> list[dict[str, str]]:
        """The rows with this key, file by file. Every file is first checked for change."""
        return [row for rows in self._ask("rows", key).values() for row in rows]

    def refresh(self, *, verify: bool = False) -> int:
        """Take in new, grown, changed and removed files. Returns how many rows had to be indexed.

        With `verify=True` every file and every saved index is read in full, whatever its size and time say.
        If it fails, every query raises until a refresh succeeds.
        """
        with self._turns.taken():
            before = self._view
            try:
                update = updated(before.manifest, self._crew, verify=verify, is_build=False)
                if update.manifest is not before.manifest or update.failure or before.failure or verify:
                    self._view = View(update.manifest, update.failure)
            except BaseException as error:
                self._view = before.ended_by(error)
                raise
        if update.failure:
            raise update.failure
        return update.num_new_rows

    def _ask(self, method: str, key: Key) -> dict[str, Any]:
        view, client = self._view, self._crew.client
        try:
            answer = view.answer(client, method, key)
        except (StaleIndexError, CorruptIndexError, FileError):
            # A refresh replaces and deletes indexes before it swaps the view. So wait for one that is
            # running, and ask its result while the next one waits.
            with self._turns.taken():
                if self._view is view:
                    raise
                answer = self._view.answer(client, method, key)
        if answer.warning:
            warn(answer.warning)
        return answer.by_path

    def __reduce__(self) -> tuple[Any, ...]:
        view = self._view
        return Dataset, (view.manifest, Crew(threads=self._threads), view.failure)

    def __repr__(self) -> str:
        manifest = self._view.manifest
        names, num_rows = (
            ", ".join(map(repr, manifest.recipe.spec.wanted)),
            sum(e.num_rows for e in manifest.entries),
        )
        return f"<Dataset of {names} in {len(manifest.entries):,} files: {num_rows:,} rows>"


def key_format_of(dataset: Dataset) -> KeyFormat:
    return dataset._view.manifest.recipe.spec.keys


def indexes_of(dataset: Dataset, keys: Iterable[Any]) -> Iterator[Index]:
    """The index of each file that may hold one of the keys, in path order.

    An index is closed once it is dropped, so do not collect them. They are not to be refreshed.
    """
    view = dataset._view
    return map(view.open, view.candidates(keys))


def build_dataset(
    paths: PathLike | Iterable[PathLike],
    column: Column | tuple[Column, ...],
    *,
    index_dir: PathLike | None = None,
    client: "Client | None" = None,
    storage_options: StorageOptions = None,
    threads: int | None = None,
    progress: bool = False,
    **options: Unpack[IndexArguments],
) -> Dataset:
    """Index a column of many CSV files, and save an index for each. What `index_dir` already has is reused.

    Args:
        paths: A file, a glob or a folder, local or as an fsspec URL; or a list of them.
        column: As for `build_index`. A name is looked up in each file's own header.
        index_dir: A folder or an fsspec URL. By default a hidden folder beside the files, or for remote
            files one in the user's cache.
        client: A `dask.distributed.Client`, whose workers then build and answer. They must reach both the
            files and `index_dir`.
        storage_options: For URLs, the arguments of their fsspec file system. They are never saved.
        threads: How many to use in all; by default, one for each core. With a client, how many for each file.
        progress: Show a progress bar on standard error.
        **options: `layout`, `key_type`, `match`, `threshold` and the read options of `build_index`.
    """
    crew = _crew(client, threads, progress)
    manifest, _ = _planned(paths, column, index_dir, storage_options, options)
    return _brought_up_to_date(manifest, crew, is_build=True)


def load_dataset(
    index_dir: PathLike, *, client: "Client | None" = None, storage_options: StorageOptions = None
) -> Dataset:
    """Open a saved dataset, and refresh it."""
    crew = _crew(client, None, False)
    manifest = read_manifest(folder_at(index_dir, storage_options), storage_options)
    return _brought_up_to_date(manifest, crew, is_build=False)


def saved_dataset(
    paths: PathLike | Iterable[PathLike],
    column: Column | tuple[Column, ...],
    *,
    index_dir: PathLike | None = None,
    storage_options: StorageOptions = None,
    threads: int | None = None,
    progress: bool = False,
    **options: Unpack[IndexArguments],
) -> Dataset | None:
    """What `build_dataset` saved for these very paths, column and options, refreshed. Otherwise None."""
    crew = _crew(None, threads, progress)
    manifest, is_saved = _planned(paths, column, index_dir, storage_options, options)
    return _brought_up_to_date(manifest, crew, is_build=False) if is_saved else None


def _crew(client: Any, threads: int | None, progress: bool) -> Crew:
    return Crew(checked_client(client), None if threads is None else thread_count(threads), progress)


def _planned(
    paths: Any,
    column: Any,
    index_dir: PathLike | None,
    storage_options: StorageOptions,
    options: IndexArguments,
) -> tuple[Manifest, bool]:
    """The manifest to start from, and whether it was saved for the same request."""
    recipe = Recipe.of(column, **options)
    patterns = patterns_of(paths, storage_options)
    folder = default_folder(patterns, recipe) if index_dir is None else folder_at(index_dir, storage_options)
    earlier = earlier_manifest(folder, recipe, storage_options)
    if earlier is None:
        return Manifest(folder, recipe, patterns), False
    old, new = ({(one.base.path, one.glob) for one in side} for side in (earlier.patterns, patterns))
    return dataclasses.replace(earlier, patterns=patterns), old == new


def _brought_up_to_date(manifest: Manifest, crew: Crew, *, is_build: bool) -> Dataset:
    update = updated(manifest, crew, verify=False, is_build=is_build)
    if update.failure:
        raise update.failure
    return Dataset(update.manifest, dataclasses.replace(crew, progress=False))
