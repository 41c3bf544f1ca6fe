"""Reading a selection that release 0.1.0 pickled, which holds that release's objects whole."""

from typing import Any

from csvindex.dialect.file_format import FileFormat
from csvindex.index.inverted import InvertedIndex
from csvindex.rows.survey import Surveys
from csvindex.snapshot.snapshot import Snapshot
from csvindex.table.hits import Hits
from csvindex.table.stored_column import StoredColumn
from csvindex.table.view import View


# Plain classes, because pickle's protocols 0 and 1 make each with `object.__new__`.
class Edition:
    """Now a Snapshot."""


class Reading:
    """Now a FileFormat."""


class Indexed:
    """Now an InvertedIndex."""


class Stored:
    """Now a StoredColumn."""


def migrated(old_view: Any, old_hits: Any) -> tuple[View, Hits]:
    edition, reading = old_view.edition, old_view.edition.reading
    file_format = FileFormat(reading.file_name, reading.head, reading.options)

    def rebuilt(kind: type, old: object, **changes: object) -> Any:
        fields = {name: value for name, value in vars(old).items() if name not in ("reading", "products")}
        return kind(**fields, file_format=file_format, **changes)

    structures = [
        rebuilt(InvertedIndex if isinstance(old, Indexed) else StoredColumn, old) for old in edition.products
    ]
    view = View(rebuilt(Snapshot, edition, structures=tuple(structures)), Surveys())
    return view, Hits(view.grid, offsets=old_hits.known_offsets, bits=old_hits._bits)
