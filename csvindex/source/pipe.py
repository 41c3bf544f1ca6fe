"""A pipe as a row of small files in memory. Each has the top of the first, and then the next rows."""

import contextlib
import functools
import itertools
import os
import select
import sys
import time
from collections.abc import Iterator
from dataclasses import field, replace
from typing import Any

from csvindex.errors import FileError, file_error
from csvindex.records import record
from csvindex.regexes import regex
from csvindex.source.base import Source
from csvindex.source.codecs import SIGNATURE_BYTES, ZIP, codec_of
from csvindex.source.codecs.decoder import Decoder, Text
from csvindex.source.local import LocalFile
from csvindex.source.location import STANDARD_INPUT, Location

_FIRST_BYTES = 1 << 20
_MOST_BYTES = 16 << 20
# A slow writer's rows are answered after so long. The first ones wait longer, as they decide the dialect.
_FIRST_SECONDS, _LATER_SECONDS = 2.0, 0.2
_PLAIN_LINES = 10  # So many without a usual delimiter are no banner. `tail -f` starts with as many.
_LAST_BREAK = regex(rb"\r(\0{0,3})(\n\0{0,3})?\Z")


class MoreIsNeededError(Exception):
    """A piece of a pipe cannot be answered without all that follows it."""


def _ends_inside_line_break(blocks: list[bytes]) -> bool:
    """In UTF-16 and UTF-32 a line feed has several bytes, and the zeros before it tell how many."""
    if not (match := _LAST_BREAK.search(b"".join(block[-8:] for block in blocks[-8:]))):
        return False
    return not match[2] or sum(map(len, blocks)) % (len(match[1]) + 1) > 0


class _MemoryFile(Source):
    merge_gap = 4096
    version = "in memory"

    def __init__(self, name: str, content: bytes) -> None:
        self.name, self._content, self.size = name, content, len(content)

    def read(self, offset: int, num_bytes: int) -> bytes:
        return self._content[offset : offset + num_bytes]

    def read_into(self, buffer: memoryview, offset: int) -> int:
        content = memoryview(self._content)[offset : offset + len(buffer)]
        buffer[: len(content)] = content
        return len(content)

    def close(self) -> None:
        """Its bytes belong to the piece."""


@record(eq=False)
class Piece(Location):
    content: bytes | None = field(default=None, repr=False)  # None if it is in the temporary file at `path`.
    has_more: bool = False
    skipped_bytes: int = 0  # What the earlier pieces had after the top.
    skipped_lines: int = 0
    is_zip: bool = False  # Any other codec has been decoded on the way.

    def open(self, *known: Any, **options: Any) -> Source:
        return Location.open(self, *known, **options) if self.is_zip else self.open_stored()

    def open_stored(self) -> Source:
        source = (
            LocalFile(self.path, self.name) if self.content is None else _MemoryFile(self.name, self.content)
        )
        source.has_more, source.skipped_lines = self.has_more, self.skipped_lines
        source.skipped_bytes = self.skipped_bytes
        return source


def _has_rows(text: bytes) -> bool:
    """Whether it has more than the title or the remarks that a writer may print before it sets to work."""
    lines = [line for line in text.split(b"\n")[:-1] if not line.startswith(b"#")]
    return len(lines) >= _PLAIN_LINES or sum(not set(line).isdisjoint(b",;\t|") for line in lines) > 1


class Pipe(contextlib.ExitStack):
    def __init__(self, file: str) -> None:
        super().__init__()
        self.name = "standard input" if file == STANDARD_INPUT else file
        self._file, self._step = file, _FIRST_BYTES
        self._stream: Any = None
        self._decoder: Decoder | None = None
        self._text: Iterator[Text] = iter(())

    def _stored_blocks(self) -> Iterator[bytes]:
        try:
            if self._stream is None:
                is_input = self._file == STANDARD_INPUT
                self._stream = sys.stdin.buffer if is_input else self.enter_context(open(self._file, "rb"))  # noqa: SIM115
                with contextlib.suppress(OSError, AttributeError, ValueError):  # Each read then takes more.
                    import fcntl

                    fcntl.fcntl(self._stream, fcntl.F_SETPIPE_SZ, _FIRST_BYTES)
            while block := self._stream.read1(_FIRST_BYTES):
                yield block
        except OSError as error:
            raise file_error(error, "read", self.name) from None

    def _is_late(self, deadline: float) -> bool:
        """Whether the writer has nothing more to give before then."""
        if (seconds := deadline - time.monotonic()) <= 0:
            return True
        with contextlib.suppress(OSError, ValueError):
            has_input = self._decoder and self._decoder.has_input
            return not (has_input or select.select([self._stream], [], [], seconds)[0])
        return False

    def _read_on(self, piece: Piece, start: list[bytes], seconds: float, *, has_rows: bool) -> Piece:
        """It takes a full step, or what comes within so many seconds of the first bytes."""
        size, has_more, deadline = 0, False, 0.0
        for block in map(bytes, self._text):
            start.append(block)
            size, deadline = size + len(block), deadline or time.monotonic() + seconds
            has_rows = has_rows or (b"\n" in block and _has_rows(b"".join(start)))
            is_due = size >= self._step or (has_rows and self._is_late(deadline))
            if is_due and not _ends_inside_line_break(start):
                has_more = True
                break
        self._step = min(2 * self._step, _MOST_BYTES)
        return replace(piece, content=b"".join(start), has_more=has_more)

    def first(self) -> Piece:
        top, blocks = b"", self._stored_blocks()
        while len(top) < SIGNATURE_BYTES and (block := next(blocks, b"")):
            top += block
        self._text = blocks = itertools.chain([top], blocks)
        if codec := codec_of(top):
            self._decoder = codec(self.name, blocks, 0)
            self._text = iter(functools.partial(self._decoder.read, _FIRST_BYTES), b"")
        piece = self._read_on(Piece(os.devnull, self.name), [], _FIRST_SECONDS, has_rows=False)
        if ZIP.match(top):  # Only its end says which members it has.
            return self.with_the_rest(replace(piece, is_zip=True))
        return piece

    def after(self, piece: Piece, top_end: int, rows_end: int, num_lines: int) -> Piece:
        """The piece that follows one whose rows up to `rows_end` have been answered."""
        assert piece.content is not None
        counts = piece.skipped_bytes + rows_end - top_end, piece.skipped_lines + num_lines
        following = replace(piece, skipped_bytes=counts[0], skipped_lines=counts[1])
        return self._read_on(
            following, [piece.content[:top_end], piece.content[rows_end:]], _LATER_SECONDS, has_rows=True
        )

    def with_the_rest(self, piece: Piece) -> Piece:
        """This piece and all that follows, in a file that has no name on disk, so even a kill removes it."""
        import tempfile

        if piece.content is None:
            return piece
        folder = os.environ.get("TMPDIR") or tempfile.gettempdir()
        try:
            copy = self.enter_context(tempfile.TemporaryFile(dir=folder, buffering=0))  # noqa: SIM115
            for block in itertools.chain([piece.content], self._text):
                while block:
                    block = block[copy.write(block) :]
        except FileError:
            raise
        except OSError as error:
            raise FileError(
                f"cannot copy {self.name} to a temporary file in {folder}: {error.strerror or error}. "
                "Free some space there, or set TMPDIR to another folder."
            ) from None
        return replace(piece, path=f"/dev/fd/{copy.fileno()}", content=None, has_more=False)
