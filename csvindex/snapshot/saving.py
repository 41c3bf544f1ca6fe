"""A snapshot as JSON and flat arrays: in a saved file, or in a pickle."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.options import Dialect, Head, read_options
from csvindex.errors import FileError, Message, MissingFileError, OptionError, either
from csvindex.native.threads import thread_count
from csvindex.snapshot.earlier_rules import READING_RULES, outdated_from, with_guess_reported
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import Restorer
from csvindex.source.fingerprint import Fingerprint
from csvindex.source.location import Location, PathLike, StorageOptions, local_path, on_disk
from csvindex.storage.container import SUFFIX, Part, fields_of, read_container, write_container
from csvindex.storage.names import safe_name

Flat = tuple[dict[str, Any], dict[str, NDArray[Any]]]


def flattened(snapshot: Snapshot, saved_at: str | None = None) -> Flat:
    from csvindex.storage.budget import Budget, frees_spills_on_error  # A lookup does not wait for it.

    @frees_spills_on_error
    def saved_structures() -> list[Flat]:
        budget = Budget(snapshot.threads, snapshot.memory_limit)
        return [structure.saved(budget) for structure in snapshot.structures]

    meta, arrays = snapshot.fingerprint.saved()
    structures = []
    for slot, (own_meta, own_arrays) in enumerate(saved_structures()):
        structures.append(own_meta)
        arrays.update({f"{slot}/{name}": array for name, array in own_arrays.items()})
    meta |= {
        "location": snapshot.location.describe(saved_at),
        "options": fields_of(snapshot.file_format.options),
        "head": fields_of(snapshot.file_format.head),
        "resume": snapshot.resume,
        "num_rows": snapshot.num_rows,
        "has_last_row": snapshot.has_last_row,
        "num_doubtful_rows": snapshot.num_doubtful_rows,
        "has_doubtful_last_row": snapshot.has_doubtful_last_row,
        "products": structures,
        "reading_rules": READING_RULES if snapshot.outdated_from is None else 1,
    }
    if warning := snapshot.file_format.head.warning:
        meta["head"]["warning"], meta["command_warning"] = str(warning), Message(warning).for_command
    return meta, arrays


def _restored(
    meta: dict[str, Any],
    parts: Mapping[str, Part],
    location: Location,
    restorers: Mapping[str, Restorer],
    memory_limit: int | None = None,
) -> Snapshot:
    head = meta["head"] | {
        "dialect": Dialect(**meta["head"]["dialect"]),
        "columns": tuple(meta["head"]["columns"]),
    }
    if "command_warning" in meta:
        head["warning"] = either(head["warning"], meta["command_warning"])
    options, is_earlier = read_options(**meta["options"]), meta.get("reading_rules", 1) < READING_RULES
    top = with_guess_reported(Head(**head), options) if is_earlier else Head(**head)
    file_format = FileFormat(location.name, top, options)
    parts_by_slot: dict[str, dict[str, Part]] = {}
    for name, part in parts.items():
        slot, _, own_name = name.partition("/")
        parts_by_slot.setdefault(slot, {})[own_name] = part
    structures = [
        restorers[structure["type"]](file_format, structure, parts_by_slot.get(str(slot), {}), memory_limit)
        for slot, structure in enumerate(meta["products"])
    ]
    counts = (meta["resume"], meta["num_rows"], meta["has_last_row"])
    return Snapshot(
        location,
        file_format,
        Fingerprint.restore(meta, parts),
        *counts,
        thread_count(None),
        tuple(structures),
        memory_limit,
        num_doubtful_rows=meta.get("num_doubtful_rows", 0),
        has_doubtful_last_row=meta.get("has_doubtful_last_row", False),
        outdated_from=outdated_from(meta) if is_earlier else None,
    )


def unflattened(flat: Flat, restorers: Mapping[str, Restorer]) -> Snapshot:
    meta, arrays = flat
    parts = {name: Part(array) for name, array in arrays.items()}
    return _restored(meta, parts, Location.restore(meta["location"], None), restorers)


def default_path(location: Location, column_names: Sequence[str], mark: str = "") -> str:
    if location.is_remote:
        raise OptionError(f"{location.name} is remote, so its index cannot go beside it. Give a local path.")
    folder, name = os.path.split(location.stand_in)
    return os.path.join(folder, safe_name(name, list(column_names), mark + SUFFIX))


def _saved_path(path: PathLike) -> str:
    text = local_path(path)
    if not text or "\0" in text:
        raise OptionError(f"{text!r} is not a path. Name a file.")
    return text


def save_snapshot(snapshot: Snapshot, kind: str, path: PathLike, *, syncs: bool = True) -> str:
    path = _saved_path(path)
    csv = on_disk(snapshot.location.path)
    if os.path.exists(path) and os.path.exists(csv) and os.path.samefile(path, csv):
        raise FileError(f"{path} is the CSV file itself, which is never overwritten. Choose another path.")
    write_container(path, kind, *flattened(snapshot, path), syncs=syncs)
    return path


def open_snapshot(
    path: PathLike,
    kind: str,
    source: PathLike | Location | None,
    restorers: Mapping[str, Restorer],
    storage_options: StorageOptions = None,
    memory_limit: int | None = None,
) -> Snapshot:
    """The snapshot as it was saved. The caller must check that its CSV file still matches."""
    path = _saved_path(path)
    meta, parts = read_container(path, kind, is_frugal=memory_limit is not None)
    if source is None:
        location = Location.restore(meta["location"], path, storage_options)
        if not location.is_remote and not os.path.exists(on_disk(location.path)):
            remedy = "If it moved, " + either("pass source=.", "name it where it is now.")
            raise MissingFileError(f"{path} was built from {location.name}, which is gone. " + remedy)
    else:
        location = Location.of(source, storage_options)
    return _restored(meta, parts, location, restorers, memory_limit)
