"""Where the threads start, and that a wrong start changes no answer."""

import csv
import io
import itertools
import json
import random

import pytest

from csvindex import CsvFormatError, build_index
from csvindex.dialect.options import MAX_COLUMNS
from csvindex.scan import ranges
from tests.oracle import contents, expected_index, small_chunks

pytestmark = pytest.mark.kernels

CELLS = {
    "plain": "no quotes",
    "one line": 'says "a, b"',
    "lines": "first\nsecond, third\nlast",
    "json": json.dumps({"tags": list("abc"), "o": {"a": "x, y"}}, indent=2) + "\n",
    "a break at the end": "text\n",
    "a break at each end": "\r\ntext\r\n",
    "only a break": "\n",
    "rows of the same width": "a,b,c\n" * 30,
}


def written(rows, encoding="utf-8", **dialect):
    """The file's content, and the offsets of its rows."""
    lines = []
    for row in rows:
        csv.writer(line := io.StringIO(), **dialect).writerow(row)
        lines.append(line.getvalue().encode(encoding))
    return b"".join(lines), set(itertools.accumulate(map(len, lines)))


@pytest.fixture
def guesses(monkeypatch):
    made, guess = [], ranges.guess_row_start
    monkeypatch.setattr(ranges, "guess_row_start", lambda *given: made.append(guess(*given)) or made[-1])
    return made


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(
    ("encoding", "dialect", "options"),
    [
        ("utf-8", {}, {}),
        ("utf-16-le", {"quoting": csv.QUOTE_ALL}, {}),
        ("utf-8", {"doublequote": False, "escapechar": "\\"}, {"escape": "\\"}),
    ],
)
def test_each_thread_starts_at_a_row(write, monkeypatch, guesses, name, place, encoding, dialect, options):
    monkeypatch.setattr(ranges, "MIN_RANGE_BYTES", 1000)
    rows = [[*[n] * place, CELLS[name], *[n] * (2 - place)] for n in range(1999)]
    content, starts = written([["a", "b", "c"], *rows], encoding, **dialect)
    index = build_index(write(content), "a", threads=16, encoding=encoding, header=True, **options)
    assert index.stats().rows == len(rows)
    assert len(guesses) == 15 and set(guesses) <= starts


def test_a_thread_looks_past_a_long_cell(write, guesses):
    content, starts = written([["id", "text"], *([n, "a line\n" * 30_000] for n in range(83))])
    assert len(build_index(write(content), "id", threads=4)) == 83
    assert len(guesses) == 3 and set(guesses) <= starts


def test_wrong_starts_change_no_answer(write, monkeypatch):
    draw = random.Random(0)
    rows = [[n % 50, draw.choice([*CELLS.values(), ",\nboth readings fit,"]), n] for n in range(300)]
    content, _ = written([["a", "b", "c"], *rows])
    monkeypatch.setattr(
        ranges, "guess_row_start", lambda job, cut, end, size: content.find(b"\n", cut, end) + 1 or None
    )
    path = write(content)
    for threads in range(2, 12):
        with small_chunks(256):
            assert contents(build_index(path, "a", threads=threads)) == expected_index(path, "a")


@pytest.mark.parametrize("ending", ["\n1,2\n", "", ',x,"open'])
@pytest.mark.parametrize(("num_before", "threads"), [(3, 1), (600_001, 3)])
def test_a_later_row_may_not_pass_the_limit_of_columns(write, ending, num_before, threads):
    path = write("a,b\n" + "1,2\n" * num_before + "x," * MAX_COLUMNS + "x" + ending)
    with pytest.raises(CsvFormatError, match=f"line {num_before + 2} has more than 1,000,000 fields"):
        build_index(path, "a", threads=threads, on_bad_row="skip")


def test_a_row_at_the_limit_of_columns_is_read_and_quoted_delimiters_do_not_count(write):
    commas = "," * 2 * MAX_COLUMNS
    path = write("a,b\n" + "1,2\n" * 500 + "x" + ",y" * (MAX_COLUMNS - 1) + f'\r\n\r\nz,"{commas}"\n')
    index = build_index(path, "a", on_bad_row="skip")
    assert index.rows("z") == [{"a": "z", "b": commas}]
    assert index.read(index.lookup("x"), columns=["b"]) == [{"b": "y"}]
