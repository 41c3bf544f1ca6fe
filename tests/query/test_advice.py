"""A question that is misunderstood says so, and an honest miss says nothing."""

import pytest

from csvindex import CsvIndexWarning, build_table, col, open_csv

pytestmark = pytest.mark.kernels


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
