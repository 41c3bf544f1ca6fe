"""`csvindex info`."""

import argparse
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from csvindex.catalog.files import Files, FileSet
from csvindex.catalog.indexes import shape_of
from csvindex.catalog.saved import SavedFile, read_difference, saved_beside, state_of
from csvindex.cli.messages import size_text
from csvindex.cli.request import (
    READ_OPTIONS,
    as_tuple,
    column_among,
    given,
    head_for,
    names_many_files,
    wanted_index,
)
from csvindex.dialect.detect import NO_DELIMITER
from csvindex.dialect.options import Dialect
from csvindex.gpu.device import describe_device
from csvindex.index.api import Index, commonest_keys
from csvindex.index.bulk_keys import decoded_keys
from csvindex.native.primitives import Int64s
from csvindex.query.first_types import first_types
from csvindex.rows.terminal import printable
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


def _one_file(args: argparse.Namespace) -> Lines:
    location, files = Location.of(args.file), _files(args)
    head, of_index = files.parts[0].head, list[tuple[str, str]]()
    assert head
    dialect = head.dialect
    if args.column is not None:
        dialect, of_index = wanted_index(args).ask(
            lambda index: (index.dialect, list(_index(index))), args.index
        )
    states = {
        one: state_of(one, location)
        for one in ([SavedFile(args.index, "index")] if args.index else saved_beside(location))
    }
    alike = [
        (one, state) for one, state in states.values() if one and not read_difference(one, files.options)
    ]
    current = [snapshot for snapshot, state in alike if state == "current"]
    if args.column is None and alike:  # A build may have found, far down the file, that its quotes are text.
        dialect = alike[0][0].file_format.head.dialect
    with location.open_stored() as source:
        yield "file", f"{location.name} ({size_text(source.size)})"
    yield from _dialect(dialect)
    yield from _columns(head.columns, files, current)
    yield from of_index or _rows(current[:1])
    for kind, label in (("index", "saved indexes"), ("table", "saved tables")):
        texts = [_saved_text(saved, *state) for saved, state in states.items() if saved.kind == kind]
        yield from ((label, text) for text in texts or ["none"])


def _many_files(args: argparse.Namespace) -> Lines:
    from csvindex.catalog.places import saved_datasets
    from csvindex.catalog.update import current_snapshots
    from csvindex.cli.many_files import opened_dataset
    from csvindex.dataset.api import view_of
    from csvindex.dataset.ranges import commonest, key_counts

    files = _files(args)
    yield "files", f"{len(files.parts):,} in {args.file}"
    forms = [
        dict(_dialect(dialect))
        for dialect in dict.fromkeys(part.head.dialect for part in files.parts if part.head)
    ]
    for label in forms[0]:
        yield label, " or ".join(dict.fromkeys(form[label] for form in forms))
    yield from _columns(files.header.names, files, [])
    if args.column is not None:
        with opened_dataset(args) as dataset:
            view = view_of(dataset)
            keys, counts = key_counts(view)
        yield "rows", f"{int(counts.sum()):,}"
        yield "keys", f"{len(counts):,}"
        keys, counts = commonest(keys, counts, _NUM_TOP_KEYS)
        yield from _top_keys(decoded_keys(view.manifest.keys, keys), counts)
    assert files.file_set
    saved = {manifest: current_snapshots(manifest) for manifest in saved_datasets(files.file_set.patterns)}
    knowing = (own for manifest, own in saved.items() if own and files.file_set.is_read_as(manifest))
    yield from _rows(next(knowing, ()) if args.column is None else ())
    for manifest, own in saved.items():
        keys_text = f"{' '.join(map(repr, manifest.recipe.spec.wanted))}, {len(manifest.entries):,} files"
        yield (
            "saved datasets",
            f"{manifest.folder.location.path}: of {keys_text}, {'current' if own else 'files changed since'}",
        )
    if not saved:
        yield "saved datasets", "none"


def _files(args: argparse.Namespace) -> Files:
    """COLUMN helps to find the header."""
    file_set = FileSet.of(args.file, None, given(args, READ_OPTIONS))
    if args.column is None:
        return file_set.listed()
    names = head_for(next(iter(file_set.locations())), given(args, READ_OPTIONS), args.column).columns
    return file_set.listed(as_tuple(column_among(names, args.column)))


def _rows(snapshots: Iterable[Snapshot]) -> Lines:
    if counts := [snapshot.num_rows + snapshot.has_last_row for snapshot in snapshots]:
        yield "rows", f"{sum(counts):,}"


def _columns(names: Sequence[str], files: Files, saved: Sequence[Snapshot]) -> Lines:
    yield from (("columns", f"{position}  {name!r}"[:200]) for position, name in enumerate(names))
    types = first_types(files, saved)
    for name in filter(types.__contains__, files.header.names):
        type_name, is_certain = types[name]
        yield "types", f"{name!r:.190}  {type_name}" + ", in the first rows" * (not is_certain)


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


def _saved_text(saved: SavedFile, snapshot: Snapshot | None, state: str) -> str:
    if snapshot is None:
        return state if saved.path in state else f"{saved.path}: {state}"
    if saved.kind == "index":
        content = "{key_type} keys, {match}".format(**shape_of(snapshot))
    else:
        positions = dict.fromkeys(column for structure in snapshot.structures for column in structure.columns)
        content = "of " + " ".join(repr(snapshot.file_format.head.columns[column]) for column in positions)
    return f"{saved.path}: {size_text(os.path.getsize(saved.path))}, {content}, {state}"
