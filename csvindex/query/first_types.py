"""The types that columns seem to have, from no more than the first rows and what is saved."""

import contextlib
from collections.abc import Iterable

from csvindex.catalog.files import Files
from csvindex.dialect.file_format import ColumnFormat, FileFormat
from csvindex.errors import CsvIndexError
from csvindex.native.memory import Spans, spans_of
from csvindex.query.holdings import Holdings
from csvindex.schema.first_cells import cells_at_top
from csvindex.schema.resolver import Resolver, shown_by
from csvindex.snapshot.snapshot import Snapshot

_MAX_COLUMNS = 1000
_MAX_FILES = 8


def first_types(files: Files, saved: Iterable[Snapshot]) -> dict[str, tuple[str, bool]]:
    """By name, the type and whether it is certain. A column whose first cells are all nulls is left out."""
    cells: dict[str, list[Spans]] = {name: [] for name in files.header.names[:_MAX_COLUMNS]}
    for number, part in enumerate(files.parts):
        sources = files.sources(part, cells, is_lenient=True)
        for name, text in sources.items():
            cells[name] += [spans_of([text.encode(errors="replace")])] if isinstance(text, str) else []
        if part.head and number < _MAX_FILES:
            names = {at: name for name, at in sources.items() if isinstance(at, int)}
            file_format = FileFormat(part.location.name, part.head, part.options)
            for at, own in cells_at_top(part.location, file_format, names).items():
                cells[names[at]].append(own)
    types = {}
    for name, own_cells in cells.items():
        with contextlib.suppress(CsvIndexError):  # A query says what is wrong.
            resolver = Resolver(ColumnFormat(name, files.name, files.options), None)
            resolver.settle(lambda cell_type, batches=own_cells: shown_by(batches, cell_type), is_final=False)  # type: ignore[misc]
            if not resolver.is_blank:
                types[name] = resolver.cell_type.name(resolver.findings.scale), resolver.is_text
    for snapshot in saved:
        for at, stored in Holdings(snapshot).take([("", snapshot)], ()).stored.items():
            types[snapshot.file_format.field_names[at]] = stored.cell_type.name(stored.scale), True
    return types
