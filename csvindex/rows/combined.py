"""The columns of many files together, and those that their `name=value` folders add."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from csvindex.dialect.names import field_names, loose
from csvindex.rows.cells import Projection
from csvindex.rows.file import IndexedFile

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def folder_values(path: str, roots: Iterable[str]) -> dict[str, str]:
    """What the folders between one of `roots` and the file say."""
    from urllib.parse import unquote

    below = (path.removeprefix(root) for root in roots if path.startswith(root))
    pairs = (folder.partition("=") for folder in next(below, "").split("/")[:-1])
    return {unquote(name): unquote(value) * (value != _NO_VALUE) for name, is_pair, value in pairs if is_pair}


def _matched(own_names: Sequence[str], names: Sequence[str]) -> list[str | None]:
    """For each of `own_names` its equal among `names`, or else one that differs in case or outer spaces."""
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
    roots: tuple[str, ...]  # The folders, each with a slash at its end, below which folders are columns.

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

    def fields_of(self, file: IndexedFile) -> list[str]:
        """The name that each of a file's fields has here."""
        own = file.file_format.field_names
        return [match or name for name, match in zip(own, _matched(own, self.names), strict=True)]

    def _constants_of(self, file: IndexedFile) -> dict[str, str]:
        """A file's own column goes before a folder of the same name."""
        values, fields = folder_values(file.location.path, self.roots), set(self.fields_of(file))
        names = _matched(list(values), self.names)
        return {
            name: value
            for name, value in zip(names, values.values(), strict=True)
            if name and name not in fields
        }

    def projection(self, file: IndexedFile, chosen: Sequence[str] | None) -> Projection:
        """With a cell for each name, whether this file has that column or not."""
        fields, constants = self.fields_of(file), self._constants_of(file)
        names, keeps_extras = chosen or self.names, chosen is None
        return Projection(
            file.file_format, names, keeps_extras=keeps_extras, fields=fields, constants=constants
        )

    def own_projection(self, file: IndexedFile, chosen: Sequence[str] | None) -> Projection:
        """Only the columns that this file has. Unless some are chosen, they keep its own spelling."""
        constants = self._constants_of(file)
        if chosen is None and not constants:
            return file.whole_rows
        fields = file.file_format.field_names if chosen is None else self.fields_of(file)
        present = dict.fromkeys([*fields, *constants])
        names = list(present) if chosen is None else [name for name in chosen if name in present]
        return Projection(
            file.file_format, names, keeps_extras=chosen is None, fields=fields, constants=constants
        )
