"""`Dataset`, `build_dataset` and `load_dataset`."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

from csvindex.catalog.crew import Crew
from csvindex.catalog.manifest import Manifest, Recipe, read_manifest
from csvindex.catalog.member import Member
from csvindex.catalog.patterns import patterns_of
from csvindex.catalog.places import default_folder, earlier_manifest, folder_at
from csvindex.catalog.saved import warn_of_doubtful_rows
from csvindex.catalog.update import updated
from csvindex.dataset.ranges import check_order
from csvindex.dataset.view import Question, View
from csvindex.dialect.names import Column
from csvindex.errors import (
    CorruptIndexError,
    CsvIndexError,
    FileError,
    OffsetError,
    OptionTypeError,
    StaleIndexError,
    warn,
)
from csvindex.index.api import Index, file_rows, postings_of, stream_keys
from csvindex.index.arguments import IndexArguments
from csvindex.index.bulk_keys import encoded_keys
from csvindex.index.formula_keys import explain_misses
from csvindex.keys.format import ByteRange, Key, KeyFormat
from csvindex.native.memory import strings_of
from csvindex.native.primitives import Int64s
from csvindex.rows.access import RowAccess
from csvindex.rows.combined import CombinedHeader
from csvindex.rows.dicts import row_dicts
from csvindex.rows.offsets import Offsets
from csvindex.rows.request import Columns, FileRows, RowRequest, chosen_names
from csvindex.snapshot.turns import Turns
from csvindex.source.location import PathLike, StorageOptions, path_text
from csvindex.source.urls import is_url, shown

if TYPE_CHECKING:
    from distributed import Client

    from csvindex.query.expressions import Expression
    from csvindex.table.selection import Selection

Result = TypeVar("Result")

_NAME = "the dataset"
_MANY_KEYS = 500


class Dataset(RowAccess[Mapping[str, Iterable[int] | Offsets]]):
    """An index of one column over many CSV files, as they were at the last build, load or refresh.

    `build_dataset` and `load_dataset` make one. It is safe to read from many threads, and it pickles.
    """

    def __init__(self, manifest: Manifest, crew: Crew, failure: CsvIndexError | None = None) -> None:
        self._view = View(manifest, failure)
        self._given_crew = crew
        self._turns = Turns()

    @property
    def _crew(self) -> Crew:
        return self._given_crew.here()

    @property
    def paths(self) -> list[str]:
        """The files, in the order of every answer: absolute paths, or URLs without credentials."""
        return [entry.location.path for entry in self._view.manifest.entries]

    @property
    def columns(self) -> list[str]:
        """Every name that a row has in some file, in the order first seen."""
        return list(self._view.header.names)

    @property
    def index_dir(self) -> str:
        """What `load_dataset` opens."""
        return self._view.manifest.folder.location.path

    def lookup(self, key: Key) -> dict[str, Int64s]:
        """For each file with this key, the offsets of its rows. No CSV file is touched."""
        return {path: offsets for path, offsets in self._ask(Index.lookup, key).items() if len(offsets)}

    def count(self, key: Key) -> int:
        """The number of rows with this key. No CSV file is touched."""
        return sum(self._ask(Index.count, key).values())

    def range(self, low: Key = None, high: Key = None, *, inclusive: str = "both") -> dict[str, Int64s]:
        """As `Index.range`, for each file that has such keys. Their bounds rule out the other files."""
        found = self._between(lambda keys: keys.between(low, high, inclusive))
        self._undisturbed(lambda view: check_order(view, low, high, inclusive))
        return found

    def prefix(self, start: Key) -> dict[str, Int64s]:
        """As `Index.prefix`, for each file that has such keys."""
        return self._between(lambda keys: keys.starting_with(start))

    def _between(self, bounds_for: Callable[[KeyFormat], ByteRange]) -> dict[str, Int64s]:
        def ask(view: View) -> dict[str, Int64s]:
            bounds = bounds_for(view.manifest.keys)
            return view.asked(self._crew, view.overlapping(bounds), _own_between, bounds)

        return {path: offsets for path, offsets in self._undisturbed(ask).items() if len(offsets)}

    def rows(self, key: Key, *, columns: Columns = None) -> list[dict[str, str]]:
        """The rows with this key, file by file. Every file is first checked for change."""
        header = self._view.header
        question = functools.partial(_own_rows, header, chosen_names(header.names, columns, _NAME))
        return [row for rows in self._ask(question, key, checks_files=True).values() for row in rows]

    def where(self, condition: "Expression | str | None" = None) -> "Selection":
        """The rows that meet a condition on any columns, as `Relation.where` finds them."""
        from csvindex.table.selection import selected

        return selected(self._view.scope(self._crew), condition)

    def _request(self, offsets: Mapping[str, Iterable[int] | Offsets], columns: Columns) -> RowRequest:
        if not isinstance(offsets, Mapping):
            raise OptionTypeError(f"{offsets!r:.80} does not map paths to offsets. Pass what lookup gave.")
        view = self._view
        view.check_usable()
        wanted = {path_text(path): Offsets.of(own) for path, own in offsets.items()}
        for path in wanted:
            _member_at(view, path)
        wanted = wanted or {self.paths[0]: Offsets.of([])}  # Its header is still needed.

        def parts() -> Iterator[FileRows]:
            return (file_rows(_index_at(view, path), own) for path, own in wanted.items())

        def every_file() -> Iterator[FileRows]:
            return (file_rows(view.open(member), Offsets.of([])) for member in view.members)

        names, count = view.header.names, sum(own.count for own in wanted.values())
        inputs = [entry.location for entry in view.manifest.entries]
        return RowRequest(
            _NAME,
            names,
            names,
            chosen_names(names, columns, _NAME),
            count,
            parts,
            inputs,
            view.header,
            every_file,
        )

    def refresh(self, *, verify: bool = False) -> int:
        """Take in new, grown, changed and removed files. Returns how many rows had to be indexed.

        With `verify=True` every file and every saved index is read in full, whatever its size and time say.
        If it fails, every query raises until a refresh succeeds.
        """
        crew = self._crew
        with self._turns.taken():
            before = self._view
            try:
                update = updated(before.manifest, crew, verify=verify, is_build=False)
                if update.manifest is not before.manifest or update.failure or before.failure or verify:
                    self._view = View(update.manifest, update.failure)
            except BaseException as error:
                self._view = before.ended_by(error)
                raise
        if update.failure:
            raise update.failure
        return update.num_new_rows

    def _ask(self, question: Question, key: Key, *, checks_files: bool = False) -> dict[str, Any]:
        crew = self._crew
        answer = self._undisturbed(lambda view: view.answer(crew, question, key, checks_files=checks_files))
        if answer.warning:
            warn(answer.warning)
        if not answer.by_path:
            self._explain_misses([key_format_of(self).encode(key)])
        return answer.by_path

    def _explain_misses(self, missed: Iterable[bytes]) -> None:
        """A file that its filter passes over is not asked, so its own index cannot say this."""

        def count(key: Key) -> int:
            answer = self._undisturbed(
                lambda view: view.answer(self._crew, Index.count, key, checks_files=False)
            )
            return sum(answer.by_path.values())

        if parts := self._view.formula_parts:
            explain_misses(_NAME, key_format_of(self), parts, missed, count)

    def _undisturbed(self, ask: Callable[[View], Result]) -> Result:
        view = self._view
        try:
            return ask(view)
        except (StaleIndexError, CorruptIndexError, FileError):
            # A refresh replaces and deletes indexes before it swaps the view. So wait for one that is
            # running, and ask its result while the next one waits.
            with self._turns.taken():
                if self._view is view:
                    raise
                return ask(self._view)

    def __reduce__(self) -> tuple[Any, ...]:
        view = self._view
        return unpickle_dataset, (view.manifest.flat(), self._given_crew.flat(), view.failure)

    def __repr__(self) -> str:
        manifest = self._view.manifest
        names, num_rows = (
            ", ".join(map(repr, manifest.recipe.spec.wanted)),
            sum(e.num_rows for e in manifest.entries),
        )
        return f"<Dataset of {names} in {len(manifest.entries):,} files: {num_rows:,} rows>"


def unpickle_dataset(
    manifest: tuple[Any, ...], crew: dict[str, Any], failure: CsvIndexError | None
) -> Dataset:
    return Dataset(Manifest.of_flat(manifest), Crew(**crew), failure)


def view_of(dataset: Dataset) -> View:
    return dataset._view


def key_format_of(dataset: Dataset) -> KeyFormat:
    return dataset._view.manifest.keys


def _member_at(view: View, path: str) -> Member:
    view.check_usable()
    if path not in view.members_by_path:
        raise OffsetError(
            f"{shown(path) if is_url(path) else path} is not a file of this dataset. "
            "Use the paths that its lookup gives now."
        )
    return view.members_by_path[path]


def _index_at(view: View, path: str) -> Index:
    """The index that `view` has, even after a refresh, because offsets and types from it fit no other."""
    return view.open(_member_at(view, path))


def _own_between(index: Index, bounds: ByteRange) -> Int64s:
    return postings_of(index).between(*bounds)


def _own_rows(
    header: CombinedHeader, chosen: list[str] | None, index: Index, key: Key
) -> list[dict[str, str]]:
    file, offsets, _ = file_rows(index, Offsets.of(index.lookup(key)))
    return row_dicts(file, offsets.whole(), header.own_projection(file, chosen))


def stream_keys_by_file(
    dataset: Dataset, keys: Iterable[Key], limit: int | None = None
) -> dict[str, Offsets]:
    """As `stream_keys` for each file."""
    view, encoded = dataset._view, encoded_keys(key_format_of(dataset), keys)
    view.check_usable()
    # With many keys, nearly every file passes its filter by chance.
    members = view.candidates(strings_of(encoded)) if len(encoded.starts) < _MANY_KEYS else view.members
    found = view.streams(members, lambda index, most: stream_keys(index, encoded, most), limit)
    if not found and limit != 0:
        dataset._explain_misses(strings_of(encoded))
    return found


def build_dataset(
    paths: PathLike | Iterable[PathLike],
    column: Column | tuple[Column, ...],
    *,
    index_dir: PathLike | None = None,
    client: "Client | None" = None,
    storage_options: StorageOptions = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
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
        memory_limit: As for `build_index`, and files then take turns. With a client, it is each worker's.
        progress: Show a progress bar on standard error.
        **options: `layout`, `key_type`, `match`, `threshold` and the read options of `build_index`.
            `header="first"` reads a header in the first file only.
    """
    crew = Crew.of(client, threads, progress, memory_limit)
    manifest, _ = _planned(paths, column, index_dir, storage_options, options)
    return _brought_up_to_date(manifest, crew, is_build=True)


def load_dataset(
    index_dir: PathLike, *, client: "Client | None" = None, storage_options: StorageOptions = None
) -> Dataset:
    """Open a saved dataset, and refresh it."""
    crew = Crew.of(client, None, False, None)
    manifest = read_manifest(folder_at(index_dir, storage_options), storage_options)
    return _brought_up_to_date(manifest, crew, is_build=False)


def saved_dataset(
    paths: str, column: Column | tuple[Column, ...], index_dir: str | None, crew: Crew, **options: Any
) -> Dataset | None:
    """What `build_dataset` saved for these very paths, column and options, refreshed. Otherwise None."""
    manifest, is_saved = _planned(paths, column, index_dir, None, options)
    if not is_saved:
        return None
    dataset = _brought_up_to_date(manifest, crew, is_build=False)
    num_doubtful = sum(entry.doubtful_rows for entry in dataset._view.manifest.entries)
    warn_of_doubtful_rows(paths, num_doubtful, manifest.recipe.options)
    return dataset


def _planned(
    paths: Any,
    column: Any,
    index_dir: PathLike | None,
    storage_options: StorageOptions,
    options: Mapping[str, Any],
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
