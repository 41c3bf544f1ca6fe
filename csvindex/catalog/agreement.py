"""One spelling for a dataset's typed keys: a decimal mark, an order of day and month, a zone, a currency."""

import functools
import operator
from collections.abc import Sequence

from csvindex.catalog.manifest import Entry, Recipe
from csvindex.dialect.file_format import ColumnFormat, FileFormat
from csvindex.dialect.head import head_of
from csvindex.errors import CsvFormatError
from csvindex.values.spelling import AMBIGUOUS, DECISIVE, MixedCellsError


def evidence_of(entries: Sequence[Entry]) -> tuple[int, ...]:
    """For each part of the key, what all the files have shown."""
    by_part = zip(*(entry.evidence for entry in entries if entry.evidence), strict=True)
    return tuple(functools.reduce(operator.or_, shown) for shown in by_part)


def needed_from_others(own: Sequence[int], shared: Sequence[int]) -> tuple[int, ...]:
    """What the other files have to tell one whose cells, such as 1.250, have two readings."""
    needed = tuple(
        theirs & DECISIVE if mine & AMBIGUOUS and not mine & DECISIVE else 0
        for mine, theirs in zip(own, shared, strict=False)
    )
    return needed if any(needed) else ()


def disagreement(
    name: str, recipe: Recipe, entries: Sequence[Entry], ignored: int = 0
) -> CsvFormatError | None:
    """The error for files that cannot be read alike. It names a line in each of two."""
    for part, evidence in enumerate(evidence_of(entries)):
        column = ColumnFormat(str(recipe.spec.wanted[part]), name, recipe.options)
        try:  # Each file has settled its own doubts, so only a mixture counts here.
            column.spelling(
                recipe.spec.keys.types[part], evidence & ~int(AMBIGUOUS) & ~ignored, is_final=True
            )
        except MixedCellsError as error:
            return _with_lines(error, column, recipe, part, entries)
    return None


def _with_lines(
    error: MixedCellsError, column: ColumnFormat, recipe: Recipe, part: int, entries: Sequence[Entry]
) -> CsvFormatError:
    from csvindex.schema.first_cells import Cell, HasOne, first_cell, with_lines

    def find(has_one: HasOne) -> Cell | None:
        for entry in entries:
            if entry.evidence and entry.evidence[part] & sum(error.signs):
                options = recipe.for_file(entry.header).options
                head = head_of(entry.location, options, recipe.spec.wanted)
                file_format = FileFormat(entry.location.name, head, options)
                with entry.location.open() as source:
                    position = file_format.position(recipe.spec.wanted[part])
                    if cell := first_cell(source, file_format, position, has_one):
                        return cell
        return None

    return with_lines(error, find, column)
