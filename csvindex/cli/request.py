"""From the command line's text to the library's arguments."""

import argparse
import contextlib
import dataclasses
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from csvindex.catalog.crew import Crew
from csvindex.catalog.indexes import WantedIndex
from csvindex.catalog.saved import Keeper
from csvindex.cli.messages import say
from csvindex.cli.parser import comma_list
from csvindex.dialect.names import Column, loose, resolve_column
from csvindex.dialect.options import FIRST_ONLY, Head, ReadOptions
from csvindex.errors import CsvIndexError, OptionError, check_choice, held_warnings, warn
from csvindex.keys.format import KeyFormat
from csvindex.source.location import Location

READ_OPTIONS = tuple(field.name for field in dataclasses.fields(ReadOptions))
INDEX_OPTIONS = ("key_type", "match", "layout", "threshold")


def given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    options = {name: value for name in names if (value := getattr(args, name, None)) is not None}
    if "," in options.get("key_type", ""):
        options["key_type"] = tuple(name.strip() for name in options["key_type"].split(","))
    return options


def running(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of a build that do not shape its result."""
    return {"threads": args.threads, "memory_limit": args.memory_limit, "progress": sys.stderr.isatty()}


def declared_types(args: argparse.Namespace) -> dict[Column, str]:
    """What the --type flags say."""
    types: dict[Column, str] = {}
    for text in getattr(args, "type", ()):
        column, _, name = text.rpartition("=")
        if not column:
            raise OptionError(f"--type {text!r} names no column. Write it like --type zip=text.")
        from csvindex.schema.cell_types import TYPES  # The parsers are slow to import.

        check_choice(f"--type {column}", name, TYPES)
        types[column] = name
    return types


def reading(args: argparse.Namespace) -> dict[str, Any]:
    """The read options for one file, which is then the first."""
    options = given(args, READ_OPTIONS)
    return options | {"header": True} if options.get("header") == FIRST_ONLY else options


def crew_of(args: argparse.Namespace) -> Crew:
    return Crew.of(None, **running(args))


def wanted_index(args: argparse.Namespace) -> WantedIndex:
    location, crew = Location.of(args.file), crew_of(args)
    return WantedIndex(
        location,
        lambda options: head_for(location, options, args.column).columns,
        lambda names: column_among(names, args.column),
        reading(args),
        given(args, INDEX_OPTIONS),
        Keeper(say, True, crew.threads, crew.progress, crew.memory_limit),
    )


def column_among(names: Sequence[str], text: str) -> Column | tuple[Column, ...]:
    """What COLUMN means: a name if there is one like it, else a position, else a list of those."""
    known, parts = set(map(loose, names)), comma_list(text)
    if loose(text) in known or len(parts) == 1:
        return column_named(known, text)
    return tuple(column_named(known, part) for part in parts)


def column_named(loose_names: set[str], text: str) -> Column:
    is_position = text.isascii() and text.isdigit() and len(text) < 10 and loose(text) not in loose_names
    return int(text) if is_position else text


def as_tuple(column: Column | tuple[Column, ...]) -> tuple[Column, ...]:
    return column if isinstance(column, tuple) else (column,)


def positions_of(names: Sequence[str], text: str, file_name: str) -> tuple[int, ...]:
    return tuple(resolve_column(names, column, file_name) for column in as_tuple(column_among(names, text)))


def head_for(location: Location, options: dict[str, Any], text: str | None) -> Head:
    """The top of the file. COLUMN, read as a list of names or as one, helps to find the header."""
    from csvindex.catalog.headers import options_of_many
    from csvindex.dialect.head import head_of

    checked = options_of_many(options)[0]
    if text is not None and ("," in text or text.isdigit()):
        with contextlib.suppress(CsvIndexError):
            head = head_of(location, checked, as_tuple(column_among([], text)))
            positions_of(head.columns, text, location.name)
            return head
    return head_of(location, checked, [] if text is None else [text])


def key_columns(args: argparse.Namespace) -> Column | tuple[Column, ...]:
    """What COLUMN means. Among many files, the first that can be read decides."""
    if "," not in args.column and not args.column.isdigit():
        return args.column
    options = given(args, READ_OPTIONS)
    if not names_many_files(args.file):
        return column_among(head_for(Location.of(args.file), options, args.column).columns, args.column)
    from csvindex.catalog.listing import files_of
    from csvindex.catalog.patterns import patterns_of

    for location in files_of(patterns_of(args.file, None)).locations:
        with contextlib.suppress(CsvIndexError):
            return column_among(head_for(location, options, args.column).columns, args.column)
    return column_among((), args.column)


@contextlib.contextmanager
def stopping_at_plain_mistakes() -> Iterator[None]:
    with held_warnings() as warnings:
        yield
    for warning in warnings:
        from csvindex.keys.text_order import PlainMistake

        if isinstance(warning, PlainMistake):
            raise OptionError(warning)
        warn(warning)


def names_many_files(file: str | Location) -> bool:
    if isinstance(file, Location) or os.path.isfile(file):
        return False
    from csvindex.catalog.patterns import patterns_of

    return patterns_of(file, None)[0].glob is not None


def keys_from(texts: list[str], keys: KeyFormat) -> list[Any]:
    return [_composite_key(text, keys) for text in texts] if keys.is_composite else texts


def _composite_key(text: str, keys: KeyFormat) -> tuple[str, ...]:
    if len(parts := comma_list(text)) != len(keys.types):
        raise OptionError(
            f"the key {text!r} has {len(parts)} parts, and this index's keys have {len(keys.types)}. "
            "Separate them with commas, or use range --prefix for the first parts alone."
        )
    return tuple(parts)
