"""The indexes and tables saved beside a file: finding them, judging them and keeping them current."""

import dataclasses
import os
import re
from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from csvindex.dialect.options import ReadOptions
from csvindex.errors import (
    CorruptIndexError,
    CsvFormatError,
    CsvIndexError,
    StaleIndexError,
    message_of,
    option,
    warn,
)
from csvindex.index.inverted import InvertedIndex, restore_index
from csvindex.records import record
from csvindex.schema.findings import Sign
from csvindex.snapshot.refresh import refreshed
from csvindex.snapshot.saving import flattened, open_snapshot, save_snapshot
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import AccessStructure, Restorer
from csvindex.source.location import Location, on_disk
from csvindex.storage.container import SUFFIX, NewerFormatError, OtherKindError
from csvindex.storage.names import short_stem

if TYPE_CHECKING:
    from csvindex.snapshot.stored_column import StoredColumn

Say = Callable[[str], object]


def _restore_column(*arguments: Any) -> AccessStructure:
    from csvindex.snapshot.stored_column import restore_column  # Only a table waits for the schemes.

    return restore_column(*arguments)


RESTORERS: dict[str, Restorer] = {"index": restore_index, "column": _restore_column}  # type: ignore[dict-item]


class SavedFile(NamedTuple):
    path: str
    kind: str  # "index" or "table".


def only_index(snapshot: Snapshot) -> InvertedIndex:
    (inverted,) = snapshot.structures
    assert isinstance(inverted, InvertedIndex)
    return inverted


def saved_names(folder: str) -> list[str]:
    """The names of the saved files in a folder, in order."""
    try:
        return sorted(name for name in os.listdir(folder) if name.endswith(SUFFIX))
    except OSError:
        return []


def saved_beside(location: Location, names_in: Callable[[str], list[str]] = saved_names) -> list[SavedFile]:
    """The saved files that are named as this file's."""
    if location.is_remote:
        return []
    folder, name = os.path.split(stand_in := location.stand_in)
    if not (names := names_in(folder)):
        return []
    stem, shown_folder = short_stem(name), os.path.dirname(location.name)
    if os.path.abspath(location.name) != os.path.normpath(stand_in):  # As when the working folder changed.
        shown_folder = folder
    found = [
        SavedFile(os.path.join(shown_folder, other), "table" if match[1] else "index")
        for other in names[bisect_left(names, f"{stem}.") : bisect_left(names, f"{stem}/")]
        if (match := re.fullmatch(rf"[\w+-]+(\.table)?{re.escape(SUFFIX)}", other[len(stem) + 1 :]))
    ]
    return [saved for saved in found if stem == name or _was_saved_for(name, saved)]


def _was_saved_for(name: str, saved: SavedFile) -> bool:
    """Long file names are cut, so only the saved file itself can tell two that start alike apart."""
    try:
        return os.path.basename(open_snapshot(*saved, None, RESTORERS).location.stand_in) == name
    except (CorruptIndexError, OSError):
        return True  # The caller reports the damage.


def difference(built_with: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """Words for the first of the wanted options that something was not built with."""
    for name, value in built_with.items():
        if wanted.get(name, value) != value:
            return "without " + option(name) if value is None else "with " + option(name, value)
    return None


def read_difference(snapshot: Snapshot, options: ReadOptions) -> str | None:
    """Options that change no answer count only if they were given."""
    built_with, wanted = dataclasses.asdict(snapshot.file_format.options), dataclasses.asdict(options)
    for name in ("on_bad_row", "max_row_bytes"):
        if wanted[name] == getattr(ReadOptions, name):
            del wanted[name]
    if {built_with["header"], wanted["header"]} == {None, True} and snapshot.file_format.head.dialect.header:
        del wanted["header"]  # Release 0.1.0 recorded True where it was left out.
    return difference(built_with, wanted)


def recall_doubts(snapshot: Snapshot) -> None:
    """Repeat the warnings of its build, which someone else may have run."""
    if warning := snapshot.file_format.head.warning:
        warn(f"{snapshot.location.name}: " + warning + ".")
    warn_of_doubtful_rows(snapshot.location.name, snapshot.doubtful_rows, snapshot.file_format.options)


def warn_of_doubtful_rows(name: str, count: int, options: ReadOptions) -> None:
    if count and options.on_bad_row != "skip":
        warn(
            f"{name} has rows in doubt: {count:,}. To see the first, pass "
            + option("on_bad_row", "strict")
            + "."
        )


def under_policy(snapshot: Snapshot, on_bad_row: str) -> Snapshot:
    """A query treats bad rows as it was told to, whatever the build of a saved file was told."""
    options = dataclasses.replace(snapshot.file_format.options, on_bad_row=on_bad_row)
    return dataclasses.replace(
        snapshot, file_format=dataclasses.replace(snapshot.file_format, options=options)
    )


def recall_bad_rows(used: "InvertedIndex | StoredColumn", asked: Snapshot) -> None:
    if asked.file_format.options.on_bad_row != "warn":
        return
    if isinstance(used, InvertedIndex):
        if used.num_bad_rows:
            warn(f"the index leaves out rows without a usable key: {used.num_bad_rows:,}")
    elif (type_name := used.cell_type.declared) and used.findings.signs & Sign.UNREADABLE:
        warn(f"{used.file_format.column(used.columns[0])} has nulls for cells that are no {type_name}.")


@record()
class Keeper:
    """It opens saved files, and tells `say` what it does about those that cannot answer as they are."""

    say: Say
    mends: bool  # Whether it may write: to rebuild a stale or damaged file, or to save one that has grown.
    threads: int | None = None
    progress: bool = False
    memory_limit: int | None = None

    def open(self, saved: SavedFile, location: Location | None) -> Snapshot:
        return open_snapshot(*saved, location, RESTORERS, memory_limit=self.memory_limit)

    def usable(
        self, saved: SavedFile, location: Location, options: ReadOptions, helps: Callable[[Snapshot], object]
    ) -> Snapshot | None:
        """The snapshot as it was saved, if it helps and was built with these options."""
        try:
            snapshot = self.open(saved, location)
        except OtherKindError:
            return None
        except NewerFormatError:
            raise
        except (CorruptIndexError, OSError) as error:  # It cannot be rebuilt, as its options are unknown.
            self.say(f"{saved.path} is not used: " + message_of(error))
            return None
        if not helps(snapshot):
            return None
        if how := read_difference(snapshot, options):
            self.say(f"{saved.path} is not used: it was built " + how + ".")
            return None
        return snapshot

    def current(self, saved: SavedFile, old: Snapshot, *, verifies: bool) -> Snapshot | None:
        """The snapshot for the file as it is now. `verifies` checks all its pages at once."""
        try:
            return self._current(saved, old, verifies=verifies)
        except CsvFormatError as error:  # New rows may break its own types or limits, and yet suit a query.
            self.say(f"{saved.path} is not used: " + _cause(error))
            return None

    def _current(self, saved: SavedFile, old: Snapshot, *, verifies: bool) -> Snapshot | None:
        try:
            if verifies:
                flattened(old)
            return self.refreshed(saved, old)
        except (StaleIndexError, CorruptIndexError) as error:
            if not self.mends:
                self.say(f"{saved.path} is not used: " + _cause(error))
                return None
            self.announce_rebuilding(saved, error)
        from csvindex.snapshot.passes import built

        specs = [structure.spec for structure in old.structures]
        new = built(
            old.location, old.file_format.options, specs, self.threads, self.progress, self.memory_limit
        )
        self.replace(saved, new)
        return new

    def refreshed(self, saved: SavedFile, old: Snapshot) -> Snapshot:
        version = old.fingerprint.version
        new = refreshed(dataclasses.replace(old, threads=self.threads or old.threads), verify=False)
        num_appended = new.fingerprint.size - old.fingerprint.size
        num_read = num_appended or (old.fingerprint.size if new.fingerprint.version != version else 0)
        # Text that waits for a quote to close is read again by each run, which can then warn of it.
        is_waiting = new.resume < new.fingerprint.size and not new.has_last_row
        was_converted = any(isinstance(one, InvertedIndex) and one.was_converted for one in old.structures)
        is_worth_it = num_read > os.path.getsize(saved.path) or was_converted or old.outdated_from == 0
        if self.mends and is_worth_it and not is_waiting:
            self._try_to_save(saved, new)  # Saving costs less than reading those bytes on each run.
        return new

    def announce_rebuilding(self, saved: SavedFile, error: CsvIndexError) -> None:
        state = "stale" if isinstance(error, StaleIndexError) else "damaged"
        self.say(f"rebuilding the {state} {saved.kind} {saved.path}: {_cause(error)}")

    def replace(self, saved: SavedFile, new: Snapshot) -> None:
        """Save over it, unless it is the sound index of another file."""
        try:
            is_own = _is_one_file(self.open(saved, None).location, new.location)
        except (CorruptIndexError, OSError):
            is_own = True
        if is_own:
            self._try_to_save(saved, new)

    def _try_to_save(self, saved: SavedFile, snapshot: Snapshot) -> None:
        try:
            save_snapshot(snapshot, saved.kind, saved.path)
        except OSError as error:
            self.say(f"warning: the {saved.kind} was not saved: " + message_of(error))


def _is_one_file(one: Location, other: Location) -> bool:
    files = on_disk(one.path), on_disk(other.path)
    return os.path.samefile(*files) and one.path.removeprefix(files[0]) == other.path.removeprefix(files[1])


def _cause(error: CsvIndexError) -> str:
    """The message without its last sentence, which is a remedy."""
    return message_of(error).for_command.rpartition(". ")[0] + "."


def state_of(saved: SavedFile, location: Location) -> tuple[Snapshot | None, str]:
    """The snapshot if it is sound, and words for its state. Nothing is refreshed."""
    try:
        snapshot = open_snapshot(*saved, location, RESTORERS)
        with location.open(snapshot.fingerprint) as source:
            snapshot.fingerprint.check(source)
            source.take_in_appended()
    except StaleIndexError:
        return None, "stale"
    except CorruptIndexError as error:
        return None, message_of(error).for_command
    return snapshot, "current" if source.size == snapshot.fingerprint.size else "rows were appended since"
