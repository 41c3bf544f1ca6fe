"""How a condition applies to many files: what `name=value` folders decide, and what each file must have."""

import csv
import functools
import operator
import os
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence

from csvindex.dialect.names import Column, loose
from csvindex.errors import ColumnNotFoundError, OptionError
from csvindex.rows.combined import CombinedHeader
from csvindex.table.api import build_table
from csvindex.table.expressions import Expression, columns_of, parts


def split(
    condition: Expression | None, folder_names: Collection[str]
) -> tuple[Expression | None, Expression | None]:
    """The tests of the folders' columns, and those of the files' own. `folder_names` come from `loose`."""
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


def check_columns(
    columns: Sequence[Column], combined: CombinedHeader, headers: Mapping[str, tuple[str, ...]]
) -> None:
    """Raise unless every file has these columns. `headers` has each file's names under the file's name."""
    examples = {header: file_name for file_name, header in reversed(list(headers.items()))}
    for column in columns:
        if not isinstance(column, str) or column not in combined.names:
            continue  # Each file looks such a name up itself, and refuses one that is missing or ambiguous.
        for header, file_name in examples.items():
            if column not in combined.names_of(header):
                raise ColumnNotFoundError(
                    f"{file_name} has no column {column!r}, though another file has. A column that is tested "
                    "or summed must be in every file, so give a glob that matches only the files with it."
                )


def _conjuncts(condition: Expression | None) -> Iterator[Expression]:
    if condition is not None and parts(condition)[0] == "&":
        for operand in parts(condition)[1]:
            yield from _conjuncts(operand)
    elif condition is not None:
        yield condition


def meeting(values: Sequence[dict[str, str]], condition: Expression, types: dict[Column, str]) -> set[int]:
    """The numbers of the files whose folders meet the condition. The values get their types as in a table."""
    names = {loose(name): name for own in values for name in own}  # Year= and year= are one column.
    values = [{loose(name): value for name, value in own.items()} for own in values]
    with tempfile.TemporaryDirectory(prefix="csvindex-") as scratch:
        path = os.path.join(scratch, "folders")
        with open(path, "w", encoding="utf-8", errors="replace", newline="") as file:
            rows = ([*(own.get(name, "") for name in names), number] for number, own in enumerate(values))
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows([[*names.values(), "="], *rows])
        table = build_table(
            path, types=types, delimiter=",", quote='"', header=True, skip_rows=0, encoding="utf-8"
        )
        return set(table.where(condition).values(len(names)).tolist())
