"""The right answers, from Python's csv module, and spelled out for what that cannot read."""

import contextlib
import csv
import io
import itertools
import os
import re
import time
from dataclasses import dataclass, field
from unittest import mock

from csvindex.index import merge, runs
from csvindex.scan import chunks, ranges

LAYOUTS = ["linked-list", "linked-array", "scary", "scary+"]


class OpenQuote(Exception):
    pass


def records(data, *, encoding="utf-8", start=0, comment=None, **dialect):
    """(offset, fields) of each row from byte `start`. Raises OpenQuote if the data ends inside quotes."""
    csv.field_size_limit(2**31 - 1)
    lines = io.StringIO(data[start:].decode(encoding), newline="").readlines()
    blanks = " \t\r\n" + dialect.get("delimiter", ",")
    found, offset, number = [], start, 0
    while number < len(lines):
        num_lines = 1
        if lines[number].strip(blanks) and not (comment and lines[number].startswith(comment)):
            # Only an open quote makes a row swallow two more empty lines.
            reader = csv.reader(_lines_from(lines, number), **dialect)
            fields = next(reader)
            num_lines = reader.line_num
            if number + num_lines > len(lines) + 1:
                raise OpenQuote
            found.append((offset, fields))
        offset += len("".join(lines[number : number + num_lines]).encode(encoding))
        number += num_lines
    return found


def _lines_from(lines, number):
    yield from (lines[index] for index in range(number, len(lines)))
    yield from ("\n", "\n")


@dataclass
class SpelledOutRow:
    start: int
    text: str = ""  # With its line break.
    fields: list = field(default_factory=list)
    are_filled: list = field(default_factory=list)  # Whether each field has more than blanks and quotes.
    is_odd: bool = False  # Whether text follows a closing quote, or an escape loses an n or a t.
    may_hold_rows: bool = False

    def is_in_doubt(self, width, num_trailing):
        lines = [line for line in re.split("[\r\n]", self.text) if line]
        holds_rows = self.may_hold_rows and width > 1 and all(line.count("\t") == width - 1 for line in lines)
        return (
            self.is_odd
            or len(self.fields) != width
            or holds_rows
            or any(self.are_filled[width - num_trailing :])
        )


def spelled_out_rows(text, at, *, delimiter, quote, escape, comment, skips_spaces=False):
    """The rows from `at` on, by the rules in docs/reading.md, one character after another."""
    gaps = (" ", "\t") if delimiter == "whitespace" else (delimiter,)
    padding = gaps if delimiter == "whitespace" else (" ",) * skips_spaces
    letters = dict(zip("ntrbfv0", "\n\t\r\b\f\v\0", strict=True)) if escape == "backslash" else {}

    def ends_line():
        return at == len(text) or text[at] in "\r\n"

    def ends_field():
        return ends_line() or text.startswith(gaps, at)

    def character(row):
        nonlocal at
        at += 1
        if not escape or text[at - 1] != "\\" or at == len(text):
            return text[at - 1]
        at += 1
        row.is_odd |= escape == "\\" and text[at - 1] in "nt"
        return letters.get(text[at - 1], text[at - 1])

    def value(row):
        nonlocal at
        first, start, inside, after = at, at, "", ""
        if is_quoted := bool(quote) and text.startswith(quote, at):
            at += 1
            while not text.startswith(quote, at) or text.startswith(quote * 2, at):
                if at == len(text):
                    raise OpenQuote
                row.may_hold_rows |= delimiter == "\t" and text[at] in "\r\n"
                at += text[at] == quote
                inside += character(row)
            at += 1
            start = at
            if not ends_field():
                after, at = text[at], at + 1
        while not ends_field():
            after += character(row)
        row.are_filled.append(bool(text[first:at].strip(" \t\r\n" + quote)))
        row.is_odd |= is_quoted and bool(text[start:at].strip(" \t"))
        return "\\N" if not is_quoted and text[start:at] == "\\N" else inside + after

    rows = []
    while at < len(text):
        row, line = SpelledOutRow(at), re.match("[^\r\n]*", text[at:])[0]
        if not line.replace(gaps[0], "").strip(" \t") or (comment and line.startswith(comment)):
            at += len(line) + 1
            continue
        while True:
            while text.startswith(padding, at):
                at += 1
            if delimiter != "whitespace" or not ends_line():
                row.fields.append(value(row))
            if ends_line():
                break
            at += len(gaps[0])
        at = min(len(text), at + 1 + text.startswith("\r\n", at))
        row.text = text[row.start : at]
        rows.append(row)
    return rows


def seeds(count):
    """`count` seeds, and more for as long as CSVINDEX_FUZZ_SECONDS says."""
    deadline = time.monotonic() + float(os.environ.get("CSVINDEX_FUZZ_SECONDS", 0))
    return itertools.takewhile(lambda seed: seed < count or time.monotonic() < deadline, itertools.count())


def grouped(rows, key_of):
    lists = {}
    for offset, fields in rows:
        lists.setdefault(key_of(fields), []).append(offset)
    return lists


def expected_index(path, column, key_of=str):
    (_, header), *rows = records(path.read_bytes())
    return grouped(rows, lambda fields: key_of(fields[header.index(column)]))


def contents(index):
    return {key: index.lookup(key).tolist() for key in index}


@contextlib.contextmanager
def small_chunks(num_bytes):
    """Chunks, ranges, runs and merge shares so small that a tiny file has many of each."""
    with (
        mock.patch.object(chunks, "CHUNK_BYTES", num_bytes),
        mock.patch.object(ranges, "MIN_RANGE_BYTES", 8),
        mock.patch.object(ranges, "MIN_SPLIT_BYTES", 64),
        mock.patch.object(ranges, "_FIRST_STRETCH_BYTES", 24),
        mock.patch.object(merge, "RANGE_BYTES", 2048),
        mock.patch.object(runs, "SAMPLE_STRETCHES", 16),
        mock.patch.object(runs, "MOST_HASHED_KEYS", 32),
        mock.patch.object(runs, "RUN_ENTRIES", 16),
    ):
        yield
