"""Tests of a column or an expression against constants, and the set of the values that pass them."""

import datetime
import functools
import itertools
import operator
import sys
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from csvindex.errors import OptionTypeError, phrase
from csvindex.packing.bitmaps import Mask
from csvindex.query.domains import as_date, key_domain, listed_values, suits, value_set, vector_domain
from csvindex.query.expressions import PATTERNS, Expression, is_parsed, shown
from csvindex.records import cached_property, record
from csvindex.schema.cell_types import AS_DATES, AS_NUMBERS, AS_TIMES, EXACT, TEXT
from csvindex.schema.vectors import Vector
from csvindex.values.value_set import ValueSet

_FEW_CONSTANTS = 24
_OF_TEXT = ("startswith", *PATTERNS)


@record()
class ConstantTest:
    """Something tested against constants."""

    label: str
    subject: Expression
    symbol: str
    constants: tuple[Any, ...]
    is_negated: bool

    @cached_property
    def known(self) -> tuple[Any, ...]:
        """The constants that are not null."""
        if type(None) not in self._types:
            return self.constants
        return tuple(filter(functools.partial(operator.is_not, None), self.constants))

    @cached_property
    def _types(self) -> set[type]:
        return set(map(type, self.constants))

    @cached_property
    def only_type(self) -> type | None:
        """`int` or `str`, if a long list has constants of only that type. Such a list is taken in bulk."""
        types = self._types - {type(None)}
        return types.pop() if len(self.known) > _FEW_CONSTANTS and types in ({int}, {str}) else None

    def values(self, kind: str, scale: int = 0, key_type: str | None = None) -> ValueSet:
        values = None if key_type else listed_values(self.known, self.only_type, kind, scale)
        if values is None:
            domain = key_domain(key_type) if key_type else vector_domain(kind, scale)
            values = value_set(self.symbol, self.known, domain)
        if self.is_negated:  # As in SQL, nothing is known to be outside a list that holds a null.
            return ~values if len(self.known) == len(self.constants) else ValueSet([])
        return values

    def check(self, like: Vector) -> None:
        """Raise unless such values can be tested. In a long list of one type, one constant tells."""
        kind = like.kind
        fault = f"{self.label} cannot be tested: {self.subject} is {like.type_name}, and "
        if self.symbol in _OF_TEXT and kind != TEXT:
            raise OptionTypeError(fault + phrase("not text. Name the column's type as 'text' in `types`."))
        for constant in self.known[: 1 if self.only_type and kind in (EXACT, TEXT) else None]:
            if not suits(kind, constant):
                raise OptionTypeError(
                    f"{fault}{shown(constant)} does not suit that. Give a value of that type (a date as "
                    "YYYY-MM-DD, a timestamp as YYYY-MM-DDTHH:MM:SS), "
                    + phrase("or name the column's type in `types`.")
                )

    @cached_property
    def wanted(self) -> str | None:
        """How a column of text has to be read, if the constants are no text."""
        types = self._types - {type(None)}
        if any(issubclass(kind, datetime.date) for kind in types):
            return AS_DATES if all(map(as_date, self.known)) else AS_TIMES
        return AS_NUMBERS if types and not any(issubclass(kind, str) for kind in types) else None

    @property
    def is_set_of_values(self) -> bool:
        return self.symbol not in ("is_null", *PATTERNS)

    @property
    def cuts(self) -> list[tuple[Any, bool]]:
        """The constants at which it cuts an order, each with whether it lies below its cut."""
        sides = {"<": [False], ">=": [False], "<=": [True], ">": [True], "between": [False, True]}
        return list(zip(self.constants, sides.get(self.symbol, ()), strict=False))

    @cached_property
    def wants_text(self) -> bool:
        """Whether the constants alone show that a column of unknown type is to be read as text."""
        texts = (constant for constant in self.known if isinstance(constant, str))
        return self.symbol in _OF_TEXT or (
            self.wanted is None and any(as_date(text) is None for text in texts)
        )

    @property
    def outdoes_floats(self) -> bool:
        """Whether a constant has so many digits that its float stands for its neighbours too."""
        some = (min(self.known), max(self.known)) if self.only_type else self.constants
        numbers = (Decimal(constant) for constant in some if isinstance(constant, int | Decimal))
        return any(max(len(n.as_tuple().digits), n.adjusted() + 1) > sys.float_info.dig for n in numbers)


class ConstantTests:
    """Tests of one subject, of which all or any must hold. They make one set of values, found at once."""

    def __init__(self, tests: list[ConstantTest], symbol: str = "&") -> None:
        self.each = tests
        self.first = tests[0]  # One that is no set of values comes alone.
        word = {"&": "and", "|": "or"}[symbol] if is_parsed(self.first.subject) else symbol
        self.label = f" {word} ".join(test.label for test in tests)
        self._needs_all = symbol == "&"
        self._values: dict[tuple[str, int, str | None], ValueSet] = {}

    def values(self, kind: str, scale: int = 0, key_type: str | None = None) -> ValueSet:
        if (domain := (kind, scale, key_type)) not in self._values:
            sets = [test.values(*domain) for test in self.each]
            if len(sets) > 1:
                sets = [~_union(~one for one in sets) if self._needs_all else _union(sets)]
            self._values[domain] = sets[0]
        return self._values[domain]

    def is_one_list_of(self, only_type: type | None) -> bool:
        first = self.first
        return (
            len(self.each) == 1
            and not first.is_negated
            and only_type is not None
            and first.only_type is only_type
        )

    @property
    def listed_texts(self) -> list[str]:
        """The first few texts that it tests for being equal or not."""
        listed = (test.known for test in self.each if test.symbol in ("==", "!=", "isin"))
        return list(itertools.islice(itertools.chain.from_iterable(listed), _FEW_CONSTANTS))

    @cached_property
    def outdo_floats(self) -> bool:
        return any(test.outdoes_floats for test in self.each)

    @property
    def are_lookups(self) -> bool:
        is_any = not self._needs_all or len(self.each) == 1
        return is_any and all(test.symbol in ("==", "isin") and not test.is_negated for test in self.each)

    @cached_property
    def _pattern(self) -> Any:
        from csvindex.query.patterns import Pattern

        return Pattern.of(self.first.symbol, self.first.constants[0])

    def hold(self, vector: Vector) -> Mask:
        if self.first.symbol == "is_null":
            nulls = np.zeros(vector.size, np.bool_) if vector.nulls is None else vector.nulls
            return nulls != self.first.is_negated
        if self.first.symbol in PATTERNS:
            matches = self._pattern.matches(vector.values) != self.first.is_negated
            return matches if vector.nulls is None else matches & ~vector.nulls
        return vector.is_in(self.values(vector.kind, vector.scale))


def _union(sets: Iterable[ValueSet]) -> ValueSet:
    return ValueSet.of_ranges(itertools.chain.from_iterable(one.ranges() for one in sets))
