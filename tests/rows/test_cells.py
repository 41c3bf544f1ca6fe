"""Cells come out as they are written, whatever their bytes and their size."""

import gzip
import io
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex import CsvIndexError, CsvIndexWarning, build_dataset, build_index, build_table, col
from csvindex.native.memory import padded
from csvindex.rows.utf8 import first_invalid
from csvindex.rows.writing import Style, texts_of, write_columns
from tests.rows.spelling import csv_text

pytestmark = pytest.mark.kernels


def written(subject, *offsets, **options):
    subject.write(*offsets, out := io.BytesIO(), **options)
    return out.getvalue()


@given(
    st.lists(st.text(max_size=3).map(str.encode) | st.binary(max_size=4) | st.just(b"x" * 61)).map(b"".join)
)
def test_the_check_of_utf8_agrees_with_python(content):
    try:
        expected = len(content.decode().encode()) + 1
    except UnicodeDecodeError as error:
        expected = error.start
    assert first_invalid(padded(content + b"\n"), len(content) + 1) == expected


def test_every_short_cell_is_guarded_as_the_pattern_says():
    pieces = [
        "",
        "+",
        "-",
        "1",
        ".",
        "e",
        "=",
        "@",
        " ",
        "\t",
        "\r",
        "\x1c",
        "\xa0",
        "\u3000",
        "\u0663",
        "あ",
    ]
    cells = sorted({"".join(chosen) for chosen in itertools.product(pieces, repeat=4)} | {"-1.5e-7", "+1e+"})
    expected = csv_text([cells[0]], [{"": cell} for cell in cells[1:]], escapes_formulas=True)
    write_columns(out := io.BytesIO(), ["name"], [[texts_of(cells)]], Style("csv", True, True))
    assert out.getvalue().decode() == expected


@pytest.mark.parametrize(
    ("content", "options", "text"),
    [
        (b"k,v\na,ok\nb,\xe9\x80\n", {}, "é€"),
        (b"k,v\na,ok\nb,\xe9\xf0\x9f\n", {"encoding": "utf-8"}, "\ufffd\ufffd"),
        (b"k,v\na,ok\nb,\x81\n", {"encoding": "cp1252"}, "\ufffd"),
        ("k,v\na,ok\nb,\ud800x\n".encode("utf-16", "surrogatepass"), {}, "\ufffdx"),
        ("k,v\na,ok\nb,xy".encode("utf-16")[:-1], {}, "x\ufffd"),
    ],
)
def test_invalid_bytes_become_valid_text_with_a_warning_and_stay_in_raw_rows(write, content, options, text):
    with pytest.warns(CsvIndexWarning):
        index = build_index(write(content), "k", **options)
    assert index.rows("a") == [{"k": "a", "v": "ok"}]
    offsets = index.range()
    with pytest.warns(CsvIndexWarning, match=f"row at byte {offsets[1]}"):
        table = index.to_arrow(offsets)
    table.validate(full=True)
    assert table["v"].to_pylist() == ["ok", text]
    assert written(index, offsets, format="raw") == content


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: data.decode().encode("utf-16")])
def test_rows_far_longer_than_the_usual_and_than_a_batch(write, pack):
    cells = ["x"] * 3000 + ['a\n""' * 800_000, "y" * 400_000] + ["z"] * 3000
    index = build_index(write(pack(("k,v\n" + "".join(f'1,"{cell}"\n' for cell in cells)).encode())), "k")
    offsets, expected = index["1"], [cell.replace('""', '"') for cell in cells]
    assert [row["v"] for row in index.read(offsets)] == expected
    assert index.to_arrow(offsets[::-1])["v"].to_pylist() == expected[::-1]


def test_columns_by_name_or_position_and_mistaken_ones(write):
    index = build_index(write("a,Qty,a\n1,2,3,4\n5,6,7\n"), 1, on_bad_row="skip")
    assert list(index.rows("2", columns=["a_2", " qty", 0])[0].items()) == [
        ("a_2", "3"),
        ("Qty", "2"),
        ("a", "1"),
    ]
    assert index.rows("2", columns="a") == [{"a": "1"}]
    assert written(index, index["2"]) == b"a,Qty,a\n1,2,3,4\n"
    for columns, words in (
        (["qyt"], "nearest name is 'Qty'"),
        ([], "empty"),
        ([1, "qty"], "twice"),
        ([7], "position"),
    ):
        with pytest.raises(CsvIndexError, match=words):
            index.to_arrow([], columns=columns)
    with pytest.raises(CsvIndexError, match=r"byte 8 has more fields.*columns="):
        index.batches(index["2"]).read_all()


def test_raw_rows_keep_the_mark_and_the_line_breaks_but_not_the_title(write):
    index = build_index(write("\ufeffTitle\r\n\r\nk\tv\r\na\t 1\r\nb\t2"), "k")
    assert written(index, np.r_[index["b"], index["a"], index["b"]], format="raw").decode() == (
        "\ufeffk\tv\r\nb\t2\r\na\t 1\r\nb\t2"
    )
    assert written(build_index(write("a;1\n"), 0, header=False), [0], format="raw") == b"a;1\n"
    with pytest.raises(CsvIndexError, match="whole rows"):
        written(index, [], format="raw", columns=["k"])


def test_a_selection_has_the_same_ways_out(fielding):
    table = build_table(fielding, index=["teamID"], store=["G"])
    hits, index = table.where(col("G") > 150), table.indexes["teamID"]
    offsets, columns = hits.offsets(), ["G", "playerID"]
    assert hits.rows(columns=columns) == hits.read(columns=columns) == index.read(offsets, columns=columns)
    assert hits.to_arrow(types="infer").equals(index.to_arrow(offsets, types="infer"))
    assert hits.batches(columns=columns).read_all().equals(index.to_arrow(offsets, columns=columns))
    assert written(table.where(), format="raw") == fielding.read_bytes()
    assert written(hits, format="jsonl") == written(index, offsets, format="jsonl")


def test_a_dataset_puts_its_files_under_one_header(write, tmp_path):
    write("k,n\na,1\nb,2\n", "1.csv"), write(gzip.compress(b"n;x;k\n2,5;y;a\n"), "2.csv.gz")
    write("k,n\na,3", "3.csv")
    dataset = build_dataset(tmp_path, "k")
    found = dataset.lookup("a")
    assert dataset.read(found) == dataset.rows("a")
    assert dataset.read(found, columns=["x", "k"]) == dataset.rows("a", columns=["x", "k"])
    assert dataset.rows("a", columns=["x", "k"]) == [{"k": "a"}, {"x": "y", "k": "a"}, {"k": "a"}]
    assert written(dataset, found) == b'k,n,x\na,1,\na,"2,5",y\na,3,\n'
    assert written(dataset, found, format="jsonl", columns=["x"]) == b'{}\n{"x": "y"}\n{}\n'
    table = dataset.to_arrow(found, types="infer")
    assert [list(map(str, table[name].to_pylist())) for name in "nx"] == [
        ["1.0", "2.5", "3.0"],
        ["None", "y", "None"],
    ]
    assert dataset.batches(found, types="infer").read_all().equals(table)
    assert dataset.to_arrow({}).column_names == ["k", "n", "x"] and written(dataset, {}) == b"k,n,x\n"
    with pytest.raises(CsvIndexError, match="one header"):
        written(dataset, found, format="raw")
    first, _, third = found
    assert written(dataset, {third: found[third], first: found[first]}, format="raw") == b"k,n\na,3\na,1\n"
    for mistake, words in (({"other.csv": [4]}, "not a file of this dataset"), (found[first], "map paths")):
        with pytest.raises(CsvIndexError, match=words):
            dataset.read(mistake)
    with pytest.raises(CsvIndexError, match="never overwritten"):
        dataset.write({first: found[first]}, third)
