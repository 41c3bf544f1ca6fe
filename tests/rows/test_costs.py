"""The work of a fetch grows no faster than its answer. It is counted in chunks and in bytes, not timed."""

import gzip
import io
import random
from unittest import mock

import pytest

from csvindex import build_index
from csvindex.rows import windows
from csvindex.source.codecs.decoder import Decoder


@pytest.mark.parametrize("name", ["wide.csv", "wide.csv.gz"])
def test_wide_rows_come_in_chunks_of_hundreds(write, name):
    width, num_rows = 9000, 400
    rows = [[str(row), *map(str, range(row % 7, row % 7 + 10))] * (width // 11) for row in range(num_rows)]
    names = [f"c{number}" for number in range(len(rows[0]))]
    text = "".join(",".join(row) + "\n" for row in [names, *rows]).encode()
    index = build_index(write(gzip.compress(text, 1) if name.endswith("gz") else text, name), "c0")
    expected = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    for table in (index.to_arrow(index.range()), index.batches(index.range()).read_all()):
        assert table.column(0).num_chunks == 2
        assert table.to_pydict() == expected


def log_rows(pattern):
    """Many short rows, and among them those of the key `error`, which are far longer than the mean."""
    draw, rows = random.Random(1), []
    for number in range(3000):
        num_lines = {
            "even": 200,
            "runs": 400 * (number // 300 % 2),
            "late": 400 * (number > 1500),
            "outliers": 10_000 if draw.random() < 0.02 else 1,
        }[pattern]
        rows += ["info,served\n" * 300, f'error,"{number}' + "\nat Frame(File:12)" * num_lines + '"\n']
    return rows


@pytest.mark.parametrize("pattern", ["even", "runs", "late", "outliers"])
@pytest.mark.parametrize("kind", ["gzip", "utf-16"])
def test_long_rows_cost_about_as_much_as_all_rows_at_most(write, pattern, kind):
    rows = log_rows(pattern)
    text = "".join(["k,b\n", *rows]).encode("utf-8" if kind == "gzip" else kind)
    index = build_index(write(gzip.compress(text, 1) if kind == "gzip" else text), "k", threads=1)
    owner, name = (Decoder, "read") if kind == "gzip" else (windows, "_read_joined")
    sizes, read, out = [], getattr(owner, name), io.BytesIO()

    def counted(*arguments):
        result = read(*arguments)
        sizes.append(len(result if kind == "gzip" else result[0]))
        return result

    with mock.patch.object(owner, name, counted):
        index.write(index.range(), io.BytesIO())
        for_all = sum(sizes)
        index.write(index.lookup("error"), out)
    assert out.getvalue().decode().replace('"', "") == "".join(["k,b\n", *rows[1::2]]).replace('"', "")
    assert sum(sizes) - for_all < 3 * for_all
