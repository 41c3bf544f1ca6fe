"""Rows on standard output, a batch at a time."""

import argparse
import json
import re
import sys
from collections.abc import Sequence

from csvindex.cli.messages import CONTROLS, printable
from csvindex.dialect.names import field_names
from csvindex.native.primitives import Int64s
from csvindex.rows.fetched import fitted_rows, names_for
from csvindex.snapshot.snapshot import Snapshot

_BATCH_ROWS = 4096
_NEEDS_QUOTES = re.compile('[",\r\n]')
_FORMULA = re.compile(
    r"(?![+-]?\d*\.?\d+([eE][+-]?\d+)?\Z)(\s*[=+\-@]|[\t\r])"
)  # A plain number is harmless.


class RowWriter:
    def __init__(
        self, args: argparse.Namespace, columns: Sequence[str], *, names_files: bool = False
    ) -> None:
        self._format = args.format
        self._escapes_formulas = args.escape_formulas
        self._is_terminal = sys.stdout.isatty()
        self._columns = tuple(columns)
        self._names_files = names_files
        if self._format == "csv":
            self._print(self._csv_lines([list(columns)]))

    def write(self, snapshot: Snapshot, offsets: Int64s) -> None:
        for first in range(0, len(offsets), _BATCH_ROWS):
            batch = offsets[first : first + _BATCH_ROWS]
            if self._format == "offsets":
                prefix = f"{snapshot.location.name}:" if self._names_files else ""
                self._print([f"{prefix}{offset}" for offset in batch.tolist()])
                continue
            rows = fitted_rows(snapshot, batch)
            if self._format == "jsonl":
                self._print(self._json_lines(names_for(snapshot, rows), rows))
            else:
                self._print(self._csv_lines(self._under_our_header(snapshot.file_format.head.columns, rows)))

    def _under_our_header(self, columns: tuple[str, ...], rows: list[list[str]]) -> list[list[str]]:
        """The files of a dataset may order their columns differently."""
        if columns == self._columns:
            return rows
        places = {name: place for place, name in enumerate(field_names(columns, 0))}
        order = [places.get(name) for name in self._columns]
        return [
            ["" if place is None else row[place] for place in order] + row[len(columns) :] for row in rows
        ]

    def _guarded(self, rows: list[list[str]]) -> list[list[str]]:
        if not self._escapes_formulas:
            return rows
        return [["'" + cell if _FORMULA.match(cell) else cell for cell in row] for row in rows]

    def _csv_lines(self, rows: list[list[str]]) -> list[str]:
        lines = []
        for row in self._guarded(rows):
            content = "".join(row)
            if _NEEDS_QUOTES.search(content):
                row = [_quoted(cell) if _NEEDS_QUOTES.search(cell) else cell for cell in row]
            elif not content.strip(" \t"):  # Bare separators would not read back as a row.
                row = [_quoted(row[0]), *row[1:]]
            lines.append(",".join(row))
        return lines

    def _json_lines(self, names: list[str], rows: list[list[str]]) -> list[str]:
        encode = json.JSONEncoder(ensure_ascii=False).encode
        lines = [encode(dict(zip(names, row, strict=False))) for row in self._guarded(rows)]
        return [CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", line) for line in lines]

    def _print(self, lines: list[str]) -> None:
        text = "\n".join(lines)
        print(printable(text) if self._is_terminal else text)


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'


def show(args: argparse.Namespace, snapshot: Snapshot, offsets: Int64s) -> bool:
    """Print the rows of one file. Returns whether there were any."""
    RowWriter(args, snapshot.file_format.head.columns).write(snapshot, offsets)
    return len(offsets) > 0


def show_count(count: int) -> bool:
    print(count)
    return count > 0
