"""One more pass over a snapshot's rows, for a column that is not stored."""

from collections.abc import Callable

from csvindex.scan.chunks import ScanJob
from csvindex.scan.ranges import AnySink, scan
from csvindex.snapshot.snapshot import Snapshot


def scan_column(
    snapshot: Snapshot,
    column: int,
    start: int,
    end: int,
    new_sink: Callable[[], AnySink],
    takes_last_row: bool,
) -> tuple[list[AnySink], int]:
    """The sinks in file order, and where the rows with a line break end."""
    file_format = snapshot.file_format
    with snapshot.reopened() as source:
        job = ScanJob(source, file_format.head.dialect, (column,), file_format.options.max_row_bytes)
        scanned = scan(job, start, end, new_sink, snapshot.threads)
        if takes_last_row and scanned.resume < end and (last_row := scanned.last_row()):
            scanned.sinks[-1].add(last_row)
    return scanned.sinks, scanned.resume
