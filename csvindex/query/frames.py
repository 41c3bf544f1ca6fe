"""Some files as one typed table, which another engine scans."""

import contextlib
import functools
import itertools
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

from csvindex.catalog.saved import Keeper
from csvindex.dialect.names import field_names
from csvindex.errors import MissingExtraError, import_extra
from csvindex.query.fixed_types import FixedTypes, column_of
from csvindex.query.plan import Read
from csvindex.query.pushdown import Node, narrowing, of_polars, or_none
from csvindex.query.scope import Scope, saved_types
from csvindex.query.stream import streamed
from csvindex.rows.arrow_types import arrow_array, arrow_type
from csvindex.schema.cell_types import TEXT

_OLDEST_POLARS = 1, 34  # Some earlier ones drop a filter that they cannot serialise, without a word.


class Frame:
    def __init__(self, scope_now: Callable[[], Scope], purpose: str, *, trims_names: bool = False) -> None:
        self.arrow, scope = import_extra("pyarrow", "arrow", purpose), scope_now()
        self._files, names = scope.files, scope.files.header.names
        keeper = Keeper(scope.say or (lambda note: None), False, memory_limit=scope.crew.memory_limit)
        declared = saved_types(scope.files, set(names) - scope.declared.keys(), keeper) | dict(scope.declared)
        shown = field_names([name.strip() for name in names], 0) if trims_names else names
        self.reads = {own: Read(name, declared.get(name)) for own, name in zip(shown, names, strict=True)}
        self.types = FixedTypes(scope_now, scope, self.reads.values())
        self.explain: Callable[[str], object] = lambda note: None
        self.error: Exception | None = None  # That of the last scan to fail, before an engine rewords it.
        self.scanned: set[str] = set()  # The columns that any scan was asked for.

    def schema(self, names: Iterable[str] | None = None) -> Any:
        reads = self.reads if names is None else {name: self.reads[name] for name in names}
        return self.arrow.schema(
            [
                (name, arrow_type(self.arrow, self.types.like(read), read.reading))
                for name, read in reads.items()
            ]
        )

    def batches(self, names: Sequence[str], wanted: Node | None) -> Generator[Any, None, None]:
        """At least the rows that the filter keeps. `names` has its columns too."""
        reads, schema = [self.reads[name] for name in names], self.schema(names)
        self.scanned.update(names)
        kinds = {
            name: (column_of(self._files, read.column), self.types.like(read).kind)
            for name, read in zip(names, reads, strict=True)
        }
        condition = wanted and or_none(functools.partial(narrowing, wanted, kinds))
        try:
            with contextlib.closing(streamed(self.types, reads, condition, self.explain)) as stream:
                for vectors in stream:
                    arrays = map(functools.partial(arrow_array, self.arrow), vectors, schema.types)
                    yield self.arrow.RecordBatch.from_arrays(list(arrays), schema=schema)
        except Exception as error:
            self.error = error
            raise

    def needed(self, names: Iterable[str]) -> list[str]:
        """These columns in the file's order. To count rows takes one, and text cannot fail to fit."""
        wanted = set(names)
        cheapest = min(self.reads, key=lambda name: self.types.like(self.reads[name]).kind != TEXT)
        return [name for name in self.reads if name in wanted] or [cheapest]


def lazy_frame(frame: Frame) -> Any:
    polars = import_extra("polars", "polars", "to_polars")
    if tuple(map(int, re.findall(r"\d+", polars.__version__))) < _OLDEST_POLARS:
        raise MissingExtraError(
            f"Polars {polars.__version__} is too old for to_polars, as it can lose a scan's filter. "
            "Run: pip install --upgrade 'csvindex[polars]'"
        )
    from polars.io.plugins import register_io_source

    def converted(batch: Any) -> Any:
        """By itself, Polars would give a column without a name one of its own."""
        return polars.DataFrame(
            dict(zip(batch.schema.names, map(polars.from_arrow, batch.columns), strict=True))
        )

    def scan(
        columns: list[str] | None, predicate: Any, num_rows: int | None, batch_size: object
    ) -> Iterator[Any]:
        chosen = list(frame.reads) if columns is None else columns
        names = frame.needed([*chosen, *(() if predicate is None else predicate.meta.root_names())])
        # The limit counts the rows before the filter.
        is_pushed = predicate is not None and num_rows is None
        wanted = or_none(lambda: of_polars(polars, predicate)) if is_pushed else None
        with contextlib.closing(frame.batches(names, wanted)) as batches:
            for batch in itertools.chain(batches, [frame.schema(names).empty_table()]):
                rows = converted(batch.slice(0, num_rows))
                yield (rows if predicate is None else rows.filter(predicate))[chosen or names]
                if num_rows is not None and not (num_rows := num_rows - len(rows)):
                    return

    return register_io_source(scan, schema=converted(frame.schema().empty_table()).schema)
