"""The files that a question is put to: their parts, their columns together, and what is saved for them."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from csvindex.catalog.headers import Top, options_of_many, tops_of
from csvindex.catalog.saved import SavedFile, saved_beside, saved_names
from csvindex.dialect.head import KnownTop, top_of
from csvindex.dialect.names import Column, ColumnFinder, loose
from csvindex.dialect.options import Head, ReadOptions, read_options
from csvindex.errors import CsvFormatError, CsvIndexError, OptionTypeError, option, warn
from csvindex.records import cached_property, record
from csvindex.rows.combined import CombinedHeader, folder_values
from csvindex.source.location import Location, PathLike, StorageOptions

if TYPE_CHECKING:
    from csvindex.catalog.manifest import Manifest
    from csvindex.catalog.member import Member
    from csvindex.catalog.patterns import Pattern

# How a part has a column: at a position, or as one text for all its rows, or as None for nulls.
Sources = dict[str, int | str | None]


@record()
class Part:
    location: Location
    options: ReadOptions
    columns: tuple[str, ...]
    wanted: tuple[Column, ...] = ()  # The names that helped to find its header.
    top: KnownTop | None = None
    size: int = 0
    member: Member | None = None  # For a dataset, whose index says which rows the file had.

    @property
    def head(self) -> Head | None:
        return self.top and self.top.head


@record(eq=False)
class Files:
    name: str
    parts: Sequence[Part]
    is_many: bool  # Whether a folder, a glob or a list gave them, even if there is only one.
    options: ReadOptions
    roots: tuple[str, ...] = ()
    source_column: str | None = None
    file_set: FileSet | None = None  # Without it, nothing that is saved is looked for.
    header_doubt: str | None = None

    @cached_property
    def header(self) -> CombinedHeader:
        headers = [(part.location.path, part.columns) for part in self.parts]
        return CombinedHeader.of(headers, self.roots).with_source_column(self.source_column)

    @cached_property
    def _positions(self) -> dict[tuple[str, ...], dict[str, int]]:
        """For each distinct header, where it has the columns."""
        headers = dict.fromkeys(part.columns for part in self.parts)
        return {own: {name: at for at, name in enumerate(self.header.names_of(own))} for own in headers}

    @cached_property
    def _finder(self) -> ColumnFinder:
        """A name that stands twice in a header is refused, although the rows tell the two apart."""
        names = list(self.header.names)
        numbers = {name: number for number, name in enumerate(names)}
        for own, positions in self._positions.items():
            for name, at in positions.items() if len(set(own)) < len(own) else ():
                names[numbers[name]] = own[at] if own[at] in numbers else name
        return ColumnFinder(names, self.name)

    def name_of(self, column: Column) -> str:
        return self.header.names[self._finder.position(column)]

    def is_in_no_file(self, name: str) -> bool:
        """Whether the paths alone give this column."""
        return all(name not in positions for positions in self._positions.values())

    def sources(self, part: Part, names: Iterable[str], *, is_lenient: bool = False) -> Sources:
        positions, constants = self._positions[part.columns], self.header.constants_at(part.location.path)
        sources: Sources = {name: positions.get(name, constants.get(name)) for name in names}
        if (
            self.header_doubt
            and not is_lenient
            and any(name not in positions and name not in constants for name in sources)
        ):
            raise CsvFormatError(self.header_doubt)  # The column may be there, without its name.
        return sources

    def saved_finder(self, names: Collection[str]) -> Callable[[Part], tuple[SavedFile, ...]]:
        """What gives the saved files of a part that may serve one of these columns."""
        if self.file_set is None or not names:
            return lambda part: ()
        names_in = functools.cache(saved_names)  # A folder is listed once, however many files it has.
        in_datasets = self.file_set.dataset_indexes(names) if self.is_many else {}
        return lambda part: (*saved_beside(part.location, names_in), *in_datasets.get(part.location.path, ()))

    def flat(self) -> dict[str, Any]:
        parts = [
            (one.location.flat(), dataclasses.asdict(one.options), one.columns, one.wanted)
            for one in self.parts
        ]
        plain = ("name", "is_many", "roots", "source_column", "header_doubt")
        fields = {name: getattr(self, name) for name in plain}
        return fields | {"parts": parts, "options": dataclasses.asdict(self.options)}

    @classmethod
    def of_flat(cls, flat: dict[str, Any]) -> Files:
        parts = [Part(Location.of_flat(at), read_options(**own), *rest) for at, own, *rest in flat["parts"]]
        restored: dict[str, Any] = {"parts": parts, "options": read_options(**flat["options"])}
        return cls(**flat | restored)


@record()
class FileSet:
    """What the user named. Each listing finds the files as they are then."""

    name: str
    single: Location | None
    patterns: tuple[Pattern, ...]
    options: ReadOptions
    has_one_header: bool = False  # Whether only the first file has a header.
    source_column: str | None = None
    top: KnownTop | None = None  # For a later piece of a pipe.

    @classmethod
    def of(
        cls,
        paths: PathLike | Location | Iterable[PathLike],
        storage_options: StorageOptions,
        options: dict[str, Any],
        source_column: str | None = None,
    ) -> FileSet:
        if not isinstance(source_column, str | None):
            raise OptionTypeError(option("source_column", source_column) + " is no name. Pass a str.")
        reading = (*options_of_many(options), source_column)
        is_list = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | os.PathLike)
        first = None if is_list else Location.of(paths, storage_options)  # type: ignore[arg-type]
        if first is None or not (first is paths or (not first.is_remote and os.path.isfile(first.path))):
            from csvindex.catalog.patterns import patterns_of

            patterns = patterns_of(paths, storage_options)  # type: ignore[arg-type]
            if first is None or patterns[0].glob is not None:
                more = f" and {len(patterns) - 1:,} more" * (len(patterns) > 1)
                return cls(first.name if first else f"{patterns[0]}{more}", None, patterns, *reading)
        single = first if first is paths else dataclasses.replace(first.absolute(), name=first.name)
        return cls(first.name, single, (), *reading)

    def locations(self) -> dict[Location, int]:
        """Each file, with its size as stored."""
        if self.single:
            with self.single.open_stored() as source:
                return {self.single: source.size}
        from csvindex.catalog.listing import present_files

        stamps = present_files(self.patterns, is_build=True)
        for error in (stamp for _, stamp in stamps if isinstance(stamp, CsvIndexError)):
            raise error
        return {location: getattr(stamp, "size", 0) for location, stamp in stamps}

    def listed(self, wanted: Sequence[Column] = ()) -> Files:
        """The `wanted` columns help to find the headers."""
        sizes, roots, doubt = self.locations(), tuple[str, ...](), None
        if self.single is None:
            from csvindex.catalog.patterns import roots_of

            roots = roots_of(self.patterns)
        of_paths = {loose(name) for one in sizes for name in folder_values(one.path, roots)}
        of_paths |= {loose(name) for name in [self.source_column] if name is not None}
        wanted = tuple(dict.fromkeys(column for column in wanted if loose(str(column)) not in of_paths))
        if self.single is None:
            found, doubt = tops_of(list(sizes), self.options, wanted, self.has_one_header)
        else:
            found = [Top(self.options, wanted, self.top or top_of(self.single, self.options, wanted))]
        parts, heads = [], dict[KnownTop, KnownTop]()
        for (location, size), top in zip(sizes.items(), found, strict=True):
            if isinstance(top, CsvIndexError):
                raise top
            known = heads.setdefault(top.known, top.known)  # So memory hardly grows with the number of files.
            parts.append(Part(location, top.options, known.head.columns, top.wanted, known, size))
        if doubt:
            warn(doubt)
        return Files(
            self.name, parts, self.single is None, self.options, roots, self.source_column, self, doubt
        )

    def is_read_as(self, manifest: Manifest) -> bool:
        """Whether a dataset was built with these read options."""
        own = dataclasses.replace(manifest.recipe, options=self.options, has_one_header=self.has_one_header)
        return manifest.is_made_by(own)

    def dataset_indexes(self, names: Collection[str]) -> dict[str, list[SavedFile]]:
        """By path, the files' indexes in the datasets that were saved for these columns."""
        from csvindex.catalog.places import saved_datasets

        found: dict[str, list[SavedFile]] = {}
        for manifest in saved_datasets(self.patterns, names):
            for entry in manifest.entries if self.is_read_as(manifest) else ():
                index = manifest.folder.location.child(entry.index_name)
                found.setdefault(entry.location.path, []).append(SavedFile(index.path, "index"))
        return found

    def flat(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "top"} | {
            "single": self.single and self.single.flat(),
            "patterns": [(pattern.base.flat(), pattern.glob) for pattern in self.patterns],
            "options": dataclasses.asdict(self.options),
        }

    @classmethod
    def of_flat(cls, flat: dict[str, Any]) -> FileSet:
        from csvindex.catalog.patterns import Pattern

        restored: dict[str, Any] = {
            "single": flat["single"] and Location.of_flat(flat["single"]),
            "patterns": tuple(Pattern(Location.of_flat(base), glob) for base, glob in flat["patterns"]),
            "options": read_options(**flat["options"]),
        }
        return cls(**flat | restored)
