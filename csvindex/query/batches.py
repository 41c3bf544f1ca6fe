"""A plan's terms and conditions, worked out for a batch of rows, wherever their values come from."""

from collections.abc import Callable, Mapping

import numpy as np

from csvindex.errors import OptionError, OptionTypeError, SumOverflowError
from csvindex.native.memory import spans_of
from csvindex.native.primitives import Int64s
from csvindex.packing.bitmaps import Mask
from csvindex.query.plan import (
    ALWAYS,
    NEVER,
    Comparison,
    Condition,
    Group,
    Read,
    Term,
    Test,
    conjuncts,
    grouped,
    reads_in,
)
from csvindex.schema.cell_types import DATE, CellType
from csvindex.schema.vectors import Vector, calculate, compare, is_in_calendar

Tallies = dict[str, tuple[int, int]]  # By a test's label, how many rows it was put to and how many met it.


class Batch:
    """Some rows. A column's vector is made when it is first needed."""

    def __init__(
        self,
        size: int,
        vector_of: Callable[[Read], Vector],
        vector_at: Callable[[Read, Int64s], Vector] | None = None,  # For a source that can make fewer values.
    ) -> None:
        self.size = size
        self._vector_of, self._vector_at = vector_of, vector_at
        self._vectors: dict[Read, Vector] = {}

    def __getitem__(self, read: Read) -> Vector:
        if read not in self._vectors:
            self._vectors[read] = self._vector_of(read)
        return self._vectors[read]

    def at(self, rows: Int64s) -> "Batch":
        if len(rows) == self.size:
            return self
        return Batch(
            len(rows),
            lambda read: self._picked(read, rows),
            lambda read, some: self._picked(read, rows[some]),
        )

    def _picked(self, read: Read, rows: Int64s) -> Vector:
        if self._vector_at and read not in self._vectors:
            return self._vector_at(read, rows)
        return self[read].at(rows)

    def values(self, term: Term) -> Vector:
        """A value for each row."""
        if isinstance(term, Read):
            return self[term]
        if isinstance(term, Vector):
            return repeated(term, self.size)
        # NumPy spreads a constant by itself, but one side must have the batch's size.
        right = term.right if isinstance(term.right, Vector) else self.values(term.right)
        left = (
            term.left if isinstance(term.left, Vector) and right is not term.right else self.values(term.left)
        )
        if term.kind == DATE and (left.scale or right.scale):
            fault = f"it is {left.type_name} {term.symbol} {right.type_name}"
            raise OptionTypeError(f"{term.label} cannot be computed: {fault}. A date moves by whole days.")
        try:
            result = calculate(term.symbol, term.kind, left, right)
        except FloatingPointError:
            raise SumOverflowError(
                f"{term.label} is too large for a float. Divide the values first."
            ) from None
        if term.kind == DATE and not is_in_calendar(result):
            raise OptionError(
                f"{term.label} gives a date outside the years 1 to 9999. Move it by fewer days."
            )
        return result

    def rows_meeting(self, condition: Condition, tallies: Tallies) -> Int64s:
        """Each test of an AND sees only the rows that are left."""
        rows = None
        for member in conjuncts(condition):
            met = np.flatnonzero((self if rows is None else self.at(rows)).meets(member, tallies))
            rows = met if rows is None else rows[met]
        return np.arange(self.size) if rows is None else rows

    def meets(self, condition: Condition, tallies: Tallies) -> Mask:
        if isinstance(condition, Group):
            mask = np.zeros(self.size, np.bool_)
            if condition.needs_all:
                mask[self.rows_meeting(condition, tallies)] = True
            for member in () if condition.needs_all else condition.members:
                mask |= self.meets(member, tallies)
            return mask
        if isinstance(condition, Test):
            mask = condition.tests.hold(self.values(condition.subject))
        else:
            assert isinstance(condition, Comparison)
            mask = compare(condition.symbol, self.values(condition.left), self.values(condition.right))
        add_tally(tallies, condition.label, self.size, int(np.count_nonzero(mask)))
        return mask


def add_tally(tallies: Tallies, label: str, num_tested: int, num_met: int) -> None:
    before = tallies.get(label, (0, 0))
    tallies[label] = before[0] + num_tested, before[1] + num_met


def repeated(constant: Vector, size: int) -> Vector:
    return constant.at(np.zeros(size, np.int64))


def constant_cell(text: str | None, cell_type: CellType) -> Vector:
    """A folder's value, or a null, as if it were a cell."""
    parsed = cell_type.parse(spans_of([(text or "").encode(errors="replace")]))
    return Vector.of(cell_type.kind, parsed, np.array([True]) if text is None else None)


def folded(condition: Condition, constants: Mapping[Read, Vector], tallies: Tallies) -> Condition:
    """What is left of the condition for a part in which some columns have one value."""
    if isinstance(condition, Group):
        return grouped(
            condition.needs_all, [folded(member, constants, tallies) for member in condition.members]
        )
    if all(read in constants for read in reads_in(condition)):
        return ALWAYS if Batch(1, constants.__getitem__).meets(condition, tallies)[0] else NEVER
    return condition
