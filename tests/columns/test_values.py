"""What `compress` accepts, and what comes back."""

import datetime
import decimal

import numpy as np
import pyarrow as pa
import pytest

from csvindex.columns import compress
from csvindex.errors import CsvIndexError

pytestmark = pytest.mark.kernels
each_plan = pytest.mark.parametrize("plan", [None, "-", "DICT", "RLE", "BITMAP", "PAGED"])


@each_plan
@pytest.mark.parametrize(
    "values",
    [
        np.array(["b", "", "é😀", "b"]),
        np.array([b"\xff\0a", b""]),
        np.array([], "U3"),
        np.array(["x\0", None, "y"], np.dtypes.StringDType(na_object=None)),
        np.array([1.5, -0.0, np.nan], np.float16),
        np.array([1, -2, 3], ">i4"),
        np.array([1.5, -2], ">f8"),
        np.arange(30)[::-3],
        np.array(["2020-01-01T00:00:01", "NaT"], "M8[s]"),
        np.array([0x7FF0000000000001, -1]).view(np.float64),
    ],
    ids=lambda values: str(values.dtype),
)
def test_an_array_keeps_its_type(values, plan):
    restored = compress(values, plan).decompress()
    assert restored.dtype == values.dtype
    if values.dtype.kind == "T":
        assert restored.tolist() == values.tolist()
    else:
        assert restored.tobytes() == values.tobytes()


@each_plan
@pytest.mark.parametrize(
    "items",
    [
        [],
        [None, None],
        [2**63 - 1, None, -(2**63)],
        [2**64 - 1, 0],
        [True, None, False],
        [0.5, None, 2],
        ["a\0", None, "", "\ud800"],
        [b"\0", None, b""],
        [datetime.date(1, 1, 1), None, datetime.date(9999, 12, 31)],
        [datetime.datetime(2020, 2, 29, 1, 2, 3, 4)],
    ],
    ids=ascii,
)
def test_a_list_keeps_its_values_and_nulls(items, plan):
    compressed = compress(items, plan)
    assert len(compressed) == len(items)
    assert compressed.decompress().tolist() == items


@each_plan
def test_masked_arrays(plan):
    for values in (np.arange(5, dtype=np.int8), np.array(list("abcde")), np.array([*"abc", None, "e"])):
        masked = np.ma.MaskedArray(values, [True, False, True, False, False])
        restored = compress(masked, plan).decompress()
        assert restored.dtype == values.dtype
        assert restored.tolist() == masked.tolist()


def test_arrow_nulls_do_not_round_integers():
    for items in ([2**62 + 1, None], ["a", None]):
        assert compress(pa.chunked_array([items])).decompress().tolist() == items


def test_nulls_take_no_room_among_the_values():
    values = np.ma.MaskedArray(np.random.default_rng(0).random(80_000), np.arange(80_000) % 10 > 0)
    assert compress(values).nbytes < 8 * 8000 + 80_000 / 8 + 200


def test_nothing_is_shared_with_the_caller():
    values = np.arange(10)
    compressed = compress(values, "-")
    values[:] = 0
    compressed.decompress()[:] = 0
    assert compressed.decompress().tolist() == list(range(10))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (5, "one int"),
        ("text", "one str"),
        (np.zeros((2, 2)), "one dimension"),
        ([[1], [2]], "type list"),
        ([1, "a"], "int and str"),
        ([2**64], "64-bit"),
        ([-1, 2**63], "64-bit"),
        ([0.5, 2**53 + 1], "would round"),
        (np.array([1j]), "complex128"),
        ([decimal.Decimal(1)], "Decimal"),
        ([datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)], "time zone"),
    ],
)
def test_refused(values, message):
    with pytest.raises(CsvIndexError, match=message):
        compress(values)
