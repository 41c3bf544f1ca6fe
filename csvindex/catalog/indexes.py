"""The index of one column that answers for a file: a saved one if it fits and is sound, or a new one."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any, TypeVar

from csvindex.catalog.saved import (
    Keeper,
    SavedFile,
    difference,
    only_index,
    read_difference,
    recall_bad_rows,
    recall_doubts,
)
from csvindex.dialect.names import Column, field_names, resolve_column
from csvindex.dialect.options import read_options
from csvindex.errors import ColumnNotFoundError, CorruptIndexError, StaleIndexError, held_warnings, warn
from csvindex.index.api import Index, build_index
from csvindex.records import record
from csvindex.snapshot.refresh import SnapshotHolder
from csvindex.snapshot.saving import default_path
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.base import SeekingFault
from csvindex.source.location import Location
from csvindex.storage.container import NewerFormatError, OtherKindError

Answer = TypeVar("Answer")
Columns = Column | tuple[Column, ...]


@record()
class WantedIndex:
    location: Location
    header_under: Callable[[dict[str, Any]], tuple[str, ...]]  # The file's names under these read options.
    column_among: Callable[[tuple[str, ...]], Columns]
    reading: dict[str, Any]  # The read options that were given.
    shape: dict[str, Any]  # Those of `key_type`, `match`, `layout` and `threshold` that were given.
    keeper: Keeper

    def built(self, **overrides: Any) -> Index:
        keeper, column = self.keeper, self.column_among(self.header_under(self.reading))
        running = {
            "threads": keeper.threads,
            "progress": keeper.progress,
            "memory_limit": keeper.memory_limit,
        }
        options: dict[str, Any] = running | self.reading | self.shape | overrides
        try:
            with held_warnings() as warnings:
                return build_index(self.location, column, **options)  # type: ignore[arg-type]
        finally:  # The command asks such an index only about its keys.
            for warning in (one for one in warnings if not isinstance(one, SeekingFault)):
                warn(warning)

    def ask(
        self, question: Callable[[Index], Answer], path: str | None, *, adopts_key_type: bool = False
    ) -> Answer:
        answer = self.ask_saved(question, path, adopts_key_type=adopts_key_type)
        return question(self.built()) if answer is None else answer

    def ask_saved(
        self, question: Callable[[Index], Answer], path: str | None, *, adopts_key_type: bool = False
    ) -> Answer | None:
        """None if no saved index fits. `question` may be asked twice, as only reading a page shows damage.

        To name an index by its `path` is to ask for its options, apart from those that were given.
        """
        if (saved := SavedFile(path, "index") if path else self._saved_beside()) is None:
            return None
        wanted = self
        try:
            snapshot = self.keeper.open(saved, self.location)
            shape = shape_of(snapshot)
            if path:
                reading = dataclasses.asdict(snapshot.file_format.options) | self.reading
                wanted = dataclasses.replace(self, reading=reading, shape=shape | self.shape)
            elif adopts_key_type:
                wanted = dataclasses.replace(self, shape={"key_type": shape["key_type"]} | self.shape)
            if how := wanted._difference(snapshot):
                self.keeper.say(f"{saved.path} is not used: it was built " + how + ".")
                return None
            current = self.keeper.refreshed(saved, snapshot)
            if snapshot.outdated_from != 0:  # Otherwise it was just built again, with warnings of its own.
                recall_bad_rows(only_index(snapshot), snapshot)
                recall_doubts(snapshot)
            return question(Index(SnapshotHolder(current)))
        except (NewerFormatError, OtherKindError):  # These files are sound, and a rebuild would destroy them.
            raise
        except (StaleIndexError, CorruptIndexError) as error:
            self.keeper.announce_rebuilding(saved, error)
        is_text = wanted.shape.get("key_type") == "text"  # Naming it would silence the warnings about order.
        index = wanted.built(key_type=self.shape.get("key_type")) if is_text else wanted.built()
        self.keeper.replace(saved, index._holder.snapshot)
        return question(index)

    def _positions(self, names: tuple[str, ...]) -> tuple[int, ...]:
        key = self.column_among(names)
        return tuple(
            resolve_column(names, one, self.location.name)
            for one in (key if isinstance(key, tuple) else [key])
        )

    def _saved_beside(self) -> SavedFile | None:
        if self.location.is_remote:
            return None
        names = self.header_under(self.reading)
        distinct = field_names(names, 0)
        path = default_path(self.location.absolute(), [distinct[at] for at in self._positions(names)])
        return SavedFile(path, "index") if os.path.exists(path) else None

    def _difference(self, snapshot: Snapshot) -> str | None:
        try:
            positions = self._positions(snapshot.file_format.head.columns)
        except ColumnNotFoundError:
            positions = ()
        if positions != snapshot.structures[0].columns:
            return "on another column"
        shape = {"key_type": "text", "match": "trimmed"} | self.shape
        if isinstance(shape["key_type"], tuple) and len(set(shape["key_type"])) == 1:
            shape["key_type"] = shape["key_type"][0]
        return difference(shape_of(snapshot), shape) or read_difference(
            snapshot, read_options(**self.reading)
        )


def shape_of(snapshot: Snapshot) -> dict[str, Any]:
    """The options of `build_index` that gave a saved index its keys and lists."""
    spec = only_index(snapshot).spec
    key_type = spec.keys.types if len(set(spec.keys.types)) > 1 else spec.keys.types[0]
    return {
        "key_type": key_type,
        "match": spec.keys.match,
        "layout": spec.layout,
        "threshold": spec.threshold,
    }
