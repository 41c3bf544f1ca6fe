"""A question that is misunderstood says so, and an honest miss says nothing."""

import itertools
from unittest import mock

import pytest

from csvindex import CsvIndexWarning, build_index, build_table, col, open_csv
from csvindex.btree.directory import Directory
from csvindex.keys.text_order import Sample


def column_of(write, *cells):
    return write("n,x\n" + "".join(f"{number},{cell}\n" for number, cell in enumerate(cells)))


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize(
    ("cells", "key", "absent", "flag"),
    [
        (["1042.0", "", "77.0"], "1042", "5", "--key-type float"),
        (["00042", "10077"], "42", "43", "--key-type int"),
        (["42", "10077"], "042", "043", "--key-type int"),
        (["BOS", "NYA"], "bos", "sea", "--match caseless"),
        (['="007"', '="008"'], "007", "009", "as it is written"),
        (
            ["2024-01-02T10:00:00", "2024-01-03T10:00:00"],
            "2024-01-02 10:00",
            "2024-01-02 11:00",
            "--key-type timestamp",
        ),
        (["31/01/2024", "13/02/2024"], "2024-01-31", "2024-01-30", "--key-type date"),
        (
            ["2024-01-02 10:00", "2024-01-03 10:00"],
            "2024-01-02",
            "2024-01-05",
            "--from 2024-01-02 --to 2024-01-02",
        ),
    ],
)
def test_a_miss_shows_the_cell_that_was_meant(run, write, saved, cells, key, absent, flag):
    path = column_of(write, *cells)
    for file in (path, path.parent):
        if saved:
            run("build", file, "x")
        status, _, err = run("get", file, "x", key)
        assert (status, err.count("\n")) == (1, 1) and cells[0] in err and flag in err
        assert run("get", file, "x", absent)[::2] == (1, "")


def test_a_query_that_misses_says_so_only_in_the_command(run, write):
    path = column_of(write, "007", "Leeds")
    assert "'Leeds'. Use ilike" in run("query", path, "--where", "x = 'leeds'")[2]
    assert "'007'. Write it without quotes" in run("query", path, "--where", "x in ('7', '8')")[2]
    assert run("query", path, "--where", "x = 'York'")[2] == ""
    assert open_csv(path).where("x = 'leeds'").count() == 0


@pytest.mark.parametrize("way", [{"store": ["x"]}, {"index": ["x"]}, {}], ids=str)
def test_nulls_among_text(write, way):
    for value in ("2024-01-01 10:00", "01/02/2024 10:00", "$4.50", "(3)"):
        assert build_table(column_of(write, value, "", "NA"), **way).where("x is null").count() == 2
    for value in ("hi", "007"):
        with pytest.warns(CsvIndexWarning, match=r"col\('x'\).isin\(\['', 'NA'\]\)"):
            assert build_table(column_of(write, value, "", "NA"), **way).where("x is null").count() == 0
    assert build_table(column_of(write, "hi", ""), types={"x": "text"}, **way).where("x is null").count() == 0
    assert build_table(column_of(write, "hi", "ho"), **way).where("x is not null").count() == 2


@pytest.mark.parametrize("way", [{"store": ["x"]}, {"index": ["x"]}, {}], ids=str)
@pytest.mark.parametrize("values", [("2024-01-01 10:00", "2024-01-02 10:00"), ("$4.50", "$5.50")])
def test_a_null_marker_that_is_ordered_into_the_answer(write, way, values):
    first, last = values
    table = build_table(column_of(write, first, "", last), **way)
    for ask in (lambda: table.where().min("x"), lambda: table.where(col("x") < last).count()):
        with pytest.warns(CsvIndexWarning, match="'' is no null"):
            ask()
    known = ~col("x").is_null()
    assert (table.where().max("x"), table.where(known).min("x")) == (last, first)
    assert table.where(col("x") > first).count() == table.where(known & (col("x") < last)).count() == 1
    table = build_table(column_of(write, first, "NA", last), **way)
    with pytest.warns(CsvIndexWarning, match="'NA' is no null"):
        table.where().max("x")
    assert table.where().min("x") == first


@pytest.mark.parametrize("way", [{"store": ["x"]}, {"index": ["x"]}, {}], ids=str)
def test_one_null_marker_among_many_words_of_its_length(write, way):
    words = list(map("".join, itertools.product("ABCDEFNOPQRST", repeat=4)))
    words[7777] = "NULL"
    with pytest.warns(CsvIndexWarning, match="'NULL' is a text"):
        build_table(column_of(write, *words), **way).where("x is null").count()


def test_a_table_samples_its_keys_once(write):
    table = build_table(column_of(write, "ash", "birch", "elm"), index=["x"])
    tests = (col("x") == "oak", col("x") > "b")
    assert [table.where(test).count() for test in tests] == [0, 2]
    with mock.patch.object(Sample, "texts", new_callable=mock.PropertyMock) as texts:
        with mock.patch.object(Directory, "spaced_keys") as pages:
            assert [table.where(test).count() for test in tests] == [0, 2]
        assert not (texts.called or pages.called)


def test_the_command_warns_of_a_marker_in_a_range(run, write):
    path = column_of(write, "2024-01-01", "NA", "2024-03-01")
    assert "'NA' is no null" in run("range", path, "x", "--from", "2024-02-01")[2]
    assert run("range", path, "x", "--to", "2024-02-01")[::2] == (0, "")
    path = column_of(write, "2001", "NA", "2003")
    assert run("range", path, "x", "--from", "2002")[0] == 0


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize(("above", "line"), [("c,30\nd,45\n", 4), ("", 2)])
def test_a_row_of_totals_for_a_whole_folder(run, write, saved, above, line):
    write("k,n\na,10\nb,25\n", "1.csv")
    total = 110 if above else 35
    for value, is_total in ((total, True), (total + 1000, False)):
        folder = write(f"k,n\n{above}Total,{value}\n", "2.csv").parent
        for path in folder.glob("*.csv") if saved else ():
            build_table(path, store=["n"]).save()
        _, out, err = run("query", folder, "--sum", "n")
        assert out.split()[-1] == str(total + value)
        assert (f"2.csv: line {line} looks like a row of totals" in err) == is_total
        assert run("query", folder, "--sum", "n", "--where", "k != 'Total'")[2] == ""


def test_a_query_keeps_its_own_policy_beside_a_saved_file(write):
    path = write("k,n\na,3\nb,4,5\na,x\n")
    build_index(path, "k", on_bad_row="skip").save()
    with pytest.warns(CsvIndexWarning) as caught:
        hits = open_csv(path, types={"n": "int"}).where("k = 'a'")
        assert hits.sum("n") == 3 and "using" in hits.explain()
    said = " ".join(str(warning.message) for warning in caught)
    assert "in doubt" in said and "which is no int" in said
    assert open_csv(path, types={"n": "int"}, on_bad_row="skip").where("k = 'a'").sum("n") == 3


def test_a_quoted_time_without_the_fraction_of_the_cells(write):
    with pytest.warns(CsvIndexWarning, match="compares spellings"):
        open_csv(column_of(write, "2013-01-01 10:00:00.000")).where("x = '2013-01-01 10:00:00'").count()


@pytest.mark.parametrize("test", ["= '2013-01-01 10:00:00'", "!= '2013-01-01'", "in ('2013-01-01T10:00Z')"])
def test_a_quoted_time_in_another_spelling(write, test):
    times = open_csv(column_of(write, "2013-01-01T10:00:00Z", "2013-01-01T11:00:00Z"))
    with pytest.warns(CsvIndexWarning, match="2013-01-01T10:00:00Z.*timestamp"):
        times.where(f"x {test}").count()
    assert times.where("x = '2013-01-01T10:00:00Z'").count() == 1


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--sum", "2024"], "`2024`"),
        (["--sum", "2024 - 2023"], "`2024`"),
        (["--where", "2024 > 5"], "`2024`"),
        (["--sum", "item/Cost"], "`item/Cost`"),
        (["--where", "ship-to = 'a'"], "`ship-to`"),
        (["--where", "unit price > 1"], "`unit price`"),
        (["--where", "name = Leeds"], "quotes: 'Leeds'"),
        (["--where", "name in (Leeds, York)"], "quotes: 'Leeds'"),
        (["--where", "name = New York and `2024` > 1"], "quotes: 'New York'"),
        (["--where", "`2024` like '5%'"], "as 'text' in --type"),
        (["--sum", "avg(name)"], "no functions"),
        (["--where", "`unit price` not in ('x', 'y')"], "not `unit price` in ('x', 'y') cannot be tested"),
        (["--where", "name and name = 'a'"], "and cannot take name"),
        (["--sum", "name * (1 + `2024`)"], "name * (1 + `2024`) cannot be computed"),
    ],
)
def test_a_mistake_is_shown_in_the_users_own_words(run, write, flags, words):
    status, out, err = run(
        "query", write("name,2023,2024,item/Cost,ship-to,unit price\na,1,5,2,b,3\n"), *flags
    )
    assert (status, out) == (2, "") and words in err and "col(" not in err


def test_a_name_that_also_reads_as_an_expression_gives_a_warning(write):
    rows = open_csv(write("a,b,a-b,2024\n5,3,9,1\n"))
    with pytest.warns(CsvIndexWarning, match="`a-b`"):
        assert rows.where("a-b = 2").count() == 1
    assert rows.where("a < 2024 and a - b = 2 and `a-b` in (9, 2024)").explain().count("1 rows") == 3


@pytest.mark.parametrize(
    ("keys", "words"),
    [("x\na\n", "header"), ('"a"\n"b"\n', "quotes"), ("a,1\nb,2\n", "more columns"), ("a\nb,c\n", None)],
)
def test_keys_that_are_really_a_csv(run, write, keys, words):
    err = run("get", column_of(write, "a", "b"), "x", "--keys-from", write(keys, "keys.csv"))[2]
    assert ("keys.csv" in err and words in err) if words else err == ""


def test_a_row_in_doubt_is_shown(write):
    with pytest.warns(CsvIndexWarning, match="'Grand total 7'"):
        open_csv(write("k,n\na,3\nb,4\nGrand total 7\n")).where(col("k") == "a").count()


def test_the_help_shows_the_language(run, capsys):
    with pytest.raises(SystemExit):
        run("query", "--help")
    out = capsys.readouterr().out
    assert all(word in out for word in ("between", "ilike", "2024-01-31", "<="))
