"""A plan: a question whose columns have been found and typed. It is plain data, so a worker can be sent it.

Negations have been pushed down to the tests, so each condition finds just the rows for which it is true, and
a null meets nothing. That gives the answers of SQL's three-valued logic with only true and false.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from csvindex.query.constant_tests import ConstantTests
from csvindex.records import record
from csvindex.schema.cell_types import CellType
from csvindex.schema.vectors import Vector


class Read(NamedTuple):
    """A column's cells, read in one way."""

    column: str
    reading: str | None  # See `cell_types.py`.


class Computed(NamedTuple):
    label: str
    symbol: str
    kind: str
    left: Term
    right: Term


Term = Read | Computed | Vector  # A vector here has one value, for every row.


class Test(NamedTuple):
    label: str
    subject: Term
    tests: ConstantTests


class Comparison(NamedTuple):
    label: str
    symbol: str
    left: Term
    right: Term


class KeyTest(NamedTuple):
    label: str
    reads: tuple[Read, ...]
    wanted: Any  # See `keys.py`.


class Group(NamedTuple):
    needs_all: bool  # Otherwise any one of its members is enough.
    members: tuple[Condition, ...]


Condition = Test | Comparison | KeyTest | Group
ALWAYS, NEVER = Group(True, ()), Group(False, ())


@record()
class Plan:
    types: Mapping[Read, CellType]
    unproved: frozenset[Read]  # Their types are guesses, so each part reports what their cells show.
    condition: Condition = ALWAYS
    accumulator: Any = None  # An empty `Accumulator`, of which each part fills a copy.
    sampled: frozenset[Read] = frozenset()  # Text of which the advice needs a sample.
    spared: frozenset[Read] = frozenset()  # Only the cells that a test is put to need be read.
    keeps_offsets: bool = False
    limit: int | None = None
    is_survey: bool = False  # Whether it asks for nothing but what the whole of each unproved column shows.
    # It takes a part's accumulators so far and their findings, empties them, and says whether to stop.
    outlet: Callable[[list[Any], list[Any]], bool] | None = None


def reads_in(*nodes: Term | Condition) -> Iterator[Read]:
    for node in nodes:
        if isinstance(node, Read):
            yield node
        elif isinstance(node, Group):
            yield from reads_in(*node.members)
        elif isinstance(node, KeyTest):
            yield from node.reads
        elif isinstance(node, Test):
            yield from reads_in(node.subject)
        elif not isinstance(node, Vector):
            yield from reads_in(node.left, node.right)


def merely_tested(condition: Condition, *terms: Term) -> set[Read]:
    """The columns that are compared with constants and used in no other way."""
    tested, others = set(), set(reads_in(*terms))
    for leaf in _leaves(condition):
        if isinstance(leaf, Test) and isinstance(leaf.subject, Read) and not leaf.tests.outdo_floats:
            tested.add(leaf.subject)
        else:
            others.update(reads_in(leaf))
    return tested - others


def _leaves(condition: Condition) -> list[Condition]:
    if isinstance(condition, Group):
        return [leaf for member in condition.members for leaf in _leaves(member)]
    return [condition]


def grouped(needs_all: bool, members: list[Condition]) -> Condition:
    """The group, without the members that change nothing."""
    neutral, decisive = (ALWAYS, NEVER) if needs_all else (NEVER, ALWAYS)
    if any(member is decisive for member in members):
        return decisive
    members = [member for member in members if member is not neutral]
    return neutral if not members else members[0] if len(members) == 1 else Group(needs_all, tuple(members))


def conjuncts(condition: Condition) -> list[Condition]:
    if isinstance(condition, Group) and condition.needs_all:
        return [one for member in condition.members for one in conjuncts(member)]
    return [condition]
