"""The table that answers `query` for one file: what is saved beside it if that helps, or else a new one."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

from csvindex.cli.messages import say
from csvindex.cli.request import READ_OPTIONS, given, limit_of, running
from csvindex.cli.saved import (
    announce_rebuilding,
    brought_up_to_date,
    difference,
    recall_warnings,
    serves_another_file,
    try_to_save,
)
from csvindex.dialect.names import Column, ColumnFinder
from csvindex.errors import CorruptIndexError, StaleIndexError, message_of
from csvindex.snapshot.saving import flattened, open_snapshot
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.location import Location
from csvindex.storage.container import NewerFormatError, OtherKindError
from csvindex.table.assembly import Uses, assembled, offers_of, reads_as_inferred
from csvindex.table.domains import as_date
from csvindex.table.expressions import Expression, columns_of, parts
from csvindex.table.view import RESTORERS, View

Answer = TypeVar("Answer")


class Needs(NamedTuple):
    header: tuple[str, ...]
    condition: Expression | None
    summed: Expression | None
    types: dict[Column, str]


class _Saved(NamedTuple):
    path: str
    kind: str
    snapshot: Snapshot


def ask_table(
    args: argparse.Namespace,
    location: Location,
    needs: Needs,
    kinds: dict[str, str],
    question: Callable[[View, list[str]], Answer],
) -> Answer:
    """Put `question` to a table. `kinds` has the path and the kind of each saved file that may serve.

    `question` is also given the paths that are used. It must print nothing, as it may be asked twice.
    """
    position = ColumnFinder(needs.header, location.name).position
    types = {position(column): name for column, name in needs.types.items()}
    tested, summed = (set(map(position, columns_in(one))) for one in (needs.condition, needs.summed))
    uses = Uses(tested, summed, set(), set(), types)
    for test, constants in _tests_in(needs.condition):
        texts = [value for value in constants if isinstance(value, str)]
        if texts or not constants:
            uses.maybe_text.update(map(position, columns_of(test)))
        if parts(test)[0] == "startswith" or not all(map(as_date, texts)):
            uses.only_text.update(map(position, columns_of(test)))

    def helps(snapshot: Snapshot) -> bool:
        return snapshot.file_format.head.columns == needs.header and bool(offers_of(snapshot, uses))

    def answer(saved: list[_Saved]) -> Answer:
        snapshots = [one.snapshot for one in saved if helps(one.snapshot)]
        view, used = assembled(snapshots, uses) if snapshots else (None, [])
        if view is None or not reads_as_inferred(view, uses):
            return question(_new_view(args, location, needs), [])
        found = question(view, [one.path for one in saved if one.snapshot in used])
        for table in (one for one in saved if one.kind == "table" and one.snapshot in used):
            offers = offers_of(table.snapshot, uses)
            for at, name in {offer.structure.columns[0]: offer.declared for offer in offers}.items():
                if name and at not in types:
                    say(f"{needs.header[at]!r} is read as {name}, as in {table.path}. See --type.")
        return found

    saved = [_current(args, one) for one in _opened(args, location, kinds, helps)]
    try:
        return answer(saved)
    except CorruptIndexError:  # Damage shows only when a page is read.
        return answer([_sound(args, one) for one in saved])


def columns_in(expression: Expression | None) -> list[Column]:
    return [] if expression is None else list(columns_of(expression))


def _tests_in(condition: Expression | None) -> Iterator[tuple[Expression, list[Any]]]:
    """Each single test of the condition, with the constants that it compares against."""
    if condition is None:
        return
    symbol, operands, own_constants = parts(condition)
    if symbol in ("&", "|", "~"):
        for operand in operands:
            yield from _tests_in(operand)
    else:
        given_constants = [value for kind, _, value in map(parts, operands) if kind == "constant"]
        yield condition, [*(own_constants or ()), *given_constants]


def _new_view(args: argparse.Namespace, location: Location, needs: Needs) -> View:
    from csvindex.table.api import build_table

    options = running(args) | given(args, READ_OPTIONS)
    path = location.access.url if location.access else cast(Any, location)
    return build_table(
        path,
        store=columns_in(needs.condition) + columns_in(needs.summed),
        types=needs.types,
        **options,
    )._view


def _opened(
    args: argparse.Namespace, location: Location, kinds: dict[str, str], helps: Callable[[Snapshot], bool]
) -> list[_Saved]:
    found = []
    for path, kind in kinds.items():
        try:
            snapshot = open_snapshot(path, kind, location, RESTORERS, memory_limit=limit_of(args))
        except OtherKindError:
            continue
        except NewerFormatError:
            raise
        except (CorruptIndexError, OSError) as error:  # It cannot be rebuilt, as its options are unknown.
            say(f"{path} is not used: " + message_of(error))
            continue
        if not helps(snapshot):
            continue
        if how := difference(snapshot, given(args, READ_OPTIONS), {}):
            say(f"{path} is not used: it was built " + how + ".")
        else:
            found.append(_Saved(path, kind, snapshot))
    return found


def _current(args: argparse.Namespace, saved: _Saved) -> _Saved:
    def refreshed() -> Snapshot:
        snapshot = brought_up_to_date(saved.snapshot, saved.kind, saved.path)
        recall_warnings(saved.snapshot)
        return snapshot

    return _or_rebuilt(args, saved, refreshed)


def _sound(args: argparse.Namespace, saved: _Saved) -> _Saved:
    def verified() -> Snapshot:
        flattened(saved.snapshot)  # This checks every checksum.
        return saved.snapshot

    return _or_rebuilt(args, saved, verified)


def _or_rebuilt(args: argparse.Namespace, saved: _Saved, attempt: Callable[[], Snapshot]) -> _Saved:
    path, kind, old = saved
    try:
        return saved._replace(snapshot=attempt())
    except (StaleIndexError, CorruptIndexError) as error:
        announce_rebuilding(kind, path, error)
    from csvindex.snapshot.passes import built

    specs = [structure.spec for structure in old.structures]
    new = built(old.location, old.file_format.options, specs, **running(args))
    if not serves_another_file(path, kind, RESTORERS, old.location.path, limit_of(args)):
        try_to_save(new, kind, path)
    return saved._replace(snapshot=new)
