"""The files that hold a dataset's rows now."""

import codecs
import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from csvindex.catalog.patterns import UNSIGNED_CODECS, Pattern, matched_paths
from csvindex.catalog.stamps import Stamp, stamps_of
from csvindex.errors import CsvFormatError, CsvIndexError, MissingFileError, OptionError, warn
from csvindex.source.codecs import SUFFIXES
from csvindex.source.location import Location

_NUM_NAMED = 5
_MAX_BLANK_BYTES = 8  # A byte order mark and a few line breaks.
_MAX_BARE_ARCHIVE_BYTES = 32  # Hadoop writes an empty part so, perhaps without a suffix.
_MAX_EMPTY_ARCHIVE_BYTES = 300  # A command may add the file's name.


class Listing(NamedTuple):
    """A file that was named stays among the locations, even if it is gone."""

    locations: list[Location]  # Each file once, in path order.
    idle: list[Pattern]  # Those that gave no file.
    passed_over: list[Location]  # The files in the partitions of a folder that has CSV files of its own.


def files_of(patterns: Sequence[Pattern]) -> Listing:
    idle, passed_over = [], list[Location]()
    found: dict[str, Location] = {}
    for pattern in patterns:
        if pattern.glob is None:
            matches = [pattern.base]
        else:
            matches, below = (
                [pattern.base.child(path) for path in paths] for paths in matched_paths(pattern)
            )
            if below and all(map(_is_empty_part, matches, stamps_of(matches))):
                matches = below
            else:
                passed_over += below
        if not matches:
            idle.append(pattern)
        for location in matches:
            if found.setdefault(location.path, location) != location:
                raise OptionError(
                    f"two URLs are both {location.name} without their credentials and query, and a dataset "
                    "saves no more of a URL than that. Give one of them, or download the files."
                )
    passed_over = [location for location in passed_over if location.path not in found]
    return Listing([found[path] for path in sorted(found)], idle, passed_over)


def present_files(
    patterns: Sequence[Pattern], *, is_build: bool
) -> list[tuple[Location, Stamp | CsvIndexError]]:
    """In a build, a named file that is missing is a mistake. Later it is a file that was removed."""
    locations, idle, passed_over = files_of(patterns)
    named = {pattern.base.path for pattern in patterns if pattern.glob is None}
    files, gone = list[tuple[Location, Stamp | CsvIndexError]](), []
    for location, stamp in zip(locations, stamps_of(locations), strict=True):
        if isinstance(stamp, MissingFileError) and location.path in named and not is_build:
            gone.append(location.name)
        elif (codec := location.path.rpartition(".")[2].lower()) in UNSIGNED_CODECS:
            fault = f"{location.name} is compressed with {codec}, which cannot be read. Unpack it first."
            files.append((location, CsvFormatError(fault)))
        elif location.path in named or not _is_empty_part(location, stamp):
            files.append((location, stamp))
    if not files:
        wanted = _some(list(map(str, patterns)))
        raise MissingFileError(
            f"there is no CSV file in {wanted}. Check the paths; a folder gives only its .csv, .tsv, .tab "
            "and .psv files, and a glob gives any."
        )
    if idle and is_build:
        warn(f"there is no CSV file in {_some(list(map(str, idle)))}. Check that path.")
    if passed_over:
        warn(
            "a folder with CSV files of its own is not searched through its name=value subfolders, so these "
            f"are left out: {_some(sorted(location.name for location in passed_over))}. Move the folder's "
            "own files away, or say which files you mean with a glob."
        )
    if gone:
        warn(f"left out of the dataset, as no longer there: {_some(gone)}. Build it again with the rest.")
    return files


def _is_empty_part(location: Location, stamp: Stamp | CsvIndexError) -> bool:
    """Spark and Hive write such a file, plain or compressed, for a task that had no rows."""
    if not isinstance(stamp, Stamp) or stamp.size > _MAX_EMPTY_ARCHIVE_BYTES:
        return False
    if not stamp.size:
        return True
    if stamp.size <= _MAX_BARE_ARCHIVE_BYTES or location.path.lower().endswith(SUFFIXES):
        with contextlib.suppress(CsvIndexError), location.open() as source:
            text = source.read(0, _MAX_BLANK_BYTES + 1)
            return len(text) <= _MAX_BLANK_BYTES and not text.removeprefix(codecs.BOM_UTF8).strip(b"\r\n")
    return False


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _NUM_NAMED:,} more" if len(names) > _NUM_NAMED else ""
    return ", ".join(names[:_NUM_NAMED]) + more
