"""The format that a pass reads a file in: at first, after stray quotes, and once the file has grown."""

import sys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from csvindex.dialect.detect import is_rare
from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.head import read_head, with_width
from csvindex.dialect.options import DEFAULT_QUOTE, Head, ReadOptions
from csvindex.errors import CsvFormatError, phrase
from csvindex.regexes import regex
from csvindex.scan.chunks import Rows, ScanJob
from csvindex.scan.lines import line_numbers
from csvindex.scan.ranges import scan
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import Spec
from csvindex.source.base import Source
from csvindex.storage.budget import Budget

_QUOTE = ord(DEFAULT_QUOTE)
_QUOTED_FIELD = regex(rb'"(?:[^"]|"")*+"|"(?:[^"\\]|\\.)*+"')
_CHUNK_BYTES = 1 << 19  # The bounds of every field are held at once, and take more room than the text.


def detected_format(source: Source, options: ReadOptions, specs: Sequence[Spec]) -> FileFormat:
    wanted = [column for spec in specs for column in spec.wanted]
    return FileFormat(source.name, read_head(source, options, wanted), options)


class _QuoteCounts:
    """A sink that counts the fields with quotes, and ends the scan at a row in doubt."""

    def __init__(self) -> None:
        self.num_stray = 0  # A writer that quotes fields would not have written these.
        self.num_quoted = 0
        self.has_escaped_quotes = False
        self.first_quoted = sys.maxsize  # The offset of its row.

    def add(self, rows: Rows) -> None:
        if rows.in_doubt:
            raise CsvFormatError("a row is in doubt")
        if not len(rows.offsets):
            return
        text, _, last_ends = rows.cells[len(rows.cells) - 1]
        if not len(quotes := np.flatnonzero(text[: last_ends[-1]] == _QUOTE)):
            return
        for _, starts, ends in rows.cells.values():
            counts = np.searchsorted(quotes, ends) - np.searchsorted(quotes, starts)
            is_quoted = (counts > 1) & (text[starts] == _QUOTE) & (text[ends - 1] == _QUOTE)
            for row in np.flatnonzero(is_quoted & (counts > 2)).tolist():
                is_quoted[row] = bool(_QUOTED_FIELD.fullmatch(text[starts[row] : ends[row]].tobytes()))
                self.has_escaped_quotes |= bool(is_quoted[row])
            self.num_quoted += int(is_quoted.sum())
            self.num_stray += int((~is_quoted & (counts > 0)).sum())
            self.first_quoted = int(rows.offsets[is_quoted].min(initial=self.first_quoted))


def unquoted_format(
    source: Source, quoted: FileFormat, specs: Sequence[Spec], budget: Budget
) -> FileFormat | None:
    """The format without quoting, if that leaves no row in doubt and the writer seems not to quote fields."""
    options = quoted.options
    try:
        head = detected_format(source, replace(options, quote=""), specs).head
        if head.dialect.delimiter != quoted.head.dialect.delimiter:
            return None
        job = ScanJob(
            source,
            head.dialect,
            tuple(range(head.width)),
            options.max_row_bytes,
            converts_cells=False,
            max_chunk_bytes=min(budget.chunk_bytes, _CHUNK_BYTES),
            width=head.width,
        )
        scanned = scan(job, head.data_start, source.size, _QuoteCounts, budget.threads)
        scanned.take_last_row()
    except CsvFormatError:
        return None
    num_quoted = sum(sink.num_quoted for sink in scanned.sinks)
    num_stray = sum(sink.num_stray for sink in scanned.sinks)
    has_escaped_quotes = any(sink.has_escaped_quotes for sink in scanned.sinks)
    # A title may be in quotes as a part of its text, but it seldom has the doubled quotes of a writer.
    if num_quoted > 2 * num_stray or (has_escaped_quotes and 2 * num_quoted >= num_stray):
        return None
    if num_quoted and num_quoted >= num_stray:
        offset = min(sink.first_quoted for sink in scanned.sinks)
        (line,) = line_numbers(source, head.dialect.encoding, [offset])
        warning = (
            f"quotes are read as ordinary text, as some are stray ones, so a field on line {line} keeps the "
            "quotes around it. " + phrase("Pass `quote=''` if that is right, or `quote={}` if it is not", '"')
        )
        head = replace(head, warning=head.warning + ". Also, " + warning if head.warning else warning)
    return FileFormat(source.name, head, options)


def later_rows_decide_quotes(source: Source, head: Head, end: int) -> bool:
    """Whether a field before `end` opens with a quote, which stray ones further down would turn into text."""
    dialect = head.dialect
    marks = dialect.delimiter_marks + "\r\n" + " " * dialect.space_after_delimiter
    openings = [(mark + DEFAULT_QUOTE).encode(dialect.encoding) for mark in marks]
    block = "\n".encode(dialect.encoding)
    for start in range(head.data_start, end, _CHUNK_BYTES) if head.may_be_unquoted else ():
        block = block[-len(openings[0]) :] + source.read(start, min(_CHUNK_BYTES, end - start))
        if _QUOTE in block and any(opening in block for opening in openings):
            return True
    return False


def format_after_growth(snapshot: Snapshot, source: Source) -> FileFormat:
    """The top of a small file is read again, as new rows may show what the first ones could not."""
    file_format, head = snapshot.file_format, snapshot.file_format.head
    is_settled = snapshot.fingerprint.size >= head.settled_at
    if not head.width and (is_settled or snapshot.num_rows):  # Release 0.1.0 chose this dialect.
        return replace(file_format, head=replace(with_width(source, head), settled_at=0))
    if is_settled or (snapshot.num_rows and _rests_on_evidence(file_format)):
        return file_format
    return detected_format(source, file_format.options, [structure.spec for structure in snapshot.structures])


def _rests_on_evidence(file_format: FileFormat) -> bool:
    """Whether the rows showed an unusual dialect. A later odd row is in doubt, and does not undo that."""
    options, dialect = file_format.options, file_format.head.dialect
    return (
        (options.header is None and not dialect.header)
        or (options.quote is None and dialect.quote != DEFAULT_QUOTE)
        or (options.delimiter is None and is_rare(dialect.delimiter))
    )
