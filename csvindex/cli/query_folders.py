"""The part of a condition that `name=value` folders decide, so that `query` passes over whole files."""

import csv
import functools
import operator
import os
import tempfile
from collections.abc import Collection, Iterator, Sequence

from csvindex.dialect.names import Column, loose
from csvindex.errors import OptionError
from csvindex.table.api import build_table
from csvindex.table.expressions import Expression, columns_of, parts


def split(
    condition: Expression | None, folder_names: Collection[str]
) -> tuple[Expression | None, Expression | None]:
    """The tests of the folders' columns, and those of the file's own. `folder_names` are loose."""
    sides: dict[bool, list[Expression]] = {True: [], False: []}
    for test in _conjuncts(condition):
        kinds = {is_among(column, folder_names) for column in columns_of(test)}
        if len(kinds) > 1:
            raise OptionError(
                f"{test} tests a folder's column together with a file's. Join such tests only with 'and'."
            )
        sides[True in kinds].append(test)
    of_folders, of_file = (
        functools.reduce(operator.and_, tests) if tests else None for tests in sides.values()
    )
    return of_folders, of_file


def is_among(column: Column, folder_names: Collection[str]) -> bool:
    return isinstance(column, str) and loose(column) in folder_names


def _conjuncts(condition: Expression | None) -> Iterator[Expression]:
    if condition is not None and parts(condition)[0] == "&":
        for operand in parts(condition)[1]:
            yield from _conjuncts(operand)
    elif condition is not None:
        yield condition


def meeting(values: Sequence[dict[str, str]], condition: Expression, types: dict[Column, str]) -> set[int]:
    """The numbers of the files whose folders meet it. They make a table, whose types are found as usual."""
    names = list(dict.fromkeys(name for own in values for name in own))
    with tempfile.TemporaryDirectory(prefix="csvindex-") as scratch:
        path = os.path.join(scratch, "folders")
        with open(path, "w", encoding="utf-8", errors="replace", newline="") as file:
            rows = ([*(own.get(name, "") for name in names), number] for number, own in enumerate(values))
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows([[*names, "="], *rows])
        table = build_table(
            path, types=types, delimiter=",", quote='"', header=True, skip_rows=0, encoding="utf-8"
        )
        return set(table.where(condition).values(len(names)).tolist())
