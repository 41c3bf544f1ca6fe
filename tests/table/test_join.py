"""Joins, beside nested loops and beside DuckDB."""

import csv
import datetime
import io
import os
import random
import subprocess
import sys
import unicodedata
from decimal import Decimal
from pathlib import Path
from unittest import mock

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from csvindex import CsvIndexError, CsvIndexWarning, build_dataset, build_index, build_table, join, open_csv
from csvindex.query import matches
from csvindex.table import joins
from tests.query.test_frames import as_if_large, in_own_folder, save  # noqa: F401

HOWS = ["inner", "left", "semi", "anti"]
TEXTS = ["a", " a", "A", "\u00e9", "e\u0301", "", "a,b", 'say "x"\n', "7", "007", "only"]
NUMBERS = ["1", "01", "-2", " 30", "", "NA"]
FIRMS = [["id", "town", "staff"], ["A1", "Leeds", 4], ["A2", "York", 9], ["A3", "Leeds", 30]]


def key_of(row, names, match):
    text = row["k"] if match == "exact" else unicodedata.normalize("NFC", row["k"]).strip()
    parts = {"k": text.casefold() if match == "caseless" else text}
    parts["n"] = int(row["n"]) if row["n"] not in ("", "NA") else None
    return [parts[name] for name in names]


def by_loops(left, right, names, match, how):
    answer, others = [], [name for name in right[0] if name not in names]
    keys = [key_of(row, names, match) for row in right]
    for row in left:
        key = key_of(row, names, match)
        found = [other for other, own in zip(right, keys, strict=True) if own == key and None not in key]
        if how in ("semi", "anti"):
            answer += [list(row.values())] * (bool(found) == (how == "semi"))
        else:
            found = found or [dict.fromkeys(others)] * (how == "left")
            answer += [[*row.values(), *map(other.get, others)] for other in found]
    return answer


@pytest.mark.parametrize(
    ("saved", "limit"),
    [
        *((saved, None) for saved in ("nothing", "some", "tables", "dataset")),
        *((saved, "_SCANNED_ROWS") for saved in ("nothing", "indexes")),
        ("some", "_SCANNED_MATCHES"),
    ],
)
def test_random_joins_agree_with_nested_loops(saved, limit, run, monkeypatch, as_if_large):  # noqa: F811
    draw = random.Random(f"{saved}{limit}{os.environ.get('CSVINDEX_FUZZ_SEED', '')}")
    if limit:
        monkeypatch.setattr(matches, limit, 2)
        monkeypatch.setattr(joins, "_PIECE_CELLS", 500)
    for turn, (names, how) in enumerate((names, how) for names in (["k"], ["n"], ["n", "k"]) for how in HOWS):
        match, key_type = (
            draw.choice(["trimmed", "exact", "caseless"]),
            [{"k": "text", "n": "int"}[one] for one in names],
        )
        left, right = (
            [
                {"k": draw.choice(texts), "n": draw.choice(NUMBERS), "id": f"{side}{at}" * 9}
                for at in range(size)
            ]
            for side, texts, size in (("L", TEXTS, draw.choice([1, 150])), ("R", TEXTS[:-1], 30))
        )
        cuts = draw.choice([[0, 30], [0, 10, 10, 22, 30]])
        paths = [
            save(
                f"{turn}/{at}.csv",
                [["k", "n", "id"], *(row.values() for row in right[cuts[at] : cuts[at + 1]])],
            )
            for at in range(len(cuts) - 1)
        ]
        save("left.csv", [["k", "n", "id"], *(row.values() for row in left)])
        key = {"key_type": tuple(key_type), "match": match}
        column = tuple(names) if len(names) > 1 else names[0]
        for path in {"indexes": paths, "some": paths[::2]}.get(saved, ()):
            build_index(path, column, **key).save()
        for path in paths if saved == "tables" else ():
            build_table(path, index=["k"], store=["id"]).save()
        if saved == "dataset":
            build_dataset(str(turn), column, **key)
        wanted, other = (
            by_loops(left, right, names, match, how),
            str(turn) if saved == "dataset" or paths[1:] else paths[0],
        )
        for side in ("left.csv", pa.Table.from_pylist(left)):
            table = join(side, other, names, how=how, **key)
            assert [list(row.values()) for row in table.to_pylist()] == wanted
        flags = ["--on", ",".join(names), "--how", how, "--key-type", ",".join(key_type), "--match", match]
        status, out, said = run("join", "left.csv", other, *flags, "--explain")
        printed = list(csv.reader(io.StringIO(out, newline="")))
        assert printed == [table.column_names, *([cell or "" for cell in row] for row in wanted)]
        assert status == (not wanted) and ("using " in said or saved not in ("indexes", "dataset"))
        assert run("join", "left.csv", other, *flags, "--count")[1] == f"{len(wanted)}\n"


@pytest.mark.parametrize("how", HOWS)
def test_a_join_of_real_rows_agrees_with_duckdb(fielding, how):
    draw, db = random.Random(how), duckdb.connect()
    db.read_csv(str(fielding), all_varchar=True).create_view("whole")
    years = [draw.choice([None, *range(1860, 2000)]) for _ in range(300)]
    mine = pa.table(
        {"at": range(300), "yearID": years, "teamID": draw.choices(["BOS", "NYA", "?", None], k=300)}
    )
    ours = join(mine, fielding, ["yearID", "teamID"], how=how, columns=["playerID"])
    chosen = "mine.*" + ", playerID" * (how in ("inner", "left"))
    on = "mine.yearID::varchar = whole.yearID and mine.teamID = whole.teamID"
    query = f"select {chosen} from mine {how} join whole on {on} order by all"
    assert db.sql("from ours order by all").fetchall() == db.sql(query).fetchall()
    assert len(ours) > 50 and ours["at"].to_pylist() == sorted(ours["at"].to_pylist())


def test_every_kind_of_side():
    path, mine = save("firms.csv", FIRMS), {"town": ["York", None, "Leeds"], "id": [1, 2, 3]}
    wanted = {
        "town": ["York", "Leeds", "Leeds"],
        "id": [1, 3, 3],
        "id_right": ["A2", "A1", "A3"],
        "staff": [9, 4, 30],
    }
    save("mine.csv", [["town", "id"], ["York", 1], ["Hull", 2], ["Leeds", 3]])
    lefts = [
        pa.table(mine),
        pa.record_batch(mine),
        pa.table(mine).to_reader,
        open_csv("mine.csv", types={"id": "int"}),
    ]
    lefts += [pd.DataFrame(mine, index=[7, 8, 1]), pd.DataFrame(mine).astype({"town": "category"})]
    lefts += [pl.DataFrame(mine), pl.LazyFrame(mine), pl.DataFrame(mine).cast({"town": pl.Categorical})]
    for left in lefts:
        for right in (
            path,
            Path(path),
            open_csv(path),
            build_index(path, "town"),
            build_table(path, index=["town"]).indexes["town"],
        ):
            assert (
                join(left() if callable(left) else left, right, "town", types={"staff": "int"}).to_pydict()
                == wanted
            )
    empty = join(pa.table(mine)[:0], path, "town", types={"staff": "int"}, how="left")
    assert empty.schema.types == [pa.string(), pa.int64(), pa.string(), pa.int64()] and not len(empty)
    assert join(save("none.csv", [["town"]]), path, "town").column_names == ["town", "id", "staff"]
    assert join(path, "none.csv", "town", how="left").num_rows == 3


def test_a_frame_s_numbers_dates_and_times_are_keys():
    path = save("a.csv", [["x", "day", "at", "v"], ["1.50", "31/01/2024", "2024-01-31T12:00+02:00", "hit"]])
    ten = datetime.datetime(2024, 1, 31, 10, tzinfo=datetime.UTC)
    for name, value in (("x", 1.5), ("x", Decimal("1.5")), ("day", ten.date()), ("at", ten)):
        assert join(pa.table({name: [value, None]}), path, name, how="left")["v"].to_pylist() == ["hit", None]
    long = save("long.csv", [["id"], [2**60], [2**60 + 1]])
    assert len(join(pa.table({"id": [Decimal(2**60)]}), long, "id")) == 1
    assert len(join(pa.table({"id": pa.nulls(30)}), long, "id", how="anti")) == 30
    left = save("b.csv", [["day", "at"], ["2024-01-31", "2024-01-31 10:00"]])
    assert len(join(left, open_csv(path, types={"day": "date"}), "day")) == 1
    with pytest.raises(CsvIndexError, match="zones"):
        join(left, path, "at", key_type="timestamp")
    with pytest.raises(CsvIndexError, match="zone"):
        join(pa.table({"at": [ten] * 30}), left, "at")


def test_decimals_that_floats_would_confuse_are_refused():
    long = ["123456789012345.678", "123456789012345.679"]
    path = save("a.csv", [["x", "v"], [long[0], "a"], [long[1], "b"], ["1.5", "c"]])
    for left in (pa.table({"x": [Decimal(long[0]), None]}), open_csv(path, types={"x": "decimal"})):
        with pytest.raises(CsvIndexError, match=r"over 15 digits.*key_type='float'"):
            join(left, path, "x")
        assert join(left, path, "x", key_type="float").columns[-1].to_pylist()[:2] == ["a", "b"]
    short = open_csv(save("b.csv", [["x", "w"], ["1.50", 1], ["", 2]]), types={"x": "decimal"})
    for left in (pa.table({"x": pa.array([Decimal("1.5")], pa.decimal128(38, 18))}), short):
        assert join(left, path, "x")["v"].to_pylist() == ["c"]


def test_a_frame_may_hold_views():
    left = pa.table(
        {"k": pa.array(["b", None], pa.string_view()), "raw": pa.array([b"x", b""], pa.binary_view())}
    )
    joined = join(left, save("a.csv", [["k", "v"], ["b", 1]]), "k", how="left")
    assert joined.to_pydict() == {"k": ["b", None], "raw": [b"x", b""], "v": ["1", None]}


@pytest.mark.parametrize("limit", [2, 1 << 20])
def test_all_the_files_decide_how_a_key_is_spelled(limit, monkeypatch):
    monkeypatch.setattr(matches, "_SCANNED_ROWS", limit)
    for at, cell in enumerate(["1.250", "2.000,5"]):
        build_index(save(f"r/{at}.csv", [["x", "v"], [cell, at]]), "x", key_type="float").save()
    save("r/other.csv", [["y", "v"], [1250, 9]])
    assert join(pa.table({"x": [1.25, 1250, 2000.5]}), "r", "x", how="left")["v"].to_pylist() == [
        None,
        "0",
        "1",
    ]


def test_the_cheaper_way_is_taken(run, monkeypatch):
    on = [
        save("mine.csv", [["town"], ["York"], ["Leeds"]]),
        save("firms.csv", FIRMS),
        "--on",
        "town",
        "--explain",
    ]
    assert "a scan for 2 keys" in run("join", *on)[2]
    monkeypatch.setattr(matches, "_SCANNED_MATCHES", 2)
    assert "an index is built" in run("join", *on)[2] and not list(Path().glob("*.csvindex"))
    build_index("firms.csv", "town").save()
    with open("firms.csv", "a") as file:
        file.write("A4,York,1\n")
    with mock.patch.object(matches, "built", side_effect=AssertionError):
        assert run("join", *on, "--count") == (0, "4\n", "csvindex: using firms.csv.town.csvindex\n")


def test_a_damaged_index_changes_no_answer():
    path = save("a.csv", [["k", "v"], *([f"k{number * 7919 % 50_000}", number] for number in range(50_000))])
    saved, mine = build_index(path, "k").save(), pa.table({"k": [f"k{number}" for number in range(50_000)]})
    sound, wanted = saved.read_bytes(), join(mine, path, "k")
    for at in (10, len(sound) // 2, len(sound) - 300):
        saved.write_bytes(sound[:at] + bytes([sound[at] ^ 255]) + sound[at + 1 :])
        assert join(mine, path, "k") == wanted


def test_short_rows_match_nothing_and_are_reported():
    left, right = (
        save("l.csv", [["a", "k"], ["x", ""], ["y", "p"], ["z"]]),
        save("r.csv", [["k", "b"], ["", "blank"]]),
    )
    with pytest.warns(CsvIndexWarning, match="line 4"):
        assert join(left, right, "k", how="left")["b"].to_pylist() == ["blank", None, None]


def test_mistakes():
    path, mine = save("p=1/firms.csv", FIRMS), pa.table({"town": ["York"], "p": ["1"]})
    for arguments, options, words in (
        ((mine, path, "nope"), {}, "left frame has no column 'nope'"),
        ((mine, path, "town"), {"right_on": "nope"}, "firms.csv has no column 'nope'"),
        ((mine, path, "town"), {"right_on": ["id", "town"]}, "same number"),
        ((mine, path, []), {}, "one or more"),
        ((mine, path, "town"), {"how": "outer"}, "not known"),
        (([1], path, "town"), {}, "list cannot be the left side"),
        ((mine, mine, "town"), {}, "Table cannot be the right side"),
        ((mine, ".", "p"), {}, "comes from the paths"),
        ((mine, build_index(path, "id"), "town"), {"right_on": "town"}, "keys of 'id'"),
        ((mine, build_index(path, "town"), "town"), {"match": "exact"}, "asks for others"),
    ):
        with pytest.raises(CsvIndexError, match=words):
            join(*arguments, **options)


def test_the_flags_of_the_command(run):
    on = [
        save("mine.csv", [["place", "id"], ["York", "=1"], ["Leeds", "x"]]),
        save("firms.csv", FIRMS),
        "--on",
        "0",
    ]
    on += ["--right-on", "town"]
    assert (
        run("join", *on, "--select", "id_right,place", "--limit", "2")[1]
        == "id_right,place\nA2,York\nA1,Leeds\n"
    )
    assert (
        run("join", *on, "--format", "tsv", "--omit-header", "--escape-formulas", "--limit", "1")[1]
        == "York\t'=1\tA2\t9\n"
    )
    assert run("join", *on, "--how", "anti") == (1, "place,id\n", "")
    assert run("join", *on, "--select", "nope")[:2] == run("join", *on, "--key-type", "int")[:2] == (2, "")


def test_the_command_needs_no_extra_and_reads_a_pipe():
    code = "import sys; sys.modules.update(pyarrow=None, duckdb=None); from csvindex.cli import main; main()"
    command = [sys.executable, "-c", code, "join", "-", save("firms.csv", FIRMS), "--on", "town"]
    done = subprocess.run(command, input="town\nYork\n", capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("town,id,staff\nYork,A2,9\n", "")
