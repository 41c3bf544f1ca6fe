"""Types that have to be stated before the first row: guessed once, and then held against every batch."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Collection, Iterable

from csvindex.catalog.files import Files
from csvindex.dialect.names import shown as quoted
from csvindex.errors import ColumnNotFoundError, CsvFormatError, held_warnings, option, phrase, warn
from csvindex.native.memory import Spans, concatenated, spans_of
from csvindex.query.accumulators import Values
from csvindex.query.expressions import Expression, col
from csvindex.query.first_types import sampled_cells
from csvindex.query.holdings import Holdings
from csvindex.query.plan import Read
from csvindex.query.run import Access
from csvindex.query.scope import Scope
from csvindex.query.search import Question
from csvindex.schema.cell_types import AS_NUMBERS, AS_TIMES, EXACT, FLOAT, TEXT, CellType
from csvindex.schema.findings import Findings, Shown, Sign
from csvindex.schema.first_cells import TOP_BYTES
from csvindex.schema.resolver import Resolver, shown_by, shown_in
from csvindex.schema.vectors import Vector
from csvindex.values.spelling import DECISIVE, MONEY, TIMESTAMP, ZONES, Evidence, spelling_option
from csvindex.values.value_set import INT64_MAX

_LONG_SAMPLE_BYTES = 4 << 20  # For a column that is blank at the top.

Resolvers = dict[Read, Resolver]


def column_of(files: Files, name: str) -> Expression:
    """A name that stands twice in a header goes by its position."""
    try:
        return col(files.name_of(name))
    except ColumnNotFoundError:
        if name not in files.header.names:
            raise
        return col(files.header.names.index(name))


def question_about(scope: Scope, reads: Iterable[Read]) -> Question:
    return Question(scope, [column_of(scope.files, read.column) for read in reads], None)


def lenient(cell_type: CellType) -> CellType:
    """The same numbers, but an index of numbers may answer for them. `_strict` makes up the difference."""
    is_inferred_number = not cell_type.declared and cell_type.kind in (EXACT, FLOAT)
    return dataclasses.replace(cell_type, is_for_question=True) if is_inferred_number else cell_type


def _strict(cell_type: CellType, findings: Findings) -> Findings:
    is_text = not cell_type.declared and findings.evidence & (Evidence.LEADING_ZEROS | MONEY)
    return findings | Findings(Sign.NEEDS_TEXT * bool(is_text))


def _fits(resolver: Resolver, findings: Findings, *, is_final: bool) -> bool:
    cell_type = resolver.cell_type
    may_be_null = cell_type.declared and resolver.column.options.on_bad_row == "skip"
    if findings.scale > resolver.findings.scale or (findings.signs & Sign.UNREADABLE and not may_be_null):
        return False
    try:
        both = _strict(cell_type, resolver.findings | findings)
        return copy.copy(resolver).accepts(Shown(both), is_final=is_final)
    except CsvFormatError:
        return False


class _Unkept(Values):
    def add(self, *vectors: Vector) -> None:
        """Only what the cells show is wanted."""


class FixedTypes:
    """`scope_now` lists the files again. A read whose reading is None gets the narrowest type, or times."""

    def __init__(self, scope_now: Callable[[], Scope], scope: Scope, reads: Collection[Read]) -> None:
        self.scope_now = scope_now
        self._settled: set[Read] = set()  # The whole column has decided their spelling.
        self.misfits: set[Read] = set()
        with held_warnings():  # Each scan gives them.
            self.resolvers = _guessed(scope, reads, TOP_BYTES)
            blank = [read for read, one in self.resolvers.items() if one.is_blank]
            self.resolvers |= _guessed(scope, blank, _LONG_SAMPLE_BYTES)
            # No name says how many decimals there are, or whether times have zones.
            self.widen(
                read
                for read, one in self.resolvers.items()
                if read.reading == "decimal" or one.cell_type.kind == TIMESTAMP
            )

    def like(self, read: Read) -> Vector:
        """No values, but their kind and scale."""
        resolver = self.resolvers[read]
        return Vector.empty(resolver.cell_type.kind, 0 if resolver.is_text else resolver.findings.scale)

    def widen(self, reads: Iterable[Read]) -> bool:
        """Let the whole columns decide these types. Returns whether one of them changed."""
        whole = self._proved([read for read in reads if not self.resolvers[read].is_text])
        forms = [
            [(own[read].cell_type, own[read].findings.scale) for read in whole]
            for own in (whole, self.resolvers)
        ]
        self.resolvers |= whole
        self._settled |= whole.keys()
        return forms[0] != forms[1]

    def make_blanks_text(self, reads: Iterable[Read]) -> bool:
        """A column of nothing but nulls is taken for ints, which may not suit. Returns if there is one."""
        blank = {read: Resolver(one.column, TEXT) for read in reads if (one := self.resolvers[read]).is_blank}
        self.resolvers |= blank
        return bool(blank)

    def warn_of_numbers_in_text(self, reads: Iterable[Read]) -> None:
        """For columns that inference left as text, although most of their first cells are numbers."""
        texts = [read for read in reads if read.reading is None and self.resolvers[read].is_text]
        if not texts:
            return
        scope = self.scope_now()
        cells, types = (
            sampled_cells(scope.files, [read.column for read in texts]),
            question_about(scope, texts).new_types(),
        )
        for name, batches in cells.items():
            numbers = CellType.first_guess(AS_NUMBERS, types.column(name))
            parsed = numbers.parse(concatenated([spans_of([]), *batches]))
            num_bad, num_null = (
                0 if mask is None else mask.sum() for mask in (parsed.unreadable, parsed.nulls)
            )
            if len(parsed.values) - num_null <= num_bad:
                continue

            def has_one(
                cells: Spans, numbers: CellType = numbers
            ) -> bool:  # Codes such as 007 are meant as text.
                return numbers.finds_misfit(cells) or bool(numbers.parse(cells).findings.evidence & MONEY)

            is_code = parsed.findings.evidence & Evidence.LEADING_ZEROS
            if not is_code and (cell := types.first_cell(name, has_one)):
                warn(
                    f"{quoted(name)} is text, as {cell.told()}, so it sorts by its spelling and has no sum. "
                    + phrase(
                        "Name its type in `types`, and either a missing value in `null_values` or "
                        "`on_bad_row='skip'` to make nulls of the cells that do not fit."
                    )
                )

    def _proved(self, reads: Collection[Read]) -> Resolvers:
        if not reads:
            return {}
        resolvers: Resolvers = {}
        with held_warnings():
            question = question_about(dataclasses.replace(self.scope_now(), guesses=resolvers), reads)
            question.answer(None, lambda binder: _Unkept(*map(binder.known, reads)), False, None)
        texts = [read for read in reads if read.reading is None and resolvers[read].is_text]
        for read, times in self._proved([read._replace(reading=AS_TIMES) for read in texts]).items():
            if _are_times(times):
                resolvers[read._replace(reading=None)] = times
        return {read: resolvers[read] for read in reads}

    def settle(self, reads: Iterable[Read], findings: Findings, *, may_respell: bool) -> None:
        """If cells have two readings, such as 1.250 or 01/02/2024, the whole column says which is right."""
        doubtful = []
        for read in set(reads) - self._settled:
            resolver = copy.copy(self.resolvers[read])
            resolver.findings |= findings
            doubtful += [read] * (not resolver.is_text and resolver.has_two_readings)
        for read, whole in self._proved(doubtful).items():
            resolver = copy.copy(self.resolvers[read])
            if whole.is_text or whole.cell_type.is_dated != resolver.cell_type.is_dated:
                self.misfits.add(read)
                raise self._misfit_error(read, whole)
            resolver.findings |= Findings(evidence=whole.findings.evidence & DECISIVE)
            if may_respell:
                spelling = resolver.cell_type.spelling
                own = dataclasses.replace(whole.cell_type.spelling, time_type=spelling.time_type)
                resolver.cell_type = dataclasses.replace(resolver.cell_type, spelling=own)
            self.resolvers[read] = resolver
            self._settled.add(read)

    def check(self, read: Read, findings: Findings) -> None:
        """Raise unless cells that showed this have the values that the type gave them."""
        known = self.resolvers[read].findings
        is_news = findings.signs & ~int(Sign.HAS_VALUE) or findings.evidence & ~known.evidence
        if not (is_news or findings.scale > known.scale or findings.magnitude * 10**known.scale > INT64_MAX):
            return
        self.settle([read], findings, may_respell=False)
        if not _fits(self.resolvers[read], findings, is_final=True):
            self.misfits.add(read)
            raise self._misfit_error(read, self._proved([read])[read])
        self.resolvers[read].findings |= Findings(evidence=findings.evidence)

    def _misfit_error(self, read: Read, whole: Resolver) -> CsvFormatError:
        resolver, scope = self.resolvers[read], self.scope_now()
        own, name = resolver.cell_type, quoted(read.column)

        def has_one(cells: Spans) -> bool:
            return not _fits(resolver, own.parse(cells).findings, is_final=False)

        cell = question_about(scope, [read]).new_types().first_cell(read.column, has_one)
        fault = f"{cell.told()} as {name}" if cell else f"{scope.files.name} has a cell in {name}"
        spelled_by = spelling_option(own.key_type)
        if own.declared:
            return CsvFormatError(
                f"{fault}, which is no {own.declared} like those at the top. "
                + phrase(
                    "Name another type in `types`, check {} and `null_values`, or pass `on_bad_row='skip'` "
                    "to get a null.",
                    spelled_by,
                )
            )
        guess, wider = (_name_of(one) for one in (resolver, whole))
        is_respelled = not whole.is_text and whole.cell_type.spelling != own.spelling
        return CsvFormatError(
            f"{fault}, which does not fit the {guess} that was guessed from the first rows. Pass "
            + option("types", {read.column: wider})
            + (", and name the spelling in " + spelled_by) * is_respelled
            + "."
        )


def _name_of(resolver: Resolver) -> str:
    cell_type = resolver.cell_type
    return cell_type.key_type if cell_type.is_dated else cell_type.name(resolver.findings.scale)


def _are_times(resolver: Resolver) -> bool:
    return not (resolver.is_text or resolver.is_blank or resolver.findings.evidence & ZONES == ZONES)


def _guessed(scope: Scope, reads: Collection[Read], num_bytes: int) -> Resolvers:
    """From the first rows, the paths, and what is saved for the first file."""
    types, unsure = question_about(scope, reads).new_types(), [read for read in reads if read.reading != TEXT]
    cells = sampled_cells(scope.files, [read.column for read in unsure], num_bytes) if unsure else {}

    def resolved(read: Read, access: Access | None = None, holdings: Holdings | None = None) -> Resolver:
        resolver = Resolver(types.column(read.column), read.reading)
        position = access and access.sources[read.column]

        def show(cell_type: CellType) -> Shown:
            assert access
            shown = shown_in(access.file_format(holdings), shown_by(cells[read.column], cell_type))
            if holdings and isinstance(position, int) and not shown.certain.signs & Sign.UNREADABLE:
                recorded = holdings.shown(position, cell_type, only_tests=False)
                shown |= recorded or holdings.shown(position, lenient(cell_type), only_tests=True) or Shown()
            return Shown(_strict(cell_type, shown.certain | shown.last_row))

        stored = holdings.stored.get(position) if holdings and isinstance(position, int) else None
        resolver.cell_type = (stored and stored.type_under(read.reading)) or resolver.cell_type
        resolver.settle(show, is_final=False)
        if read.reading is None and resolver.is_text:
            times = resolved(read._replace(reading=AS_TIMES), access, holdings)
            return times if _are_times(times) else resolver
        return resolver

    def guessed_from(access: Access, holdings: Holdings | None, notes: object) -> Resolvers:
        return {read: resolved(read, access, holdings) for read in unsure}

    resolvers = {read: resolved(read) for read in reads if read.reading == TEXT}
    if unsure:
        first = question_about(scope, unsure).access_for_guess(0)
        resolvers |= first.use(functools.partial(guessed_from, first))
    return {read: resolvers[read] for read in reads}
