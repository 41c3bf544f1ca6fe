"""A column that inference left as text, read as numbers or times for a question that needs them."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.names import shown
from csvindex.errors import FileError, OptionTypeError, StaleIndexError, option
from csvindex.native.memory import Spans
from csvindex.rows.cell_types import AS_NUMBERS, FLOAT, TEXT, CellType, Findings
from csvindex.rows.file import IndexedFile
from csvindex.rows.first_cells import first_cell
from csvindex.rows.survey import ColumnType
from csvindex.table.stored_column import StoredColumn
from csvindex.table.vectors import Vector


def stored_texts(stored: StoredColumn) -> Iterator[Spans]:
    """Yield every text of the column at least once, a page at a time."""
    return (page.page.values.words() for page in stored.pages if page.page.bounds is not None)


def type_of_texts(
    texts: Callable[[], Iterable[Spans]], wanted: str | None, file_format: FileFormat, name: str
) -> ColumnType:
    """Find the column's type from texts in memory. A survey of the file would find the same type."""
    cell_type = CellType.first_guess(wanted, file_format)
    while True:
        findings = Findings()
        for some in texts() if cell_type.kind != TEXT else ():
            findings |= cell_type.parse(some).findings
            if cell_type.next_for(findings, file_format, name, is_final=False).kind == TEXT:
                break
        following = cell_type.next_for(findings, file_format, name, is_final=True)
        if following == cell_type:
            return ColumnType(cell_type, findings, None)
        cell_type = following


def values_of(texts: Vector, column_type: ColumnType) -> Vector:
    parsed = column_type.cell_type.parse(texts.values)
    nulls = parsed.nulls
    if texts.nulls is not None:
        nulls = texts.nulls if nulls is None else nulls | texts.nulls
    vector = Vector(column_type.cell_type.kind, parsed.values, parsed.findings.scale, nulls)
    return vector.rescaled(column_type.findings.scale)


def misfit_error(file: IndexedFile, column: int, wanted: str, refusal: str) -> OptionTypeError:
    """The error for a column that cannot be read as `wanted`.

    Its message starts with `refusal`, such as "qty has no sum".
    """
    file_format = file.file_format
    noun, spelled_by = ("number", "decimal") if wanted == AS_NUMBERS else ("date or time", "date_format")
    cell_type = CellType.first_guess(wanted, file_format)
    try:
        with file.open() as source:
            find = functools.partial(first_cell, source, file_format, column, file.rows_end)
            cell = find(cell_type.finds_misfit)
            if cell is None and wanted == AS_NUMBERS:  # Some number may be too long even for a float.
                cell = find(dataclasses.replace(cell_type, kind=FLOAT).finds_misfit)
    except (FileError, StaleIndexError):  # A stored column can be queried when its file is gone.
        cell = None
    fault = f"its cells in {file_format.file_name} are not all {wanted} of one spelling"
    if cell:
        fault = (
            f"line {cell.line} of {file_format.file_name} has {shown(cell.text)}, which is no plain {noun}"
        )
    return OptionTypeError(
        f"{refusal}: {file_format.head.columns[column]} is text, as {fault}. Name a spelling of a missing "
        "value in "
        + option("null_values")
        + ", check "
        + option(spelled_by)
        + ", or name the column's type in "
        + option("types")
        + " to make nulls of the cells that do not fit."
    )
