"""Bringing a manifest and its indexes up to date with the files. A first build is an update of nothing."""

import dataclasses
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from xxhash import xxh3_64_hexdigest

from csvindex.catalog.agreement import disagreement, evidence_of, needed_from_others
from csvindex.catalog.crew import Crew, workers_died
from csvindex.catalog.headers import Top, top_of, tops_of
from csvindex.catalog.listing import present_files
from csvindex.catalog.manifest import Entry, Manifest
from csvindex.catalog.member import Job, Member, Outcome, run_job
from csvindex.catalog.patterns import roots_of
from csvindex.catalog.stamps import Stamp
from csvindex.catalog.summary import Summaries, Summary
from csvindex.dialect.names import loose
from csvindex.errors import (
    ColumnNotFoundError,
    CorruptIndexError,
    CsvFormatError,
    CsvIndexError,
    FileError,
    Message,
    StaleIndexError,
    held_warnings,
    message_of,
    warn,
)
from csvindex.regexes import regex
from csvindex.rows.combined import folder_values
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.location import Location
from csvindex.storage.container import SUFFIX
from csvindex.values.spelling import AMBIGUOUS, DECISIVE

_INDEX_NAME = regex(rf"[\w.-]*\.[0-9a-f]{{16}}\.part{re.escape(SUFFIX)}")
_NUM_EXPLAINED = 5


class Update(NamedTuple):
    manifest: Manifest  # Without the files that failed.
    num_new_rows: int
    failure: CsvIndexError | None


class _Indexing:
    """Each file is first indexed by itself, and again if the others show that it was misread."""

    def __init__(self, before: Manifest, crew: Crew) -> None:
        self._before, self._crew = before, crew
        self.jobs: dict[str, Job] = {}  # By path, also for the files that need no work.
        self.results: dict[str, Outcome | CsvIndexError] = {}
        self.has_run = False

    @property
    def entries(self) -> list[Entry]:
        return [result.entry for result in map(self.results.get, self.jobs) if isinstance(result, Outcome)]

    def run(self, jobs: Sequence[Job]) -> None:
        threads = self._crew.threads_for_each(len(jobs))
        recipe, new = self._before.recipe, [job.location for job in jobs if not job.known]
        top = top_of(new[0], recipe.options, recipe.spec.wanted) if len(new) > 1 else None
        like = top.known if isinstance(top, Top) and top.wanted == recipe.spec.wanted else None
        jobs = [dataclasses.replace(job, threads=threads, like=like) for job in jobs]
        for job, result in zip(jobs, self._crew.each(run_job, jobs) if jobs else (), strict=True):
            self.jobs[job.location.path], self.has_run = job, True
            self.results[job.location.path] = result or workers_died(f"indexing {job.location.name}")

    def agree_on_headers(self) -> list[Job]:
        """Read the files' tops together. Returns the jobs that this changes."""
        recipe, jobs = self._before.recipe, list(self.jobs.values())
        tops, doubt = tops_of(
            [job.location for job in jobs], recipe.options, recipe.spec.wanted, recipe.has_one_header
        )
        if doubt:
            warn(doubt)
        headers = (
            top.options.header if isinstance(top, Top) and top.options != recipe.options else None
            for top in tops
        )
        return [
            dataclasses.replace(job, header=own)
            for job, own in zip(jobs, headers, strict=True)
            if own != job.header
        ]

    def may_differ_in_headers(self) -> bool:
        entries = self.entries
        are_alike = len(entries) == len(self.jobs) and len({entry.columns for entry in entries}) == 1
        is_open = self._before.recipe.options.header is None and len(self.jobs) > 1
        return (is_open and not are_alike) or any(entry.header is not None for entry in entries)

    def agree_on_spellings(self) -> list[Job]:
        """The jobs for the files whose keys the others can decide."""
        shared, jobs = evidence_of(self.entries), []
        for path, job in self.jobs.items():
            result, needed = self.results[path], job.elsewhere
            if isinstance(result, Outcome):
                needed = needed_from_others(result.entry.evidence or (), shared)
            elif isinstance(result, CsvFormatError):  # It may have lacked their help, or no longer fit it.
                needed = () if job.elsewhere else needed_from_others([int(AMBIGUOUS)] * len(shared), shared)
            if needed != job.elsewhere:
                jobs.append(dataclasses.replace(job, elsewhere=needed))
        return jobs


def updated(before: Manifest, crew: Crew, *, verify: bool, is_build: bool) -> Update:
    files = present_files(before.patterns, is_build=is_build)
    recipe, folder, index_versions = before.recipe, before.folder, before.folder.versions()
    if is_build:
        before.save()  # This lets load_dataset finish an interrupted build.
    numbers = {entry.location.path: number for number, entry in enumerate(before.entries)}
    taken = {entry.index_name for entry in before.entries}
    is_typed = set(recipe.spec.keys.types) != {"text"}
    work, due = _Indexing(before, crew), {}
    for location, stamp in files:
        known = before.entries[numbers[location.path]] if location.path in numbers else None
        if known and known.evidence is None and is_typed:  # Format 2 may have misread it, or left keys out.
            known = dataclasses.replace(known, content="", index_version="")
        if isinstance(stamp, CsvIndexError):
            work.results[location.path] = stamp
            continue
        name, agreed = (
            (known.index_name, (known.header, known.elsewhere))
            if known
            else (_free_name(location, taken), ())
        )
        job = work.jobs[location.path] = Job(
            folder, recipe, location, name, known, verify, 1, crew.memory_limit, *agreed
        )
        # A power cut can damage an index and leave its size and time, so a build checks them all.
        if known and not (verify or is_build) and _is_current(known, stamp, index_versions):
            work.results[location.path] = Outcome(known, None, 0)
        else:
            due[location.path] = job
    has_changed = bool(due) or work.jobs.keys() != numbers.keys()
    if has_changed and work.jobs and recipe.has_one_header:
        due |= {job.location.path: job for job in work.agree_on_headers()}
    work.run(list(due.values()))
    if has_changed and not recipe.has_one_header and work.may_differ_in_headers():
        work.run(work.agree_on_headers())
    name, has_own_spellings = ", ".join(map(str, before.patterns[:2])), before.has_own_spellings
    if is_typed and any(
        entry.evidence is None for entry in before.entries
    ):  # What opened then must open now.
        has_own_spellings = bool(disagreement(name, recipe, work.entries))
    if is_typed and not has_own_spellings and not disagreement(name, recipe, work.entries):
        work.run(work.agree_on_spellings())
    if work.has_run:
        index_versions = folder.versions()

    entries: list[Entry] = []
    summaries: list[Summary] = []
    failures: dict[str, CsvIndexError] = {}
    num_new_rows = 0
    for location, _ in files:
        result = work.results[location.path]
        if isinstance(result, CsvIndexError):
            failures[location.name] = result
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
        changes = {"entries": tuple(entries), "summaries": Summaries.of(summaries)}
        after = dataclasses.replace(before, **changes, has_own_spellings=has_own_spellings)  # type: ignore[arg-type]
        _save(before, after)
    if (is_build or after is not before) and not failures:  # A file that failed may yet need its index.
        _tidy(after, index_versions)
    for result in work.results.values():
        for warning in result.warnings if isinstance(result, Outcome) else ():
            warn(warning)
    failure = disagreement(name, recipe, entries, DECISIVE * has_own_spellings) if is_typed else None
    if failures and not failure:
        return Update(
            after, num_new_rows, _key_in_folders(before, work.results) or _failure(failures, len(files))
        )
    return Update(after, num_new_rows, failure)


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
                    f"a key. To choose rows by {name!r}, use csvindex query with --where, or "
                    "name the subfolders that you want."
                )
    return None


def current_snapshots(manifest: Manifest) -> Iterator[Snapshot] | None:
    """The files' indexes, each opened in its turn, or None if the dataset needs a refresh."""
    with held_warnings():
        stamps = {
            location.path: stamp for location, stamp in present_files(manifest.patterns, is_build=False)
        }
    versions, entries = manifest.folder.versions(), manifest.entries
    if list(stamps) != [entry.location.path for entry in entries]:
        return None
    members = [
        Member((b"", number), manifest.folder, manifest.recipe, entry) for number, entry in enumerate(entries)
    ]
    try:
        for member, stamp in zip(members, stamps.values(), strict=True):
            if not isinstance(stamp, Stamp) or stamp.size != member.entry.size:
                return None
            if not _is_current(member.entry, stamp, versions):  # Only its content can tell.
                member.snapshot().check()
    except (StaleIndexError, CorruptIndexError):
        return None
    return map(Member.snapshot, members)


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
