import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex.dialect.names import field_names, resolve_column
from csvindex.errors import ColumnNotFoundError, OptionTypeError


@pytest.mark.parametrize(
    ("columns", "wanted", "position"),
    [
        (["qty", "bin"], "bin", 1),
        (["qty", " BIN\xa0"], "bin", 1),
        (["Bin", "bin", "BIN"], "bin", 1),
        (["qty", "cafe\u0301"], "CAF\xc9", 1),
        (["qty", "Stra\xdfe"], "STRASSE", 1),
        (["qty", "qty", "bin"], "bin", 2),
        (["", "bin"], "", 0),
        (["1", "0"], "0", 1),
        (["1", "0"], 0, 0),
        (["bin", "bin"], np.int64(1), 1),
    ],
)
def test_column_is_found(columns, wanted, position):
    assert resolve_column(columns, wanted, "f.csv") == position


@pytest.mark.parametrize(
    ("columns", "wanted", "message"),
    [
        (["playerID", "teamID"], "team", r"f.csv has no column 'team'.*nearest name is 'teamID'.*'playerID'"),
        (["bin", "qty", "bin"], "bin", "duplicate.*positions 0, 2"),
        (["Bin", "BIN"], "bin", "duplicate"),
        (["a", "b"], 2, "from 0 to 1"),
        (["a", "b"], -1, "from 0 to 1"),
    ],
)
def test_column_is_not_found(columns, wanted, message):
    with pytest.raises(ColumnNotFoundError, match=message):
        resolve_column(columns, wanted, "f.csv")


@pytest.mark.parametrize("wanted", [True, 1.0, None, b"bin"])
def test_column_of_another_type(wanted):
    with pytest.raises(OptionTypeError):
        resolve_column(["qty", "bin"], wanted, "f.csv")


def test_message_is_short_and_printable():
    columns = [f"\x1b[31m{number}\n" + "x" * 500 for number in range(5000)]
    with pytest.raises(ColumnNotFoundError, match="4,970 more") as caught:
        resolve_column(columns, "bin", "f.csv")
    assert len(str(caught.value)) < 3000
    assert str(caught.value).isprintable()


def test_names_of_duplicates_and_extra_fields():
    assert field_names(["a", "a", "a_2", "", ""], 6) == ["a", "a_3", "a_2", "", "column_4", "column_5"]
    assert field_names(["column_1"], 2) == ["column_1", "column_1_2"]


@given(st.lists(st.sampled_from(["a", "a_2", "a_2_2", "", "column_3", "column_3_2"])), st.integers(0, 12))
def test_field_names_are_distinct_and_stable(columns, num_fields):
    names = field_names(columns, num_fields)
    assert len(set(names)) == len(names) == max(num_fields, len(columns))
    assert field_names(columns, num_fields + 5)[: len(names)] == names
    assert all(names.index(name) == columns.index(name) for name in columns)
