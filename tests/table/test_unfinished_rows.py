"""Nothing that a half-written last row shows outlives that row."""

from decimal import Decimal

import pytest

from csvindex import CsvFormatError, build_table, col, load_table

pytestmark = [pytest.mark.kernels, pytest.mark.filterwarnings("ignore::csvindex.CsvIndexWarning")]


def grown(path, pieces, **options):
    table = build_table(path, **options)
    for piece in pieces:
        with open(path, "a") as file:
            file.write(piece)
        table.refresh()
        table = load_table(table.save())
    return table


@pytest.mark.parametrize("types", [{}, {"p": "decimal"}])
def test_a_scale_falls_again_and_the_values_stay(write, types):
    path = write("p,n\n10,a\n-20,b\n1.25,")
    assert grown(path, ['"x'], store=["p"], types=types).where().values("p").tolist() == [10, -20]
    path = write("p,n\n10,a\n20,b\n1.25,")
    assert grown(path, ['"x', '"\n'], store=["p"], types=types).where().sum("p") == Decimal("31.25")


def test_a_row_that_is_left_for_later_leaves_no_type_behind(write):
    table = grown(write("a,b\n"), ["01/02/2024,-", "5\n13/"], store=["a", "b"])
    assert table.types == {"a": "text", "b": "int"}


def test_a_decimal_mark_goes_with_the_row_that_showed_it(write):
    table = grown(write("n\tp\n1\t1.250\n"), ["2\t2,5", "00.5\n"], store=["p"], types={"p": "decimal"})
    assert table.where().values("p").tolist() == [Decimal("1.25"), Decimal("2500.5")]


def test_a_doubtful_last_row_hinders_only_questions_about_itself(write):
    table = grown(write("i;v\n1;1\n2;2\n"), ["3;1.234"], store=["i"])
    assert table.where(col("i") == 2).sum("v") == 2
    with pytest.raises(CsvFormatError, match="decimal="):
        table.where(col("i") == 3).sum("v")


@pytest.mark.parametrize("store", [["v"], []])
@pytest.mark.parametrize("large", ["10000000000000000", "1e17"])
def test_a_column_narrows_again_when_a_late_row_shows_the_decimal_mark(write, store, large):
    table = grown(write(f"i|v\n1|1.250\n2|{large}\n"), ["3|1.250.000\n"], store=store)
    assert list(map(repr, table.where().values("v").tolist())) == ["1250", str(int(float(large))), "1250000"]
