"""Key bytes order as their values do, and the compiled encoders agree with the plain ones."""

import math
import operator
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex.errors import OptionError, OptionTypeError
from csvindex.keys.codec import (
    ABSENT_KEY,
    NULL_KEY,
    decode_value,
    encode_bound,
    encode_value,
    join_key,
    split_key,
    value_bounds,
)
from csvindex.keys.composite import join_parts
from csvindex.keys.typed import encode_cells
from csvindex.native.memory import spans_of, strings_of
from csvindex.values.spelling import Spelling

pytestmark = pytest.mark.kernels

VALUES = {
    "int": st.integers() | st.integers(-(10**700), 10**700),
    "float": st.floats(allow_nan=False),
    "date": st.dates(),
}
PARTS = st.lists(st.sampled_from(b"\0\1\2a\x80\x81\xff"), max_size=20).map(bytes)
DAY = date(2024, 1, 5)


@pytest.mark.parametrize(
    ("value", "key_type", "saved"),
    [
        (None, "int", "00"),
        (0, "int", "80"),
        (300, "int", "82012c"),
        (-300, "int", "7dfed3"),
        (2**48 - 1, "int", "86ffffffffffff"),
        (2**64, "int", "890009010000000000000000"),
        (-(2**64), "int", "76fff6feffffffffffffffff"),
        (date(1969, 12, 31), "date", "7efe"),
        (-math.inf, "float", "0010"),
        (-0.0, "float", "80"),
        (1.5, "float", "bff8"),
        (math.inf, "float", "fff0"),
        (-math.nan, "float", "fff8"),
    ],
)
def test_the_saved_bytes_never_change(value, key_type, saved):
    assert encode_value(value, key_type).hex() == saved


@pytest.mark.parametrize("key_type", VALUES)
@given(data=st.data())
def test_keys_order_as_values(key_type, data):
    values = sorted(data.draw(st.lists(VALUES[key_type])))
    keys = [encode_value(value, key_type) for value in values]
    assert keys == sorted(keys)
    assert [decode_value(key, key_type) for key in keys] == values
    low, high = value_bounds(key_type)
    assert all(NULL_KEY < low <= key < high <= ABSENT_KEY for key in keys)
    texts = list(map(str, values))
    assert [encode_value(text, key_type) for text in texts] == keys
    cells = spans_of([text.encode() for text in texts])
    assert strings_of(encode_cells(cells, key_type, Spelling())[0]) == keys


def test_all_nans_are_one_key_past_every_range():
    keys = set(strings_of(encode_cells(spans_of([b"nan", b"-NaN"]), "float", Spelling())[0]))
    keys |= {encode_value(nan, "float") for nan in (math.nan, "nan", Decimal("sNaN"), np.float32("nan"))}
    (key,) = keys
    assert math.isnan(decode_value(key, "float"))
    assert key >= value_bounds("float")[1]
    assert key >= encode_bound(math.inf, "float", is_low=False, inclusive=True)


NEAR_2_53 = [sign * (2**53 + step) for sign in (1, -1) for step in range(-2, 6)]
MOMENTS = [datetime(2024, 1, day, hour) for day in (4, 5, 6) for hour in (0, 12)]


@pytest.mark.parametrize(
    ("key_type", "values", "bounds"),
    [
        (
            "int",
            [*range(-4, 5), 255, 256, *NEAR_2_53, 10**1000 - 1, 1 - 10**1000],
            [
                *(0, 2, 2.5, -2.5, 255.5, 2.0**53, math.inf, -math.inf, 10**5000, -(10**5000), *NEAR_2_53),
                *map(Decimal, ("-0.1", "9007199254740993.5", "1e999999999", "-1e-999999999", "0e9999")),
            ],
        ),
        (
            "float",
            [0.0, 0.5, -0.5, 5e-324, 1e308, math.inf, -math.inf, *map(float, NEAR_2_53)],
            [0, -0.0, 0.5, Decimal("-0.5"), math.inf, -math.inf, 10**400, -(10**400), *NEAR_2_53],
        ),
        ("date", MOMENTS[::2], MOMENTS),
    ],
    ids=["int", "float", "date"],
)
def test_bounds_select_what_comparisons_do(key_type, values, bounds):
    keys = [encode_value(value, key_type) for value in values]
    comparisons = [(1, 1, operator.ge), (1, 0, operator.gt), (0, 1, operator.le), (0, 0, operator.lt)]
    for bound in bounds:
        assert [key == encode_value(bound, key_type) for key in keys] == [value == bound for value in values]
        for is_low, inclusive, compare in comparisons:
            edge = encode_bound(bound, key_type, is_low=bool(is_low), inclusive=bool(inclusive))
            assert [(key >= edge) == is_low for key in keys] == [compare(value, bound) for value in values]


@pytest.mark.parametrize(
    ("key_type", "value", "equals"),
    [
        ("int", 7, [7.0, np.uint8(7), np.float32(7), Decimal("7.00"), " +007 ", "7.0", "0.7e1"]),
        ("float", 0.1, [np.float64(0.1), Decimal("0.1"), ".1", "1E-1"]),
        (
            "date",
            DAY,
            [datetime(2024, 1, 5), "2024-01-05T00:00", np.datetime64(DAY), np.datetime64(DAY, "ns")],
        ),
        ("date", None, ["", "NA", "n/a", "Null", "\\N", np.datetime64("NaT", "D")]),
    ],
)
def test_other_forms_of_a_value(key_type, value, equals):
    assert {encode_value(equal, key_type) for equal in equals} == {encode_value(value, key_type)}


def test_values_that_no_key_equals():
    ints = [encode_value(value, "int") for value in (2.5, "2.5", math.nan, math.inf, 10**1000)]
    moments = ["2024-01-05 10:00", np.datetime64("2024-01-05T10"), np.datetime64("12000-01-01")]
    assert {*ints, *(encode_value(moment, "date") for moment in moments)} == {ABSENT_KEY}


@pytest.mark.parametrize(
    ("value", "key_type", "error"),
    [
        *((value, "int", OptionTypeError) for value in (b"1", [1], True, DAY, np.timedelta64(1, "D"), 1j)),
        (20240105, "date", OptionTypeError),
        *((text, "float", OptionError) for text in ("x", "1,5", "1_0", "١", "1e" + "9" * 30)),
        *((text, "date", OptionError) for text in ("01/02/2024", "2023-02-29")),
    ],
)
def test_unusable_keys(value, key_type, error):
    with pytest.raises(error, match=r"key_type=.*Give "):
        encode_value(value, key_type)


@pytest.mark.parametrize(("value", "key_type"), [(math.nan, "int"), (math.nan, "float"), ("NA", "date")])
def test_nulls_and_nan_are_not_bounds(value, key_type):
    with pytest.raises(OptionError, match="cannot bound a range"):
        encode_bound(value, key_type, is_low=True, inclusive=True)


@given(st.lists(PARTS, min_size=1, max_size=4), st.data())
def test_composite_keys(pool, data):
    part = st.sampled_from([*pool, *(part[:-1] for part in pool)])
    tuples = sorted(data.draw(st.lists(st.tuples(part, part, part))))
    keys = strings_of(join_parts([spans_of([parts[column] for parts in tuples]) for column in range(3)]))
    assert keys == sorted(keys) == [join_key(parts) for parts in tuples]
    assert [tuple(split_key(key)) for key in keys] == tuples
    for first in {parts[:length] for parts in tuples for length in (1, 2, 3)}:
        expected = [parts[: len(first)] == first for parts in tuples]
        assert [key.startswith(join_key(first)) for key in keys] == expected


def test_the_codec_does_not_load_numba():
    script = "import sys, csvindex.keys.codec as c; c.encode_value('1', 'int'); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
