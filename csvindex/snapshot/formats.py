"""The format that a pass reads a file in: at first, after stray quotes, and once the file has grown."""

from collections.abc import Sequence
from dataclasses import replace

from csvindex.dialect.detect import DELIMITERS, NO_DELIMITER
from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.head import read_head, with_width
from csvindex.dialect.options import DEFAULT_QUOTE, ReadOptions
from csvindex.errors import CsvFormatError
from csvindex.scan.chunks import Rows, ScanJob
from csvindex.scan.ranges import scan
from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.structure import Spec
from csvindex.source.base import Source
from csvindex.storage.budget import Budget


def detected_format(source: Source, options: ReadOptions, specs: Sequence[Spec]) -> FileFormat:
    wanted = [column for spec in specs for column in spec.wanted]
    return FileFormat(source.name, read_head(source, options, wanted), options)


class _EvenRows:
    """A sink that ends the scan at a row in doubt."""

    def add(self, rows: Rows) -> None:
        if rows.in_doubt:
            raise CsvFormatError("a row is in doubt")


def unquoted_format(
    source: Source, quoted: FileFormat, specs: Sequence[Spec], budget: Budget
) -> FileFormat | None:
    """The format without quoting, if it leaves no row of the whole file in doubt."""
    options = quoted.options
    try:
        head = detected_format(source, replace(options, quote=""), specs).head
        if head.dialect.delimiter != quoted.head.dialect.delimiter:
            return None
        job = ScanJob(
            source,
            head.dialect,
            (0,),
            options.max_row_bytes,
            max_chunk_bytes=budget.chunk_bytes,
            width=head.width,
        )
        scanned = scan(job, head.data_start, source.size, _EvenRows, budget.threads)
        if scanned.resume < source.size and (last_row := scanned.last_row()):
            scanned.sinks[-1].add(last_row)
    except CsvFormatError:
        return None
    return FileFormat(source.name, head, options)


def format_after_growth(snapshot: Snapshot, source: Source) -> FileFormat:
    """The top of a small file is read again, as new rows may show what the first ones could not."""
    file_format, head = snapshot.file_format, snapshot.file_format.head
    is_settled = snapshot.fingerprint.size >= head.settled_at
    if not head.width and (is_settled or snapshot.num_rows):  # Release 0.1.0 chose it, by other rules.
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
        or (options.delimiter is None and dialect.delimiter not in (*DELIMITERS, NO_DELIMITER))
    )
