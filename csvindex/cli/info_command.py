"""`csvindex info`."""

import argparse
import contextlib
import os
from collections.abc import Iterator

from csvindex.cli.messages import size_text, with_users_names
from csvindex.cli.opening import ask, options_of
from csvindex.cli.request import READ_OPTIONS, given, head_for
from csvindex.dialect.detect import NO_DELIMITER
from csvindex.dialect.options import Dialect
from csvindex.errors import CorruptIndexError, StaleIndexError
from csvindex.gpu.device import describe_device
from csvindex.index.api import RESTORERS, Index, commonest_keys
from csvindex.rows.terminal import printable
from csvindex.snapshot.saving import open_snapshot
from csvindex.source.location import Location
from csvindex.storage.container import SUFFIX

_NUM_TOP_KEYS = 10

Lines = Iterator[tuple[str, str]]


def run(args: argparse.Namespace) -> bool:
    location = Location.of(args.file)
    head = head_for(location, given(args, READ_OPTIONS), args.column)
    with location.open_stored() as source:
        lines = [("file", f"{location.name} ({size_text(source.size)})"), *_dialect(head.dialect)]
    lines += [("columns", f"{position}  {name!r}"[:200]) for position, name in enumerate(head.columns)]
    if args.column is not None:
        lines += ask(args, lambda index: list(_index(index)))
    saved = [args.index] if args.index else [] if location.is_remote else _saved_beside(location)
    lines += [("saved indexes", _saved(path, location)) for path in saved] or [("saved indexes", "none")]
    lines.append(("GPU", describe_device()))
    last_label = ""
    for label, text in lines:
        print(f"{'' if label == last_label else label:15}{printable(with_users_names(text))}")
        last_label = label
    return True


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
    keys, counts = commonest_keys(index, _NUM_TOP_KEYS)
    for key, count in zip(keys.tolist(), counts.tolist(), strict=True):
        yield "top keys", f"{count:<11,} {key!r:.100}"


def _saved_beside(location: Location) -> list[str]:
    folder, name = os.path.split(location.path)
    with contextlib.suppress(OSError):
        found = (entry for entry in os.listdir(folder) if entry.endswith(SUFFIX))
        own = (entry for entry in found if entry.removesuffix(SUFFIX).rpartition(".")[0] == name)
        return [os.path.join(os.path.dirname(location.name), entry) for entry in sorted(own)]
    return []


def _saved(path: str, location: Location) -> str:
    try:
        snapshot = open_snapshot(path, "index", location, RESTORERS)
        with location.open(snapshot.fingerprint) as source:
            snapshot.fingerprint.check(source)
            source.take_in_appended()
    except StaleIndexError:
        return f"{path}: stale"
    except CorruptIndexError as error:
        return str(error)
    options = options_of(snapshot)
    state = "current" if source.size == snapshot.fingerprint.size else "rows were appended since"
    return (
        f"{path}: {size_text(os.path.getsize(path))}, {options['key_type']} keys, {options['match']}, {state}"
    )
