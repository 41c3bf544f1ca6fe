"""The index that answers a command: a saved one if it fits and is sound, otherwise a new one."""

import argparse
import dataclasses
import os
from collections.abc import Callable
from typing import Any, TypeVar

from csvindex.cli.messages import flag, recall_doubts, say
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
from csvindex.dialect.names import field_names
from csvindex.dialect.options import read_options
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

_CHANGE_NO_ANSWER = {"layout", "threshold", "on_bad_row", "max_row_bytes"}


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
        if difference := _difference(args, snapshot, inherited):
            say(f"{path} is not used: it was built {difference}. Indexing {args.file} anew.")
            return question(new_index(args))
        return question(_brought_up_to_date(snapshot, path))
    except (NewerFormatError, OtherKindError):  # Sound files, which a rebuild would destroy.
        raise
    except (StaleIndexError, CorruptIndexError) as error:
        kind = "stale" if isinstance(error, StaleIndexError) else "damaged"
        say(f"rebuilding the {kind} index {path}: {str(error).rpartition('. ')[0]}.")
    if inherited.get("key_type") == "text":  # To pass it on would say that text order is meant.
        inherited["key_type"] = args.key_type
    index = new_index(args, **inherited)
    if not _serves_another_file(path, args.file, limit_of(args)):
        _try_to_save(index, path)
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
    checked = read_options(**{name: asked.get(name) for name in READ_OPTIONS})
    wanted = {"key_type": "text", "match": "trimmed"} | asked | dataclasses.asdict(checked)
    if isinstance(wanted["key_type"], tuple) and len(set(wanted["key_type"])) == 1:
        wanted["key_type"] = wanted["key_type"][0]
    built_with = options_of(snapshot)
    if {built_with["header"], wanted["header"]} == {None, True} and snapshot.file_format.head.dialect.header:
        del built_with["header"]  # Release 0.1.0 recorded True where it was left out.
    for name, value in built_with.items():
        if (name in asked or name not in _CHANGE_NO_ANSWER) and wanted[name] != value:
            return f"without {flag(name)}" if value is None else f"with {name}={value!r}"
    return None


def _brought_up_to_date(saved: Snapshot, path: str) -> Index:
    version = saved.fingerprint.version
    holder = SnapshotHolder(saved)
    current = holder.refresh(verify=False)[1]
    index = Index(holder)
    num_appended = current.fingerprint.size - saved.fingerprint.size
    num_read = num_appended or (saved.fingerprint.size if current.fingerprint.version != version else 0)
    # Text that waits for a quote to close is read again by each run, which can then warn of it.
    is_waiting = current.resume < current.fingerprint.size and not current.has_last_row
    (inverted,) = saved.structures
    assert isinstance(inverted, InvertedIndex)
    if (num_read > os.path.getsize(path) or inverted.was_converted) and not is_waiting:
        _try_to_save(index, path)  # That costs less than the next run would.
    if inverted.num_bad_rows and saved.file_format.options.on_bad_row == "warn":
        say(f"warning: the index leaves out rows without a usable key: {inverted.num_bad_rows:,}")
    if warning := saved.file_format.head.warning:
        say(f"warning: {saved.location.name}: {warning}.")
    if saved.file_format.options.on_bad_row != "skip":
        recall_doubts(saved.location.name, saved.doubtful_rows)
    return index


def _serves_another_file(path: str, file: str, memory_limit: int | None) -> bool:
    try:
        own_file = open_snapshot(path, "index", None, RESTORERS, memory_limit=memory_limit).location.path
        return not os.path.samefile(own_file, os.path.expanduser(file))
    except (CorruptIndexError, OSError):
        return False


def _try_to_save(index: Index, path: str) -> None:
    try:
        index.save(path)
    except OSError as error:
        say(f"warning: the index was not saved: {error}")
