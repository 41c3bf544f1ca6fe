"""What a question is put to: some files, the types that were named, and who does the work."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import field
from typing import TYPE_CHECKING

from csvindex.catalog.crew import Crew
from csvindex.catalog.files import Files, Part
from csvindex.catalog.saved import Keeper, Say
from csvindex.dialect.names import Column
from csvindex.errors import OptionTypeError, check_choice, option
from csvindex.index.arguments import checked_column
from csvindex.query.holdings import Holdings, offered, offsets_column, serves
from csvindex.query.plan import Read
from csvindex.records import record
from csvindex.schema.cell_types import TYPES
from csvindex.schema.resolver import Resolver
from csvindex.snapshot.snapshot import Snapshot

if TYPE_CHECKING:
    from csvindex.rows.survey import Surveys


@record(eq=False)
class Scope:
    files: Files
    declared: Mapping[str, str]
    crew: Crew = field(default_factory=Crew)
    # Text is compared with these columns' cells as it stands, even if they are all numbers.
    text_columns: Collection[str] = ()
    held: Holdings | None = None  # A table's own, in place of anything that is saved.
    table: Snapshot | None = None
    say: Say | None = None
    proved: dict[Read, Resolver] = field(default_factory=dict)
    guesses: dict[Read, Resolver] | None = None  # For a pipe, what its earlier pieces have shown.


def table_scope(table: Snapshot, surveys: "Callable[[], Surveys] | None") -> Scope:
    file_format, first = table.file_format, offsets_column(table)
    assert first
    part = Part(table.location, file_format.options, file_format.head.columns)
    files = Files(file_format.file_name, [part], False, file_format.options)
    held, names = Holdings(table, surveys).take([("", table)], ()), file_format.field_names
    declared = {names[at]: name for at, name in first.spec.declared_types(file_format).items()}
    unstored = {name for at, name in enumerate(names) if at not in held.stored}
    return Scope(files, declared, Crew(threads=table.threads), unstored, held, table)


def checked_types(types: object) -> list[tuple[Column, str]]:
    """The `types` option."""
    if not isinstance(types, Mapping | None):
        raise OptionTypeError(option("types", types) + " is no mapping. Pass one like {'price': 'decimal'}.")
    declared = [(checked_column(column), name) for column, name in (types or {}).items()]
    for column, name in declared:
        check_choice(f"types[{column!r}]", name, TYPES)
    return declared


def saved_types(files: Files, names: Collection[str], keeper: Keeper) -> dict[str, str]:
    """The types that were named for these columns when a table of them was saved beside one of the files."""
    saved_for, types = files.saved_finder(names), dict[str, str]()
    for part in files.parts:
        for saved in (one for one in saved_for(part) if one.kind == "table"):
            positions = {at: name for name, at in files.sources(part, names).items() if isinstance(at, int)}
            helps = functools.partial(serves, part.columns, positions)
            if (table := keeper.usable(saved, part.location, part.options, helps)) and (
                first := offsets_column(table)
            ):
                for at, type_name in first.spec.declared_types(table.file_format).items():
                    if at in positions.keys() & offered(table) and positions[at] not in types:
                        types[positions[at]] = type_name
                        keeper.say(
                            f"{positions[at]!r} is read as {type_name}, as in {saved.path}. See --type."
                        )
    return types
