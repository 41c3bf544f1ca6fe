"""The header and the rows, byte for byte as they are in the file."""

import dataclasses
from collections.abc import Generator, Iterable, Iterator

import numpy as np

from csvindex.dialect.encodings import unit_bytes
from csvindex.errors import OptionError, phrase
from csvindex.native.primitives import Int64s
from csvindex.rows.file import IndexedFile
from csvindex.rows.reader import RowReader
from csvindex.rows.request import RowRequest
from csvindex.scan.feed import code_units
from csvindex.scan.syntax import CR, LF
from csvindex.source.base import Source
from csvindex.source.checksums import shrank

Chunk = tuple[int, bytes | memoryview]  # A number of rows, and their bytes.


def raw_chunks(request: RowRequest) -> Generator[Chunk, None, None]:
    """A row that ends its file without a line break gets the header's, but only if another row follows."""
    _refuse_unlike_files(request)
    line_break, is_open, unending = None, False, None
    for file, offsets, _ in request.parts():
        with RowReader(file) as reader:
            if line_break is None:
                header, line_break = _header(file, reader.source)
                is_open = file.file_format.head.dialect.header and not header.endswith(line_break)
                yield 0, header
            for ends_file, piece in _around_last_row(file, reader.prepared(offsets.pieces(), as_stored=True)):
                if unending:
                    raise OptionError(
                        f"{unending} ends in the middle of an escape or a character, so no raw row can "
                        "follow its last one. " + phrase("Use `format='csv'` or `format='jsonl'`.")
                    )
                if is_open:
                    yield 0, line_break
                if is_open := ends_file:
                    row = _read(reader.source, file.resume, file.rows_end)
                    unending = file.location.name if _would_swallow_line_break(file, row) else None
                    yield 1, row
                    continue
                for count, text in reader.in_order([piece], reader.rows_per_batch(1), reader.as_stored):
                    yield count, text.data


def _would_swallow_line_break(file: IndexedFile, row: bytes) -> bool:
    dialect = file.file_format.head.dialect
    text = row.decode(dialect.encoding, "replace")
    num_escapes = len(text) - len(text.rstrip(dialect.escape or ""))
    return bool(num_escapes % 2 or len(row) % unit_bytes(dialect.encoding))


def _refuse_unlike_files(request: RowRequest) -> None:
    def form(file: IndexedFile) -> object:
        return dataclasses.replace(file.file_format.head.dialect, skip_rows=0), file.file_format.head.columns

    files = (part.file for part in request.parts())
    first = next(files)
    if other := next((file for file in files if form(file) != form(first)), None):
        raise OptionError(
            f"{first.location.name} and {other.location.name} differ in their columns, dialect or encoding, "
            + phrase("so their raw rows do not fit under one header. Use `format='csv'` or `format='jsonl'`.")
        )


def _around_last_row(file: IndexedFile, pieces: Iterable[Int64s]) -> Iterator[tuple[bool, Int64s]]:
    """The same offsets, cut so that an unfinished last row is always a piece by itself, flagged True."""
    for piece in pieces:
        places = np.flatnonzero(piece == file.resume) if file.has_last_row else np.empty(0, np.int64)
        for number, part in enumerate(np.split(piece, np.column_stack([places, places + 1]).ravel())):
            if len(part):
                yield number % 2 == 1, part


def _read(source: Source, start: int, end: int) -> bytes:
    if len(content := source.read(start, end - start)) < end - start:
        raise shrank(source)
    return content


def _header(file: IndexedFile, source: Source) -> tuple[bytes, bytes]:
    """The byte-order mark and the header, without the lines above it; and the header's line break."""
    head = file.file_format.head
    encoding, top = head.dialect.encoding, _read(source, 0, head.data_start)
    mark = "\ufeff".encode(encoding) if encoding.startswith("utf") else b""
    mark = mark if top.startswith(mark) else b""
    start = len(mark) if head.dialect.header else len(top)
    if head.dialect.header and head.dialect.skip_rows:
        units = code_units(top, encoding)
        ends_line = (units == LF) | (units == CR) & (np.append(units[1:], 0) != LF)
        start = (int(np.flatnonzero(ends_line)[head.dialect.skip_rows - 1]) + 1) * units.itemsize
    endings = [ending.encode(encoding) for ending in ("\r\n", "\r", "\n")]
    return mark + top[start:], next(filter(top.endswith, endings), endings[-1])
