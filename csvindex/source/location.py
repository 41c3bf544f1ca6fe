"""Where a CSV file is. An index holds a location, never an open file."""

import os
from dataclasses import dataclass
from typing import Any

from csvindex.errors import OptionTypeError
from csvindex.source.base import Source
from csvindex.source.local import LocalFile

PathLike = str | os.PathLike[str]


def path_text(path: PathLike) -> str:
    try:
        return os.path.expanduser(os.fsdecode(path))
    except TypeError:
        raise OptionTypeError(
            f"a path was expected, not {type(path).__name__}. Rows are read by offset, so give a path."
        ) from None


@dataclass(frozen=True)
class Location:
    path: str  # Absolute, so that a change of the working folder does no harm.
    name: str  # As the user wrote it.

    @classmethod
    def of(cls, path: PathLike) -> "Location":
        name = path_text(path)
        return cls(os.path.join(os.getcwd(), name), name)

    def open(self) -> Source:
        return LocalFile(self.path, self.name)

    def describe(self, saved_at: str | None) -> dict[str, Any]:
        """What a file saved at `saved_at` records to find the CSV again, also if the two move together."""
        path = _in_real_folder(self.path)
        relative = saved_at and os.path.relpath(path, os.path.dirname(os.path.realpath(saved_at)))
        return {"path": path, "relative": relative}

    @classmethod
    def restore(cls, description: dict[str, Any], saved_at: str | None) -> "Location":
        path = description["path"]
        if saved_at and description["relative"]:
            folder = os.path.dirname(os.path.realpath(saved_at))
            nearby = os.path.normpath(os.path.join(folder, description["relative"]))
            if os.path.exists(nearby):
                path = nearby
        return cls(path, path)


def _in_real_folder(path: str) -> str:
    """Links among the folders are resolved. The file itself may be a link, to be followed anew."""
    folder, name = os.path.split(path)
    return os.path.join(os.path.realpath(folder), name)
