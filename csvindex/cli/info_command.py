"""`csvindex info`."""

import argparse
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from csvindex.cli.messages import size_text
from csvindex.cli.opening import ask, options_of
from csvindex.cli.request import READ_OPTIONS, given, head_for, names_many_files
from csvindex.cli.saved import difference, saved_beside
from csvindex.dialect.detect import NO_DELIMITER
from csvindex.dialect.options import Dialect
from csvindex.errors import CorruptIndexError, StaleIndexError, message_of
from csvindex.gpu.device import describe_device
from csvindex.index.api import Index, commonest_keys
from csvindex.index.bulk_keys import decoded_keys
from csvindex.native.primitives import Int64s
from csvindex.rows.terminal import printable
from csvindex.snapshot.saving import open_snapshot
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.location import Location

_NUM_TOP_KEYS = 10

Lines = Iterator[tuple[str, str]]


def run(args: argparse.Namespace) -> bool:
    lines = list(_many_files(args) if names_many_files(args.file) else _one_file(args))
    lines.append(("GPU", describe_device()))
    last_label = ""
    for label, text in lines:
        print(f"{'' if label == last_label else label:15}{printable(text)}")
        last_label = label
    return True


class _Saved(NamedTuple):
    kind: str
    text: str
    snapshot: Snapshot | None  # None if it is stale or damaged.


def _one_file(args: argparse.Namespace) -> Lines:
    location, options = Location.of(args.file), given(args, READ_OPTIONS)
    head = head_for(location, options, args.column)
    dialect, of_index = head.dialect, list[tuple[str, str]]()
    if args.column is not None:
        dialect, of_index = ask(args, lambda index: (index.dialect, list(_index(index))))
    kinds = {args.index: "index"} if args.index else saved_beside(location)
    saved = [_saved(path, kind, location) for path, kind in kinds.items()]
    if args.column is None:  # A build may have found, far down the file, that its quotes are text.
        alike = (one.snapshot for one in saved if one.snapshot and not difference(one.snapshot, options, {}))
        dialect = next((snapshot.file_format.head.dialect for snapshot in alike), dialect)
    with location.open_stored() as source:
        yield "file", f"{location.name} ({size_text(source.size)})"
    yield from _dialect(dialect)
    yield from _columns(head.columns)
    yield from of_index
    for kind, label in (("index", "saved indexes"), ("table", "saved tables")):
        yield from ((label, text) for text in [one.text for one in saved if one.kind == kind] or ["none"])


def _many_files(args: argparse.Namespace) -> Lines:
    from csvindex.cli.folder_files import FolderFiles
    from csvindex.cli.many_files import opened_dataset
    from csvindex.dataset.api import view_of
    from csvindex.dataset.ranges import commonest, key_counts

    options = given(args, READ_OPTIONS)
    heads, combined = FolderFiles(args.file).heads(lambda location: head_for(location, options, args.column))
    yield "files", f"{len(heads):,} in {args.file}"
    forms = [dict(_dialect(dialect)) for dialect in dict.fromkeys(head.dialect for head in heads)]
    for label in forms[0]:
        yield label, " or ".join(dict.fromkeys(form[label] for form in forms))
    yield from _columns(combined.names)
    if args.column is not None:
        with opened_dataset(args) as dataset:
            view = view_of(dataset)
            keys, counts = key_counts(view)
        yield "rows", f"{int(counts.sum()):,}"
        yield "keys", f"{len(counts):,}"
        keys, counts = commonest(keys, counts, _NUM_TOP_KEYS)
        yield from _top_keys(decoded_keys(view.manifest.keys, keys), counts)


def _columns(names: Sequence[str]) -> Lines:
    return (("columns", f"{position}  {name!r}"[:200]) for position, name in enumerate(names))


def _dialect(dialect: Dialect) -> Lines:
    delimiter = "none (one column)" if dialect.delimiter == NO_DELIMITER else repr(dialect.delimiter)
    yield "delimiter", delimiter + " and a space" * dialect.space_after_delimiter
    for name in ("quote", "escape", "comment"):
        yield name, repr(mark) if (mark := getattr(dialect, name)) else "none"
    yield "encoding", dialect.encoding
    yield "header", f"on line {dialect.skip_rows + 1}" if dialect.header else "none"


def _index(index: Index) -> Lines:
    stats = index.stats()
    yield "rows", f"{stats.rows:,}" + f" ({stats.bad_rows:,} more have no usable key)" * bool(stats.bad_rows)
    if stats.doubtful_rows:
        yield "rows", f"{stats.doubtful_rows:,} in doubt"
    yield "keys", f"{stats.keys:,}"
    yield (
        "index size",
        f"{size_text(stats.total_bytes)}, {stats.total_bytes / max(1, stats.rows):.2f} bytes a row",
    )
    yield "index size", f"lists {size_text(stats.list_bytes)}, keys {size_text(stats.key_bytes)}"
    yield from _top_keys(*commonest_keys(index, _NUM_TOP_KEYS))


def _top_keys(keys: NDArray[Any], counts: Int64s) -> Lines:
    for key, count in zip(keys.tolist(), counts.tolist(), strict=True):
        yield "top keys", f"{count:<11,} {key!r:.100}"


def _saved(path: str, kind: str, location: Location) -> _Saved:
    from csvindex.table.view import RESTORERS

    try:
        snapshot = open_snapshot(path, kind, location, RESTORERS)
        with location.open(snapshot.fingerprint) as source:
            snapshot.fingerprint.check(source)
            source.take_in_appended()
    except StaleIndexError:
        return _Saved(kind, f"{path}: stale", None)
    except CorruptIndexError as error:
        return _Saved(kind, message_of(error).for_command, None)
    state = "current" if source.size == snapshot.fingerprint.size else "rows were appended since"
    if kind == "index":
        content = "{key_type} keys, {match}".format(**options_of(snapshot))
    else:
        positions = dict.fromkeys(column for structure in snapshot.structures for column in structure.columns)
        content = "of " + " ".join(repr(snapshot.file_format.head.columns[column]) for column in positions)
    return _Saved(kind, f"{path}: {size_text(os.path.getsize(path))}, {content}, {state}", snapshot)
