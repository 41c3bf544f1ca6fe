"""One more pass over an edition's rows, for a column that is not stored."""

from collections.abc import Callable

from csvindex.scan.chunks import ScanJob
from csvindex.scan.ranges import AnySink, scan
from csvindex.snapshot.snapshot import Edition


def scan_column(
    edition: Edition, column: int, start: int, end: int, new_sink: Callable[[], AnySink], takes_last_row: bool
) -> tuple[list[AnySink], int]:
    """The sinks in file order, and where the rows with a line break end."""
    reading = edition.reading
    with edition.reopened() as source:
        job = ScanJob(source, reading.head.dialect, (column,), reading.options.max_row_bytes)
        scanned = scan(job, start, end, new_sink, edition.threads)
        if takes_last_row and scanned.resume < end and (last_row := scanned.last_row()):
            scanned.sinks[-1].add(last_row)
    return scanned.sinks, scanned.resume
