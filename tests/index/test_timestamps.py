"""Timestamp keys, from an index, a dataset and the command."""

import pickle
import random
from datetime import UTC, date, datetime, timedelta, timezone
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from csvindex import (
    CsvFormatError,
    CsvIndexError,
    CsvIndexWarning,
    build_dataset,
    build_index,
    build_table,
    col,
    load_dataset,
    load_index,
)
from csvindex.cli import main
from csvindex.keys.format import KeyFormat

pytestmark = pytest.mark.kernels

DAY = date(1970, 1, 1)
RNG = random.Random(0)
MOMENTS = [
    datetime.fromtimestamp(RNG.randrange(-150, 150) * 1200.5, timezone(timedelta(hours=RNG.randint(-9, 9))))
    for _ in range(200)
]


@pytest.fixture
def log(write):
    return write(
        "at,n\n" + "".join(f"{moment.isoformat()},{n}\n" for n, moment in enumerate(MOMENTS)) + ",200\n"
    )


def numbers(index, offsets):
    return [int(row["n"]) for row in index.read(offsets)]


def test_keys_are_datetimes_in_utc(log):
    index = pickle.loads(pickle.dumps(load_index(build_index(log, "at", key_type="timestamp").save())))
    assert list(index) == [None, *sorted(set(MOMENTS))]
    assert {key.tzinfo for key in index if key} == {UTC}
    keys, counts = index.counts()
    assert [key and key.replace(tzinfo=UTC) for key in keys.tolist()] == list(index)
    assert counts.tolist() == np.diff(index.lookup_many(keys)[1]).tolist()
    for key in (
        MOMENTS[0],
        MOMENTS[0].isoformat(),
        pd.Timestamp(MOMENTS[0]),
        np.datetime64(MOMENTS[0].astimezone(UTC).replace(tzinfo=None)),
    ):
        assert index.count(key) == MOMENTS.count(MOMENTS[0])
    assert np.datetime64("999999-01-01") not in index
    with pytest.raises(CsvIndexError, match="a time such as"):
        index.lookup("01/02/2024 10:00")


@pytest.mark.parametrize("day", [DAY, "1970-01-01", np.datetime64(DAY)])
def test_a_day_as_a_bound_is_the_whole_day(log, day):
    index = build_index(log, "at", key_type="timestamp")
    days = [moment.astimezone(UTC).date() for moment in MOMENTS]
    assert numbers(index, index.range(day, day)) == [n for n, one in enumerate(days) if one == DAY]
    assert len(index.range(None, day, inclusive="left")) == sum(one < DAY for one in days)
    assert len(index.range(day, inclusive="right")) == sum(one > DAY for one in days)
    assert len(index.range(None, datetime(1970, 1, 1))) == sum(one.timestamp() <= 0 for one in MOMENTS)
    pairs = build_index(log, ("at", "n"), key_type=("timestamp", "int"))
    for high in (day, (day, 0)):
        assert pairs.range(day, high).tolist() == index.range(day, day).tolist()
    assert numbers(pairs, pairs.lookup((MOMENTS[5], 5))) == [5]


def test_the_farthest_and_finest_times_are_bounds(log):
    index = build_index(log, "at", key_type="timestamp")
    earliest = pd.Timestamp.min.to_datetime64()
    assert len(index.range(earliest, pd.Timestamp(np.datetime64("20000-01-01", "s")))) == len(MOMENTS)
    assert len(index.range(pd.Timestamp(np.datetime64("-0005-01-01", "s")))) == len(MOMENTS)
    assert len(index.range(np.datetime64(1, "ps"))) == sum(one.timestamp() >= 0 for one in MOMENTS)
    assert build_table(log).where(col("at") >= earliest).count() == len(MOMENTS)


def test_columns_of_times_are_encoded_in_bulk(log):
    index = build_index(log, "at", key_type="timestamp")
    wanted = [*(moment.astimezone(UTC) for moment in MOMENTS[:40]), None]
    expected = np.concatenate([index.lookup(key) for key in wanted]).tolist()
    zoned = pd.Series(wanted).dt.tz_convert("Asia/Tokyo")
    columns = [
        zoned,
        pd.DatetimeIndex(zoned),
        zoned.astype("timestamp[ms, tz=Asia/Tokyo][pyarrow]"),
        zoned.dt.tz_convert(None).to_numpy("datetime64[ns]"),
        pa.chunked_array([wanted], pa.timestamp("ns", "+02:00")),
        pl.Series(wanted).dt.convert_time_zone("Europe/Oslo"),
        pl.Series([*(moment.isoformat() for moment in MOMENTS[:40]), ""]),
    ]
    with mock.patch.object(KeyFormat, "encode", side_effect=AssertionError):
        for column in columns:
            assert index.lookup_many(column)[0].tolist() == expected


def test_naive_times_stay_naive_and_refuse_a_zone(write):
    index = build_index(write("at\n2024-03-04 10:00:00.123456789\n"), "at", key_type="timestamp")
    assert list(index) == [datetime(2024, 3, 4, 10, 0, 0, 123456)]
    assert index.count(pd.Timestamp("2024-03-04 10:00:00.123456789")) == 1
    for keys in (
        MOMENTS[:1],
        pa.array(MOMENTS),
        pd.Series(pd.to_datetime(MOMENTS, utc=True)),
        ["2024-03-04T10:00Z"] * 30,
    ):
        with pytest.raises(CsvIndexError, match="has a zone"):
            index.lookup_many(keys)


def test_a_half_written_time_does_not_make_a_column_naive(write):
    path = write("at\n")
    index = build_index(path, "at", key_type="timestamp")
    for text in ("2024-03-04T10:00", "+01:00\n"):
        write(path.read_text() + text)
        index.refresh()
    assert index.count("2024-03-04T09:00Z") == 1
    write(path.read_text() + "2024-03-04T11:00")
    with pytest.warns(CsvIndexWarning, match="half written"):
        assert index.refresh() == 0
    write(path.read_text() + "\n")
    with pytest.raises(CsvFormatError, match=r"line 2 has .* line 3 has"):
        index.refresh()


def test_arrow_columns(log):
    index = build_index(log, "n", key_type="int")
    types = {"at": "timestamp"}
    assert index.to_arrow(index.range(), types=types)["at"].to_pylist() == [*MOMENTS, None]
    for offsets in (index.lookup(3), index.lookup(200), []):
        assert index.batches(offsets, types=types).read_all()["at"].type == pa.timestamp("us", "UTC")
    assert index.to_arrow(index.range(), types="infer")["at"].type == pa.string()


def test_arrow_names_a_line_of_each_kind_of_time(write):
    index = build_index(write("n,at\n1,2024-03-04 10:00\n2,2024-03-04 10:00Z\n"), "n")
    with pytest.raises(CsvFormatError, match=r"line 2 has .* line 3 has"):
        index.to_arrow(index.range(), types={"at": "timestamp"})


def test_a_pattern_with_a_zone_is_no_reason_to_infer_dates(write):
    path = write("at\n04.03.24 23h30 -0100\n")
    index = build_index(path, "at", key_type="timestamp", date_format="%d.%m.%y %Hh%M %z")
    assert list(index) == [datetime(2024, 3, 5, 0, 30, tzinfo=UTC)]
    assert index.to_arrow(index.range(), types="infer")["at"].type == pa.string()


def test_a_dataset_has_times_of_one_kind(log, write, tmp_path):
    write("at,n\n", "empty.csv")
    dataset = load_dataset(build_dataset(tmp_path, "at", key_type="timestamp").index_dir)
    found = dataset.to_arrow(dataset.lookup(MOMENTS[0]), types={"at": "timestamp"})
    assert found["at"].to_pylist() == [MOMENTS[0]] * MOMENTS.count(MOMENTS[0])
    naive = write("at,n\n2024-03-04 10:00,0\n", "naive.csv")
    with pytest.raises(CsvFormatError, match=r"with a zone and times without.*input\.csv.*naive\.csv"):
        dataset.refresh()
    with pytest.raises(CsvIndexError, match="has a zone"):
        build_dataset(naive, "at", key_type="timestamp").count(MOMENTS[0])
    by_number = build_dataset(tmp_path, "n")
    with pytest.raises(CsvFormatError, match="with a zone and times without"):
        by_number.to_arrow(by_number.lookup("0"), types={"at": "timestamp"})


def test_the_command(write, capsys):
    path = str(write("at,n\n2024-03-04T23:30:00-01:00,1\n2024-03-04T08:00:00Z,2\n?,4\n"))

    def output(command, *arguments):
        assert main([command, path, *arguments, "--null-values", "?,-"]) == 0
        out, err = capsys.readouterr()
        assert not err
        return out.splitlines()

    typed = ("at", "--key-type", "timestamp")
    assert main(["build", path, *typed, "--null-values", "?,-"]) == 0
    capsys.readouterr()
    assert output("get", *typed, "2024-03-05 00:30Z", "--select", "n") == ["n", "1"]
    assert output("range", "at", "--to", "2024-03-04", "--select", "n") == ["n", "2"]
    assert output("counts", *typed)[2:] == ["2024-03-04 08:00:00+00:00,1", "2024-03-05 00:30:00+00:00,1"]
    for where, total in {
        "at <= 2024-03-04": "2",
        "at > 2024-03-04T09:00:00+01:00": "1",
        "at between 2024-03-04 08:00 and timestamp '2024-03-05'": "2",
    }.items():
        for types in ((), ("--type", "at=timestamp")):
            assert output("query", "--where", where, "--sum", "n", *types) == [total]
