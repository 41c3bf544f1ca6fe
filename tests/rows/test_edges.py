"""Streams that outlive a refresh, unusual keys and targets, and files that end badly."""

import codecs
import io
import tempfile

import numpy as np
import pandas as pd
import pytest

from csvindex import CsvIndexError, StaleIndexError, build_dataset, build_index


@pytest.fixture
def dataset(write, tmp_path):
    return build_dataset(
        [write("k,v\n1,1\n", "0.csv"), write("k,v\n1,2", "1.csv")], "k", index_dir=tmp_path / "saved"
    )


def test_a_stream_keeps_the_files_that_it_began_with(dataset, tmp_path):
    stream = dataset.batches(dataset.lookup("1"), types="infer")
    with open(tmp_path / "1.csv", "a") as file:
        file.write(".75\n")
    dataset.refresh()
    assert stream.read_all()["v"].to_pylist() == [1, 2]


def test_a_stream_refuses_a_file_that_was_rewritten_and_indexed_anew(dataset, write):
    found = dataset.lookup("1")
    stream = dataset.batches(found)
    write("k,v\n7,zz", "1.csv")
    with pytest.raises(StaleIndexError):
        dataset.batches(found)
    dataset.refresh()
    with pytest.raises(StaleIndexError):
        stream.read_all()


def test_a_stream_keeps_its_offsets(write):
    index = build_index(write("k,v\n1,a\n2,b\n"), "k")
    offsets = index.lookup("1")
    stream = index.batches(offsets, columns=np.array(1))
    offsets[:] = index.lookup("2")
    assert stream.read_all().to_pydict() == {"v": ["a"]}


def test_an_extra_field_is_kept_apart_from_another_files_column(write, tmp_path):
    paths = [write("k,v\n1,1\n1,1\n1,1,x\n", "0.csv"), write("k,v,column_2\n1,2,3\n", "1.csv")]
    dataset = build_dataset(paths, "k", index_dir=tmp_path / "saved", on_bad_row="skip")
    table = dataset.to_arrow(dataset.lookup("1"), types="infer")
    assert table["column_2"].to_pylist() == [None, None, None, 3]
    assert table["column_2_2"].to_pylist() == [None, None, "x", None]


@pytest.mark.parametrize("count", [2, 30])
def test_pandas_keys_of_rarer_kinds(write, count):
    path = write("a,b\n" + "".join(f"{number},{number}\n" for number in range(700)))
    pairs, text = build_index(path, ("a", "b"), key_type="int"), build_index(path, "a")
    tuples = [(number, number) for number in range(count)]
    assert len(pairs.lookup_many(pd.MultiIndex.from_tuples(tuples))[0]) == count
    assert len(text.lookup_many(pd.Series(["1"] * count + ["\udc80"], dtype="string[python]"))[0]) == count
    periods = pd.period_range("2020-01", periods=count, freq="M")
    for keys in (
        periods,
        pd.MultiIndex.from_tuples(tuples),
        np.arange(count).astype("m8[s]"),
    ):
        with pytest.raises(CsvIndexError):
            text.lookup_many(keys)


def test_a_wrapped_file_object_cannot_overwrite_the_csv():
    with tempfile.NamedTemporaryFile() as file:
        file.write(b"k,v\n1,a\n2,b\n")
        file.seek(0)
        index = build_index(file.name, "k")
        with pytest.raises(CsvIndexError, match="never overwritten"):
            index.write(index.lookup("2"), file)


def test_a_wrapped_text_file_is_refused(write):
    index = build_index(write("k,v\n1,a\n"), "k")
    with pytest.raises(CsvIndexError, match="'wb'"):
        index.write(index.lookup("1"), codecs.getwriter("utf-8")(io.BytesIO()))


@pytest.mark.filterwarnings("ignore:.*not valid utf-16")
@pytest.mark.parametrize(
    ("content", "options"),
    [(b"k,v\n1,a\n2,b\\", {"escape": "\\"}), ("k,v\n1,a\n2,bc".encode("utf-16")[:-1], {})],
)
def test_no_raw_row_follows_one_that_would_swallow_it(write, content, options):
    index, out = build_index(write(content), "k", **options), io.BytesIO()
    index.write(index.range(), out, format="raw")
    assert out.getvalue() == content
    with pytest.raises(CsvIndexError, match="no raw row can follow"):
        index.write(index.range()[::-1], io.BytesIO(), format="raw")
