"""`query` gives the same answers whatever is saved beside the file."""

import csv
import io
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
    "user = 'U3'": lambda user, size: False,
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
    after = [run("query", path, *question) for question in questions]
    assert after[:2] == before[:2] and after[2] in (
        before[2],
        (0, "23\n", ""),
    )  # An error may become an answer.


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
