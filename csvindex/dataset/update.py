"""Bringing a manifest and its indexes up to date with the files. A first build is an update of nothing."""

import contextlib
import dataclasses
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from xxhash import xxh3_64_hexdigest

from csvindex.dataset.listing import present_files
from csvindex.dataset.manifest import Entry, Manifest
from csvindex.dataset.member import Job, Outcome
from csvindex.dataset.patterns import roots_of
from csvindex.dataset.stamps import Stamp
from csvindex.dataset.summary import Summaries, Summary
from csvindex.dataset.workers import run_here, run_on
from csvindex.dialect.names import loose
from csvindex.errors import ColumnNotFoundError, CsvFormatError, CsvIndexError, FileError, Message, message_of
from csvindex.native.threads import thread_count
from csvindex.rows.combined import folder_values
from csvindex.snapshot.earlier_rules import NUMBER_TYPES, READING_RULES
from csvindex.source.location import Location
from csvindex.storage.container import SUFFIX

_INDEX_NAME = re.compile(rf"[\w.-]*\.[0-9a-f]{{16}}\.part{re.escape(SUFFIX)}")
_NUM_EXPLAINED = 5


@dataclass(frozen=True)
class Crew:
    """Who does the work."""

    client: Any = None
    threads: int | None = None
    progress: bool = False
    memory_limit: int | None = None

    def run(self, jobs: Sequence[Job]) -> list[Outcome | CsvIndexError]:
        if not jobs:
            return []
        with self._progress_bar(len(jobs)) as on_done:
            return (
                run_on(self.client, jobs, on_done) if self.client else run_here(jobs, self.threads, on_done)
            )

    @contextlib.contextmanager
    def _progress_bar(self, num_files: int) -> Iterator[Callable[[], object]]:
        if not self.progress:
            yield lambda: None
            return
        from tqdm import tqdm

        with tqdm(total=num_files, desc="indexing", unit="file") as bar:
            yield bar.update


class Update(NamedTuple):
    manifest: Manifest  # Without the files that failed.
    num_new_rows: int
    failure: CsvIndexError | None


def updated(before: Manifest, crew: Crew, *, verify: bool, is_build: bool) -> Update:
    files = present_files(before.patterns, is_build=is_build)
    folder, index_versions = before.folder, before.folder.versions()
    if is_build:
        before.save()  # This lets load_dataset finish an interrupted build.
    numbers = {entry.location.path: number for number, entry in enumerate(before.entries)}
    taken = {entry.index_name for entry in before.entries}
    threads = thread_count(crew.threads or 1)
    results: dict[str, Outcome | CsvIndexError] = {}
    jobs = []
    for location, stamp in files:
        known = before.entries[numbers[location.path]] if location.path in numbers else None
        if known and known.reading_rules < READING_RULES and NUMBER_TYPES & {*before.recipe.spec.keys.types}:
            known = dataclasses.replace(known, content="", index_version="")  # Its summary may lack keys.
        if isinstance(stamp, CsvIndexError):
            results[location.path] = stamp
        elif known and not verify and _is_current(known, stamp, index_versions):
            results[location.path] = Outcome(known, None, 0)
        else:
            name = known.index_name if known else _free_name(location, taken)
            jobs.append(Job(folder, before.recipe, location, name, known, verify, threads, crew.memory_limit))
    results.update(zip((job.location.path for job in jobs), crew.run(jobs), strict=True))
    if jobs:
        index_versions = folder.versions()

    entries: list[Entry] = []
    summaries: list[Summary] = []
    failures: dict[str, CsvIndexError] = {}
    num_new_rows = 0
    first_times: dict[int, Entry] = {}
    first_amounts: dict[int, Entry] = {}
    for location, _ in files:
        result = results[location.path]
        if isinstance(result, CsvIndexError):
            failures[location.name] = result
        elif error := _other_kind_of_times(result.entry, first_times) or _other_currency(
            result.entry, first_amounts
        ):
            failures[location.name] = error
        elif (index_version := index_versions.get(result.entry.index_name)) is None:
            failures[location.name] = FileError(
                f"the index of {location.name} was written, but is not in {folder.location.name}. "
                "Give an index_dir that the workers and the client share."
            )
        else:
            entries.append(dataclasses.replace(result.entry, location=location, index_version=index_version))
            summaries.append(result.summary or before.summaries[numbers[location.path]])
            num_new_rows += result.num_new_rows

    after = before
    if tuple(entries) != before.entries:
        after = dataclasses.replace(before, entries=tuple(entries), summaries=Summaries.of(summaries))
        _save(before, after)
    if (is_build or after is not before) and not failures:  # A file that failed may yet need its index.
        _tidy(after, index_versions)
    if not failures:
        return Update(after, num_new_rows, None)
    return Update(after, num_new_rows, _key_in_folders(before, results) or _failure(failures, len(files)))


def _key_in_folders(
    manifest: Manifest, results: dict[str, Outcome | CsvIndexError]
) -> ColumnNotFoundError | None:
    """The error for a key column that a file lacks because its folder gives it."""
    wanted, roots = (
        {loose(str(column)) for column in manifest.recipe.spec.wanted},
        roots_of(manifest.patterns),
    )
    for path, result in results.items():
        for name in folder_values(path, roots) if isinstance(result, ColumnNotFoundError) else ():
            if loose(name) in wanted:
                return ColumnNotFoundError(
                    f"{name!r} comes from the folders above {path}, and only a column of the files can be "
                    f"a key. To choose or count rows by {name!r}, use csvindex query with --where, or "
                    "name the subfolders that you want."
                )
    return None


def _other_kind_of_times(entry: Entry, first_times: dict[int, Entry]) -> CsvFormatError | None:
    """`first_times` gathers, for each timestamp of the key, the first file that has a time there."""
    for part, has_zones in enumerate(entry.has_zones):
        if (
            has_zones is not None
            and (first := first_times.setdefault(part, entry)).has_zones[part] != has_zones
        ):
            zoned, naive = (entry, first) if has_zones else (first, entry)
            return CsvFormatError(
                f"the times of {zoned.location.name} have a zone, and those of {naive.location.name} have "
                "none. Give all of them a zone or none, or make two datasets."
            )
    return None


def _other_currency(entry: Entry, first_amounts: dict[int, Entry]) -> CsvFormatError | None:
    """`first_amounts` gathers, for each part of the key, the first file that has a currency sign there."""
    for part, currency in enumerate(entry.currencies):
        if currency and (first := first_amounts.setdefault(part, entry)).currencies[part] != currency:
            return CsvFormatError(
                f"the amounts of {first.location.name} and of {entry.location.name} have different currency "
                "signs. Convert them to one currency, or index the column as text."
            )
    return None


def _is_current(entry: Entry, stamp: Stamp, index_versions: dict[str, str]) -> bool:
    return (
        stamp.version is not None
        and stamp.version == entry.version
        and index_versions.get(entry.index_name) == entry.index_version
    )


def _free_name(location: Location, taken: set[str]) -> str:
    """A path always gets the same name, so that a build finds what an interrupted one saved."""
    stem = re.sub(r"[^A-Za-z0-9_.-]", "_", os.path.basename(location.path))[:64].lstrip(".")
    hashes = (xxh3_64_hexdigest(os.fsencode(location.path), seed) for seed in itertools.count())
    return next(name for hashed in hashes if (name := f"{stem}.{hashed}.part{SUFFIX}") not in taken)


def _save(before: Manifest, after: Manifest) -> None:
    try:
        after.save()
    except FileError:
        # Newer versions only spare the next check, so a folder that is read-only can do without them.
        if [entry.content for entry in before.entries] != [entry.content for entry in after.entries]:
            raise


def _tidy(manifest: Manifest, present: dict[str, str]) -> None:
    for name in present.keys() - {entry.index_name for entry in manifest.entries}:
        if _INDEX_NAME.fullmatch(name) or manifest.folder.is_lost_draft(name):
            manifest.folder.discard(name)


def _failure(failures: dict[str, CsvIndexError], num_files: int) -> CsvIndexError:
    """One error, of the first one's class, that names every file."""
    errors = list(failures.items())
    lines = [
        f"{len(errors):,} of {num_files:,} files could not be indexed. The others' indexes are kept, so mend "
        "or remove these, then build or refresh again:"
    ]
    for name, error in errors[:_NUM_EXPLAINED]:
        lines.append(message_of(error) if name in str(error) else f"{name}: " + message_of(error))
    if rest := errors[_NUM_EXPLAINED:]:
        lines.append("Also: " + ", ".join(name for name, _ in rest))
    return type(errors[0][1])(Message("\n  ").join(lines))
