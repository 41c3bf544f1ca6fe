"""The columns of many files together, and those that their `name=value` folders add."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from csvindex.dialect.names import field_names, loose
from csvindex.errors import OptionError, option
from csvindex.rows.cells import Projection
from csvindex.rows.file import IndexedFile
from csvindex.source.urls import is_url, split_chain

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def without_chain(path: str) -> str:
    """In `zip://sales/a.csv::b.zip`, only the part before `::` has the file's folders."""
    return split_chain(path)[0] if is_url(path) else path


def folder_values(path: str, roots: Sequence[str]) -> dict[str, str | None]:
    """The names and values of the folders between the file and the first of `roots` that holds it."""
    if not roots or "=" not in path:
        return {}
    from urllib.parse import unquote

    path = without_chain(path)
    below = (path.removeprefix(root) for root in roots if path.startswith(root))
    pairs = (folder.partition("=") for folder in next(below, "").split("/")[:-1])
    return {
        unquote(name): None if value == _NO_VALUE else unquote(value)
        for name, is_pair, value in pairs
        if is_pair
    }


def _matched(own_names: Sequence[str], names: Sequence[str]) -> list[str | None]:
    """Finds each of `own_names` among `names`: exactly, or else apart from case and outer spaces."""
    known, own = set(names), set(own_names)
    free: dict[str, list[str]] = {}
    for name in reversed(names) if own - known else ():
        if name not in own:
            free.setdefault(loose(name), []).append(name)
    return [
        name if name in known else free[loose(name)].pop() if free.get(loose(name)) else None
        for name in own_names
    ]


class CombinedHeader(NamedTuple):
    names: list[str]  # In the order and the spelling first seen.
    roots: tuple[str, ...]  # Subfolders of these folders are columns. Each ends with a slash.
    source_column: str | None = None  # The last of the names, if a column holds each row's path.

    @classmethod
    def of(cls, headers: Iterable[tuple[str, tuple[str, ...]]], roots: tuple[str, ...]) -> "CombinedHeader":
        """`headers` has each file's path and its names."""
        paths, distinct = zip(*headers or [("", ())], strict=True)
        own_names = [field_names(header, len(header)) for header in dict.fromkeys(distinct)]
        own_names += map(list, dict.fromkeys(tuple(folder_values(path, roots)) for path in paths))
        names: list[str] = []
        for own in own_names:
            names += [name for name, match in zip(own, _matched(own, names), strict=True) if match is None]
        return cls(names, roots)

    def with_source_column(self, name: str | None) -> "CombinedHeader":
        if name is None:
            return self
        if loose(name) in map(loose, self.names):
            raise OptionError(
                option("source_column", name) + " names a column of the files. Choose another name."
            )
        return CombinedHeader([*self.names, name], self.roots, name)

    def names_of(self, header: Sequence[str]) -> list[str]:
        """The name that each of a file's columns has here."""
        own = field_names(header, len(header))
        return [match or name for name, match in zip(own, _matched(own, self.names), strict=True)]

    def fields_of(self, file: IndexedFile) -> list[str]:
        return self.names_of(file.file_format.field_names)

    def constants_at(self, path: str) -> dict[str, str | None]:
        """What a file's path says. A column of the file itself goes before a folder of that name."""
        values = folder_values(path, self.roots)
        names = _matched(list(values), self.names)
        constants = {name: value for name, value in zip(names, values.values(), strict=True) if name}
        return constants if self.source_column is None else constants | {self.source_column: path}

    def _constants_of(self, file: IndexedFile) -> dict[str, str]:
        constants, fields = self.constants_at(file.location.path), set(self.fields_of(file))
        return {name: value or "" for name, value in constants.items() if name not in fields}

    def projection(self, file: IndexedFile, chosen: Sequence[str] | None) -> Projection:
        """It gives a cell for each name, whether this file has that column or not."""
        fields, constants = self.fields_of(file), self._constants_of(file)
        return Projection(file.file_format, chosen or self.names, chosen is None, fields, constants)

    def own_projection(self, file: IndexedFile, chosen: Sequence[str] | None) -> Projection:
        """It gives only the columns that this file has, in its own spelling unless some are chosen."""
        constants = self._constants_of(file)
        if chosen is None and not constants:
            return file.whole_rows
        fields = file.file_format.field_names if chosen is None else self.fields_of(file)
        present = dict.fromkeys([*fields, *constants])
        names = list(present) if chosen is None else [name for name in chosen if name in present]
        return Projection(file.file_format, names, chosen is None, fields, constants)
