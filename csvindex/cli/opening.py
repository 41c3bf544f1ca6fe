"""The index that answers a command: a saved one if it fits and is sound, otherwise a new one."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

from csvindex.cli.messages import say
from csvindex.cli.request import (
    INDEX_OPTIONS,
    READ_OPTIONS,
    column_among,
    given,
    head_for,
    limit_of,
    positions_of,
    running,
)
from csvindex.cli.saved import (
    announce_rebuilding,
    brought_up_to_date,
    difference,
    recall_warnings,
    serves_another_file,
    try_to_save,
)
from csvindex.dialect.names import field_names
from csvindex.errors import (
    ColumnNotFoundError,
    CorruptIndexError,
    StaleIndexError,
)
from csvindex.index.api import RESTORERS, Index, build_index
from csvindex.index.inverted import InvertedIndex
from csvindex.snapshot.refresh import SnapshotHolder
from csvindex.snapshot.saving import default_path, open_snapshot
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.location import Location
from csvindex.storage.container import NewerFormatError, OtherKindError

Answer = TypeVar("Answer")


def new_index(args: argparse.Namespace, **overrides: Any) -> Index:
    options = given(args, READ_OPTIONS + INDEX_OPTIONS) | overrides
    head = head_for(Location.of(args.file), {name: options.get(name) for name in READ_OPTIONS}, args.column)
    return build_index(args.file, column_among(head.columns, args.column), **running(args) | options)


def ask(
    args: argparse.Namespace, question: Callable[[Index], Answer], *, adopts_key_type: bool = False
) -> Answer:
    """Put `question` to the right index. It must print nothing, as damage shows only when a page is read."""
    path = args.index or _saved_beside(args)
    if path is None:
        return question(new_index(args))
    inherited: dict[str, Any] = {}
    try:
        snapshot = open_snapshot(path, "index", args.file, RESTORERS, memory_limit=limit_of(args))
        built_with = options_of(snapshot)
        if args.index:  # To name an index is to ask for its options.
            inherited = built_with
        elif adopts_key_type:
            inherited = {"key_type": built_with["key_type"]}
        inherited = inherited | given(args, READ_OPTIONS + INDEX_OPTIONS)
        if how := _difference(args, snapshot, inherited):
            say(f"{path} is not used: it was built " + how + f". Indexing {args.file} anew.")
            return question(new_index(args))
        current = brought_up_to_date(snapshot, "index", path)
        recall_warnings(snapshot)
        return question(Index(SnapshotHolder(current)))
    except (NewerFormatError, OtherKindError):  # These files are sound, and a rebuild would destroy them.
        raise
    except (StaleIndexError, CorruptIndexError) as error:
        announce_rebuilding("index", path, error)
    if inherited.get("key_type") == "text":  # Naming it would silence the warnings about text order.
        inherited["key_type"] = args.key_type
    index = new_index(args, **inherited)
    if not serves_another_file(path, "index", RESTORERS, args.file, limit_of(args)):
        try_to_save(index._holder.snapshot, "index", path)
    return question(index)


def _saved_beside(args: argparse.Namespace) -> str | None:
    location = Location.of(args.file)
    if location.is_remote:
        return None
    names = head_for(location, given(args, READ_OPTIONS), args.column).columns
    distinct = field_names(names, 0)
    path = default_path(
        location, [distinct[position] for position in positions_of(names, args.column, location.name)]
    )
    return str(path) if path.exists() else None


def options_of(snapshot: Snapshot) -> dict[str, Any]:
    (inverted,) = snapshot.structures
    assert isinstance(inverted, InvertedIndex)
    spec = inverted.spec
    key_type = spec.keys.types if len(set(spec.keys.types)) > 1 else spec.keys.types[0]
    shape = {
        "key_type": key_type,
        "match": spec.keys.match,
        "layout": spec.layout,
        "threshold": spec.threshold,
    }
    return shape | dataclasses.asdict(snapshot.file_format.options)


def _difference(args: argparse.Namespace, snapshot: Snapshot, asked: dict[str, Any]) -> str | None:
    try:
        positions = positions_of(snapshot.file_format.head.columns, args.column, args.file)
    except ColumnNotFoundError:
        positions = ()
    if positions != snapshot.structures[0].columns:
        return "on another column"
    return difference(snapshot, asked, options_of(snapshot))
