"""`Relation` and `open_csv`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from csvindex.catalog.crew import Crew
from csvindex.catalog.files import FileSet
from csvindex.catalog.saved import Keeper, Say
from csvindex.dialect.names import Column, ColumnTypes, loose
from csvindex.dialect.options import ReadArguments
from csvindex.errors import held_warnings
from csvindex.query.expressions import Expression, as_written, col, columns_of
from csvindex.query.language import certain_columns, parse
from csvindex.query.scope import Scope, checked_types, saved_types
from csvindex.query.search import explain_missing_keys
from csvindex.source.location import PathLike, StorageOptions
from csvindex.table.selection import Selection, checked_condition, selected

if TYPE_CHECKING:
    import polars
    import pyarrow.dataset
    from distributed import Client

    from csvindex.query.frames import Frame
    from csvindex.query.keys import KeyRequest


@dataclasses.dataclass(frozen=True, eq=False)
class Relation:
    """One CSV file or many, to put questions to. `open_csv` makes one.

    It holds no rows, so each query sees the files as they are then. It is safe for threads, and it pickles.
    """

    _file_set: FileSet
    _types: Mapping[Column, str]
    _crew: Crew
    _say: Say | None = None
    _guesses: dict[Any, Any] | None = None

    @property
    def columns(self) -> list[str]:
        """Every name that a row has in some file, in the order first seen."""
        return list(self._file_set.listed().header.names)

    @property
    def paths(self) -> list[str]:
        """The files, in the order of every answer: absolute paths, or URLs without credentials."""
        return [location.path for location in self._file_set.locations()]

    def where(self, condition: Expression | str | None = None) -> Selection:
        """The rows that meet a condition: `col("qty") < 24`, or text such as "qty < 24". None selects all."""
        return selected_for(self, condition, [])[0]

    def to_dataset(self) -> "pyarrow.dataset.Dataset":
        """The files as a typed table that DuckDB and pyarrow can scan. Their filters reach the indexes."""
        frame = frame_of(self, "to_dataset")
        from csvindex.query.arrow_dataset import CsvDataset

        return CsvDataset(frame)

    def to_polars(self) -> "polars.LazyFrame":
        """The same table as `to_dataset` gives, for Polars."""
        from csvindex.query.frames import lazy_frame

        return lazy_frame(frame_of(self, "to_polars"))

    def __reduce__(self) -> tuple[Callable[..., "Relation"], tuple[Any, ...]]:
        return unpickle_relation, (self._file_set.flat(), dict(self._types), self._crew.flat())

    def __repr__(self) -> str:
        return f"<Relation of {self._file_set.name!r}>"

    def _repr_html_(self) -> str:
        return self.where()._repr_html_()


def unpickle_relation(file_set: dict[str, Any], types: dict[Column, str], crew: dict[str, Any]) -> Relation:
    return Relation(FileSet.of_flat(file_set), types, Crew(**crew))


def maintained(relation: Relation, say: Say) -> Relation:
    """For the command. It mends the saved files that it uses, takes a saved table's types, and says so."""
    return dataclasses.replace(relation, _say=say)


def with_types(relation: Relation, types: Mapping[Column, str]) -> Relation:
    return dataclasses.replace(relation, _types=types)


def selected_for(
    relation: Relation, condition: Expression | str | None, later: Iterable[Expression | str]
) -> tuple[Selection, list[Expression]]:
    """As `where`, when it is known what will be computed. Those columns too help to find the header."""
    asked = [one for one in (checked_condition(condition), *later) if one is not None]
    named = (certain_columns(one) if isinstance(one, str) else columns_of(one) for one in asked)
    files = relation._file_set.listed([column for own in named for column in own])
    expressions = [
        parse(one, files.header.names, files.name) if isinstance(one, str) else one for one in asked
    ]
    declared = {files.name_of(column): name for column, name in relation._types.items()}
    scope = Scope(files, declared, relation._crew, say=relation._say, guesses=relation._guesses)
    if relation._say:
        names = {files.name_of(column) for one in expressions for column in columns_of(one)} - declared.keys()
        keeper = Keeper(relation._say, False, memory_limit=relation._crew.memory_limit)
        scope = dataclasses.replace(scope, declared=saved_types(files, names, keeper) | declared)
    return selected(scope, None if condition is None else expressions.pop(0)), expressions


def scope_of(relation: Relation, wanted: Iterable[Column] = ()) -> Scope:
    """The files as they are now. The wanted columns help to find the header."""
    return selected_for(relation, None, map(col, wanted))[0]._search.scope


def frame_of(relation: Relation, purpose: str, *, trims_names: bool = False) -> "Frame":
    from csvindex.query.frames import Frame

    return Frame(lambda: scope_of(relation), purpose, trims_names=trims_names)


def selected_by_keys(relation: Relation, request: "KeyRequest") -> Selection | None:
    """The rows that an index would give, found by a scan. None if the key is not in every file."""
    files, columns = relation._file_set.listed(request.spec.wanted), request.spec.wanted
    headers = {part.columns for part in files.parts}
    names = [loose(column) for column in columns if isinstance(column, str)]
    are_alike = len(headers) == 1 or len(names) == len(columns)
    if files.is_many and not (are_alike and all(set(names) <= set(map(loose, own)) for own in headers)):
        return None
    scope = Scope(dataclasses.replace(files, file_set=None), {}, relation._crew, guesses=relation._guesses)
    return selected(scope, as_written(Expression("key", tuple(map(col, columns)), (request,)), "the key"))


def explain_misses(relation: Relation, keys: Mapping[Column, Sequence[str]], has_index: bool) -> list[str]:
    """For the command, when it has found none of these keys."""
    with held_warnings():  # The search for them has given these.
        return list(
            explain_missing_keys(
                Scope(relation._file_set.listed(list(keys)), {}, relation._crew), keys, has_index
            )
        )


def open_csv(
    paths: PathLike | Iterable[PathLike],
    *,
    types: ColumnTypes | None = None,
    source_column: str | None = None,
    client: "Client | None" = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    progress: bool = False,
    storage_options: StorageOptions = None,
    **options: Unpack[ReadArguments],
) -> Relation:
    """Open CSV files as they are. A query uses what is saved for them, scans the rest, and saves nothing.

    Args:
        paths: A file, a glob or a folder, local or as an fsspec URL; or a list of them.
        types: Maps a column to "int", "decimal", "float", "date", "timestamp" or "text". A column that is not
            named gets the narrowest type that loses nothing in any of the files.
        source_column: The name of a last column that holds each row's path.
        client: A `dask.distributed.Client`, whose workers then read the files.
        **options: The read options of `build_index`. `header="first"` reads a header in the first file only.

    The other arguments are those of `build_dataset`.
    """
    declared, crew = dict(checked_types(types)), Crew.of(client, threads, progress, memory_limit)
    file_set = FileSet.of(paths, storage_options, dict(options), source_column)
    with held_warnings():  # Each query gives them.
        file_set.locations()  # A wrong path is an error here, where it was given.
    return Relation(file_set, declared, crew)
