"""A frame as a `pyarrow.dataset.Dataset`. Importing this imports pyarrow.

Arrow has no dataset that Python implements. Engines call `scanner`, which is replaced here. Arrow's own C++
goes past that, so for it the rows are one Arrow file, which is written when it is opened.
"""

import contextlib
import tempfile
from collections.abc import Generator
from typing import Any

import pyarrow
import pyarrow.dataset
import pyarrow.fs

from csvindex.query.frames import Frame
from csvindex.query.pushdown import of_arrow, or_none


class Scan:
    """It stands for a `Scanner`. Arrow's own reads far ahead, on threads that can hang Python's exit."""

    def __init__(self, frame: Frame, columns: Any, wanted: Any, batch_size: int | None) -> None:
        self._frame, self._columns, self._wanted, self._batch_size = frame, columns, wanted, batch_size
        self.dataset_schema = frame.schema()
        self.projected_schema = self._finished(self.dataset_schema.empty_table()).schema
        understood: Any = or_none(lambda: of_arrow(pyarrow, wanted, frame.reads)) or (None, [])
        self._node, tested = understood
        self._names = list(frame.reads)
        is_plain = isinstance(columns, list) and frame.reads.keys() >= set(columns)
        if is_plain and (wanted is None or self._node):
            self._names = frame.needed([*columns, *tested])

    def _finished(self, rows: Any) -> Any:
        if (
            self._wanted is None
            and isinstance(self._columns, list)
            and set(self._columns) <= set(rows.schema.names)
        ):
            return rows.select(self._columns)
        source = pyarrow.dataset.InMemoryDataset(rows)
        return source.to_table(
            columns=self._columns, filter=self._wanted, batch_size=1 << 30, use_threads=False
        )

    def to_batches(self) -> Generator[Any, None, None]:
        with contextlib.closing(self._frame.batches(self._names, self._node)) as batches:
            for batch in batches:
                yield from self._finished(pyarrow.Table.from_batches([batch])).to_batches(self._batch_size)

    def to_reader(self) -> Any:
        return pyarrow.RecordBatchReader.from_batches(self.projected_schema, self.to_batches())

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return self.to_reader().__arrow_c_stream__(requested_schema)

    def to_table(self) -> Any:
        return pyarrow.Table.from_batches(self.to_batches(), self.projected_schema)

    def count_rows(self) -> int:
        return sum(batch.num_rows for batch in self.to_batches())

    def head(self, num_rows: int) -> Any:
        kept = []
        with contextlib.closing(self.to_batches()) as batches:
            while num_rows > 0 and (batch := next(batches, None)) is not None:
                kept.append(batch.slice(0, num_rows))
                num_rows -= batch.num_rows
        return pyarrow.Table.from_batches(kept, self.projected_schema)

    def take(self, indices: Any) -> Any:
        return self.to_table().take(indices)

    def scan_batches(self) -> Any:
        return pyarrow.dataset.Scanner.from_batches(self.to_reader()).scan_batches()


def _as_one_file(frame: Frame) -> Any:
    def open_input_file(handler: object, path: str) -> Any:
        with tempfile.NamedTemporaryFile(prefix="csvindex-") as copy:
            with pyarrow.ipc.new_file(copy.name, frame.schema()) as writer:
                for batch in frame.batches(list(frame.reads), None):
                    writer.write_batch(batch)
            return pyarrow.OSFile(copy.name)

    unused = dict.fromkeys(pyarrow.fs.FileSystemHandler.__abstractmethods__)
    members = {"open_input_file": open_input_file, "get_type_name": lambda handler: "csvindex"}
    return pyarrow.fs.PyFileSystem(type("Rows", (pyarrow.fs.FileSystemHandler,), unused | members)())


class CsvDataset(pyarrow.dataset.FileSystemDataset):
    def __init__(self, frame: Frame, wanted: Any = None) -> None:
        self._frame, self._wanted = frame, wanted
        form, files = pyarrow.dataset.IpcFileFormat(), _as_one_file(frame)
        super().__init__([form.make_fragment("rows", files)], frame.schema(), form, files)

    @property
    def files(self) -> list[str]:
        return [part.location.path for part in self._frame.types.scope_now().files.parts]

    def filter(self, expression: Any) -> "CsvDataset":
        narrower = CsvDataset(self._frame, self._and(expression))
        narrower._scan_options = {"filter": narrower._wanted}
        return narrower

    def _and(self, other: Any) -> Any:
        return self._wanted if other is None else other if self._wanted is None else self._wanted & other

    def scanner(
        self, columns: Any = None, filter: Any = None, batch_size: int | None = None, **options: Any
    ) -> Any:
        scan = Scan(self._frame, columns, self._and(filter), batch_size)
        if options.keys() == {"use_threads"}:  # So `write_dataset` asks, and it hands the scanner to C++.
            return pyarrow.dataset.Scanner.from_batches(scan.to_reader(), **options)
        return scan

    def count_rows(self, filter: Any = None, **options: Any) -> int:
        return Scan(self._frame, [], self._and(filter), None).count_rows()

    def __reduce__(self) -> Any:
        raise TypeError("this dataset does not pickle. Pickle its Relation, and call to_dataset on the copy.")
