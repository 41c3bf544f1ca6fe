"""The right answers, from Python's csv module."""

import contextlib
import csv
import io
import itertools
import os
import time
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
        mock.patch.object(merge, "RANGE_BYTES", 2048),
        mock.patch.object(runs, "SAMPLE_STRETCHES", 16),
        mock.patch.object(runs, "MOST_HASHED_KEYS", 32),
        mock.patch.object(runs, "RUN_ENTRIES", 16),
    ):
        yield
