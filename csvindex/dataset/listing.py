"""The files that hold a dataset's rows now."""

import contextlib
import zlib
from collections.abc import Sequence

from csvindex.dataset.patterns import Pattern, files_of
from csvindex.dataset.stamps import Stamp, stamps_of
from csvindex.errors import CsvIndexError, MissingFileError, warn
from csvindex.source.location import Location

_NUM_NAMED = 5
_EMPTY_GZIP_BYTES, _GZIP_WINDOW_BITS = 20, 31


def present_files(
    patterns: Sequence[Pattern], *, is_build: bool
) -> list[tuple[Location, Stamp | CsvIndexError]]:
    """In a build, a named file that is missing is a mistake. Later it is a file that was removed."""
    locations, idle = files_of(patterns)
    named = {pattern.base.path for pattern in patterns if pattern.glob is None}
    files, gone = [], []
    for location, stamp in zip(locations, stamps_of(locations), strict=True):
        if isinstance(stamp, MissingFileError) and location.path in named and not is_build:
            gone.append(location.name)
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
    if gone:
        warn(f"left out of the dataset, as no longer there: {_some(gone)}. Build it again with the rest.")
    return files


def _is_empty_part(location: Location, stamp: Stamp | CsvIndexError) -> bool:
    """Spark and Hive write such a file, plain or gzipped, for a task that had no rows."""
    if not isinstance(stamp, Stamp) or stamp.size not in (0, _EMPTY_GZIP_BYTES):
        return False
    if not stamp.size:
        return True
    with contextlib.suppress(CsvIndexError, zlib.error), location.open_stored() as source:
        return not zlib.decompress(source.read(0, _EMPTY_GZIP_BYTES), _GZIP_WINDOW_BITS)
    return False


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _NUM_NAMED:,} more" if len(names) > _NUM_NAMED else ""
    return ", ".join(names[:_NUM_NAMED]) + more
