"""`csvindex sql`."""

import argparse
import tempfile
from collections.abc import Iterator, Sequence

from csvindex.cli.messages import say
from csvindex.cli.output import binary_output, style_of
from csvindex.cli.pipes import opener
from csvindex.cli.request import crew_of, declared_types
from csvindex.dialect.names import loose
from csvindex.errors import ColumnNotFoundError, held_warnings
from csvindex.native.memory import Spans
from csvindex.rows.writing import write_columns, write_to_stream
from csvindex.table.relation import Relation, with_types
from csvindex.table.sql import answered

_HELD_BYTES = 16 << 20


def run(args: argparse.Namespace) -> bool:
    """Nothing is printed until the whole answer is there, as the query may have to run again."""
    types, crew = declared_types(args), crew_of(args)
    unused = set(types)
    with opener(args) as opened, tempfile.SpooledTemporaryFile(_HELD_BYTES) as held:

        def relation_of(path: str) -> Relation:
            relation = opened(path)
            with held_warnings():  # Each scan gives them.
                names = set(map(loose, relation.columns if types else ()))
            own = {column: name for column, name in types.items() if loose(str(column)) in names}
            unused.difference_update(own)
            return with_types(relation, own)

        def hold(names: Sequence[str], batches: Iterator[list[Spans]]) -> int:
            if unused:
                raise ColumnNotFoundError(
                    f"no file of the query has the column {unused.pop()!r}. Check --type."
                )
            held.truncate(held.seek(0))
            return write_columns(held, names, batches, style_of(args))

        count, notes = answered(
            args.query, relation_of, hold, threads=crew.threads, memory_limit=crew.memory_limit
        )
        for note in notes if args.explain else ():
            say(note)
        held.seek(0)
        write_to_stream(binary_output(), iter(lambda: held.read(1 << 20) + held.readline(), b""))
    return count > 0
