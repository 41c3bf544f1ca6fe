"""A last row of totals gives a warning, and a last row that only resembles one gives none."""

import pytest

from csvindex import CsvIndexWarning, build_table, col

each_way = pytest.mark.parametrize("way", [{"store": ["paid"]}, {"index": ["paid"]}, {}], ids=str)


def ledger(write, rows, **way):
    return build_table(write("shop,paid\n" + "\n".join(rows)), **way)


@each_way
@pytest.mark.parametrize(
    "rows",
    [
        ["a,4", "b,9", "Grand Total,13"],
        ["a,$4.10", "b,($1.00)", "Summe,$3.10"],
        ["a,4", "b,9", ",13"],
        ["a,4", "b,9", "Subtotal,13"],
        ["a,4", "b,9", "GRAND_TOTAL,13"],
        ["a,33.33", "b,33.33", "c,33.33", "TOTAL:,100.00"],
        ["a,1e-30", "b,2e-30", "合计,3e-30"],
        ["a,4", "Subtotal,4", "b,9", "Subtotal,9", "Total,13"],
        [*(f"s{n},{n}" for n in range(1, 101)), "Kaikki,5050"],
    ],
)
def test_a_row_of_totals_is_named_by_its_line(write, way, rows):
    hits = ledger(write, rows, **way).where()
    for ask in (hits.sum, hits.mean):
        with pytest.warns(CsvIndexWarning, match=rf"line {len(rows) + 1}\b"):
            ask("paid")


@each_way
def test_notes_below_the_totals_do_not_hide_them(write, way):
    table = ledger(write, ["a,4", "b,9", "Total,13", "Source: the till,", "Printed on Monday,"], **way)
    with pytest.warns(CsvIndexWarning, match=r"line 4\b"):
        assert table.where().sum("paid") == 26


@each_way
@pytest.mark.parametrize(
    "notes", [["", ""], ['"",""'], ["", *["* A note,"] * 30], ["Printed,2024"], ["Shops,2"]]
)
def test_blank_lines_and_footnotes_do_not_hide_the_totals(write, way, notes):
    with pytest.warns(CsvIndexWarning, match=r"line 4\b"):
        ledger(write, ["a,4", "b,9", "Total,13", *notes], **way).where().sum("paid")


@each_way
def test_it_matters_only_where_it_is_selected(write, way):
    table = ledger(write, ["a,4", "b,9", "c,20", "Total,33"], **way)
    with pytest.warns(CsvIndexWarning, match="shop != 'Total'"):
        assert table.where(col("paid") > 10).sum("paid") == 53
    assert table.where(col("shop") != "Total").sum("paid") == 33
    assert table.where(col("shop") == "Total").sum("paid") == 33


@each_way
@pytest.mark.parametrize(
    ("rows", "total"),
    [
        (["a,2", "b,5", "c,7"], 14),
        (["Shell,4", "BP,9", "Total,50"], 63),
        ([*["a,0"] * 20, "b,5", "c,5"], 10),
        (["a,4", "b,-4", "Total,0"], 0),
        ([",4", ",9", ",13"], 26),
    ],
)
def test_an_ordinary_last_row_gives_no_warning(write, way, rows, total):
    assert ledger(write, rows, **way).where().sum("paid") == total


def test_looking_for_totals_reports_no_bad_rows(write):
    table = ledger(write, ["a,1", "b,oops", "c,2", "d,3"], types={"paid": "int"})
    assert table.where(col("shop") > "b").sum("paid") == 5
    with pytest.warns(CsvIndexWarning, match="oops") as caught:
        assert table.where().sum("paid") == 6
    assert len(caught) == 1


def test_a_stored_column_is_summed_without_its_file(write, tmp_path):
    table = ledger(write, ["a,$4", "b,$9", "Total,$13"], store=["paid"])
    (tmp_path / "input.csv").unlink()
    assert table.where().sum("paid") == 26
