"""Awkward columns give the same answer from pages, from an index and from the file."""

import datetime
from decimal import Decimal
from unittest import mock

import pytest

from csvindex import CsvIndexError, build_table, col, load_table
from csvindex.cli import main
from csvindex.columns import operators, text, value_set
from csvindex.keys import sort
from csvindex.keys import text as key_text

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


def test_text_from_any_source_meets_the_same_compiled_code(write):
    kernels = (key_text._trim, key_text._copy_with_nuls, value_set._pass_edges, text.join_words, sort._sort)
    patches = [
        mock.patch.object(kernel, "_dispatcher", wraps=kernel._dispatcher or kernel._load())
        for kernel in kernels
    ]
    spies = [patch.start() for patch in patches]
    try:
        for cells in (["a", "b"], [" a", "é"], ["a", "e\u0301"]):
            for way in ({"store": ["x"]}, {}):
                table = load_table(table_of(write, cells * 50, **way).save())
                assert table.where(col("x") == "a").count() == 50
                assert table.where(col("x") <= col("x")).min("x") == cells[0]
    finally:
        mock.patch.stopall()
    for spy in spies:
        flags = {
            tuple(part.flags.writeable for spans in call.args if isinstance(spans, tuple) for part in spans)
            for call in spy.call_args_list
        }
        assert len(flags) == 1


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
