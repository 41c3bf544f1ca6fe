"""Writing rows to a path or a binary file, a batch at a time."""

import contextlib
import fcntl
import functools
import io
import itertools
import os
import stat
import sys
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from csvindex.dialect.names import field_names
from csvindex.errors import (
    CsvIndexError,
    FileError,
    OptionError,
    OptionTypeError,
    check_choice,
    file_error,
    phrase,
)
from csvindex.native.memory import Spans, concatenated, packed, picked, spans_of
from csvindex.rows.cells import Batch, Cells, Projection
from csvindex.rows.offsets import runs_of
from csvindex.rows.reader import RowReader
from csvindex.rows.request import RowRequest
from csvindex.rows.terminal import printable
from csvindex.rows.text_formats import csv_lines, json_leads, json_lines
from csvindex.source.location import Location, on_disk
from csvindex.storage.atomic import write_atomically

FORMATS = ("csv", "tsv", "jsonl", "table", "raw")
_BLOCK_BYTES = 4 << 20
_QUIET_SECONDS = 0.5  # A shorter write shows no progress bar, and so does not import tqdm.

Content = bytes | memoryview
Chunk = tuple[int, Any]  # A number of rows, and their bytes. For a table, their texts until it is aligned.


class Style(NamedTuple):
    format: str = "csv"
    escape_formulas: bool = False
    omit_header: bool = False

    def lines(self, cells: Cells, num_rows: int, size: int, leads: Spans | None = None) -> Any:
        """JSON needs `leads`."""
        if self.escape_formulas:
            from csvindex.rows.formulas import without_formulas

            cells, size = without_formulas(cells, num_rows, size)
        if self.format == "table":
            from csvindex.rows.display import cell_texts

            return cell_texts(cells, num_rows)
        if leads:
            return json_lines(cells, num_rows, size, leads).data
        return csv_lines(cells, num_rows, size, "\t" if self.format == "tsv" else ",").data

    def leads(self, names: Sequence[str]) -> Spans | None:
        return json_leads(names) if self.format == "jsonl" else None

    def header(self, names: Sequence[str]) -> Chunk:
        cells = texts_of(names)
        row = Cells(*cells, np.array([0, len(names)])), 1, int(cells.ends[-1])
        return 0, b"" if self.format == "jsonl" else self.lines(*row)

    def finished(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """The first chunk is the header."""
        if self.format == "table":
            from csvindex.rows.display import aligned

            chunks = aligned(chunks)
        return itertools.islice(chunks, self.omit_header, None)


def texts_of(texts: Iterable[str]) -> Spans:
    return spans_of([text.encode(errors="backslashreplace") for text in texts])


def write_rows(request: RowRequest, target: Any, style: Style, progress: bool) -> int:
    check_choice("format", style.format, FORMATS)
    if style.format != "raw":
        chunks = _text_chunks(request, style)
    elif request.chosen or style.escape_formulas:
        raise OptionError(
            phrase(
                "`format='raw'` gives whole rows as they are, so it cannot choose columns or escape "
                "formulas. Use `format='csv'`."
            )
        )
    else:
        from csvindex.rows.raw import raw_chunks

        chunks = raw_chunks(request)
    contents = _contents(style.finished(chunks), request.count, progress)
    with contextlib.closing(chunks), contextlib.closing(contents):
        if isinstance(target, str | bytes | os.PathLike):
            _write_to_path(target, contents, request.inputs)
        else:
            _check_stream(target, request.inputs)
            write_to_stream(target, contents)
    return request.count


def write_columns(stream: Any, names: Sequence[str], batches: Iterable[Sequence[Spans]], style: Style) -> int:
    """For rows that no file has. A batch has the cells of each column. Returns the number of rows."""
    leads = style.leads(field_names(names, 0))
    blocks = (block for columns in batches for block in _row_by_row(columns))
    chunks = ((count, style.lines(cells, count, size, leads)) for cells, count, size in blocks)
    first, num_rows = list(itertools.islice(chunks, 1)), 0  # An early error leaves no header behind.
    for count, content in style.finished(itertools.chain([style.header(names)], first, chunks)):
        write_to_stream(stream, [content])
        num_rows += count
    return num_rows


def _row_by_row(columns: Sequence[Spans]) -> Iterator[tuple[Cells, int, int]]:
    """Blocks of rows with their number and size. Each cell is copied, as the columns may repeat one."""
    width = len(columns)
    for rows in runs_of(sum(own.ends - own.starts for own in columns) + 16 * width, _BLOCK_BYTES):
        text, *bounds = concatenated([packed(picked(own, rows)) for own in columns])
        starts, ends = (own.reshape(width, -1).T.ravel() for own in bounds)
        count = rows.stop - rows.start
        yield Cells(text, starts, ends, np.arange(count + 1) * width), count, int(ends[-1])


def _batch_lines(projection: Projection, leads: Spans | None, style: Style, batch: Batch) -> Any:
    if leads and batch.widest > len(leads.starts):
        leads = json_leads(projection.names_for(batch.widest))
    return style.lines(batch.cells, len(batch.offsets), batch.size, leads)


def _text_chunks(request: RowRequest, style: Style) -> Generator[Chunk, None, None]:
    for number, (file, offsets, _) in enumerate(request.parts()):
        projection = request.own_projection(file) if style.format == "jsonl" else request.projection(file)
        leads = style.leads(projection.names)
        spell = functools.partial(_batch_lines, projection, leads, style)
        with RowReader(file) as reader:
            if not number:
                yield style.header(request.chosen or request.header)
            yield from reader.batches(offsets.pieces(), projection, spell, len(leads.data) if leads else 0)


def _contents(chunks: Iterable[Chunk], num_rows: int, progress: bool) -> Generator[Content, None, None]:
    with contextlib.ExitStack() as stack:
        bar, num_written, started = None, 0, time.monotonic()
        for count, content in chunks:
            yield content
            num_written += count
            if bar is not None:
                bar.update(count)
            elif progress and num_written < num_rows and time.monotonic() - started >= _QUIET_SECONDS:
                from tqdm import tqdm

                shape = {"unit": " rows", "unit_scale": True, "leave": not sys.stderr.isatty()}
                bar = stack.enter_context(tqdm(total=num_rows, initial=num_written, desc="writing", **shape))


def _refuse_input(status: os.stat_result, name: object, inputs: Sequence[Location]) -> None:
    for location in inputs:
        with contextlib.suppress(FileNotFoundError, PermissionError, NotADirectoryError):
            if not location.is_remote and os.path.samestat(status, os.stat(on_disk(location.path))):
                raise FileError(
                    f"{name} is the CSV file itself, which is never overwritten. Choose another path."
                )


def _write_to_path(target: Any, contents: Iterator[Content], inputs: Sequence[Location]) -> None:
    location = Location.of(target)
    if location.is_remote or not location.name or "\0" in location.name:
        raise OptionError(f"{location.name!r} is not a local path. Name a file, or pass one that is open.")
    name = location.name
    try:
        status = os.stat(name)
    except OSError as error:
        if name.endswith(os.sep) or not isinstance(error, FileNotFoundError):
            raise file_error(error, "write", name) from None
        return write_atomically(name, contents)
    _refuse_input(status, name, inputs)
    is_descriptor = os.path.abspath(name).startswith(("/dev/std", "/dev/fd/", "/proc/"))
    if stat.S_ISREG(status.st_mode) and not is_descriptor:
        return write_atomically(name, contents)
    with _restated(name), open(name, "ab", buffering=0) as stream:  # A pipe or a device cannot be replaced.
        write_to_stream(stream, contents)


def _check_stream(stream: Any, inputs: Sequence[Location]) -> None:
    if isinstance(stream, io.TextIOBase) or not hasattr(stream, "write"):
        raise _not_binary(stream)
    if getattr(stream, "closed", False) or not getattr(stream, "writable", lambda: True)():
        raise OptionError(f"{_name_of(stream)} is not open for writing. Open it with 'wb'.")
    if type(stream).__name__ == "SpooledTemporaryFile":  # Asking for its descriptor would move it to disk.
        return
    try:
        flags, status = fcntl.fcntl(stream.fileno(), fcntl.F_GETFL), os.fstat(stream.fileno())
    except (AttributeError, OSError, TypeError, ValueError, NotImplementedError):
        return
    if not flags & os.O_APPEND:
        _refuse_input(status, _name_of(stream), inputs)


def _not_binary(stream: Any) -> OptionTypeError:
    return OptionTypeError(
        f"rows cannot be written to a {type(stream).__name__}. Pass a path, or a file opened with 'wb'; "
        "for standard output that is sys.stdout.buffer."
    )


def write_to_stream(stream: Any, contents: Iterable[Content]) -> None:
    """On a terminal, control characters are shown as escapes."""
    is_terminal = getattr(stream, "isatty", lambda: False)()
    with _restated(_name_of(stream)):
        for content in contents:
            if is_terminal:
                content = printable(bytes(content).decode(errors="backslashreplace")).encode()
            if isinstance(stream, io.RawIOBase):
                _write_unbuffered(stream, memoryview(content))
                continue
            try:
                stream.write(content if isinstance(stream, io.BufferedIOBase) else bytes(content))
            except TypeError as error:  # The stream takes text, not bytes.
                raise _not_binary(stream) from error
        getattr(stream, "flush", lambda: None)()


def _write_unbuffered(stream: io.RawIOBase, content: memoryview) -> None:
    while content:
        if (count := stream.write(content)) is None:
            raise BlockingIOError("it takes no more bytes for now")
        content = content[count:]


def _name_of(stream: Any) -> str:
    name = getattr(stream, "name", None)
    return name if isinstance(name, str) and not name.startswith("<") else "the output"


@contextlib.contextmanager
def _restated(name: str) -> Iterator[None]:
    try:
        yield
    except (CsvIndexError, BrokenPipeError):
        raise
    except OSError as error:
        raise file_error(error, "write", name) from None
