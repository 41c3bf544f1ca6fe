"""`query` gives the same answers whatever is saved beside the file."""

import csv
import gzip
import io
import os
import resource
from unittest import mock

import pytest

from csvindex import load_index, load_table
from csvindex.scan import chunks
from csvindex.storage.container import SUFFIX

ROWS = [[f"u{number % 9}", str(number % 20) * (number % 7 > 0), f"{number}.5"] for number in range(200)]
BUILDS = [
    [],
    ["user"],
    ["user", "size"],
    ["size", "--key-type", "int"],
    ["user", "--match", "caseless"],
    ["user,size"],
    ["--store", "size,price"],
    ["user", "size", "--store", "price", "--type", "size=int"],
]
CONDITIONS = {
    "user = 'u3'": lambda user, size: user == "u3",
    "user = 'U33'": lambda user, size: False,
    "user <> 'u3' and size > 9": lambda user, size: user != "u3" and size and int(size) > 9,
    "user = 'u3' or size is null": lambda user, size: user == "u3" or not size,
    "not size in (1, 2)": lambda user, size: size not in ("", "1", "2"),
}


@pytest.fixture
def path(write):
    return write("user,size,price\n" + "\n".join(map(",".join, ROWS)))


def check(run, path, rows):
    messages = ""
    for condition, meets in CONDITIONS.items():
        expected = [row for row in rows if meets(*row[:2])]
        _, out, err = run("query", path, "--where", condition)
        assert list(csv.reader(io.StringIO(out)))[1:] == expected
        _, total, more = run("query", path, "--where", condition, "--sum", "price")
        assert float(total) == sum(float(row[2]) for row in expected)
        messages += err + more
    return messages


@pytest.mark.parametrize("build", BUILDS, ids=" ".join)
def test_the_answers_as_the_file_grows_and_changes(run, path, build):
    assert not build or run("build", path, *build)[0] == 0
    assert check(run, path, ROWS) == ""
    with path.open("a") as file:
        file.write("\nu3,15,0.25\n")
    assert check(run, path, [*ROWS, ["u3", "15", "0.25"]]) == ""
    path.write_text("user,size,price\n" + "\n".join(map(",".join, ROWS[50:])))
    is_used = build and "caseless" not in build and build != ["user,size"]
    assert ("rebuilding the stale" in check(run, path, ROWS[50:])) == bool(is_used)
    assert check(run, path, ROWS[50:]) == ""


def test_one_pass_saves_everything_and_a_selective_query_takes_none(run, path):
    with mock.patch.object(
        chunks.Chunker, "__init__", autospec=True, side_effect=chunks.Chunker.__init__
    ) as passes:
        run("build", path, "user", "size", "--store", "price")
        assert passes.call_count <= 2  # Prices turn out to have decimals.
        passes.reset_mock()
        _, out, err = run("query", path, "--where", "user = 'u3' and size = 3", "--count", "--explain")
        assert not passes.called
    assert int(out) == sum(row[:2] == ["u3", "3"] for row in ROWS)
    assert (
        f"using {path}.user.csvindex" in err and f"using {path}.size.csvindex" in err and "price" not in err
    )
    assert load_index(f"{path}.size.csvindex").count("") == 29
    assert load_table(f"{path}.price.table.csvindex").types == {"price": "decimal"}
    assert "input.csv.price.table.csvindex: " in run("info", path)[1]


@pytest.mark.parametrize(
    ("build", "flags", "message"),
    [
        (["size", "--key-type", "float"], ["--type", "size=int"], ""),
        (["size", "--comment", "u1"], [], "not used"),
    ],
)
def test_what_was_built_otherwise_is_left_alone(run, path, build, flags, message):
    run("build", path, *build)
    _, out, err = run("query", path, "--where", "size = 1", "--count", "--explain", *flags)
    assert int(out) == sum(row[1] == "1" for row in ROWS)
    assert "using" not in err and message in err


@pytest.mark.parametrize("place", [70, -1])
@pytest.mark.parametrize("build", [["user"], ["--store", "user"]])
def test_damage_is_found(run, path, build, place):
    run("build", path, *build)
    (saved,) = path.parent.glob("*.csvindex")
    content = bytearray(saved.read_bytes())
    content[place] ^= 1
    saved.write_bytes(content)
    assert "damaged" in check(run, path, ROWS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing is to be built"),
        (["user", "size", "-o", "x"], "one path"),
        (["user", "--type", "size=x"], "int"),
    ],
)
def test_a_build_that_cannot_work(run, path, arguments, message):
    status, _, err = run("build", path, *arguments)
    assert status == 2 and message in err


@pytest.mark.parametrize("key_type", ["int", "float"])
@pytest.mark.parametrize("last", ["9", "1.5"])
def test_a_typed_index_changes_no_answer(run, write, key_type, last):
    path = write(f"zip,n\n007,1\n7,1\n{last},1\n")
    questions = [
        ["--where", "zip = '007'"],
        ["--where", "zip like '0%'"],
        ["--where", "zip > 1", "--sum", "zip"],
    ]
    before = [run("query", path, *question) for question in questions]
    run("build", path, "zip", "--key-type", key_type)
    assert [run("query", path, *question) for question in questions] == before


@pytest.mark.parametrize(
    ("cells", "key_type"),
    [
        ("1 10 9", "int"),
        ("1.0 9.0", "int"),
        ('"1,000" 9', "int"),
        ("99999999999999999999 9", "int"),
        ("NA NA", "int"),
        ("2024-01-05 2024-02-01", "timestamp"),
        ("20240105 20240201", "date"),
        ("2024-01-05 2024-01-05T10:00:00", "timestamp"),
    ],
)
def test_what_is_saved_changes_no_answer_and_no_refusal(run, write, cells, key_type):
    path = write("k,v\n" + "".join(f"{cell},1\n" for cell in cells.split()))
    conditions = ["k > '5'", "k like '1%' and v = 1", "k > 5", "k = '2024-01-05'", "k > 2024-01-05T09:00:00"]

    def answers():
        return [run("query", path, "--where", one, "--sum", "v")[:2] for one in conditions] + [
            run("query", path, "--where", "k > 5", "--sum", "k")[:2]
        ]

    before = answers()
    for build in (["v"], ["k"], ["k", "--key-type", key_type]):
        assert run("build", path, *build)[0] == 0
        assert answers() == before, build


@pytest.mark.parametrize(
    ("cell", "key_type", "constant"),
    [
        ("9", "int", "9"),
        ("2024-01-05", "date", "'2024-01-05'"),
        ("2024-01-05 10:00", "timestamp", "2024-01-05"),
    ],
)
def test_a_typed_index_that_agrees_with_inference_is_used(run, write, cell, key_type, constant):
    path = write(f"k,v\n{cell},1\n")
    run("build", path, "k", "--key-type", key_type)
    _, out, err = run("query", path, "--where", f"k = {constant}", "--count", "--explain")
    assert out == "1\n" and "using" in err


def test_naming_a_column_as_text_lets_its_index_compare_numbers_as_text(run, path):
    run("build", path, "size")
    _, out, err = run("query", path, "--where", "size = '3'", "--type", "size=text", "--count", "--explain")
    assert int(out) == sum(row[1] == "3" for row in ROWS) and "using" in err


def test_what_is_saved_beside_files_with_long_names_is_found(run, write):
    column = "c" * 170
    paths = [write(f"{column},v\n{name},1\n", "x" * 170 + f"{name}.csv") for name in "ab"]
    for path in paths:
        run("build", path, column, "--store", "v")
    for path, name in zip(paths, "ab", strict=True):
        _, out, err = run("query", path, "--where", f"{column} = '{name}'", "--sum", "v", "--explain")
        assert (out, err.count("using"), "stale" in err) == ("1\n", 2, False)
        assert run("info", path)[1].count(".csvindex: ") == 2


def test_a_query_on_a_folder_uses_its_saved_dataset(run, write, tmp_path, monkeypatch):
    def ask(*flags):
        _, out, err = run("query", tmp_path, "--where", "k = 'x'", "--sum", "n", "--explain", *flags)
        return int(out), err.count("using")

    for name in "abc":
        write("k,n\nx,1\ny,2\n", f"{name}.csv")
    run("build", tmp_path, "k")
    assert ask() == (3, 3) and ask("--comment", "#") == (3, 0)
    write("k,n\ny,1\nx,5\n", "a.csv")
    write("k,n\nx,1\ny,2\nx,10\n", "b.csv")
    write("k,n\nx,100\n", "d.csv")
    assert ask() == (117, 3)
    monkeypatch.setattr("csvindex.catalog.opener._MAX_MAPPED", 2)
    assert ask() == (117, 3)
    assert run("get", tmp_path, "k", "x", "--count")[1:] == ("5\n", "")


def test_an_int_index_hides_no_leading_zeros_far_down(run, write):
    path = write("code,size\n" + "7,1\n" * 50_000 + "007,2\n")
    before = run("query", path, "--where", "code = 7", "--count")
    run("build", path, "code", "--key-type", "int")
    assert run("query", path, "--where", "code = 7", "--count") == before


def test_an_int_index_makes_no_nulls_in_a_column_of_text(run, write):
    path = write("code,size\n007,1\n7,2\nNA,3\n")
    run("build", path, "code", "--key-type", "int")
    assert run("query", path, "--where", "code is null", "--count")[1] == "0\n"


def test_the_index_of_another_file_is_not_overwritten(run, write):
    path, other = write("k,v\na,1\n"), write("k,v\nb,2\nc,3\n", "other.csv")
    saved = path.with_name(f"{path.name}.other{SUFFIX}")
    run("build", other, "k", "-o", saved)
    content = saved.read_bytes()
    assert run("query", path, "--where", "k = 'a'")[1] == "k,v\na,1\n"
    assert saved.read_bytes() == content


def test_a_sum_over_files_that_no_float_holds(run, write, tmp_path):
    for name in ("a.csv", "b.csv"):
        write("k,v\na,1e308\n", name)
    status, _, err = run("query", tmp_path, "--sum", "v", "--type", "v=float")
    assert (status, "too large" in err) == (2, True)


def test_info_shows_the_dialect_that_a_build_found(run, write):
    path = write("id\ttitle\tyear\n" + "1\tPlain\t1990\n" * 200_000 + '2\t"Open\t1991\n3\t"A" b\t1992\n')
    assert "quote          none" not in run("info", path)[1]
    run("build", path, "year")
    assert "quote          none" in run("info", path)[1]


@pytest.mark.parametrize("condition", ["k > 5", "k = 9", "k is null"])
def test_an_index_of_named_text_does_not_name_the_querys_type(run, write, condition):
    path = write("k,v\n1,1\n10,2\n9,3\nNA,4\n")
    before = run("query", path, "--where", condition)[:2]
    run("build", path, "k", "--key-type", "text")
    assert run("query", path, "--where", condition)[:2] == before


def test_a_type_that_a_table_brings_is_named(run, path):
    run("build", path, "--store", "size", "--type", "size=float")
    assert "'size' is read as float" in run("query", path, "--sum", "size")[2]
    assert run("query", path, "--sum", "size", "--type", "size=float")[2] == ""


@pytest.mark.parametrize("saved", ["indexes", "tables", "dataset"])
def test_a_query_on_many_files_keeps_few_of_them_open(run, write, tmp_path, monkeypatch, saved):
    monkeypatch.setattr("csvindex.storage.container.MAX_COPIED_BYTES", 0)
    expected = ["k,n"]
    for number in range(48):
        rows = [f"x,{number}"] * (number % 6)
        content = "\n".join(["k,n", "y,0", *rows, ""]).encode()
        is_packed = number % 5 == 0
        path = write(gzip.compress(content) if is_packed else content, f"{number:02}.csv" + ".gz" * is_packed)
        if saved != "dataset":
            run("build", path, *(["k"] if saved == "indexes" else ["--store", "k"]))
        expected += rows
    if saved == "dataset":
        run("build", tmp_path, "k")
    query, limits = ["query", tmp_path, "--where", "k = 'x'"], resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 24, limits[1]))
    try:
        with mock.patch("csvindex.catalog.opener._MAX_MAPPED", 8):
            _, out, err = run(*query, "--explain")
            others = run(*query, "--count"), run(*query, "--sum", "n", "--memory-limit", "64GiB")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert (out.split(), err.count("using")) == (expected, 48)
    assert others == ((0, "120\n", ""), (0, f"{sum(int(row[2:]) for row in expected[1:])}\n", ""))
