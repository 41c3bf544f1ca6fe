"""Reading a selection that release 0.1.0 pickled, which holds that release's objects whole."""

from typing import Any

from csvindex.btree import directory
from csvindex.dialect.file_format import FileFormat
from csvindex.index.format1 import converted
from csvindex.index.inverted import InvertedIndex
from csvindex.index.postings import Postings
from csvindex.index.segment import Segment
from csvindex.lists import LAYOUTS
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.stored_column import StoredColumn


# Plain classes, because pickle's protocols 0 and 1 make each with `object.__new__`.
class Edition:
    """Stands in for the class that is now `Snapshot`."""


class Reading:
    """Stands in for the class that is now `FileFormat`."""


class Indexed:
    """Stands in for the class that is now `InvertedIndex`."""

    postings: Any


class Stored:
    """Stands in for the class that is now `StoredColumn`."""


class Unused:
    """Stands in for the classes that held only what can be worked out again."""


View = Hits = Grid = IndexedColumn = Unused


class Directory:
    """Stands in for the old `Directory`, whose pages have format 1."""


def _converted(postings: Any) -> Postings:
    def segment(old: Any) -> Segment:
        pages = directory.Directory(old.directory._part, old.directory._positions)
        return converted(Segment(LAYOUTS[old.layout.name], pages, old.sizes), postings.threshold)

    last_row = postings.last_row and segment(postings.last_row)
    return Postings(
        LAYOUTS[postings.layout.name], postings.threshold, [*map(segment, postings.finished)], last_row
    )


def migrated(old_view: Any) -> Snapshot:
    edition, reading = old_view.edition, old_view.edition.reading
    file_format = FileFormat(reading.file_name, reading.head, reading.options)

    def rebuilt(kind: type, old: object, **changes: object) -> Any:
        fields = {name: value for name, value in vars(old).items() if name not in ("reading", "products")}
        return kind(**fields | changes, file_format=file_format)

    structures = [
        rebuilt(InvertedIndex, old, postings=_converted(old.postings))
        if isinstance(old, Indexed)
        else rebuilt(StoredColumn, old)
        for old in edition.products
    ]
    return rebuilt(Snapshot, edition, structures=tuple(structures))
