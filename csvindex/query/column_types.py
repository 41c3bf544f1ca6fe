"""The types of a question's columns: guessed from the top of one part, and then proved over all of them."""

import contextlib
import functools
import itertools
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, cast

from csvindex.dialect.file_format import ColumnFormat
from csvindex.errors import CsvFormatError, OptionTypeError, held_warnings, option, warn
from csvindex.native.memory import Spans, spans_of
from csvindex.query.holdings import Holdings
from csvindex.query.plan import Condition, Plan, Read, merely_tested
from csvindex.query.run import Access, Outcome
from csvindex.query.scope import Scope
from csvindex.schema.cell_types import AS_DATES, AS_NUMBERS, NULL_READINGS, TEXT, TYPES, CellType
from csvindex.schema.findings import Findings, Shown, Sign
from csvindex.schema.resolver import Resolver, only_fits_text, shown_by
from csvindex.schema.vectors import Vector
from csvindex.values.spelling import DECISIVE, TIME_TYPES, TIMESTAMP, MixedCellsError, leaves_mark_open

if TYPE_CHECKING:
    from csvindex.schema.first_cells import Cell

# It runs a plan on the parts with these numbers: to their ends if told so, or as far as the run saw them.
Survey = Callable[[Plan, Sequence[int], bool], Iterator[Outcome]]
_INFERRING = (None, *NULL_READINGS)  # Under these, any cell of any part may change the answer.
_LONG_NUMBER = 10**sys.float_info.dig


class Seen:
    """What a run has shown of the unproved columns, and in which parts that was not all of them."""

    def __init__(self, is_limited: bool = False) -> None:
        self.is_limited = is_limited
        self.shown: dict[Read, Shown] = {}
        self.partly_seen: dict[Read, list[int]] = {}
        self.lacks_scale: set[Read] = set()

    def add(self, number: int, outcome: Outcome) -> None:
        for read, shown in outcome.shown.items():
            self.shown[read] = self.shown.get(read, Shown()) | shown
        for read in outcome.partly_seen:
            self.partly_seen.setdefault(read, []).append(number)
        self.lacks_scale |= outcome.lacks_scale


class ColumnTypes:
    def __init__(self, scope: Scope, access_to: Callable[[int], Access]) -> None:
        self.scope = scope
        self.guessed_from: Sequence[int] = range(len(scope.files.parts))
        self._access_to = access_to
        self._guesses = {} if scope.guesses is None else scope.guesses
        self._used: dict[Read, Resolver] = {}
        self._taken_for_blank: set[Read] = set()
        self._merely_tested: set[Read] = set()

    def started_again(self) -> Self:
        """A new binding may read other columns."""
        self._used, self._taken_for_blank = {}, set()
        return self

    def plan(self, condition: Condition, accumulator: Any = None, **question: Any) -> Plan:
        types, unproved = {read: one.cell_type for read, one in self._used.items()}, self._unproved()
        self._merely_tested = merely_tested(condition, *(accumulator.terms if accumulator else ()))
        spared = frozenset(
            read
            for read, one in self._used.items()
            # A type that was named is checked in every row that a scan passes.
            if one.is_text
            or not (read.reading in TYPES or (read in unproved and self._needs_whole_column(read)))
        )
        return Plan(types, frozenset(unproved), condition, accumulator, spared=spared, **question)

    def _needs_whole_column(self, read: Read) -> bool:
        """It decides a type that was not named, a count of decimals, zones, and a doubtful spelling."""
        resolver = self._used[read]
        cell_type, findings = resolver.cell_type, resolver.findings
        if cell_type.needs_whole_column(findings, resolver.column):
            return True
        is_read_by_constants = read in self._merely_tested and read.reading in (AS_NUMBERS, AS_DATES)
        if is_read_by_constants and cell_type.kind not in TIME_TYPES:
            return findings.magnitude >= _LONG_NUMBER  # Other cells may turn these into floats, which round.
        return cell_type.declared in (None, "decimal", TIMESTAMP)

    def _unproved(self) -> dict[Read, Resolver]:
        return {
            read: one
            for read, one in self._used.items()
            if self.scope.proved.get(read) is not one and not one.is_text
        }

    def _resolver(self, read: Read) -> Resolver:
        if read not in self._used:
            self._used[read] = self._guesses.get(read) or self.scope.proved.get(read) or self._guessed(read)
        return self._used[read]

    def empty(self, read: Read) -> Vector:
        resolver = self._resolver(read)
        return Vector.empty(resolver.cell_type.kind, 0 if resolver.is_text else resolver.findings.scale)

    def is_blank(self, read: Read) -> bool:
        if is_blank := self._resolver(read).is_blank:
            self._taken_for_blank.add(read)
        return is_blank

    def column(self, name: str) -> ColumnFormat:
        return ColumnFormat(name, self.scope.files.name, self.scope.files.options)

    def _guessed(self, read: Read) -> Resolver:
        resolver = self._guesses[read] = Resolver(self.column(read.column), read.reading)
        if resolver.is_text:
            is_proved = True
        elif is_proved := self.scope.files.is_in_no_file(read.column):
            with self._naming_cells(read):
                resolver.settle(functools.partial(self.shown_by_paths, read), is_final=True)
        elif (access := self.first_access(read)) is not None:
            with held_warnings():  # The run gives them.
                is_proved = access.use(lambda holdings, _: self._guess_from(access, holdings, read, resolver))
        if resolver.cell_type.declared:
            self._report_misfit_folder(read.column, resolver.cell_type)
        if is_proved or resolver.is_text:
            self.scope.proved[read] = resolver
        return resolver

    def _report_misfit_folder(self, name: str, cell_type: CellType) -> None:
        policy = self.scope.files.options.on_bad_row
        files = {text: file_name for file_name, text in self._texts_of_paths(name) if policy != "skip"}
        for text, file_name in files.items():
            if cell_type.finds_misfit(spans_of([text.encode(errors="replace")])):
                fault = f"the path of {file_name} has {text!r} as {name!r}, which is no {cell_type.declared}"
                if policy != "warn":
                    raise CsvFormatError(
                        f"{fault}. Mend it, or name another type in " + option("types") + "."
                    )
                return warn(f"{fault}, so its rows were given a null.")

    def first_access(self, read: Read) -> Access | None:
        """The first part that has the column. Any part's cells can help to infer a type."""
        files, name = self.scope.files, read.column
        numbers = itertools.chain(
            self.guessed_from, range(len(files.parts)) if read.reading in _INFERRING else ()
        )
        having = (one for one in numbers if isinstance(files.sources(files.parts[one], [name])[name], int))
        return next(map(self._access_to, having), None)

    def first_cells(self, name: str) -> Spans:
        if (access := self.first_access(Read(name, TEXT))) is None:
            return spans_of([text.encode(errors="replace") for _, text in self._texts_of_paths(name)])
        position = cast(int, access.sources[name])
        with held_warnings():
            return access.use(lambda holdings, _: _first_cells(access, holdings, position))

    def _guess_from(self, access: Access, holdings: Holdings | None, read: Read, resolver: Resolver) -> bool:
        """Returns whether it is more than a guess, as a stored column's type is if there is no other part."""
        position = access.sources[read.column]
        assert isinstance(position, int)
        stored = holdings and holdings.stored.get(position)
        if stored and (own := stored.type_under(read.reading)):
            is_alone = len(self.scope.files.parts) == 1
            if is_alone or not leaves_mark_open(stored.findings.evidence):
                resolver.cell_type = own
                resolver.findings = Findings(
                    Sign.HAS_VALUE * stored.has_values, stored.findings.evidence, stored.scale
                )
                return is_alone
        glance = functools.cache(functools.partial(_first_cells, access, holdings, position))

        def show(cell_type: CellType) -> Shown:
            indexes = holdings.indexes.get(position, ()) if holdings else ()
            recorded = (index.shown(cell_type) for index in indexes if index.has_record_for(cell_type))
            may_look = not (holdings and cell_type.declared)  # A few rows by offset cost less than a look.
            shown = next(recorded, None) or shown_by([glance()] if may_look else (), cell_type)
            # A type that was named takes only its spelling from here. The run says what does not fit.
            return Shown(Findings(evidence=shown.certain.evidence)) if cell_type.declared else shown

        resolver.settle(show, is_final=False)
        return False

    def _texts_of_paths(self, name: str) -> Iterator[tuple[str, str]]:
        """For each file whose path gives this column a value, its name and the value."""
        files = self.scope.files
        for part in files.parts if files.roots or files.source_column else ():
            if isinstance(source := files.sources(part, [name])[name], str):
                yield part.location.name, source

    def shown_by_paths(self, read: Read, cell_type: CellType) -> Shown:
        texts = {text.encode(errors="replace") for _, text in self._texts_of_paths(read.column)}
        return shown_by([spans_of(list(texts))], cell_type) if texts else Shown()

    def hold(
        self, seen: Seen | None, visited: Sequence[int], unfinished: Collection[int], survey: Survey
    ) -> bool:
        """Whether the guesses were right. `seen` is from a run on the `visited` parts, or None if it failed.

        The other parts and the rest of the `unfinished` ones were passed over. They are read only if what
        was seen cannot settle a type.
        """
        unproved, failed, seen = self._unproved(), seen is None, seen or Seen()
        passed_over = sorted(set(range(len(self.scope.files.parts))).difference(visited).union(unfinished))
        shown = {
            read: seen.shown.get(read, Shown()) | self.shown_by_paths(read, one.cell_type)
            for read, one in unproved.items()
        }
        lacking = {read: list(visited) if failed else seen.partly_seen.get(read, []) for read in unproved}

        def read_on(
            reads: Collection[Read], numbers: Sequence[int], keep: Callable[[Read, Shown], Shown]
        ) -> None:
            plan = Plan({read: unproved[read].cell_type for read in reads}, frozenset(reads), is_survey=True)
            for outcome in survey(plan, numbers, numbers is passed_over) if reads and numbers else ():
                shown.update({read: shown[read] | keep(read, own) for read, own in outcome.shown.items()})
                if all(only_fits_text(shown[read].certain) for read in reads):
                    break

        if not self._accept(shown, is_final=False):
            return False
        whole = [read for read in unproved if lacking[read] and self._needs_whole_column(read)]
        if seen.is_limited:  # The rows beyond a limit are passed over, wherever they are.
            whole, passed_over = [], sorted({*passed_over, *itertools.chain(*lacking.values())})
        read_on(whole, sorted({number for read in whole for number in lacking[read]}), lambda read, own: own)
        if not self._accept(shown, is_final=False):
            return False
        open_reads = [
            read for read, one in unproved.items() if read.reading in _INFERRING or one.has_two_readings
        ]
        read_on(open_reads, passed_over, _deciding)
        # A test of a blank column rules out every part, so those parts have to show that it is blank.
        blank = [read for read in unproved if read in self._taken_for_blank and read not in open_reads]
        read_on(blank, passed_over, lambda read, own: own)
        if not self._accept(shown, is_final=True):
            return False
        for read, resolver in unproved.items():
            is_complete = (read in whole or not lacking[read]) and read not in seen.lacks_scale
            if is_complete and resolver.trusts_last_rows:  # Otherwise a question about that row must fail.
                self.scope.proved[read] = resolver
        return True

    def _accept(self, shown: dict[Read, Shown], *, is_final: bool) -> bool:
        are_right = True
        for read, own in shown.items():
            with self._naming_cells(read):
                are_right &= self._used[read].accepts(own, is_final=is_final)
        return are_right and all(self._used[read].is_blank for read in self._taken_for_blank)

    @contextlib.contextmanager
    def _naming_cells(self, read: Read) -> Iterator[None]:
        try:
            yield
        except MixedCellsError as error:
            from csvindex.schema.first_cells import with_lines

            raise with_lines(
                error, functools.partial(self.first_cell, read.column), self.column(read.column)
            ) from None

    def misfit_error(self, read: Read, refusal: str) -> OptionTypeError:
        from csvindex.schema.first_cells import misfit_error

        find = functools.partial(self.first_cell, read.column)
        return misfit_error(find, self.column(read.column), str(read.reading), refusal)

    def first_cell(self, name: str, has_one: Callable[[Spans], object]) -> "Cell | None":
        from csvindex.schema.first_cells import Cell, first_cell

        for file_name, text in self._texts_of_paths(name):
            if has_one(spans_of([text.encode(errors="replace")])):
                return Cell(text, file_name, 0)
        for number in dict.fromkeys([*self.guessed_from, *range(len(self.scope.files.parts))]):
            access = self._access_to(number)
            if isinstance(position := access.sources[name], int):
                with access.held.file.open() if access.held else access.part.location.open() as source:
                    if cell := first_cell(source, access.file_format(access.held), position, has_one):
                        return cell
        return None


def _deciding(read: Read, shown: Shown) -> Shown:
    """A part that was passed over helps to infer a type or to settle a spelling, and no more."""
    return (
        shown
        if read.reading in _INFERRING
        else Shown(*(Findings(evidence=one.evidence & DECISIVE) for one in shown))
    )


def _first_cells(access: Access, holdings: Holdings | None, position: int) -> Spans:
    """Some cells of a column, which cost next to nothing."""
    if holdings and (texts := holdings.few_texts(position)):
        return texts
    from csvindex.schema.first_cells import cells_at_top, top_cells

    if holdings:
        with holdings.file.open() as source:
            return top_cells(source, holdings.file.file_format, (position,), holdings.file.resume)[position]
    return cells_at_top(access.part.location, access.file_format(None), [position])[position]
