"""What each way out must give, from Python's csv and json modules."""

import contextlib
import csv
import io
import json
import re
from unittest import mock

from csvindex.rows import reader, windows

FORMULA = re.compile(r"(?![+-]?\d*\.?\d+([eE][+-]?\d+)?\Z)(\s*[=+\-@]|[\t\r])")
UNSAFE_IN_JSON = re.compile("[\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def as_dict(header, fields):
    fields = list(fields)
    while len(fields) > len(header) and not fields[-1]:
        fields.pop()
    names = [*header, *(f"column_{position}" for position in range(len(header), len(fields)))]
    return dict(zip(names, fields + [""] * len(header), strict=False))


def guarded(cell, escapes_formulas):
    return "'" + cell if escapes_formulas and FORMULA.match(cell) else cell


def csv_text(header, rows, escapes_formulas=False):
    lines = []
    for row in (header, *(row.values() for row in rows)):
        cells = [guarded(cell, escapes_formulas) for cell in row]
        if not "".join(cells).strip(" \t"):  # A line of blanks and commas alone would be no row.
            lines.append(",".join([f'"{cells[0]}"', *cells[1:]]))
            continue
        csv.writer(line := io.StringIO()).writerow(cells)
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "".join(line + "\n" for line in lines)


def json_text(header, rows, escapes_formulas=False):
    lines = (
        json.dumps({name: guarded(cell, escapes_formulas) for name, cell in row.items()}, ensure_ascii=False)
        for row in rows
    )
    return "".join(UNSAFE_IN_JSON.sub(lambda found: f"\\u{ord(found[0]):04x}", line) + "\n" for line in lines)


@contextlib.contextmanager
def small_batches(num_bytes):
    """So that a tiny file has many batches on several threads, and rows that outgrow them."""
    with (
        mock.patch.object(reader, "BATCH_BYTES", num_bytes),
        mock.patch.object(reader, "_spare_buffers", []),
        mock.patch.object(windows, "WINDOW_BYTES", 4 * num_bytes),
    ):
        yield
