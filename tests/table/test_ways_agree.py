"""Awkward columns give the same answer from pages, from an index and from the file."""

import datetime
import math
import operator
import pickle
import random
import re
from decimal import Decimal
from unittest import mock

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from csvindex import CsvFormatError, CsvIndexError, CsvIndexWarning, build_table, col, load_table
from csvindex.cli import main
from csvindex.columns import operators
from csvindex.rows import survey

pytestmark = pytest.mark.kernels

DAY = datetime.date(2024, 1, 2)
each_way = pytest.mark.parametrize(
    "way", [{"store": ["x"]}, {"index": ["x"]}, {"index": ["x"], "store": ["x"]}, {}], ids=str
)


def table_of(write, cells, **options):
    rows = "".join(f"{number},{DAY},{cell}\n" for number, cell in enumerate(cells))
    return build_table(write(f"n,day,x\n{rows}"), **options)


@each_way
@pytest.mark.parametrize("cells", [[], ["", "NA", ""]])
def test_a_column_without_values_suits_any_constant(write, way, cells):
    table, x = table_of(write, cells, **way), col("x")
    for condition in (x > DAY, x != "2024-01-02", x < col("day"), x - col("day") > 0, x + 1 > DAY, x < 5):
        assert table.where(condition).count() == table.where(~condition).count() == 0
        assert table.where((col("n") > 9) & condition).count() == 0
    assert table.where(x.is_null()).count() == len(cells)
    assert table.where(x == "NA").count() == table.where(x.startswith("N")).count() == cells.count("NA")


def test_dates_that_start_late_in_the_file_can_be_tested_among_early_rows(write):
    table = table_of(write, [""] * 600 + [DAY], store=["n"])
    assert [table.where((col("n") < stop) & (col("x") == DAY)).count() for stop in (9, 999)] == [0, 1]


@each_way
def test_decimals_that_share_a_float_are_told_apart(write, way):
    cells = ["1234567890123456.01", "1234567890123456.02"]
    table = table_of(write, cells, types={"x": "decimal"}, **way)
    assert table.where(col("x") == Decimal(cells[1])).values("n").tolist() == [1]
    assert table.where(col("x") > 1234567890123456).count() == 2


@each_way
def test_a_negative_number_that_only_just_outgrows_a_late_scale_is_kept(write, way):
    path = write("x\n-922337203685477581\n")
    table = build_table(path, **way)
    path.write_bytes(path.read_bytes() + b"0.5\n")
    table.refresh()
    assert table.where().values("x").tolist() == ["-922337203685477581", "0.5"]


@pytest.mark.parametrize("way", [{"index": ["x"]}, {}])
def test_a_code_of_eight_digits_is_no_date(write, way):
    assert table_of(write, ["10010101", "10019999"], **way).where(col("x") == "10010101").count() == 1


def test_results_that_python_cannot_hold_are_refused(write):
    hits = table_of(write, [1, ""], store=["day", "x"]).where()
    for days in (10**7, -(10**30)):
        with pytest.raises(CsvIndexError, match="years 1 to 9999"):
            hits.max(col("day") + days)
    with pytest.raises(CsvIndexError, match="too large for a float"):
        hits.mean(col("x") * 10**400)
    assert hits.values(col("day") + (col("x") - 1) * 10**30).tolist() == [DAY, None]


def test_a_long_list_of_floats_is_not_translated_one_by_one(write):
    floats = [number * 7919 % 5003 / 10 for number in range(5000)]
    table = table_of(write, floats, store=["x"], types={"x": "float"})
    with mock.patch.object(operators, "_least_scaled", wraps=operators._least_scaled) as translate:
        assert table.where(col("x") == floats[1]).count() == 1
        assert table.where(col("x").isin(floats[::2])).count() == 2500
    assert 0 < translate.call_count < 10


def test_float_arithmetic_does_not_overflow_in_silence(write):
    hits, x = table_of(write, ["1e200", ""], store=["x"]).where(), col("x")
    with pytest.raises(OverflowError, match=r"x \* x is too large"):
        hits.sum(x * x)
    assert hits.sum(x / 0) == float("inf")
    assert hits.values((x - 1e200) * 1e200).tolist() == [0, None]


def test_the_command_prints_a_sum_of_any_length(write, capsys):
    assert main(["query", str(write("n\n1\n")), "--where", "n > 0", "--sum", "n" + " * 1e1000" * 5]) == 0
    assert capsys.readouterr().out == "1" + "0" * 5000 + "\n"


def test_an_index_that_is_no_column_is_refused(write):
    with pytest.raises(CsvIndexError, match="not a column"):
        table_of(write, [1], index=[{"x": "int"}])


@each_way
@pytest.mark.parametrize(
    ("early", "late", "types", "value"),
    [
        ("1.250", '"2,50"', {}, Decimal("1250.00")),
        ("1.250", '"2,50"', {"x": "decimal"}, Decimal("1250.00")),
        ("1.250", '"2,50"', {"x": "float"}, 1250.0),
        ("1.250", "1.250.000", {"x": "int"}, 1250),
        ("01/02/2024", "13/02/2024", {}, datetime.date(2024, 2, 1)),
        ("01/02/2024", "02/13/2024", {"x": "date"}, DAY),
        ("7", "0.5", {"x": "decimal"}, Decimal("7.0")),
        ("7", "1e-30", {}, 7.0),
        ("7", "007", {}, "7"),
    ],
)
def test_the_whole_column_decides_its_type_and_spelling(write, way, early, late, types, value):
    way = way | {"store": ["n", *way.get("store", [])]}
    table = table_of(write, [early] * 9000 + [late], types=types, **way)
    hits = table.where((col("n") == 600) & (col("x") == value))
    assert list(map(repr, hits.values("x").tolist())) == [repr(value)]


def test_an_unstored_column_is_surveyed_once_and_then_only_its_new_rows(write, tmp_path):
    table = table_of(write, [7] * 9000, store=["n"])
    before = table.where(col("n") == 1)
    assert repr(before.sum("x")) == "7"
    with open(tmp_path / "input.csv", "a") as file:
        file.write(f"9000,{DAY},0.5\n")
    table.refresh()
    with mock.patch.object(survey, "scan_columns", wraps=survey.scan_columns) as scans:
        assert [repr(table.where(col("n") == 1).sum("x")) for _ in range(2)] == ["Decimal('7.0')"] * 2
    assert [call.args[3] - call.args[2] for call in scans.call_args_list] == [len(f"9000,{DAY},0.5\n")]
    assert repr(before.sum("x")) == "7"


@each_way
@pytest.mark.parametrize("bad", ["1.23457E+15", "1e30", "1e-30", "inf", "nan", "1.5", "0." + "1" * 30])
def test_the_same_cells_are_no_ints(write, way, bad):
    table, x = table_of(write, [5, bad, "7.0"], types={"x": "int"}, on_bad_row="skip", **way), col("x")
    assert table.where(x > 0).count() == table.where(x + 0 > 0).count() == 2
    assert table.where(x.is_null()).values("n").tolist() == [1]


@each_way
@pytest.mark.parametrize("ending", ["", "\n"])
def test_a_long_decimal_is_told_from_a_short_constant(write, way, ending):
    table = build_table(write(f"x\n0.1\n0.10000000000000001{ending}"), types={"x": "decimal"}, **way)
    assert load_table(table.save()).where(col("x") == 0.1).count() == 1


@each_way
@pytest.mark.filterwarnings("ignore:.*not valid utf-8")
def test_invalid_text_is_a_value_and_a_missing_cell_is_a_null(write, way):
    table = build_table(write(b"n,x\n0,a\n1,a\xff\n2\n"), encoding="utf-8", on_bad_row="skip", **way)
    assert table.where(col("x").startswith("a")).values("n").tolist() == [0, 1]
    assert table.where(col("x").is_null()).values("n").tolist() == [2]


@each_way
def test_a_sum_of_floats_is_rounded_once(write, way):
    rng = random.Random(0)
    floats = [rng.uniform(-1, 1) * 10.0 ** rng.randint(-320, 20) for _ in range(3000)] + [1e300, 1.0, -1e300]
    assert table_of(write, floats, **way).where().sum("x") == math.fsum(floats)
    assert table_of(write, [1e308, 1e308, -1e308], **way).where().sum("x") == 1e308
    assert math.isnan(table_of(write, ["inf", 1, "-inf"], **way).where().sum("x"))


def test_nulls_and_narrow_floats_of_other_libraries(write):
    table, x = table_of(write, [0.1, "", 2], index=["x"], types={"x": "float"}), col("x")
    for values in (
        np.array([0.1], "f4"),
        np.ma.masked_array([0.1, 2], [False, True], "f2"),
        pd.Series([0.1, None], dtype="Float32"),
        pl.Series([0.1, None], dtype=pl.Float32),
        pa.chunked_array([[0.1, None]], pa.float32()),
    ):
        assert table.where(x.isin(values)).values("n").tolist() == [0]
    for null in (pd.NA, pd.NaT, np.datetime64("NaT"), np.ma.masked):
        assert table.indexes["x"].count(null) == 1
        assert table.where(x.isin([2, null])).count() == 1
        with pytest.raises(CsvIndexError, match="is_null"):
            x.between(null, 1)


def test_two_stored_columns_of_one_name_each_have_a_type(write):
    assert build_table(write("a,a\n1,x\n"), store=[0, 1]).types == {"a": "int", "a_2": "text"}


@each_way
@pytest.mark.parametrize("types", [{}, {"x": "int"}, {"x": "decimal"}])
@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
def test_numbers_with_the_no_break_space_of_windows_1252(write, way, types):
    table = build_table(write(b"n;x\n1;1\xa0000\n2;5\xa0\n3;7\n"), types=types, **way)
    assert table.where(col("x") > 1).values("x").tolist() == [1000, 5, 7]


def test_whole_narrow_floats_and_the_nulls_of_pandas_text(write):
    table, x = table_of(write, [2**30, 1073741800, 10**11, 4112, ""], store=["x"]), col("x")
    assert table.where(x.isin(np.array([2**30, 1e11], ">f4"))).values("n").tolist() == [0, 2]
    assert table.where(x == np.float16(4112)).count() == 1
    assert table.where(~x.isin(pd.Series([1, None], dtype="category"))).count() == 0
    with pytest.raises(CsvIndexError, match="cannot stand"):
        x.isin([np.datetime64("20000-01-01")])


ORDERS = [operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne]


@each_way
@pytest.mark.parametrize("types", [{}, {"x": "timestamp"}])
def test_times_in_zones_against_duckdb(write, way, types):
    rng = random.Random(1)
    zones = [datetime.timezone(datetime.timedelta(minutes=minutes)) for minutes in (0, 120, -210, 765)]
    moments = [
        datetime.datetime.fromtimestamp(1_704_067_200 + rng.randrange(300) * 900.25, rng.choice(zones))
        for _ in range(300)
    ]
    cells = [moment.isoformat(rng.choice("T ")) for moment in moments] + ["", "NA"]
    table, x = table_of(write, cells, types=types, **way), col("x")
    table = pickle.loads(pickle.dumps(load_table(table.save())))
    known = duckdb.sql("select epoch_us(try_cast(unnest(?) as timestamptz))", params=[cells]).fetchall()
    for order in ORDERS:
        for at in (0, 7):
            rows = [n for n, (micros,) in enumerate(known) if micros and order(micros, known[at][0])]
            assert table.where(order(x, moments[at])).values("n").tolist() == rows
        rows = [n for n, moment in enumerate(moments) if order(moment.astimezone(datetime.UTC).date(), DAY)]
        assert table.where(order(x, DAY)).values("n").tolist() == rows
        assert table.where(order(x, col("day"))).values("n").tolist() == rows
        assert table.where(~order(x, DAY)).count() == len(moments) - len(rows)
    assert table.where(x.between("2024-01-02T00:00Z", DAY)).count() == table.where(x == DAY).count() > 0
    assert table.where(x.isin(moments[:40])).count() == sum(moment in moments[:40] for moment in moments)
    if types:
        assert (table.where().min("x"), table.where().max("x")) == (min(moments), max(moments))
        assert table.where().max("x").tzinfo is datetime.UTC
        assert table.where().values("x").astype(np.int64).tolist() == [micros for (micros,) in known]
        assert table.where(x.is_null()).count() == 2
        assert table.where(x == cells[0]).count() == moments.count(moments[0])
    else:
        assert table.types.get("x", "text") == "text"
        assert table.where().values("x").tolist() == cells


@each_way
@pytest.mark.parametrize("types", [{}, {"x": "timestamp"}])
def test_the_whole_column_decides_how_times_are_read(write, way, types):
    table = table_of(
        write, ["01/02/2024 00:00", "01/02/2024 09:30"] * 4500 + ["13/02/2024 10:00"], types=types, **way
    )
    midnight, few = datetime.datetime(2024, 2, 1), col("n") < 2
    assert table.where(few & (col("x") <= midnight)).count() == 1
    assert table.where(few & (col("x") <= np.datetime64("2024-02-01"))).count() == 2
    assert table.where(few & (col("x") > pd.Timestamp(midnight))).count() == 1
    with pytest.raises(CsvIndexError, match="has a zone, and the column's times have none"):
        table.where(few & (col("x") > midnight.replace(tzinfo=datetime.UTC)))


@each_way
@pytest.mark.parametrize(
    ("cells", "type_name", "constant"),
    [(["2024-01-02T10:00Z", "2024-01-02T11:00"], "timestamp", DAY), (["$1.50", "2.50 €"], "decimal", 1)],
)
@pytest.mark.parametrize("is_named", [False, True])
def test_a_mixture_is_refused_with_a_line_of_each(write, way, cells, type_name, constant, is_named):
    with pytest.raises(CsvFormatError, match=r"line 3 has '.*', and line 9003 has"):
        types = {"x": type_name} if is_named else {}
        table = table_of(write, ["", *[cells[0]] * 9000, cells[1]], types=types, **way)
        table.where((col("n") == 1) & (col("x") >= constant))


@each_way
@pytest.mark.parametrize("types", [{}, {"x": "decimal"}])
def test_money_is_text_until_a_question_needs_numbers(write, way, types):
    amounts = [Decimal(cents).scaleb(-2) for cents in random.Random(2).sample(range(-300_000, 300_000), 200)]
    cells = [f'"${amount:,}"' if amount >= 0 else f'"(${-amount:,})"' for amount in amounts]
    table, x = table_of(write, [*cells, "", "$7"], types=types, **way), col("x")
    assert table.where().sum("x") == sum(amounts) + 7
    assert repr(table.where(col("n") == 201).sum("x")) == "Decimal('7.00')"
    assert table.where(x < 0).sum(x * 2) == 2 * sum(amount for amount in amounts if amount < 0)
    assert table.where(x.isin([7, amounts[3]])).values("n").tolist() == [3, 201]
    assert table.where(x > col("n")).count() == sum(amount > n for n, amount in enumerate(amounts))
    if not types:
        assert table.types.get("x", "text") == "text"
        assert table.where(x.startswith("(") & (x < 0)).count() == sum(amount < 0 for amount in amounts)


@each_way
def test_null_values_are_nulls_even_where_they_would_parse(write, way):
    table = table_of(write, [" . ", 4, -999, 2.5], null_values=[".", "-999"], **way)
    table = load_table(table.save())
    assert table.where().values("x").tolist() == [None, 4, None, 2.5]
    assert table.where(col("x") < 3).count() == 1
    assert table.where().to_arrow(types="infer")["x"].null_count == 2


@each_way
@pytest.mark.parametrize(
    ("good", "bad", "ask"),
    [
        ("$5", "#REF!", lambda table: table.where(col("n") == 0).sum("x")),
        ('"1,5"', "7a", lambda table: table.where(col("x") > 1)),
        ("5", "five", lambda table: table.where(col("x") > col("n"))),
        ("5", "5 kg", lambda table: table.where().max(col("x") + 1)),
        ("31/01/2024 10:00", "soon", lambda table: table.where(col("x") > DAY)),
    ],
)
def test_a_refusal_names_the_first_cell_in_the_way(write, way, good, bad, ask):
    table = table_of(write, [good] * 700 + [bad, good, "other"], **way)
    with pytest.raises(TypeError, match=f"line 702 of .* has '{bad}'"):
        ask(table)


@each_way
def test_a_column_that_was_named_text_is_never_read_as_numbers(write, way):
    table = table_of(write, ["$5", "$10"], types={"x": "text"}, **way)
    assert table.where(col("x") < "$2").count() == 1
    assert table.where().max("x") == "$5"
    with pytest.raises(TypeError, match="is text"):
        table.where().sum("x")


@each_way
@pytest.mark.parametrize(
    ("cells", "ask", "says"),
    [
        (["$9", "$10"], lambda table: table.where(col("x") < "$5"), "'int'"),
        (["$9.50", "$10"], lambda table: table.where().max("x"), "'decimal'"),
        (["$9.50"] * 5000 + ["$9.25", "$10.0"], lambda table: table.where().max("x"), "'decimal'"),
        (["01/05/2024 10:00", "02/04/2024 09:00"], lambda table: table.where().max("x"), "'timestamp'"),
        (["-", "3", "20"], lambda table: table.where().min("x"), "'-' .* null_values="),
        (["30/01/24 10:00", "02/02/24 09:00"], lambda table: table.where().min("x"), "'timestamp'"),
        (
            ["2024-01-02 08:00", "2024-01-03 08:00"],
            lambda table: table.where(col("x") <= str(DAY)),
            "'timestamp'",
        ),
        (["2024-01-02T08:00"], lambda table: table.where(col("x") > "2024-01-02 09:00"), "'timestamp'"),
        (["$9", "$10"], lambda table: table.where(col("x") == "$9"), None),
        (["$1", "$9"], lambda table: table.where(col("x") < "$5").max("x"), None),
        (["01", "0101", "02"], lambda table: table.where(col("x") < "02"), "'int'"),
        (["4 Elm Road", "12 Oak Lane"], lambda table: table.where().max("x"), "one width"),
        (["2024-01-02T08:00Z", ""], lambda table: table.where(col("x") >= str(DAY)).max("x"), None),
        (["2024-01-02T00:30+02:00"], lambda table: table.where(col("x") < "2024-01-02").count(), None),
    ],
)
def test_ordering_by_spelling_warns_only_if_it_misleads(write, way, cells, ask, says, recwarn):
    ask(table_of(write, cells, **way))
    said = {str(one.message) for one in recwarn if one.category is CsvIndexWarning}
    assert len(said) == bool(says)
    assert all(re.search(says, message) for message in said)


def test_comparing_two_columns_by_their_spelling_warns(write):
    table = build_table(write("low,high\n$9,$10\n$1,$2\n"), store=["low"])
    with pytest.warns(CsvIndexWarning, match=r"'\$10' sorts before '\$2'"):
        assert table.where(col("low") < col("high")).count() == 1


@each_way
def test_a_missed_test_says_that_the_cells_are_formulas(write, way):
    table = table_of(write, ['="0042"', '="0043"'], **way)
    x = col("x")
    for test in (x == "0042", (x == "0041") | (x == "0042"), x.isin([f"00{n}" for n in range(42, 0, -1)])):
        with pytest.warns(CsvIndexWarning, match="""no '0042', but it has '="0042"',"""):
            assert table.where(test).count() == 0
    assert table.where(col("x") == "0044").count() == 0
