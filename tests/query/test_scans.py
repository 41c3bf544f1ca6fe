"""Questions with nothing saved: what a scan reads, and what it may leave unread."""

import csv
import io
import os
import pickle
import random
from unittest import mock

import pytest

from csvindex import CsvFormatError, CsvIndexWarning, build_dataset, build_index, col, open_csv
from csvindex.dialect import head
from csvindex.query import from_file
from csvindex.snapshot.cell_reader import CellReader
from tests.oracle import small_chunks

pytestmark = pytest.mark.kernels

NUM_ROWS = 60_000  # Far more than the first stretch of a scan with a limit.


def long_file(write, amount_at, ending=""):
    return write("k,v\n" + "".join(f"{'ab'[row % 2]},{amount_at(row)}\n" for row in range(NUM_ROWS)) + ending)


@pytest.fixture
def parsed(monkeypatch):
    """By column, the number of cells that scans have parsed."""
    counts, read = {}, CellReader.read

    def counting(self, cell_type, rows):
        counts[self._name] = counts.get(self._name, 0) + len(rows.cells[self._column].starts)
        return read(self, cell_type, rows)

    monkeypatch.setattr(CellReader, "read", counting)
    return counts


def test_a_limit_ends_the_scan_and_later_questions_keep_to_its_rows(write, parsed):
    path = long_file(write, lambda row: row + 1000, ending='a,"never closed\n')
    hits = open_csv(path).where("k = 'b' and v > 1004").limit(3)
    assert [row["v"] for row in hits.rows()] == ["1005", "1007", "1009"]
    assert parsed["k"] < NUM_ROWS
    with pytest.raises(CsvFormatError, match="never closed"):
        open_csv(path).where("k = 'b'").count()


def test_a_limit_that_is_not_reached_reads_all(write):
    hits = open_csv(long_file(write, str, ending="c,7")).where("k = 'c'").limit(2)
    assert hits.rows() == [{"k": "c", "v": "7"}]


@pytest.mark.parametrize(("last", "count"), [("0,5", 2), ("0.5", 0)])
def test_a_cell_with_two_readings_makes_the_whole_column_decide(write, last, count):
    path = long_file(write, lambda row: "1.250", ending=f'c,"{last}"\n')
    assert open_csv(path).where("k = 'a' and v = 1250").limit(2).count() == count


@pytest.mark.parametrize(("last", "count"), [("0,5", 1), ("0.5", 0)])
def test_so_does_such_a_cell_far_down_among_the_rows_that_are_left(write, last, count):
    path = long_file(write, lambda row: 7, ending=f'c,1.250\nd,"{last}"\n')
    assert open_csv(path).where("k = 'c' and v = 1250").count() == count


@pytest.mark.parametrize("is_pickled", [False, True])
def test_rows_beyond_the_stop_decide_for_later_questions_too(write, is_pickled):
    hits = open_csv(long_file(write, lambda row: "1.250", ending='c,"0,5"\n')).where("k = 'a'").limit(2)
    hits = pickle.loads(pickle.dumps(hits)) if is_pickled else hits
    assert hits.count() == 2 and hits.sum("v") == 2500
    assert hits.to_arrow(types={"v": "float"})["v"].to_pylist() == [1250, 1250]


@pytest.mark.parametrize(("last", "cell"), [('"open\n' * 3, '"Heat"'), ("plain\n" * 3, "Heat")])
def test_quotes_that_may_be_text_are_decided_beyond_the_stop(write, last, cell):
    ending = "".join(f"c\t{line}\n" for line in last.split())
    path = write('k\tv\nb\t"Heat"\n' + "a\ttitle\n" * NUM_ROWS + ending)
    assert open_csv(path).where("k = 'b'").limit(1).rows() == [{"k": "b", "v": cell}]


@pytest.mark.parametrize("stretch", range(16, 22))
def test_a_scan_does_not_stop_inside_a_line_break(write, monkeypatch, stretch):
    monkeypatch.setattr("csvindex.scan.ranges._FIRST_STRETCH_BYTES", stretch)
    open_csv(write(b"k,v\r\n" + b"a,1\r\n" * 50)).where("k = 'a'").limit(4).write(
        out := io.BytesIO(), format="raw"
    )
    assert out.getvalue() == b"k,v\r\n" + b"a,1\r\n" * 4


def test_long_numbers_are_compared_as_the_whole_columns_type(write):
    path = long_file(write, lambda row: 7, ending="c,0.10000000000000001\nd,1e-30\n")
    assert open_csv(path).where("k = 'c' and v = 0.1").count() == open_csv(path).where("v = 0.1").count() == 1


def test_a_column_that_is_only_tested_is_parsed_for_the_rows_that_are_left(write, parsed):
    path = long_file(write, str, ending="c,5\nc,9\n")
    assert open_csv(path).where("k = 'c' and v > 6").count() == 1
    assert parsed == {"k": NUM_ROWS + 2, "v": 2}


def test_an_index_spares_the_pass_over_such_a_column(write, parsed):
    path = long_file(write, str, ending="c,5\nc,9\n")
    build_index(path, "k").save()
    with mock.patch("csvindex.rows.survey.Surveys.shown", side_effect=AssertionError):
        assert open_csv(path).where("k = 'c' and v > 6").count() == 1
    assert parsed == {"v": 2}


def test_a_sum_and_a_named_type_still_take_the_whole_column(write):
    path = long_file(write, str, ending="c,5\nd,0.25\n")
    assert str(open_csv(path).where("k = 'c'").sum("v")) == "5.00"
    with pytest.warns(CsvIndexWarning, match="0.25"):
        assert open_csv(path, types={"v": "int"}).where("k = 'c' and v > 1").count() == 1


def test_the_test_that_leaves_fewest_rows_runs_first(write, monkeypatch):
    monkeypatch.setattr(from_file, "_MIN_ORDERED_BYTES", 0)
    hits = open_csv(long_file(write, lambda row: row % 100)).where("k = 'a' and v > 97")
    assert hits.explain().splitlines() == [
        "v > 97: file (scan of 60,000 candidates), 1,200 rows",
        "k = 'a': file (scan of 1,200 candidates), 600 rows",
    ]


@pytest.mark.parametrize("seed", range(30))
def test_nested_tests_equal_pythons(write, seed):
    rng = random.Random(seed)
    rows = [(rng.randrange(5), rng.randrange(50) / 2, rng.choice(["x", "xy", "z"])) for _ in range(300)]
    path = write("a,b,c\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))

    def condition(depth):
        if not depth:
            bound = rng.randrange(5)
            return rng.choice([f"a != {bound}", f"b > {5 * bound}", "c == 'x'", f"a + b < {5 * bound}"])
        return (
            "("
            + rng.choice([" and ", " and ", " or "]).join(condition(rng.randrange(depth)) for _ in "123")
            + ")"
        )

    text = condition(3)
    expected = [b for a, b, c in rows if eval(text, {"a": a, "b": b, "c": c})]
    with small_chunks(200):
        assert open_csv(path, threads=3).where(text).values("b").tolist() == expected


def test_an_index_that_lists_most_rows_gives_way_to_a_scan(write):
    path = write("k,v\n" + "".join(f"{'aaab'[row % 4]},{row}\n" for row in range(1000)))
    build_index(path, "k").save()
    most, few = (open_csv(path).where(col("k") == key) for key in "ab")
    assert (len(most.rows()), len(few.rows())) == (750, 250)
    assert "a scan is chosen, as the saved lists hold 750 of 1,000 rows" in most.explain()
    assert "index" in few.explain() and "scan" not in few.explain()


def test_files_with_the_same_top_have_their_dialect_found_once(write, tmp_path):
    for number in range(6):
        write(f'k,v\na,"{number}, "\nb,2\n', f"{number}.csv")
    with mock.patch.object(head, "_HeadReader", wraps=head._HeadReader) as found:
        assert open_csv(tmp_path).where("k = 'a'").count() == 6
        assert build_dataset(tmp_path, "k").count("a") == 6
    assert found.call_count == 2


@pytest.mark.filterwarnings("ignore::csvindex.CsvIndexWarning")
@pytest.mark.parametrize(
    "rows",
    [b'a, "x"\nb, "y"\n', b"'a','x,y'\n'b','z'\n", b"a,caf\xe9\nb,y\n", b"a,x,\nb,y,\n", b'a,5" nail\nb,y\n'],
)
def test_a_file_with_other_rows_under_the_same_top_is_read_as_it_is_alone(write, tmp_path, rows):
    write("k,v\nc,w\nd,u\n", "0.csv")
    alone = build_index(write(b"k,v\n" + rows, "1.csv"), "k")
    dataset = build_dataset(tmp_path, "k")
    assert open_csv(tmp_path).where("k = 'a'").rows() == dataset.rows("a") == alone.rows("a")


def test_a_header_without_a_line_break_is_not_the_start_of_a_longer_one(write, tmp_path):
    write("k,v", "0.csv")
    write("k,v,w\na,1\n", "1.csv")
    with pytest.warns(CsvIndexWarning, match="3 names"):
        assert open_csv(tmp_path).where().count() == 1
    write("k,value\na,1\n", "1.csv")
    assert open_csv(tmp_path).where("k = 'a'").rows() == [{"k": "a", "value": "1"}]


def test_a_second_header_is_noticed_under_a_known_top(write, tmp_path):
    write("k,v,w\n1,2,3\n", "0.csv")
    write("k,v,w\nid,kg,m\n" + "1,2,3\n" * 3, "1.csv")
    with pytest.warns(CsvIndexWarning, match="1.csv: the line below the header"):
        assert open_csv(tmp_path).where().count() == 5


def test_a_build_mends_an_index_that_a_power_cut_left_full_of_zeros(run, write, tmp_path, monkeypatch):
    for tick in ("_FINE_TICK_NS", "_COARSE_TICK_NS"):  # A file that was just written is checked anyway.
        monkeypatch.setattr(f"csvindex.source.local.{tick}", 0)
    write("k,v\na,1\n")
    run("build", tmp_path, "k")
    (index,) = tmp_path.glob(".csvindex/*/*.part.csvindex")
    status = index.stat()
    index.write_bytes(bytes(status.st_size))
    os.utime(index, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert "run csvindex build" in run("get", tmp_path, "k", "a")[2]
    run("build", tmp_path, "k")
    assert run("get", tmp_path, "k", "a") == (0, "k,v\na,1\n", "")


@pytest.mark.parametrize(
    ("condition", "column"),
    [("y = 1 and k = 'a'", "k"), ("v * 2 < 4", None), ("k = 'a' or v = 1", None), ("v = 1 or v = 2", "v")],
)
def test_only_an_index_that_would_help_is_suggested(run, write, tmp_path, monkeypatch, condition, column):
    (tmp_path / "y=1").mkdir()
    write("k,v\na,1\n", "y=1/0.csv")
    monkeypatch.setattr("csvindex.cli.answers._LONG_SECONDS", 0)
    with mock.patch("sys.stderr.isatty", return_value=True):
        err = run("query", tmp_path, "--where", condition)[2]
    assert f"csvindex build {tmp_path} {column}\n" in err if column else "csvindex build" not in err


def test_a_long_scan_on_a_terminal_names_the_build_command(run, write, monkeypatch):
    from csvindex.cli import answers

    path = write("k;v\na;1\n")
    monkeypatch.setattr(answers, "_LONG_SECONDS", 0)
    arguments = "get", path, "k", "A", "--match", "caseless", "--count"
    assert run(*arguments) == (0, "1\n", "")
    with mock.patch("sys.stderr.isatty", return_value=True):
        assert f"run: csvindex build {path} k --match caseless\n" in run(*arguments)[2]
        run("build", path, "k", "--match", "caseless")
        assert "that was a scan" not in run(*arguments)[2]


def test_many_keys_equal_the_csv_modules(run, write, fielding):
    with open(fielding, newline="") as file:
        rows = list(csv.DictReader(file))
    keys = random.Random(0).sample(sorted({row["playerID"] for row in rows}), 3000)
    places = {key: place for place, key in enumerate(keys)}
    listed = write("\n".join([*keys, "nobody", keys[0]]), "keys.txt")
    out = run("get", fielding, "playerID", "--keys-from", listed)[1]
    expected = sorted(
        (row for row in rows if row["playerID"] in places), key=lambda row: places[row["playerID"]]
    )
    assert list(csv.DictReader(out.splitlines())) == expected
