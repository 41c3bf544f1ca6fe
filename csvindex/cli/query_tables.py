"""The table that answers `query` for one file: what is saved beside it if that helps, or else a new one."""

import argparse
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from csvindex.cli.messages import say
from csvindex.cli.request import READ_OPTIONS, given, limit_of, running
from csvindex.cli.saved import (
    announce_rebuilding,
    brought_up_to_date,
    difference,
    recall_warnings,
    saved_beside,
    serves_another_file,
    try_to_save,
)
from csvindex.dialect.names import Column, ColumnFinder
from csvindex.errors import CorruptIndexError, StaleIndexError
from csvindex.snapshot.saving import flattened, open_snapshot
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.location import Location
from csvindex.storage.container import NewerFormatError, OtherKindError
from csvindex.table.assembly import Uses, assembled, offers_of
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
    args: argparse.Namespace, location: Location, needs: Needs, question: Callable[[View, list[str]], Answer]
) -> Answer:
    """`question` is also given the paths that are used. It must print nothing, as it may be asked twice."""
    position = ColumnFinder(needs.header, location.name).position
    types = {position(column): name for column, name in needs.types.items()}
    columns = [columns_in(needs.condition), columns_in(needs.summed), _maybe_text(needs.condition)]
    tested, summed, maybe_text = (set(map(position, some)) for some in columns)
    uses = Uses(tested, summed, maybe_text, types)

    def helps(snapshot: Snapshot) -> bool:
        return snapshot.file_format.head.columns == needs.header and bool(offers_of(snapshot, uses))

    def answer(saved: list[_Saved]) -> Answer:
        if not (saved := [one for one in saved if helps(one.snapshot)]):
            return question(_new_view(args, location, needs), [])
        view, used = assembled([one.snapshot for one in saved], uses)
        found = question(view, [one.path for one in saved if one.snapshot in used])
        for table in (one for one in saved if one.kind == "table" and one.snapshot in used):
            offers = offers_of(table.snapshot, uses)
            for at, name in {offer.structure.columns[0]: offer.declared for offer in offers}.items():
                if name and at not in types:
                    say(f"{needs.header[at]!r} is read as {name}, as in {table.path}. See --type.")
        return found

    saved = [_current(args, one) for one in _opened(args, location, helps)]
    try:
        return answer(saved)
    except CorruptIndexError:  # Damage shows only when a page is read.
        return answer([_sound(args, one) for one in saved])


def columns_in(expression: Expression | None) -> list[Column]:
    return [] if expression is None else list(columns_of(expression))


def _maybe_text(condition: Expression | None) -> list[Column]:
    if condition is None:
        return []
    symbol, operands, own_constants = parts(condition)
    if symbol in ("&", "|", "~"):
        return [column for operand in operands for column in _maybe_text(operand)]
    given_constants = [value for kind, _, value in map(parts, operands) if kind == "constant"]
    constants = [*(own_constants or ()), *given_constants]
    needs_numbers = constants and not any(isinstance(value, str) for value in constants)
    return [] if needs_numbers else columns_in(condition)


def _new_view(args: argparse.Namespace, location: Location, needs: Needs) -> View:
    from csvindex.table.api import build_table

    options = running(args) | given(args, READ_OPTIONS)
    path = location.access.url if location.access else location.name
    return build_table(
        path,
        store=columns_in(needs.condition) + columns_in(needs.summed),
        types=needs.types,
        **options,
    )._view


def _opened(args: argparse.Namespace, location: Location, helps: Callable[[Snapshot], bool]) -> list[_Saved]:
    found = []
    for path, kind in saved_beside(location).items():
        try:
            snapshot = open_snapshot(path, kind, location, RESTORERS, memory_limit=limit_of(args))
        except OtherKindError:
            continue
        except NewerFormatError:
            raise
        except (CorruptIndexError, OSError) as error:  # How it was built is not known.
            say(f"{path} is not used: {error}")
            continue
        if not helps(snapshot):
            continue
        if how := difference(snapshot, given(args, READ_OPTIONS), {}):
            say(f"{path} is not used: it was built {how}.")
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
