"""`csvindex sql`."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from csvindex import build_index
from tests.query.test_frames import as_if_large, in_own_folder, late, save  # noqa: F401
from tests.table.test_join import FIRMS


@pytest.fixture
def sql(run):
    save("firms.csv", FIRMS)
    return lambda *arguments: run("sql", *arguments)


def test_files_folders_and_globs_are_read_by_us(sql):
    Path("towns/land=E").mkdir(parents=True)
    Path("towns/land=E/1.csv").write_bytes("Städte\n\ntown;size\nLeeds;1,5\nYork;2,25\n".encode("cp1252"))
    for towns in ("'towns'", "towns", "'towns/*/*.csv'"):
        query = f"select sum(size * staff) n from 'firms.csv' join {towns} using (town)"
        assert sql(query)[:2] == (0, "n\n71.25\n")
    assert sql("select distinct land from 'towns'")[1] == "land\nE\n"
    assert sql("select column_0 from 'firms.csv' limit 1", "--no-header")[1] == "column_0\nid\n"
    assert sql("select distinct f[-9:] f from 'firms.csv'", "--source-column", "f")[1] == "f\nfirms.csv\n"


def test_names_are_no_sql(sql):
    save(name := 'it\'s "x"; drop --.csv', [["", "a", "A"], [1, 2, 3], [4, 5, 6]])
    assert (
        sql(f"select #3 from '{name.replace(chr(39), chr(39) * 2)}' where #1 = 4", "--omit-header")[1]
        == "6\n"
    )


def test_with_clauses_hide_paths_only_where_they_hold(sql):
    save("towns/1.csv", [["n"], [1]])
    assert sql("with towns as (select n + 1 n from 'towns'), b as (from towns) from b")[1] == "n\n2\n"
    recursive = "with recursive t(n) as (from towns union all select n + 1 from t where n < 2) from t"
    assert sql(recursive)[1] == "n\n1\n2\n"
    assert (
        sql("select (select max(n) from 'towns') m where 9 in (select staff from 'firms.csv')")[1] == "m\n1\n"
    )


def test_a_comment_may_follow_the_semicolon(sql):
    assert sql("select 'é;' a from 'firms.csv' limit 1; -- one; no more")[:2] == (0, "a\né;\n")


def test_output(sql):
    query = "select town, null a, '=' || chr(9) a, sum(staff) from 'firms.csv' group by all order by 4"
    assert sql(query)[1] == "town,a,a,sum(staff)\nYork,,=\t,9\nLeeds,,=\t,34\n"
    assert sql(query, "--format", "tsv", "--omit-header", "--escape-formulas")[1].startswith(
        'York\t\t"\'=\t"\t9\n'
    )
    assert sql(query, "--format", "table")[1].splitlines()[2] == "York      =\\t           9"
    first = json.loads(sql(query, "--format", "jsonl")[1].splitlines()[0])
    assert first == {"town": "York", "a": "", "a_2": "=\t", "sum(staff)": "9"}
    assert sql("select id from 'firms.csv' where staff > 99") == (1, "id\n", "")


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("first", "cell", "shown"),
    [
        (1, "1.5", "1.0"),
        (1, "007", "1"),
        ("2024-01-01", "2024-01-02 12:00:00", "2024-01-01 00:00:00"),
        ("", "x", ""),
    ],
)
def test_a_narrow_guess_is_widened_before_anything_is_printed(sql, first, cell, shown):
    late(first, cell)
    assert sql("from 'a.csv'") == (0, "k,v\n" + f"a,{shown}\n" * 20_000 + f"b,{cell}\nc,{shown}\n", "")
    assert sql("select count(*) n from 'a.csv' x join 'a.csv' y using (v) where x.k = 'b'")[1] == "n\n1\n"


@pytest.mark.parametrize(
    ("first", "cell", "test"),
    [(1, "1.5", "V * 2 = 3"), ("2024-01-01", "2024-01-02 12:00", "a.v = timestamp '2024-01-02 12:00'")],
)
def test_a_guess_that_alone_would_answer_is_checked(sql, first, cell, test):
    late(first, cell)
    assert sql(f"select k from 'a.csv' a where {test}") == (0, "k\nb\n", "")


def test_a_guess_that_does_not_suit_the_query_is_checked(sql):
    late(12345, "AB1")
    assert (
        sql("select k from 'a.csv' where v = 'AB1'")[1]
        == sql("select k from 'a.csv' where v like 'A%'")[1]
        == "k\nb\n"
    )
    assert sql(f"from '{save('none.csv', [['k']])}' where k = 'x'") == (1, "k\n", "")


@pytest.mark.usefixtures("as_if_large")
def test_a_scan_that_a_limit_ends_still_warns_and_explains(sql):
    save("a.csv", [["k", "n"], *[["a", 1]] * 9, ["short"], *[["a", 1]] * 300_000])
    status, _, said = sql("from 'a.csv' limit 10", "--explain")
    assert status == 0 and "line 11" in said and "a.csv: all rows" in said


def test_names_are_trimmed(sql):
    save("a.csv", [["k ", " n", "n"], ["a", 1, 2], ["b", 3, 4]])
    assert sql("select k, n_2 from 'a.csv' where n = 3") == (0, "k,n_2\nb,4\n", "")


def test_numbers_that_are_text_get_a_warning(sql):
    save("a.csv", [["n", "paid", "zip"], [9, "$9", "01234"], [10, "$10", "98765"], ["?!", "$1", "12345"]])
    status, _, said = sql("select sum(n) from 'a.csv'")
    assert status == 2 and "'n' is text, as line 4 of a.csv has '?!'" in said
    assert "'paid' is text, as line 2 of a.csv has '$9'" in sql("select max(paid) from 'a.csv'")[2]
    mended = ["--type", "paid=decimal", "--null-values", "?!"]
    assert sql("select sum(n), max(paid), min(zip) from 'a.csv'", *mended, "--omit-header") == (
        0,
        "19,10,01234\n",
        "",
    )


def test_types_and_explain(sql):
    build_index("firms.csv", "town").save()
    query = "select typeof(staff) t from 'firms.csv', (select 1 from 'b.csv') where town = 'York'"
    save("b.csv", [["k"], ["x"]])
    _, out, said = sql(query, "--type", "STAFF=float", "--explain")
    assert out == "t\nDOUBLE\n" and sorted(said.splitlines()) == [
        "csvindex: b.csv: all rows",
        "csvindex: firms.csv: town == 'York': index, 1 rows",
        "csvindex: firms.csv: using firms.csv.town.csvindex",
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["selec"], "not valid SQL"),
        (["select nope from 'firms.csv'"], '"nope" not found'),
        (["from 'nope.csv'"], "cannot open nope.csv"),
        (["from firms.csv"], "single quotes"),
        (["from read_csv('firms.csv')"], "single quotes"),
        (["from 'firms.csv', 'FIRMS.csv'"], "for one name"),
        (["select 1; select 2"], "one select statement"),
        ([""], "one select statement"),
        (["copy (select 1) to 'firms.csv'"], "one select statement"),
        (["from 'firms.csv'", "--type", "nope=int"], "no file of the query has the column 'nope'"),
        (
            ["from 'firms.csv'", "--type", "town=int"],
            "line 2 of firms.csv has 'Leeds' as 'town', which is no int",
        ),
        (["select 'Interrupted'::int"], "Could not convert"),
        (["select town::int from 'firms.csv'"], "Could not convert"),
    ],
)
def test_mistakes(sql, arguments, words):
    status, out, said = sql(*arguments)
    assert (status, out) == (2, "") and words in said and "Traceback" not in said


def test_duckdb_fetches_no_extension(sql):
    names = ["autoinstall_known_extensions", "autoload_known_extensions", "enable_external_access"]
    query = "select " + ", ".join(f"current_setting('{name}')" for name in names)
    assert sql(query, "--omit-header")[1] == "false,false,false\n"


def test_the_extra_is_named(sql, monkeypatch):
    monkeypatch.setitem(sys.modules, "duckdb", None)
    assert "'sql' extra" in sql("select 1")[2]


def test_a_pipe_can_be_read_twice():
    command = [sys.executable, "-m", "csvindex", "sql", "select sum(a.n * b.n) s from '-' a, '/dev/stdin' b"]
    assert subprocess.run(command, input="n\n1\n2\n", capture_output=True, text=True).stdout == "s\n9\n"


@pytest.mark.parametrize(
    "query", ["select sum(v) from 'a.csv'", "from 'a.csv'", "from 'a.csv' where k = 'none'"]
)
def test_ctrl_c_is_quiet(query):
    late(1, 2)
    code = """if True:
        import sys, time
        from csvindex.cli import main
        from csvindex.query import stream
        from csvindex.scan import ranges
        stream._SMALL_FILE_BYTES, ranges._FIRST_STRETCH_BYTES, ranges._LONGEST_STRETCH_BYTES = 0, 256, 256
        scan = ranges.scan
        ranges.scan = lambda *all: (print(flush=True), time.sleep(0.3), scan(*all))[2]
        sys.exit(main())"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, "sql", query], **pipes) as process:
        process.stdout.readline(), process.stdout.readline(), process.stdout.readline()
        process.send_signal(signal.SIGINT)
        printed, said = process.communicate(timeout=300)
    assert (process.returncode, said, printed.strip()) == (130, "", "") and len(printed) < 100
