"""Every type of Arrow, pandas and Polars column comes back as its library lists it, or is refused."""

import datetime as dt
import subprocess
import sys
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from csvindex import CsvIndexError
from csvindex.columns import compress

pytestmark = pytest.mark.kernels

INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
FLOATS = [1.5, float("nan"), -0.0, float("inf")]
TEXTS = ["a\0", "", "é" * 20]
BYTES = [b"a\0", b"", b"\xff" * 20]
DAYS = [dt.date(1, 1, 1), dt.date(2024, 2, 29)]
MOMENTS = [dt.datetime(1969, 12, 31, 23, 59, 59), dt.datetime(2024, 2, 29, 1, 2, 3)]
SPANS = [dt.timedelta(seconds=-1), dt.timedelta(days=400)]
NOON_IN_TOKYO = dt.datetime(2024, 1, 1, 3, tzinfo=dt.UTC)


def extremes(name):
    return [int(np.iinfo(name).min), int(np.iinfo(name).max), int(np.iinfo(name).max) - 2]


def samples(items):
    """With no null, with some, with nothing else, and with no row."""
    return [items * 2, [None, *items, None, None, *items], [None, None], []]


def comparable(item):
    if item is None or item is pd.NA or item is pd.NaT:
        return None
    if isinstance(item, pd.Timestamp | pd.Timedelta):
        item = item.to_numpy()
    if isinstance(item, dt.date | np.datetime64):
        return None if np.isnat(item := np.datetime64(item)) else item
    if isinstance(item, dt.timedelta | np.timedelta64):
        return None if np.isnat(item := np.timedelta64(item)) else item
    # The text tells 1 from 1.0 and 0.0 from -0.0, and NaN equals NaN.
    return repr(item.item() if isinstance(item, np.generic) else item)


def check(column, expected):
    restored = compress(column, "-").decompress()
    is_time = restored.dtype.kind in "Mm" and not np.ma.isMaskedArray(restored)
    found = list(restored) if is_time else restored.tolist()  # `tolist` makes integers of nanoseconds.
    assert list(map(comparable, found)) == list(map(comparable, expected))


ARROW_TYPES = [
    *((pa.type_for_alias(name), extremes(name)) for name in INTEGERS),
    *((kind, FLOATS) for kind in (pa.float32(), pa.float64())),
    (pa.float16(), list(np.array(FLOATS, np.float16))),
    (pa.bool_(), [True, False]),
    *((kind, TEXTS) for kind in (pa.string(), pa.large_string(), pa.string_view())),
    *((kind, BYTES) for kind in (pa.binary(), pa.large_binary(), pa.binary_view())),
    (pa.binary(2), [b"a\0", b"\0\0"]),
    *((kind, DAYS) for kind in (pa.date32(), pa.date64())),
    *((pa.timestamp(unit), MOMENTS) for unit in ("s", "ms", "us")),
    *((pa.duration(unit), SPANS) for unit in ("s", "ms", "us")),
    *((kind, [2**62 + 1, -1]) for kind in (pa.timestamp("ns"), pa.duration("ns"))),
    (pa.null(), [None]),
]
each_arrow_type = pytest.mark.parametrize(
    ("kind", "items"), ARROW_TYPES, ids=[str(kind) for kind, _ in ARROW_TYPES]
)


def arrow_encodings(array):
    ids = list(range(len(array)))
    yield array
    yield pa.DictionaryArray.from_arrays(pa.array(ids[::-1], pa.uint8()), array)
    yield pa.DictionaryArray.from_arrays(pa.array([None, *ids, None], pa.int32()), array)
    yield pa.RunEndEncodedArray.from_arrays(pa.array([2 * id + 2 for id in ids], pa.int32()), array)


def arrow_layouts(array):
    yield from (array, array[1:], array[3:-1])
    yield from (
        pa.chunked_array(chunks, array.type) for chunks in ([], [array], [array[3:], array[:0], array])
    )


@each_arrow_type
def test_arrow(kind, items):
    for sample in samples(items):
        for array in arrow_encodings(pa.array(sample, kind)):
            for column in arrow_layouts(array):
                check(column, column.to_pylist())


@each_arrow_type
def test_pandas_backed_by_arrow(kind, items):
    for sample in samples(items):
        for array in arrow_encodings(pa.array(sample, kind)):
            check(pd.Series(pd.arrays.ArrowExtensionArray(array)), array.to_pylist())


def test_each_chunk_has_its_own_dictionary():
    chunks = [[5, None, 2**62 + 1], [None], [7, 5]]
    column = pa.chunked_array([pa.array(chunk, pa.int64()).dictionary_encode() for chunk in chunks])
    assert compress(column).decompress().tolist() == [5, None, 2**62 + 1, None, 7, 5]


def test_an_arrow_extension_comes_back_as_its_storage():
    key = uuid.UUID(int=7).bytes
    array = pa.ExtensionArray.from_storage(pa.uuid(), pa.array([key, None], pa.binary(16)))
    for column in (array, pa.chunked_array([array])):
        check(column, [key, None])


PANDAS_TYPES = [
    *((name.title().replace("Ui", "UI"), extremes(name)) for name in INTEGERS),
    *((name, [1.5, -0.0, float("inf")]) for name in ("Float32", "Float64", "float32", "float64")),
    ("boolean", [True, False]),
    *((name, TEXTS) for name in ("string[python]", "string[pyarrow]")),
    *((object, items) for items in (TEXTS, BYTES, DAYS, MOMENTS, FLOATS, [True], extremes("uint64"))),
    *((f"datetime64[{unit}]", MOMENTS) for unit in ("s", "us", "ns")),
    *((f"timedelta64[{unit}]", SPANS) for unit in ("s", "us", "ns")),
]


def pandas_holders(series):
    return [series, series[::-2], series.array, pd.Index(series, dtype=series.dtype)]


@pytest.mark.parametrize(("dtype", "items"), PANDAS_TYPES, ids=str)
def test_pandas(dtype, items):
    for sample in samples(items):
        for column in pandas_holders(pd.Series(sample, dtype=dtype)):
            check(column, column.tolist())


@pytest.mark.parametrize(
    "categories",
    [
        *(pd.Index(extremes(name), name) for name in ("int8", "int64", "uint64")),
        pd.Index(extremes("int64"), "Int64"),
        *map(pd.Index, ([0.5, 2.0], [True, False], TEXTS, BYTES, DAYS, MOMENTS, SPANS)),
    ],
    ids=lambda categories: str(categories.dtype),
)
def test_pandas_categories(categories):
    for codes in ([1, 0, 1], [-1, 1, -1, 0], [-1], []):
        for column in pandas_holders(pd.Series(pd.Categorical.from_codes(codes, categories))):
            # pandas itself lists a null as NaN, and may round the integers beside it.
            check(column, [None if code < 0 else categories[code] for code in pd.Categorical(column).codes])


@pytest.mark.parametrize(
    ("items", "dtype"),
    [
        ([0, 2**62 + 1, 0], pd.SparseDtype("int64", 0)),
        ([None, 2**62 + 1, None], pd.SparseDtype("int64", np.nan)),
        ([None, 2**62 + 1, None], pd.SparseDtype("int64", pd.NA)),
        ([None, None], pd.SparseDtype("int64", np.nan)),
        ([float("nan"), 1.5], pd.SparseDtype("float64")),
        ([None, 1.5], pd.SparseDtype("float64", pd.NA)),
        ([False, True], pd.SparseDtype(bool)),
        ([None, True], pd.SparseDtype(bool, np.nan)),
        ([None, "a"], pd.SparseDtype(object)),
        ([None, MOMENTS[0]], pd.SparseDtype("M8[ns]")),
    ],
    ids=str,
)
def test_pandas_sparse(items, dtype):
    dense = np.array([dtype.fill_value if item is None else item for item in items], object)
    check(pd.Series(pd.arrays.SparseArray(dense, dtype=dtype)), items)


def test_pandas_text_whose_null_is_nan():
    for sample in samples(TEXTS):
        check(pd.Series(sample, dtype=pd.StringDtype(na_value=np.nan)), sample)


def test_a_range_index():
    check(pd.RangeIndex(9, 0, -4), [9, 5, 1])


@pytest.mark.parametrize("null", [None, pd.NA, pd.NaT], ids=str)
@pytest.mark.parametrize("items", [[], [2**62 + 1], [True], FLOATS, TEXTS, BYTES, DAYS, MOMENTS], ids=ascii)
def test_the_nulls_of_pandas_work_wherever_none_does(items, null):
    given = [null, *items, None]
    objects = np.array(given, object)
    for values in (given, tuple(given), objects, np.ma.MaskedArray(objects), pd.Series(given, dtype=object)):
        check(values, [None, *items, None])


@pytest.mark.parametrize("null", [None, pd.NA, np.nan], ids=str)
def test_numpy_text_keeps_its_own_null(null):
    for items in (["a", null], [null]):
        values = np.array(items, np.dtypes.StringDType(na_object=null))
        restored = compress(values).decompress()
        assert (restored.dtype, repr(restored.tolist())) == (values.dtype, repr(items))


@pytest.mark.parametrize("nan", [float("nan"), np.float64("nan")], ids=repr)
def test_nan_among_text_or_bytes_is_a_null(nan):
    for item in ("a", np.str_("a"), b"a"):
        check([item, nan], [item, None])


@pytest.mark.parametrize(
    ("dtype", "items"),
    [
        *((getattr(pl, name.title().replace("Ui", "UI")), extremes(name)) for name in INTEGERS),
        (pl.Int128, extremes("int64")),
        *((dtype, FLOATS) for dtype in (pl.Float32, pl.Float64)),
        (pl.Boolean, [True, False]),
        *((dtype, TEXTS) for dtype in (pl.String, pl.Categorical, pl.Enum(TEXTS), pl.Object)),
        (pl.String, ["a", ""]),
        (pl.Binary, BYTES),
        (pl.Date, DAYS),
        *((pl.Datetime(unit), MOMENTS) for unit in ("ms", "us", "ns")),
        *((pl.Duration(unit), SPANS) for unit in ("ms", "us", "ns")),
        (pl.Null, [None]),
    ],
    ids=str,
)
def test_polars(dtype, items):
    for sample in samples(items):
        series = pl.Series(sample, dtype=dtype)
        for column in (series, series[1:], pl.concat([series, series], rechunk=False)):
            check(column, column.to_list())


def test_a_zoned_column_of_arrow_or_polars_keeps_its_instants_in_utc():
    array = pa.array([NOON_IN_TOKYO, None], pa.timestamp("us", "Asia/Tokyo"))
    for column in (array, pa.chunked_array([array.dictionary_encode()]), pl.Series(array)):
        check(column, [NOON_IN_TOKYO.replace(tzinfo=None), None])


@pytest.mark.parametrize(
    ("column", "dtype", "is_masked"),
    [
        (pa.array([1], pa.int8()), "i1", False),
        (pa.array([1, None], pa.int8()), "i8", True),
        (pa.array([2**63, None], pa.uint64()), "u8", True),
        (pa.array([1, None], pa.float32()), "f4", True),
        (pa.array([1, None], pa.timestamp("s")), "M8[s]", False),
        (pd.Series([1, None], dtype="Int8"), "i1", True),
        (pd.Series([1, None], dtype="int8[pyarrow]"), "i8", True),
        (pl.Series([1, None], dtype=pl.UInt8), "i8", True),
        (pd.Series([1, None], dtype="float32"), "f4", False),
        (pl.Series(["ab"]), "U2", False),
        (pl.Series(["ab", None]), object, False),
    ],
)
def test_the_dtype_that_comes_back(column, dtype, is_masked):
    restored = compress(column).decompress()
    assert (restored.dtype, np.ma.isMaskedArray(restored)) == (np.dtype(dtype), is_masked)


def test_a_null_float_is_nan_under_its_mask():
    assert np.isnan(np.asarray(compress(pa.array([1.5, None])).decompress())).tolist() == [False, True]


REFUSED_BY_ARROW_TYPE = [
    pa.array([Decimal("1.5"), None], pa.decimal128(5, 2)),
    pa.array([Decimal("1.5")], pa.decimal256(50, 2)),
    pa.array([1, None], pa.time32("s")),
    pa.array([1, None], pa.time64("ns")),
    pa.array([(1, 2, 3)], pa.month_day_nano_interval()),
    *(pa.array([[1], None], kind(pa.int8())) for kind in (pa.list_, pa.large_list, pa.list_view)),
    pa.array([[1]], pa.list_(pa.int8(), 1)),
    pa.array([{"a": 1}]),
    pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8())),
    pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])]),
]


@pytest.mark.parametrize("array", REFUSED_BY_ARROW_TYPE, ids=lambda array: str(array.type))
def test_a_refused_arrow_type_is_named(array):
    encoded = pa.DictionaryArray.from_arrays([0], array)
    for column in (array, pa.chunked_array([array]), encoded, pd.arrays.ArrowExtensionArray(array)):
        with pytest.raises(CsvIndexError, match=r"cannot be compressed\. Cast") as caught:
            compress(column)
        assert str(array.type) in str(caught.value)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pa.array([-(2**63)], pa.timestamp("ns")), "take for a null"),
        (pa.table({"a": [1]}), "one dimension"),
        (pd.Series([NOON_IN_TOKYO, None]), "time zone"),
        (pd.Series([NOON_IN_TOKYO, None], dtype="category"), "time zone"),
        (pd.Series([NOON_IN_TOKYO], dtype="timestamp[us, tz=UTC][pyarrow]"), "time zone"),
        (pd.Series([pd.Timestamp(1)], dtype=object), "Timestamp .* datetime64"),
        (pd.period_range("2024-01", periods=2, freq="M"), "Period"),
        (pd.interval_range(0, 2), "Interval"),
        (pd.cut([1, 5], 2), "Interval"),
        (pd.MultiIndex.from_tuples([(1, 2)]), "tuple"),
        (pd.Series([1j]), "complex"),
        (pd.DataFrame({"a": [1]}), "one dimension"),
        (pl.Series([2**100, None], dtype=pl.Int128), "64-bit"),
        (pl.Series([-(2**63)]).cast(pl.Duration("ns")), "take for a null"),
        (pl.Series([Decimal("1.5"), None]), "Decimal"),
        (pl.Series([dt.time(1), None]), "type time"),
        (pl.Series([[1], None]), "list"),
        (pl.Series([[1]], dtype=pl.Array(pl.Int8, 1)), "list"),
        (pl.Series([{"a": 1}]), "dict"),
        (pl.DataFrame({"a": [1]}), "one dimension"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__module__.partition(".")[0],
)
def test_refused(column, message):
    with pytest.raises(CsvIndexError, match=message):
        compress(column)


def test_no_library_is_imported_for_a_numpy_array():
    script = (
        "import sys, numpy; from csvindex.columns.convert import to_column; to_column(numpy.arange(3));"
        "print(*{'pandas', 'polars', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == []


def test_sparse_integers_and_arrow_bytes_of_truth_keep_their_type():
    sparse = pd.Series(np.array([2**60 + 1, 0], "uint64")).astype("Sparse[uint64]")
    restored = compress(sparse).decompress()
    assert (restored.dtype, restored.tolist()) == (np.uint64, [2**60 + 1, 0])
    truths = pa.ExtensionArray.from_storage(pa.bool8(), pa.array([2, 0, None], pa.int8()))
    assert list(map(repr, compress(truths).decompress().tolist())) == ["True", "False", "None"]
