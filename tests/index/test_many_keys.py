"""Keys in bulk give what they give one by one."""

import datetime
import random
from collections import Counter
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from csvindex import CsvIndexError, build_index, build_table, col, load_index
from csvindex.index import postings, streams
from csvindex.index.api import commonest_keys, key_format_of, stream_between, stream_keys
from csvindex.keys.format import KeyFormat
from tests.oracle import LAYOUTS

pytestmark = pytest.mark.kernels

DAY = datetime.date(2024, 1, 1)
INTS = [0, 1, -1, 255, -256, 2**40, 2**63 - 1, -(2**63) + 1, *range(1000, 1100)]
KEYS = {
    "int": INTS,
    "float": [0.0, 1.5, -2.25, 1e300, float("inf"), -float("inf"), *map(float, range(1000, 1100))],
    "date": [DAY + datetime.timedelta(days) for days in range(-30_000, 30_000, 600)],
    "text": ["", "é", " a ", "e\u0301", "A", "1000", "-1", *(f"a long shared stem {n}" for n in range(300))],
}


def index_of(write, key_type, **options):
    cells = random.Random(0).choices([*KEYS[key_type], ""], k=1500)
    return build_index(
        write("k,n\n" + "".join(f"{cell},1\n" for cell in cells)), "k", key_type=key_type, **options
    )


def columns_of(values):
    chunked = pa.chunked_array([values[:3], values[3:]], pa.array(values).type)
    yield from (
        values,
        tuple(values),
        chunked,
        pa.array(values[:2] + values)[2:],
        pa.array(values).dictionary_encode(),
    )
    yield from (pl.Series(values), pd.Series(pd.arrays.ArrowExtensionArray(chunked)))
    if None not in values:
        yield from (np.array(values), pd.Series(values))


def check(index, column, keys):
    offsets, starts = index.lookup_many(column)
    assert [part.tolist() for part in np.split(offsets, starts[1:-1])] == [
        index.lookup(key).tolist() for key in keys
    ]


@pytest.mark.parametrize(
    ("key_type", "keys"),
    [
        *KEYS.items(),
        *((key_type, [*KEYS[key_type], None]) for key_type in ("int", "float", "date")),
        *((key_type, [*map(str, KEYS[key_type]), "", " NA"]) for key_type in ("int", "float", "date")),
        ("int", [*map(str, range(990, 1030)), "", "007"]),
        ("int", [*KEYS["float"][:3], *KEYS["float"][4:], float("nan")]),
        ("float", INTS),
        ("float", INTS[8:]),
        ("text", [*INTS, -(2**63)]),
        ("text", [*KEYS["text"], "a\0b"]),
        (
            "date",
            [datetime.datetime(2024, 1, 1) + datetime.timedelta(hours=7200 * n + n % 3) for n in range(40)],
        ),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_any_column_finds_what_single_lookups_find(write, key_type, keys):
    index = index_of(write, key_type)
    for column in columns_of(keys):
        check(index, column, keys)


@pytest.mark.parametrize("key_type", ["int", "float", "text"])
def test_a_column_costs_no_python_work_for_each_key(write, key_type):
    index = index_of(write, key_type, match="caseless")
    with mock.patch.object(KeyFormat, "encode", side_effect=AssertionError):
        assert len({len(index.lookup_many(column)[0]) for column in columns_of(KEYS[key_type])}) == 1


def test_composite_keys_unsigned_ints_and_mistaken_keys(write):
    index = build_index(write("a,b\n" + f"x,1\ny,\nx,{2**64 - 1}\n"), ("a", "b"), key_type=("text", "int"))
    keys = [("x", 1), ("y", None), ("x", 1.5), ("x", 2**64 - 1), (" x", "1")] * 9
    check(index, keys, keys)
    ints = build_index(write(f"a\n-1\n{2**64 - 1}\n", "ints.csv"), "a", key_type="int")
    check(ints, np.array([2**64 - 1] * 40, np.uint64), [2**64 - 1] * 40)
    for column in (np.ones(40, bool), ["1,000"] * 40, np.ones((40, 2), int), np.ones(40, "m8[ns]")):
        with pytest.raises(CsvIndexError):
            ints.lookup_many(column)


@pytest.fixture
def grown(write, request):
    """An index of several segments and a last row."""
    key_type, layout = request.param
    with mock.patch.object(postings, "_SMALL_SEGMENT_ROWS", 2):
        index = index_of(write, key_type, layout=layout)
        for keys in (KEYS[key_type][:60], KEYS[key_type][:3]):
            with open(index.save().with_name("input.csv"), "a") as file:
                file.write("".join(f"\n{key},2" for key in keys))
            index.refresh()
    return index


@pytest.mark.parametrize("grown", [(key_type, "scary+") for key_type in KEYS], indirect=True)
def test_counts_are_in_key_order_and_decode_nothing(grown):
    expected = [(key, len(grown[key])) for key in grown]
    for index in (grown, load_index(grown.save())):
        with mock.patch.object(postings, "decoded", side_effect=AssertionError):
            for (keys, counts), pairs in (
                (index.counts(), expected),
                (commonest_keys(index, 7), Counter(dict(expected)).most_common(7)),
            ):
                assert list(zip(keys.tolist(), counts.tolist(), strict=True)) == pairs


def test_counts_of_wide_ints_tuples_and_no_rows(write):
    path = write(f"a,b\n{-(2**63)},x\n{10**30},x\n,y\0z\n")
    for column, key_type in (("a", "int"), ("b", "text"), (("a", "b"), ("float", "text"))):
        index = build_index(path, column, key_type=key_type)
        assert index.counts()[0].tolist() == list(index)
    assert [len(part) for part in build_index(write("a\n"), "a", key_type="date").counts()] == [0, 0]


@pytest.mark.parametrize("grown", [("int", layout) for layout in LAYOUTS], indirect=True)
@pytest.mark.parametrize("most", [1, 7, 100, 1 << 22])
def test_streams_come_in_bounded_pieces_and_stop_at_a_limit(grown, most):
    keys = [1001, 5, 0, None, "1001", *range(1002, 1040)]
    by_key, in_range = grown.lookup_many(keys[:4] + keys[5:])[0].tolist(), grown.range(-1, 1050).tolist()
    with mock.patch.object(streams, "PIECE_VALUES", most):
        for limit in (None, 0, 1, 50):
            for stream, expected in (
                (stream_keys(grown, keys, limit), by_key[:limit]),
                (stream_between(grown, key_format_of(grown).between(-1, 1050), limit), in_range[:limit]),
            ):
                assert (stream.count, stream.whole().tolist()) == (len(expected), expected)
                assert max(map(len, stream.pieces()), default=0) <= most


@pytest.mark.parametrize("way", [{"store": ["k"]}, {"index": ["k"]}, {}], ids=str)
@pytest.mark.parametrize("kind", ["int", "decimal", "text"])
def test_a_long_isin_finds_what_a_set_finds(write, way, kind):
    rng = random.Random(0)
    values, asked = ([rng.randrange(-300, 300) for _ in range(200)] for _ in range(2))
    if kind == "text":
        values, asked = [f"é{value}" for value in values], [f"é{value}" for value in asked]
    cells = [f"{value}.0" if kind == "decimal" else value for value in values]
    table = build_table(write("k\n" + "".join(f"{cell}\n" for cell in cells)), types={"k": kind}, **way)
    listed = col("k").isin(
        [f" {value}".replace("é", "e\u0301") for value in asked] if kind == "text" else np.array(asked)
    )
    assert table.where(listed).values("k").tolist() == [value for value in values if value in asked]
    assert table.where(~listed).count() == sum(value not in asked for value in values)
    assert table.where(~col("k").isin([*asked, None])).count() == 0


@pytest.mark.parametrize("repeats", [1, 20])
@pytest.mark.parametrize("keys", [["1", None], [1, None]])
@pytest.mark.parametrize(
    "column", [pd.Series, pl.Series, pa.array, pd.array, lambda keys: pd.Series(keys).to_numpy()]
)
def test_a_null_among_text_keys_is_named(write, column, keys, repeats):
    index = build_index(write("k,n\n1,a\n,b\n"), "k")
    with pytest.raises(TypeError, match=r"position 1 has a null.*replace them with ''"):
        index.lookup_many(column(keys * repeats))


def test_a_null_is_blamed_only_in_a_part_that_is_text(write):
    index = build_index(write("k,n\na,1\nb,\n"), ("k", "n"), key_type=("text", "int"))
    with pytest.raises(TypeError, match="position 1 has a null"):
        index.lookup_many([("b", None), (float("nan"), 1)])
    with pytest.raises(TypeError, match="type float"):
        index.lookup_many([("b", None), (1.5, 1)])


def frames_of(columns):
    frame = pd.DataFrame(columns)
    yield from (frame, pl.DataFrame(columns), pl.LazyFrame(columns), pa.table(columns))
    yield from (pa.record_batch(columns), frame.to_records(index=False), dd.from_pandas(frame, npartitions=2))


@pytest.mark.parametrize("repeats", [0, 1, 20])
def test_a_frame_gives_its_cells_and_not_its_names(write, repeats):
    path, ids = write("id,n\n0,7\n1,8\n2,9\n"), [2, 5, 1] * repeats
    index, table = build_index(path, "id", key_type="int"), build_table(path, store=["id"])
    series = dd.from_pandas(pd.Series(ids, dtype=int), npartitions=2)
    for keys in (*frames_of({"x": ids}), pd.DataFrame({0: ids}), np.array(ids).reshape(-1, 1), series):
        assert index.lookup_many(keys)[0].tolist() == [13, 9] * repeats
        assert table.where(col("id").isin(keys)).values("id").tolist() == [1, 2] * bool(repeats)
    for keys in (*frames_of({"x": [0] * len(ids), "id": ids}), {"id": ids}):
        assert index.lookup_many(keys)[0].tolist() == [13, 9] * repeats
    for keys in frames_of({"x": ids, "y": ids}):
        for ask in (index.lookup_many, col("id").isin):
            with pytest.raises(TypeError, match="2 columns, and one is needed"):
                ask(keys)


@pytest.mark.parametrize("repeats", [1, 20])
def test_a_frame_gives_tuples_by_name_or_else_by_position(write, repeats):
    index = build_index(write("a,b\n1,2\n2,1\n1,1\n"), ("a", "b"), key_type=("text", "int"))
    a, b = ["1", "1", "3"] * repeats, [2, 1, 1] * repeats
    tuples = list(zip(a, b, strict=True))
    for keys in (*frames_of({"b": b, "a": a}), *frames_of({"x": a, "y": b}), {"b": b, "a": a}):
        check(index, keys, tuples)
    check(index, np.array(tuples), tuples)
    check(index, Counter(tuples), tuples[:3])
    with pytest.raises(TypeError, match="differ in length"):
        index.lookup_many({"a": a, "b": b[1:]})


def test_counts_are_int64_for_just_the_keys_that_fit(write):
    for edge, dtype in ((-(2**63), "int64"), (2**63 - 1, "int64"), (-(2**63) - 1, "O"), (2**63, "O")):
        keys = build_index(write(f"k\n{edge}\n5\n-5\n"), "k", key_type="int").counts()[0]
        assert (keys.tolist(), keys.dtype) == (sorted([edge, 5, -5]), dtype)


@pytest.mark.parametrize("columns", [("Home", "Away"), ("home", "away"), (0, 1)])
def test_a_frame_is_matched_with_the_names_in_the_file_and_never_swapped(write, columns):
    index = build_index(write("Home,Away\nA,B\nB,A\n"), columns)
    for named in ({"Away": ["B"], "Home": ["A"]}, {"away": ["B"], "HOME": ["A"]}):
        for keys in (named, *frames_of(named)):
            assert index.lookup_many(keys)[0].tolist() == [10]
    with pytest.raises(TypeError, match="only some of the names"):
        index.lookup_many(pd.DataFrame({"Away": ["B"], "host": ["A"]}))
