"""One state of a dataset, and the answers that it gives."""

import functools
import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from csvindex.catalog.crew import Crew
from csvindex.catalog.manifest import Manifest
from csvindex.catalog.member import Member
from csvindex.catalog.opener import OpenIndexes
from csvindex.catalog.patterns import roots_of
from csvindex.catalog.stamps import Stamp, stamps_of
from csvindex.errors import (
    CsvIndexError,
    MissingFileError,
    StaleIndexError,
    either,
    held_warnings,
    message_of,
    warn,
)
from csvindex.index.api import Index
from csvindex.index.formula_keys import FORMULAS
from csvindex.keys.format import ByteRange
from csvindex.native.primitives import Int64s
from csvindex.records import cached_property, record
from csvindex.rows.combined import CombinedHeader
from csvindex.rows.offsets import Offsets

if TYPE_CHECKING:
    from csvindex.query.scope import Scope

_REFRESH = either("Call refresh on the dataset.", "Run the command again.")

Question = Callable[[Index, Any], Any]  # It is asked of an index with a key, and it pickles.

_open_on_worker = OpenIndexes()


@record()
class _Query:
    member: Member
    question: Question
    key: Any

    def on_worker(self) -> tuple[Any, list[str]]:
        with held_warnings() as warnings:
            return self.question(_open_on_worker(self.member), self.key), warnings


class Answer(NamedTuple):
    by_path: dict[str, Any]
    warning: str | None


class View:
    """A manifest and its open indexes. Readers take it once and need no lock; a refresh swaps it whole."""

    def __init__(self, manifest: Manifest, failure: CsvIndexError | None = None) -> None:
        self.manifest = manifest
        self.failure = failure
        self.open = OpenIndexes()
        token = os.urandom(16)
        self.members = [
            Member((token, number), manifest.folder, manifest.recipe, entry)
            for number, entry in enumerate(manifest.entries)
        ]
        self._intact_versions = [entry.version for entry in manifest.entries]

    def check_usable(self) -> None:
        if self.failure:  # Any answer might lack that file's rows.
            raise type(self.failure)(str(self.failure))

    def candidates(self, keys: Iterable[bytes]) -> list[Member]:
        self.check_usable()
        numbers = set[int]().union(*map(self.manifest.summaries.candidates, keys))
        return [self.members[number] for number in sorted(numbers)]

    def overlapping(self, bounds: ByteRange) -> list[Member]:
        self.check_usable()
        return [self.members[number] for number in self.manifest.summaries.overlapping(*bounds)]

    def streams(
        self, members: Iterable[Member], stream: Callable[[Index, int | None], Offsets], limit: int | None
    ) -> dict[str, Offsets]:
        """The offsets of each file, by path. Its index is not held, but opened again when they are read."""

        def pieces(member: Member, count: int) -> Iterable[Int64s]:
            return stream(self.open(member), count).pieces()

        found = {}
        for member in members:
            if limit != 0 and (count := stream(self.open(member), limit).count):
                found[member.entry.location.path] = Offsets(count, functools.partial(pieces, member, count))
                limit = None if limit is None else limit - count
        return found

    @cached_property
    def formula_parts(self) -> tuple[int, ...]:
        """The first part of the key, if some file's bounds allow keys that are written ="007"."""
        bounds = self.manifest.summaries.bounds
        may_have = any(low < FORMULAS[1] and high >= FORMULAS[0] for low, high in bounds)
        return (0,) if may_have and self.manifest.keys.types[0] == "text" else ()

    @cached_property
    def members_by_path(self) -> dict[str, Member]:
        return {member.entry.location.path: member for member in self.members}

    @cached_property
    def header(self) -> CombinedHeader:
        headers = [(entry.location.path, entry.columns) for entry in self.manifest.entries]
        return CombinedHeader.of(headers, roots_of(self.manifest.patterns))

    def answer(self, crew: Crew, question: Question, key: Any, *, checks_files: bool) -> Answer:
        self.check_usable()
        members = self.candidates([self.manifest.keys.encode(key)])
        warning = self._check_files() if checks_files else None
        return Answer(self.asked(crew, members, question, key), warning)

    def asked(self, crew: Crew, members: list[Member], question: Question, key: Any) -> dict[str, Any]:
        if not crew.client:
            return {member.entry.location.path: question(self.open(member), key) for member in members}
        queries, answers = [_Query(member, question, key) for member in members], {}
        replies = crew.in_order(_Query.on_worker, queries, lambda query: query.member.entry.location.name)
        for member, (answer, warnings) in zip(members, replies, strict=True):
            answers[member.entry.location.path] = answer
            for warning in warnings:
                warn(warning)
        return answers

    def scope(self, crew: Crew) -> "Scope":
        """For a question on any columns. The key's columns have the key's types."""
        from csvindex.catalog.files import Files, Part
        from csvindex.query.scope import Scope

        self.check_usable()
        recipe, parts = self.manifest.recipe, []
        for member in self.members:
            entry, options = member.entry, recipe.for_file(member.entry.header).options
            parts.append(
                Part(entry.location, options, entry.columns, recipe.spec.wanted, None, entry.size, member)
            )
        files = Files("the dataset", parts, True, recipe.options, roots_of(self.manifest.patterns))
        names = list(map(files.name_of, recipe.spec.wanted))
        types = enumerate(zip(names, recipe.spec.keys.types, strict=True))
        declared = {
            name: own for part, (name, own) in types if own != "text" or part in recipe.spec.named_text
        }
        return Scope(files, declared, crew, names)

    def ended_by(self, error: BaseException) -> "View":
        """What a refresh leaves if it fails. It may have replaced indexes, or seen that files are gone."""
        if isinstance(error, CsvIndexError):
            return View(self.manifest, type(error)(message_of(error)))  # A copy holds none of its frames.
        ending = f"the dataset's last refresh was ended by {type(error).__name__}"
        return View(self.manifest, StaleIndexError(f"{ending}, so any answer might be wrong. " + _REFRESH))

    def _check_files(self) -> str | None:
        """Raise if a file has changed, and return a warning if one has grown.

        A file that a summary rules out is only ruled out while it is the file that was summarised.
        """
        stamps = stamps_of([entry.location for entry in self.manifest.entries])
        grown = []
        for number, (entry, stamp) in enumerate(zip(self.manifest.entries, stamps, strict=True)):
            if isinstance(stamp, MissingFileError):
                raise StaleIndexError(f"{entry.location.name} is gone since it was indexed. " + _REFRESH)
            if not isinstance(stamp, Stamp):
                raise stamp
            if stamp.version is None or stamp.version != self._intact_versions[number]:
                self._check_content(self.members[number])
                self._intact_versions[number] = stamp.version
            if stamp.size > entry.size:
                grown.append(entry.location.name)
        if not grown:
            return None
        which = f"{grown[0]} and {len(grown) - 1:,} more have" if len(grown) > 1 else f"{grown[0]} has"
        return f"{which} grown, and the new rows are not in this answer. " + _REFRESH

    def _check_content(self, member: Member) -> None:
        index = self.open(member)
        try:
            index.read([])
        except StaleIndexError:
            name = member.entry.location.name
            raise StaleIndexError(f"{name} has changed since it was indexed. " + _REFRESH) from None
