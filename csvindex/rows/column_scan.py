"""One more pass over a file's rows, for a column that is not stored."""

from collections.abc import Callable

from csvindex.rows.file import IndexedFile
from csvindex.scan.chunks import ScanJob
from csvindex.scan.ranges import AnySink, scan


def scan_column(
    file: IndexedFile,
    column: int,
    start: int,
    end: int,
    new_sink: Callable[[], AnySink],
    takes_last_row: bool,
) -> tuple[list[AnySink], int]:
    """Feed the column's cells to sinks. Returns the sinks in file order, and where the finished rows end."""
    head, options = file.file_format.head, file.file_format.options
    with file.open() as source:
        job = ScanJob(source, head.dialect, (column,), options.max_row_bytes, width=head.width)
        scanned = scan(job, start, end, new_sink, file.threads)
        if takes_last_row:
            scanned.take_last_row()
    file.check()  # It may have changed meanwhile.
    return scanned.sinks, scanned.resume
