"""Rows as an Arrow table, or as a stream of Arrow batches."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from csvindex.dialect.file_format import FileFormat
from csvindex.errors import CsvFormatError, import_extra, phrase
from csvindex.native.threads import run_pooled
from csvindex.rows.arrow_text import TextChunk, text_chunk
from csvindex.rows.cells import Batch, Projection
from csvindex.rows.reader import RowReader
from csvindex.rows.request import RowRequest
from csvindex.schema.findings import Shown

if TYPE_CHECKING:
    from csvindex.rows.arrow_types import TypedColumn
    from csvindex.schema.cell_types import Parsed

PREVIEWED_ROWS = 1024  # With fewer rows, a preview costs more than the parsing that it saves.
_LEAST_ROWS = 256  # Each column of each chunk is an object, so wide rows need chunks larger than a batch.


class _Chunk(NamedTuple):
    file_format: FileFormat  # Not the file itself, which would keep its index open.
    text: TextChunk
    parsed: dict[str, "Parsed | None"]


def _typed_columns(request: RowRequest, types: object) -> list["TypedColumn"]:
    if types is None:
        return []
    from csvindex.rows.arrow_types import TypedColumn, declared_types

    named, options = declared_types(request, types), next(request.parts()).file.file_format.options
    return [TypedColumn(request, options, name, declared) for name, declared in named.items()]


def _parsed(chunk: _Chunk, columns: list["TypedColumn"]) -> _Chunk:
    arrays = chunk.text.by_name()
    chunk.parsed.update({column.name: column.parse(arrays[column.name]) for column in columns})
    return chunk


def _chunks(arrow: Any, request: RowRequest, columns: list["TypedColumn"]) -> Generator[_Chunk, None, None]:
    def made(file_format: FileFormat, projection: Projection, batch: Batch) -> _Chunk:
        return _parsed(_Chunk(file_format, text_chunk(arrow, projection, batch), {}), columns)

    for part in request.parts():
        projection = request.projection(part.file)
        make = functools.partial(made, part.file.file_format, projection)
        with RowReader(part.file, len(projection.names) * min(part.offsets.count, _LEAST_ROWS)) as reader:
            for _, chunk in reader.batches(part.offsets.pieces(), projection, make):
                yield chunk


def _preview(request: RowRequest, columns: list["TypedColumn"], chunks: Iterable[_Chunk]) -> None:
    inferred = [column for column in columns if column.is_inferred]
    if inferred and request.count >= PREVIEWED_ROWS and (chunk := next(iter(chunks), None)):
        arrays = chunk.text.by_name()
        for column in inferred:
            column.preview(arrays[column.name])


def _settle(
    request: RowRequest,
    columns: list["TypedColumn"],
    parsed_chunks: Callable[[list["TypedColumn"]], Iterable[_Chunk]],
) -> None:
    """Parse the columns until each has the type and the spellings that its cells ask for."""
    columns = [column for column in columns if not column.is_text]
    while columns:
        for chunk in parsed_chunks(columns):
            for column in columns:
                column.note(chunk.file_format, chunk.parsed[column.name])
        from csvindex.rows.arrow_types import whole_columns

        likely = [column for column in columns if column.is_guessed_right()]
        doubtful = [column for column in likely if column.needs_whole_column]
        whole = dict(zip(doubtful, whole_columns(request, doubtful), strict=True))
        proved = {column for column in likely if column.is_proved(whole.get(column, Shown()))}
        columns = [column for column in columns if column not in proved and not column.is_text]


def _record_batch(arrow: Any, chunk: _Chunk, columns: list["TypedColumn"]) -> Any:
    arrays = chunk.text.by_name()
    for column in columns:
        parsed = chunk.parsed[column.name]
        column.refuse_misfit(chunk.file_format, chunk.text, arrays[column.name], parsed)
        arrays[column.name] = column.array(arrow, len(chunk.text.offsets), parsed)
    return arrow.RecordBatch.from_arrays(list(arrays.values()), list(arrays))


def _unnamed_fields(chunk: _Chunk) -> CsvFormatError:
    row = chunk.text.arrays[-1].is_valid().to_pylist().index(True)
    return CsvFormatError(
        f"{chunk.file_format.file_name}: the row at byte {chunk.text.offsets[row]:,} has more fields than "
        "the header, and there is no column for them. "
        + phrase("Pass `columns` to leave them out, or use to_arrow.")
    )


def _schema(arrow: Any, request: RowRequest, columns: list["TypedColumn"]) -> Any:
    types = {column.name: column.arrow_type(arrow) for column in columns}
    return arrow.schema([(name, types.get(name, arrow.string())) for name in request.names])


def arrow_table(request: RowRequest, types: object) -> Any:
    """A column that only some over-long rows have is null in the others."""
    arrow = import_extra("pyarrow", "arrow", "to_arrow")
    columns, chunks = _typed_columns(request, types), list(_chunks(arrow, request, []))

    def parsed_chunks(unsettled: list["TypedColumn"]) -> list[_Chunk]:
        threads = next(request.parts()).file.threads
        return run_pooled(lambda chunk: _parsed(chunk, unsettled), chunks, threads)

    _preview(request, columns, chunks)
    _settle(request, columns, parsed_chunks)
    columns = [column for column in columns if not column.is_text]
    batches = [_record_batch(arrow, chunk, columns) for chunk in chunks]
    if any(batch.num_columns > len(request.names) for batch in batches):
        return arrow.concat_tables(map(arrow.table, batches), promote_options="default")
    return arrow.Table.from_batches(batches, None if batches else _schema(arrow, request, columns))


def arrow_batches(request: RowRequest, types: object) -> Any:
    """A stream's schema comes first, so typed columns are read once beforehand."""
    arrow = import_extra("pyarrow", "arrow", "batches")
    columns = _typed_columns(request, types)
    for part in request.parts():
        part.file.check()

    def parsed_chunks(unsettled: list["TypedColumn"]) -> Iterator[_Chunk]:
        return _chunks(
            arrow, dataclasses.replace(request, chosen=[column.name for column in unsettled]), unsettled
        )

    with contextlib.closing(_chunks(arrow, request, [])) as chunks:
        _preview(request, columns, chunks)
    _settle(request, columns, parsed_chunks)
    columns = [column for column in columns if not column.is_text]

    def batches() -> Iterator[Any]:
        for chunk in _chunks(arrow, request, columns):
            if len(chunk.text.names) > len(request.names):
                raise _unnamed_fields(chunk)
            yield _record_batch(arrow, chunk, columns)

    return arrow.RecordBatchReader.from_batches(_schema(arrow, request, columns), batches())
