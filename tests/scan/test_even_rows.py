"""Files of many blocks, which go the quick way where they can, against Python's csv module."""

import random
import sys
import types
import warnings
from unittest import mock

import pytest
from xxhash import xxh3_64_intdigest

from csvindex import build_index, build_table
from csvindex.scan import chunks
from csvindex.scan.even_rows import MAX_CARRIED_BYTES
from csvindex.source.checksums import BLOCK_BYTES, hash_function
from tests.oracle import contents, grouped, records, seeds

pytestmark = pytest.mark.kernels

CELLS = ["", " ", "a", "bc ", '""', '"d,e"', '"f""g"', '"h\ni"', "é" * 5, "j" * 70, "k" * 300]
ODD_LINES = ["a", "a,b,c,d,e,f,g", ",,", " , ,", 'a"b,c,d', '"a"b,c,d', "", "x" * MAX_CARRIED_BYTES + "y,b,c"]


def lines_of(rng, width, num_bytes):
    cells = rng.sample(CELLS, rng.choice([1, 3, len(CELLS)]))
    choices = [",".join([*rng.choices(cells, k=width - 1), f"n{number}"]) for number in range(50)]
    return rng.choices(choices, k=num_bytes * 50 // sum(map(len, choices)))


def general_chunks():
    return mock.patch.object(chunks.Chunker, "_cut_rows", autospec=True, side_effect=chunks.Chunker._cut_rows)


def test_a_sound_file_is_read_and_hashed_the_quick_way_alone(write):
    for seed in seeds(8):
        rng = random.Random(seed)
        width, ending = rng.choice([1, 2, 5, 40]), rng.choice(["\n", "\r\n", "\r"])
        path = write(ending.join([*lines_of(rng, width, 3 * BLOCK_BYTES), ""]))
        column, content = rng.randrange(width), path.read_bytes()
        with general_chunks() as cuts:
            index = build_index(path, column, match="exact", header=False, delimiter=",", threads=1)
        assert not cuts.called
        assert contents(index) == grouped(records(content), lambda fields, column=column: fields[column])
        blocks = (content[start : start + BLOCK_BYTES] for start in range(0, len(content), BLOCK_BYTES))
        digests = index._holder.snapshot.fingerprint.digests.verified()
        assert digests.tolist() == list(map(xxh3_64_intdigest, blocks))


@pytest.mark.parametrize("odd_line", ODD_LINES, ids=range(len(ODD_LINES)))
def test_an_unusual_block_is_left_to_the_chunker(write, odd_line):
    rng = random.Random(len(odd_line))
    before, after = lines_of(rng, 3, 2 * BLOCK_BYTES - 1000), lines_of(rng, 3, BLOCK_BYTES)
    path = write("\n".join(["a,b,c", *before, odd_line, *after]))
    found = []
    for function in (chunks.hash_function(), 0):  # Without xxHash's function, no block goes the quick way.
        with (
            mock.patch.object(chunks, "hash_function", return_value=function),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            index = build_index(path, "a", match="exact", delimiter=",", header=True)
        found.append((contents(index), index.stats(), [str(warning.message) for warning in caught]))
    assert found[0] == found[1]
    assert found[0][0] == grouped(records(path.read_bytes())[1:], lambda fields: fields[0])


def test_several_columns_share_a_batch(write):
    path = write("\n".join(["a,b,c,d", *lines_of(random.Random(1), 4, 8 * BLOCK_BYTES), ""]))
    table = build_table(path, store=["a", "c", "d"], types=dict.fromkeys("acd", "text")).where()
    rows = [fields for _, fields in records(path.read_bytes())[1:]]
    for name, column in zip("acd", (0, 2, 3), strict=True):
        assert [value or "" for value in table.values(name).tolist()] == [row[column] for row in rows]


@pytest.mark.parametrize("delimiter", [",", "|~|"])
def test_a_block_may_end_at_any_byte_of_a_row(write, delimiter):
    row = delimiter.join(["é", '"a""b"', "€\r\n"]).encode()
    for num_before in range(len(row) + 1):
        start = BLOCK_BYTES - num_before
        path = write(row.ljust(start, b"\n") + row + row)
        with general_chunks() as cuts:
            index = build_index(path, 1, match="exact", header=False, delimiter=delimiter, threads=1)
        assert not cuts.called or len(delimiter) > 1  # Half a delimiter after a quote looks like stray text.
        assert contents(index) == {'a"b': [0, start, start + len(row)]}


def test_an_xxhash_that_is_built_into_python_is_not_called_by_address():
    with mock.patch.dict(sys.modules, {"xxhash._xxhash": types.ModuleType("xxhash._xxhash")}):
        assert hash_function.__wrapped__() == 0
