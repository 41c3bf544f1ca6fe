"""The indexes and tables saved beside a file: finding them, judging them and keeping them current."""

import dataclasses
import os
import re
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

from csvindex.cli.messages import recall_doubts, say
from csvindex.cli.request import READ_OPTIONS
from csvindex.dialect.options import read_options
from csvindex.errors import CorruptIndexError, CsvIndexError, StaleIndexError, message_of, option
from csvindex.index.inverted import InvertedIndex
from csvindex.snapshot.refresh import refreshed
from csvindex.snapshot.saving import open_snapshot, save_snapshot
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.location import Location
from csvindex.storage.container import SUFFIX
from csvindex.storage.names import short_stem

_CHANGE_NO_ANSWER = {"layout", "threshold", "on_bad_row", "max_row_bytes"}


def saved_names(folder: str) -> list[str]:
    """The names of the saved files in a folder, in order."""
    try:
        return sorted(name for name in os.listdir(folder) if name.endswith(SUFFIX))
    except OSError:
        return []


def saved_beside(location: Location, names_in: Callable[[str], list[str]] = saved_names) -> dict[str, str]:
    """The kind, "index" or "table", of each path that is named as one of this file's."""
    if location.is_remote:
        return {}
    folder, name = os.path.split(location.path)
    stem = short_stem(name)
    pattern = re.compile(rf"{re.escape(stem)}\.[\w+-]+(\.table)?{re.escape(SUFFIX)}")
    names = names_in(folder)
    matches = filter(
        None, map(pattern.fullmatch, names[bisect_left(names, f"{stem}.") : bisect_left(names, f"{stem}/")])
    )
    kinds = {
        os.path.join(os.path.dirname(location.name), found[0]): "table" if found[1] else "index"
        for found in matches
    }
    return {path: kind for path, kind in kinds.items() if stem == name or _was_saved_for(name, path, kind)}


def _was_saved_for(name: str, path: str, kind: str) -> bool:
    """Long file names are cut, so only the saved file itself can tell two that start alike apart."""
    from csvindex.table.view import RESTORERS

    try:
        return os.path.basename(open_snapshot(path, kind, None, RESTORERS).location.path) == name
    except (CorruptIndexError, OSError):
        return True  # The caller reports the damage.


def difference(snapshot: Snapshot, asked: dict[str, Any], shape: dict[str, Any]) -> str | None:
    """Words for how the snapshot was built, if not as `asked`. `shape` has its options for the keys."""
    checked = read_options(**{name: asked.get(name) for name in READ_OPTIONS})
    wanted = {"key_type": "text", "match": "trimmed"} | asked | dataclasses.asdict(checked)
    if isinstance(wanted["key_type"], tuple) and len(set(wanted["key_type"])) == 1:
        wanted["key_type"] = wanted["key_type"][0]
    built_with = shape | dataclasses.asdict(snapshot.file_format.options)
    if {built_with["header"], wanted["header"]} == {None, True} and snapshot.file_format.head.dialect.header:
        del built_with["header"]  # Release 0.1.0 recorded True where it was left out.
    for name, value in built_with.items():
        if (name in asked or name not in _CHANGE_NO_ANSWER) and wanted[name] != value:
            return "without " + option(name) if value is None else "with " + option(name, value)
    return None


def brought_up_to_date(saved: Snapshot, kind: str, path: str) -> Snapshot:
    version = saved.fingerprint.version
    current = refreshed(saved, verify=False)
    num_appended = current.fingerprint.size - saved.fingerprint.size
    num_read = num_appended or (saved.fingerprint.size if current.fingerprint.version != version else 0)
    # Text that waits for a quote to close is read again by each run, which can then warn of it.
    is_waiting = current.resume < current.fingerprint.size and not current.has_last_row
    was_converted = any(isinstance(one, InvertedIndex) and one.was_converted for one in saved.structures)
    if (num_read > os.path.getsize(path) or was_converted or saved.outdated_from == 0) and not is_waiting:
        try_to_save(current, kind, path)  # Saving costs less than reading those bytes on each run.
    return current


def recall_warnings(saved: Snapshot) -> None:
    """Repeat the warnings of its build, which someone else may have run."""
    if saved.outdated_from == 0:  # It has just been built again, with warnings of its own.
        return
    on_bad_row = saved.file_format.options.on_bad_row
    for structure in saved.structures:
        if isinstance(structure, InvertedIndex) and structure.num_bad_rows and on_bad_row == "warn":
            say(f"warning: the index leaves out rows without a usable key: {structure.num_bad_rows:,}")
    if warning := saved.file_format.head.warning:
        say(f"warning: {saved.location.name}: " + warning + ".")
    if on_bad_row != "skip":
        recall_doubts(saved.location.name, saved.doubtful_rows)


def announce_rebuilding(kind: str, path: str, error: CsvIndexError) -> None:
    state = "stale" if isinstance(error, StaleIndexError) else "damaged"
    say(f"rebuilding the {state} {kind} {path}: {message_of(error).for_command.rpartition('. ')[0]}.")


def serves_another_file(path: str, kind: str, restorers: Any, file: str, memory_limit: int | None) -> bool:
    try:
        own_file = open_snapshot(path, kind, None, restorers, memory_limit=memory_limit).location.path
        return not os.path.samefile(own_file, os.path.expanduser(file))
    except (CorruptIndexError, OSError):
        return False


def try_to_save(snapshot: Snapshot, kind: str, path: str) -> None:
    try:
        save_snapshot(snapshot, kind, path)
    except OSError as error:
        say(f"warning: the {kind} was not saved: " + message_of(error))
