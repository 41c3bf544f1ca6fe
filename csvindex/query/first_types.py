"""The types that columns seem to have, from no more than the first rows and what is saved."""

import contextlib
from collections.abc import Iterable

from csvindex.catalog.files import Files
from csvindex.dialect.file_format import ColumnFormat, FileFormat
from csvindex.errors import CsvIndexError
from csvindex.native.memory import Spans, spans_of
from csvindex.query.holdings import Holdings
from csvindex.schema.first_cells import TOP_BYTES, cells_at_top
from csvindex.schema.resolver import Resolver, shown_by
from csvindex.snapshot.snapshot import Snapshot

_MAX_COLUMNS = 1000
_MAX_FILES = 8


def sampled_cells(files: Files, columns: Iterable[str], num_bytes: int = TOP_BYTES) -> dict[str, list[Spans]]:
    """The columns' cells in all the paths, and at the top of the first few files that have them."""
    cells: dict[str, list[Spans]] = {name: [] for name in columns}
    texts, num_files = {name: set[bytes]() for name in cells}, dict.fromkeys(cells, 0)
    for part in files.parts:
        names = {}
        for name, source in files.sources(part, cells, is_lenient=True).items():
            if isinstance(source, str):
                texts[name].add(source.encode(errors="replace"))
            elif source is not None and num_files[name] < _MAX_FILES:
                names[source], num_files[name] = name, num_files[name] + 1
        if part.head and names:
            file_format = FileFormat(part.location.name, part.head, part.options)
            for at, own in cells_at_top(part.location, file_format, names, num_bytes).items():
                cells[names[at]].append(own)
    return {name: own + [spans_of(list(texts[name]))] * bool(texts[name]) for name, own in cells.items()}


def first_types(files: Files, saved: Iterable[Snapshot]) -> dict[str, tuple[str, bool]]:
    """By name, the type and whether it is certain. A column whose first cells are all nulls is left out."""
    types = {}
    for name, own_cells in sampled_cells(files, files.header.names[:_MAX_COLUMNS]).items():
        with contextlib.suppress(CsvIndexError):  # A query says what is wrong.
            resolver = Resolver(ColumnFormat(name, files.name, files.options), None)
            resolver.settle(lambda cell_type, batches=own_cells: shown_by(batches, cell_type), is_final=False)  # type: ignore[misc]
            if not resolver.is_blank:
                types[name] = resolver.cell_type.name(resolver.findings.scale), resolver.is_text
    for snapshot in saved:
        for at, stored in Holdings(snapshot).take([("", snapshot)], ()).stored.items():
            types[snapshot.file_format.field_names[at]] = stored.cell_type.name(stored.scale), True
    return types
