"""What the cells of a whole column show, found by one more pass over the file."""

import functools
from collections.abc import Callable, Sequence

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.options import Head
from csvindex.rows.file import IndexedFile
from csvindex.scan.chunks import Rows, ScanJob
from csvindex.scan.ranges import AnySink, scan, scan_until
from csvindex.schema.cell_types import CellParser, CellType
from csvindex.schema.findings import Findings, Shown
from csvindex.schema.resolver import shown_in


def scan_columns(
    file: IndexedFile,
    columns: tuple[int, ...],
    start: int,
    end: int,
    new_sink: Callable[[], AnySink],
    is_enough: Callable[[list[AnySink]], bool] | None = None,
) -> list[AnySink]:
    """Feed sinks the rows from `start` to `end`, and return the sinks in file order."""
    head, options = file.file_format.head, file.file_format.options
    with file.open() as source:
        job = ScanJob(source, head.dialect, columns, options.max_row_bytes, width=head.width)
        span = job, start, end, new_sink, file.threads
        scanned, is_cut_short = scan_until(is_enough, *span) if is_enough else (scan(*span), False)
        if end == file.rows_end and not is_cut_short:
            scanned.take_last_row()
    file.check()  # It may have changed meanwhile.
    return scanned.sinks


Wanted = tuple[int, CellType]  # A column, and the type to read it under.


class _FindingsSink:
    def __init__(self, file_format: FileFormat, wanted: Sequence[Wanted]) -> None:
        self._parser, self._wanted = CellParser(file_format), wanted
        self.findings = [Findings()] * len(wanted)

    def add(self, rows: Rows) -> None:
        for number, (column, cell_type) in enumerate(self._wanted if len(rows.offsets) else ()):
            self.findings[number] |= self._parser.parse(cell_type, rows.cells[column]).findings


def findings_between(file: IndexedFile, wanted: Sequence[Wanted], start: int, end: int) -> list[Findings]:
    new_sink = functools.partial(_FindingsSink, file.file_format, wanted)
    columns = tuple(sorted({column for column, _ in wanted}))
    sinks = scan_columns(file, columns, start, end, new_sink) if start < end and wanted else [new_sink()]
    return [
        functools.reduce(Findings.__or__, own) for own in zip(*(sink.findings for sink in sinks), strict=True)
    ]


class Surveys:
    """The surveys of one file's columns. They outlive a refresh, so the next query reads only new rows."""

    def __init__(self) -> None:
        # Each with where the finished rows and all the rows ended.
        self._known: dict[Wanted, tuple[Head, int, int, Shown]] = {}

    def shown(self, file: IndexedFile, wanted: Sequence[Wanted]) -> list[Shown]:
        """The columns that were surveyed equally far share a pass."""
        head, shown = file.file_format.head, {}
        by_start: dict[int, list[Wanted]] = {}
        for one in wanted:
            old_head, resume, rows_end, shown[one] = self._known.get(one, (None, 0, 0, Shown()))
            if old_head != head or resume > file.resume:
                resume, rows_end, shown[one] = head.data_start, -1, Shown()
            if (resume, rows_end) != (file.resume, file.rows_end):
                by_start.setdefault(resume, []).append(one)
        for start, some in by_start.items():
            finished = findings_between(file, some, start, file.resume)
            last_rows = findings_between(file, some, file.resume, file.rows_end)
            for one, new, last_row in zip(some, finished, last_rows, strict=True):
                shown[one] = shown_in(file.file_format, Shown(shown[one].certain | new, last_row))
                self._known[one] = head, file.resume, file.rows_end, shown[one]
        return [shown[one] for one in wanted]
