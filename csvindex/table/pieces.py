"""A question to a pipe, answered a piece at a time for as long as no later row can change the answer."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import TypeVar

from csvindex.dialect.head import KnownTop
from csvindex.source.pipe import MoreIsNeededError, Piece, Pipe
from csvindex.table.relation import Relation
from csvindex.table.selection import Selection

Result = TypeVar("Result")


def answers(
    relation: Relation,
    pipe: Pipe | None,
    limit: int | None,
    ask: Callable[[Relation, int | None], tuple[Selection, Result]],
) -> Iterator[tuple[Selection, Result, int]]:
    """What `ask` gives for the relation, or for each piece of its pipe, with what to add to the offsets.

    `ask` takes the limit that is left. It must have its selection read, and must print nothing.
    """
    piece, top, guesses = relation._file_set.single, None, {}  # type: ignore[var-annotated]
    if pipe is None or not isinstance(piece, Piece):
        yield *ask(relation, limit), 0
        return
    from csvindex.scan.lines import line_numbers

    advice: list[str] = []  # It explains a miss, which one piece cannot tell of.
    relation, say, count = dataclasses.replace(relation, _say=advice.append), relation._say, 0
    while True:
        file_set = dataclasses.replace(relation._file_set, single=piece, top=top)
        try:
            hits, result = ask(dataclasses.replace(relation, _file_set=file_set, _guesses=guesses), limit)
        except MoreIsNeededError:
            piece = pipe.with_the_rest(piece)
            continue
        yield hits, result, piece.skipped_bytes
        count, limit = count + hits.count(), None if limit is None else limit - hits.count()
        if not piece.has_more or limit == 0:
            if say and advice and not (count and (piece.has_more or piece.skipped_bytes)):
                say(advice[0])
            return
        file = hits._search.file_of(0)
        head = dataclasses.replace(
            file.file_format.head, warning=None, has_invalid_text=False
        )  # Once is enough.
        with file.open() as source:
            top = KnownTop(head, source.read(0, head.data_start))
            first, last = line_numbers(source, head.dialect.encoding, [head.data_start, file.resume])
        piece = pipe.after(piece, head.data_start, file.resume, last - first)
