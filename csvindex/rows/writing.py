"""Writing rows to a path or a binary file, a batch at a time."""

import contextlib
import fcntl
import functools
import io
import os
import stat
import sys
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any

from csvindex.errors import (
    CsvIndexError,
    FileError,
    OptionError,
    OptionTypeError,
    check_choice,
    file_error,
    phrase,
)
from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes
from csvindex.rows.cells import Batch, Cells, Projection
from csvindex.rows.reader import RowReader
from csvindex.rows.request import RowRequest
from csvindex.rows.terminal import printable
from csvindex.rows.text_formats import csv_lines, json_leads, json_lines
from csvindex.source.location import Location
from csvindex.storage.atomic import write_atomically

FORMATS = ("csv", "jsonl", "raw")
_QUIET_SECONDS = 0.5  # A shorter write shows no progress bar, and so does not import tqdm.

Content = bytes | memoryview
Chunk = tuple[int, Content]  # A number of rows, and their bytes.


def write_rows(
    request: RowRequest, target: Any, format: str, escape_formulas: bool, omit_header: bool, progress: bool
) -> int:
    check_choice("format", format, FORMATS)
    if format != "raw":
        chunks = _text_chunks(request, format, escape_formulas)
    elif request.chosen or escape_formulas:
        raise OptionError(
            phrase(
                "`format='raw'` gives whole rows as they are, so it cannot choose columns or escape "
                "formulas. Use `format='csv'`."
            )
        )
    else:
        from csvindex.rows.raw import raw_chunks

        chunks = raw_chunks(request)
    kept = (chunk for number, chunk in enumerate(chunks) if number or chunk[0] or not omit_header)
    contents = _contents(kept, request.count, progress)
    with contextlib.closing(chunks), contextlib.closing(contents):
        if isinstance(target, str | bytes | os.PathLike):
            _write_to_path(target, contents, request.inputs)
        else:
            _check_stream(target, request.inputs)
            write_to_stream(target, contents)
    return request.count


def csv_of(columns: Sequence[Sequence[str]], escape_formulas: bool) -> memoryview:
    """Columns of Python's own strings as lines of CSV."""
    cells = Cells.of_columns(columns)
    return _lines(cells, len(columns[0]), int(cells.ends[-1]), None, escape_formulas).data


def _lines(cells: Cells, num_rows: int, size: int, leads: Spans | None, escape_formulas: bool) -> Bytes:
    """The rows as CSV, or with `leads` as JSON."""
    if escape_formulas:
        from csvindex.rows.formulas import without_formulas

        cells, size = without_formulas(cells, num_rows, size)
    return json_lines(cells, num_rows, size, leads) if leads else csv_lines(cells, num_rows, size)


def _batch_lines(projection: Projection, leads: Spans | None, escape_formulas: bool, batch: Batch) -> Bytes:
    if leads and batch.widest > len(leads.starts):
        leads = json_leads(projection.names_for(batch.widest))
    return _lines(batch.cells, len(batch.offsets), batch.size, leads, escape_formulas)


def _text_chunks(request: RowRequest, format: str, escape_formulas: bool) -> Generator[Chunk, None, None]:
    is_csv = format == "csv"
    header = is_csv and csv_of([[name] for name in request.chosen or request.header], escape_formulas)
    for file, offsets, _ in request.parts():
        projection = request.projection(file) if is_csv else request.own_projection(file)
        leads = None if is_csv else json_leads(projection.names)
        spell = functools.partial(_batch_lines, projection, leads, escape_formulas)
        added_bytes = len(leads.data) if leads else 0
        with RowReader(file) as reader:
            if header:
                yield 0, header
                header = False
            for count, lines in reader.batches(offsets.pieces(), projection, spell, added_bytes):
                yield count, lines.data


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
            if not location.is_remote and os.path.samestat(status, os.stat(location.path)):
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
