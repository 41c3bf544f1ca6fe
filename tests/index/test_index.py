import csv
import io
import multiprocessing
import pickle
import random
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csvindex import ColumnNotFoundError, CsvFormatError, CsvIndexError, build_index
from tests.oracle import LAYOUTS, contents, expected_index, grouped, records, small_chunks

pytestmark = pytest.mark.kernels


@pytest.fixture(scope="module")
def teams(fielding):
    return build_index(fielding, "teamID")


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=40)
@given(
    keys=st.lists(st.text('ab,"\n\r é\0', max_size=20), min_size=1, max_size=70),
    num_rows=st.integers(0, 400),
    seed=st.integers(0, 2**32),
    chunk_bytes=st.sampled_from([1, 7, 64, 65, 1000, 1 << 20]),
    threads=st.integers(1, 5),
    threshold=st.sampled_from([0, 0.1, 0.5, 1]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_every_layout_equals_the_csv_module(
    tmp_path_factory, layout, keys, num_rows, seed, chunk_bytes, threads, threshold, ending
):
    rng = random.Random(seed)
    text = "n,key,note" + ending
    for number in range(num_rows):
        line = io.StringIO()
        note = rng.choice(["", "x" * rng.randrange(300), 'a\n"b",c'])
        csv.writer(line).writerow([number, rng.choice(keys[: rng.choice([2, 70])]), note])
        text += line.getvalue()[:-2] + ending
    path = tmp_path_factory.mktemp("layouts") / "input.csv"
    path.write_bytes(text.encode())
    with small_chunks(chunk_bytes):
        index = build_index(path, "key", layout=layout, match="exact", threads=threads, threshold=threshold)

    expected = expected_index(path, "key")
    assert contents(index) == expected
    assert list(index) == sorted(expected)
    assert len(index) == len(expected)
    asked = [*keys, "absent", *keys[:2]]
    offsets, starts = index.lookup_many(asked)
    assert [part.tolist() for part in np.split(offsets, starts[1:-1])] == [
        expected.get(key, []) for key in asked
    ]
    assert [index.count(key) for key in asked] == np.diff(starts).tolist()
    rows = dict(records(text.encode()))
    assert [list(row.values()) for row in index.read(offsets)] == [rows[offset] for offset in offsets]


@pytest.mark.parametrize("column", ["teamID", "playerID", "ZR"])
def test_fielding_equals_the_csv_module_in_the_same_room_on_any_threads(fielding, column):
    one, three = (build_index(fielding, column, threads=threads) for threads in (1, 3))
    assert contents(three) == expected_index(fielding, column)
    assert one == three
    assert one.stats().list_bytes == pytest.approx(
        three.stats().list_bytes, rel=0.005
    )  # Pages end elsewhere.


def test_scary_plus_is_the_smallest_layout_on_short_and_long_lists(fielding):
    for column in ("playerID", "teamID"):
        sizes = {
            layout: build_index(fielding, column, layout=layout).stats().list_bytes for layout in LAYOUTS
        }
        assert min(sizes, key=sizes.get) == "scary+"
        assert sizes["linked-list"] > 16 * 144_768


def test_many_keys_with_long_shared_prefixes_sort_as_python_does(write):
    rng = random.Random(2)
    stems = ["https://example.org/" * rng.randrange(3) + "\0" * rng.randrange(3) for _ in range(9)]
    keys = ["k" * 9 + rng.choice(stems) + str(rng.randrange(10 ** rng.randrange(7))) for _ in range(60_000)]
    path = write("key,n\n" + "".join(f"{key},1\n" for key in keys))
    with small_chunks(1 << 16):
        index = build_index(path, "key", threads=3, encoding="utf-8")
    assert list(index) == sorted(set(keys))
    assert contents(index) == grouped(records(path.read_bytes())[1:], lambda fields: fields[0])


def test_an_index_is_a_read_only_mapping(teams):
    assert isinstance(teams, Mapping)
    assert "BOS" in teams and "bos" not in teams and None not in teams
    assert teams["BOS"].dtype == teams.lookup("nobody").dtype == np.int64
    assert teams.get("nobody") is None and len(teams.lookup("")) == 0
    assert sum(map(len, teams.values())) == teams.stats().rows == 144_768
    with pytest.raises(KeyError) as raised:
        teams["nobody"]
    assert isinstance(raised.value, CsvIndexError)
    teams["BOS"][:] = 0
    assert teams["BOS"].all()
    assert "teamID" in repr(teams)


def test_rows_come_back_as_dict_reader_gives_them(teams, fielding):
    with open(fielding, newline="") as file:
        expected = [row for row in csv.DictReader(file) if row["teamID"] == "BOS"]
    assert teams.rows("BOS") == expected
    offsets = teams.lookup("BOS")
    assert teams.read(offsets[[5, 0, 5]]) == [expected[5], expected[0], expected[5]]
    assert teams.read([]) == teams.rows("nobody") == []
    assert teams.to_arrow(offsets).to_pylist() == expected
    assert teams.to_arrow([]).column_names == teams.columns


def test_an_int_given_to_a_text_index_is_its_decimal_text(write):
    index = build_index(write("code,n\n7,1\n007,2\n"), "code")
    assert index.rows(7) == index.rows(np.int32(7)) == [{"code": "7", "n": "1"}]


def count_boston(index):
    return len(index.rows("BOS"))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_forks_and_pickles_give_the_same_answers(teams):
    expected = contents(teams)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(contents, [teams] * 8)) == [expected] * 8
    assert contents(pickle.loads(pickle.dumps(teams))) == expected
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(count_boston, [teams]) == len(expected["BOS"])


def test_progress_goes_to_standard_error(fielding, capsys):
    build_index(fielding, "teamID", progress=True)
    output = capsys.readouterr()
    assert "100%" in output.err and not output.out


@pytest.mark.parametrize(
    ("offsets", "words"),
    [
        ([-1], "out of range"),
        ([0], "out of range"),
        ([10**9], "out of range"),
        ([2**64], "out of range"),
        ([80], "no row"),
        ([76.0], "whole numbers"),
        (76, "whole numbers"),
    ],
)
def test_a_bad_offset_is_refused(teams, offsets, words):
    with pytest.raises(CsvIndexError, match=words):
        teams.read(offsets)


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"column": "teamid2"}, ColumnNotFoundError, "teamID"),
        ({"column": 99}, KeyError, "99"),
        ({"column": 1.5}, TypeError, "not a column"),
        ({"column": ()}, ValueError, "no column"),
        ({"layout": "tree"}, ValueError, "scary"),
        ({"key_type": ("int", "int")}, ValueError, "one for each"),
        ({"match": None}, ValueError, "caseless"),
        ({"threshold": float("nan")}, ValueError, "0 to 1"),
        ({"threads": 0}, ValueError, "threads"),
        ({"delimeter": ";"}, TypeError, "delimiter"),
        ({"path": "nowhere.csv"}, FileNotFoundError, "nowhere.csv"),
        ({"path": "."}, IsADirectoryError, "folder"),
        ({"path": io.StringIO()}, TypeError, "path"),
    ],
)
def test_a_bad_argument_gives_our_error_and_the_built_in_one(fielding, options, kind, words):
    with pytest.raises(kind, match=words) as raised:
        build_index(**{"path": fielding, "column": "teamID", **options})
    assert isinstance(raised.value, CsvIndexError)


def test_an_empty_file_is_refused_and_a_header_alone_is_an_empty_index(write):
    with pytest.raises(CsvFormatError, match="empty"):
        build_index(write(""), "a")
    index = build_index(write("a,b"), "a")
    assert contents(index) == {} and index.count("a") == len(index.range()) == index.stats().rows == 0
    assert index.lookup_many(["a"])[1].tolist() == [0, 0]


def test_keys_and_offsets_may_be_arrow_arrays(write):
    pyarrow = pytest.importorskip("pyarrow")
    index = build_index(write("k,v\na,1\nb,2\n"), "k")
    assert index.lookup_many(pyarrow.chunked_array([["b"], ["a"]]))[0].tolist() == [8, 4]
    assert index.read(pyarrow.array([8])) == [{"k": "b", "v": "2"}]
    with pytest.raises(CsvIndexError, match="one key"):
        index.lookup_many(np.array("a"))
