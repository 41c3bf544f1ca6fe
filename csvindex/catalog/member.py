"""The work on one file of a dataset. It runs on a thread here, or on a Dask worker."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import field

from xxhash import xxh3_128_hexdigest

from csvindex.catalog.folder import Folder
from csvindex.catalog.headers import Header
from csvindex.catalog.manifest import Entry, Recipe
from csvindex.catalog.saved import only_index
from csvindex.catalog.summary import Summary, summarised
from csvindex.dialect.head import KnownTop
from csvindex.errors import (
    CorruptIndexError,
    CsvIndexError,
    FileError,
    MissingFileError,
    StaleIndexError,
    either,
    held_warnings,
    message_of,
)
from csvindex.index.api import RESTORERS, Index
from csvindex.index.inverted import InvertedIndex
from csvindex.records import record
from csvindex.snapshot.passes import built
from csvindex.snapshot.refresh import SnapshotHolder, refreshed
from csvindex.snapshot.saving import flattened, open_snapshot, save_snapshot
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.location import Location
from csvindex.values.spelling import TIMESTAMP, ZONES, Evidence

# A smaller file is indexed again sooner than its index is synced. Checksums show what a power cut damaged.
_MIN_SYNCED_BYTES = 1 << 20


@record()
class Job:
    """The task of bringing one file's saved index up to date."""

    folder: Folder
    recipe: Recipe
    location: Location
    index_name: str
    known: Entry | None
    verify: bool
    threads: int
    memory_limit: int | None = None
    header: Header = None
    elsewhere: tuple[int, ...] = ()
    like: KnownTop | None = None  # That of another file. Most files of a dataset have the same.


@record()
class Outcome:
    entry: Entry
    summary: Summary | None  # None if that of the known entry still holds.
    num_new_rows: int
    warnings: Sequence[str] = ()


def run_job(job: Job) -> Outcome | CsvIndexError:
    try:
        with held_warnings() as warnings:
            snapshot, num_new_rows = _up_to_date(job)
    except CsvIndexError as error:
        error.__context__ = error.__cause__ = None  # Their frames hold the buffers of a whole scan.
        return error.with_traceback(None)
    stored, inverted, content = snapshot.fingerprint.stored, only_index(snapshot), _content(snapshot)
    # A half-written time has no zone yet, but a last row may be all that shows a decimal mark.
    evidence = (inverted.evidence[0] | inverted.last_row_evidence & ~int(ZONES), *inverted.evidence[1:])
    entry = Entry(
        job.location,
        job.index_name,
        stored.size,
        stored.version,
        content,
        inverted.postings.num_rows,
        snapshot.file_format.head.columns,
        has_zones=_has_zones(inverted),
        doubtful_rows=snapshot.doubtful_rows,
        evidence=evidence,
        elsewhere=job.elsewhere,
        header=job.header,
    )
    known = job.known and (job.known.content, job.known.header, job.known.elsewhere)
    is_known = known == (content, job.header, job.elsewhere)
    return Outcome(entry, None if is_known else summarised(inverted.postings), num_new_rows, warnings)


def _up_to_date(job: Job) -> tuple[Snapshot, int]:
    """The file's snapshot, saved, and how many rows had to be indexed for it."""
    snapshot, num_kept_rows, saved_content, was_outdated = None, 0, None, False
    recipe = job.recipe.for_file(job.header, job.elsewhere)
    with contextlib.suppress(MissingFileError, CorruptIndexError, StaleIndexError):
        saved = _opened(job.folder, job.index_name, job.location, job.memory_limit)
        if _is_made_by(saved, recipe):
            flattened(saved)  # This checks every checksum.
            content = _content(saved)
            if job.known and job.known.content == content:
                saved.fingerprint.stored.version = job.known.version
            snapshot = refreshed(saved, verify=job.verify)
            num_kept_rows, saved_content = only_index(saved).postings.num_rows, content
            was_outdated = saved.outdated_from is not None
    if snapshot is None:
        top = job.like and job.like.lent_to(job.location) if job.header is None else None
        snapshot = built(
            job.location, recipe.options, [recipe.spec], job.threads, False, job.memory_limit, top=top
        )
    save = functools.partial(save_snapshot, snapshot, "index", syncs=snapshot.resume >= _MIN_SYNCED_BYTES)
    if _content(snapshot) != saved_content or only_index(snapshot).postings.num_rows != num_kept_rows:
        job.folder.write(job.index_name, save)
    elif was_outdated or only_index(snapshot).was_converted:
        with contextlib.suppress(FileError):  # The earlier format still serves.
            job.folder.write(job.index_name, save)
    return snapshot, max(0, only_index(snapshot).postings.num_rows - num_kept_rows)


@record()
class Member:
    """A file's index, ready to be opened. Two are equal if one manifest in one process gave both."""

    identity: tuple[bytes, int]
    folder: Folder = field(compare=False)
    recipe: Recipe = field(compare=False)
    entry: Entry = field(compare=False)

    def open(self) -> Index:
        return Index(SnapshotHolder(self.snapshot()))

    def snapshot(self) -> Snapshot:
        entry = self.entry
        remedy = either("Call refresh on the dataset.", "Run the command again.")
        try:
            snapshot = _opened(self.folder, entry.index_name, entry.location)
        except MissingFileError:
            raise StaleIndexError(
                f"the index of {entry.location.name} is gone from {self.folder.location.name}. " + remedy
            ) from None
        except CorruptIndexError as error:
            cure = either("call refresh(verify=True)", "run csvindex build on these files again")
            raise type(error)(message_of(error) + " To mend the dataset, " + cure + ".") from None
        recipe = self.recipe.for_file(entry.header, entry.elsewhere)
        if _content(snapshot) != entry.content or not _is_made_by(snapshot, recipe):
            raise StaleIndexError(f"{entry.location.name} has been indexed anew meanwhile. " + remedy)
        snapshot.fingerprint.stored.version = entry.version  # The manifest has the later version.
        return snapshot


def _opened(folder: Folder, index_name: str, location: Location, memory_limit: int | None = None) -> Snapshot:
    return folder.read(
        index_name, lambda path: open_snapshot(path, "index", location, RESTORERS, memory_limit=memory_limit)
    )


def _has_zones(inverted: InvertedIndex) -> tuple[bool | None, ...]:
    """Only the finished rows count, because a half-written time has no zone yet."""
    parts = zip(inverted.spec.keys.types, inverted.evidence, strict=True)
    return tuple(
        bool(shown & Evidence.ZONE) if shown & ZONES else None for name, shown in parts if name == TIMESTAMP
    )


def _is_made_by(snapshot: Snapshot, recipe: Recipe) -> bool:
    spec = only_index(snapshot).spec
    return Recipe(spec, snapshot.file_format.options) == recipe and spec.elsewhere == recipe.spec.elsewhere


def _content(snapshot: Snapshot) -> str:
    return xxh3_128_hexdigest(snapshot.fingerprint.stored.digests.verified().data)
