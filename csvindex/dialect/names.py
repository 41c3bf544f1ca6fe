"""Column names: finding the one that was asked for, and giving every field its own."""

import operator
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from csvindex.errors import ColumnNotFoundError, OptionTypeError, phrase
from csvindex.records import cached_property

Column = str | int  # A name, or a position from 0.
ColumnTypes = Mapping[str, str] | Mapping[int, str] | Mapping[Column, str]

_MAX_LISTED = 30
_MAX_SHOWN_LENGTH = 60
_MAX_COMPARED = 20_000  # This keeps the search for the nearest name quick on the widest headers.


def loose(name: str) -> str:
    """A name without its case, outer spaces and choice of Unicode composition."""
    name = name.strip()
    if name.isascii():
        return name.lower()
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", name).casefold())


def shown(text: str) -> str:
    """Text from a file, made short and safe for a message."""
    return repr(text[:_MAX_SHOWN_LENGTH]) + "..." * (len(text) > _MAX_SHOWN_LENGTH)


def made_up_name(position: int) -> str:
    return f"column_{position}"


class ColumnFinder:
    """Finds any number of columns, each in constant time."""

    def __init__(self, columns: Sequence[str], file_name: str) -> None:
        self._columns = columns
        self._file_name = file_name
        self._exact = _positions_by_name(columns)

    def position(self, wanted: str | int) -> int:
        """The column's position. A name that has no exact match is matched loosely."""
        if not isinstance(wanted, str):
            return self._checked(wanted)
        found = self._exact.get(wanted) or self._loose.get(loose(wanted), [])
        if len(found) == 1:
            return found[0]
        if found:
            positions = ", ".join(map(str, found[:_MAX_LISTED])) + ", ..." * (len(found) > _MAX_LISTED)
            raise ColumnNotFoundError(
                f"{self._file_name} has duplicate columns named {shown(wanted)}, at positions {positions}. "
                "Give the column by its position."
            )
        raise ColumnNotFoundError(
            f"{self._file_name} has no column {shown(wanted)}.{_suggestion(self._columns, wanted)} "
            f"{_listing(self._columns)} If that is not the header, "
            + phrase("pass `delimiter`, `skip_rows` or `header`.")
        )

    def _checked(self, wanted: int) -> int:
        if isinstance(wanted, bool) or not hasattr(wanted, "__index__"):
            raise OptionTypeError(f"{wanted!r} is not a column. Pass a name or a 0-based position.")
        position = operator.index(wanted)
        if not 0 <= position < len(self._columns):
            raise ColumnNotFoundError(
                f"{self._file_name} has no column at position {position}. "
                f"Pass a position from 0 to {len(self._columns) - 1}, or a name. {_listing(self._columns)}"
            )
        return position

    @cached_property
    def _loose(self) -> dict[str, list[int]]:
        return _positions_by_name(map(loose, self._columns))


def _positions_by_name(names: Iterable[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(name, []).append(position)
    return positions


def resolve_column(columns: Sequence[str], wanted: str | int, file_name: str) -> int:
    return ColumnFinder(columns, file_name).position(wanted)


def field_names(columns: Sequence[str], num_fields: int) -> list[str]:
    """A distinct name for each column and each field beyond them. A name's first use keeps it."""
    taken = set(columns)
    used: set[str] = set()
    last_suffix: dict[str, int] = {}
    names = []
    for position in range(max(num_fields, len(columns))):
        name = columns[position] if position < len(columns) else ""
        if position >= len(columns) or name in used:
            name = stem = name or made_up_name(position)
            while name in taken:
                last_suffix[stem] = last_suffix.get(stem, 1) + 1
                name = f"{stem}_{last_suffix[stem]}"
            taken.add(name)
        used.add(name)
        names.append(name)
    return names


def _suggestion(columns: Sequence[str], wanted: str) -> str:
    by_loose = {loose(name[:_MAX_SHOWN_LENGTH]): name for name in columns[:_MAX_COMPARED]}
    import difflib  # Only a mistake waits for it.

    nearest = difflib.get_close_matches(loose(wanted[:_MAX_SHOWN_LENGTH]), by_loose, 1, 0.4)
    return f" The nearest name is {shown(by_loose[nearest[0]])}." if nearest else ""


def _listing(columns: Sequence[str]) -> str:
    listed = ", ".join(map(shown, columns[:_MAX_LISTED]))
    rest = f" and {len(columns) - _MAX_LISTED:,} more" if len(columns) > _MAX_LISTED else ""
    return f"Its columns are {listed}{rest}."
