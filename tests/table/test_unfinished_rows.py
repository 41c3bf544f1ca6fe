"""Nothing that a half-written last row shows outlives that row."""

from decimal import Decimal

import pytest

from csvindex import build_table, load_table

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
