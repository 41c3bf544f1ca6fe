import datetime
import decimal
import gzip
import pickle
import random
from decimal import Decimal
from unittest import mock

import numpy as np
import pytest

from csvindex import (
    CorruptIndexError,
    CsvFormatError,
    CsvIndexError,
    CsvIndexWarning,
    StaleIndexError,
    build_index,
    build_table,
    col,
    load_index,
    load_table,
)
from csvindex.scan.chunks import Chunker
from csvindex.snapshot import paging
from csvindex.snapshot.sinks import Sinks
from tests.oracle import small_chunks

pytestmark = pytest.mark.kernels

JANUARY_2 = datetime.date(2024, 1, 2)


@pytest.fixture
def small_pages():
    with mock.patch.object(paging, "PAGE_ROWS", 16), small_chunks(128):
        yield


def append(path, content):
    with open(path, "ab") as file:
        file.write(content.encode())


@pytest.mark.parametrize(
    ("early", "late", "type_name", "values"),
    [
        ("7", "NA", "int", [7, None]),
        (str(-(2**63)), str(2**63 - 1), "int", [-(2**63), 2**63 - 1]),
        ("7", "0.125", "decimal", [Decimal(7), Decimal("0.125")]),
        ("7", '"0,5"', "decimal", [Decimal(7), Decimal("0.5")]),
        ("7.5", "1e-30", "float", [7.5, 1e-30]),
        ("12345.5", "0.30000000000000004", "float", [12345.5, 0.1 + 0.2]),
        ("7", "inf", "float", [7.0, float("inf")]),
        (str(2**53 + 1), "inf", "text", [str(2**53 + 1), "inf"]),
        (str(2**63 - 1), "0.5", "text", [str(2**63 - 1), "0.5"]),
        ("7", str(2**64 + 1), "text", ["7", str(2**64 + 1)]),
        ("7", "007", "text", ["7", "007"]),
        ("1.50", "n.a.", "text", ["1.50", "n.a."]),
        ("NA", "AL", "text", ["NA", "AL"]),
        ("", "2024-01-02", "date", [None, JANUARY_2]),
        ("02/01/2024", "31/01/2024", "date", [JANUARY_2, datetime.date(2024, 1, 31)]),
        ("2024-01-02", "soon", "text", ["2024-01-02", "soon"]),
        ("2024-01-02", "7", "text", ["2024-01-02", "7"]),
    ],
)
def test_a_late_cell_widens_the_column_and_loses_nothing(write, small_pages, early, late, type_name, values):
    whole = write("n,x\n" + f"1,{early}\n" * 99 + f"1,{late}\n")
    growing = write("n,x\n" + f"1,{early}\n" * 99, "growing.csv")
    tables = [build_table(whole, store=["x"], threads=3)]
    if "/" not in early:
        tables.append(build_table(growing, store=["x"]))
        append(growing, f"1,{late}\n")
        assert tables[1].refresh() == 1
    for table in tables:
        assert table.types == {"x": type_name}
        found = table.where().values("x").tolist()
        assert found == values[:1] * 99 + values[1:] and list(map(type, found[-2:])) == list(
            map(type, values)
        )


def test_the_file_is_read_once_also_when_an_int_turns_decimal_late(write):
    path = write("k,day,x,note\n" + "a,2024-01-02,1,b\n" * 300_000 + "b,2024-01-02,0.5,c\n")
    with mock.patch.object(Sinks, "add", autospec=True, side_effect=Sinks.add) as adds:
        table = build_table(path, index=["k", "note"], store=["day", "x", "note"])
    assert 1 <= sum(len(call.args[1].offsets) for call in adds.call_args_list) / 300_001 < 1.1
    assert table.indexes["k"] == build_index(path, "k")
    path.unlink()
    assert table.where((col("k") == "b") | (col("day") == JANUARY_2)).sum("x") == Decimal("300000.5")


def test_declared_types_and_their_bad_cells(write):
    path = write("a,b,c\n007,1.0,5\n2,1.5,x\n3\n")
    with pytest.warns(CsvIndexWarning) as caught:
        table = build_table(path, index=["C"], store=["a", "b"], types={"a": "int", 1: "int", "c": "int"})
    assert sorted(("given a null" in str(w.message), "2 rows" in str(w.message)) for w in caught) == [
        (False, False),  # The short row is in doubt.
        (False, True),
        (True, True),
    ]
    assert table.where().values(col("a") + col("b")).tolist() == [8, None, None]
    assert list(table.indexes["C"]) == [5]
    assert table.where(col("c").is_null()).values("a").tolist() == [2, 3]
    with pytest.raises(CsvFormatError, match="line 3"), pytest.warns(CsvIndexWarning, match="in doubt"):
        build_table(path, store=["b"], types={"b": "int"}, on_bad_row="error")
    with pytest.raises(CsvFormatError, match="64-bit int"):
        build_table(write(f"a\n{2**70}\n"), store=["a"], types={"a": "int"})
    with pytest.raises(CsvFormatError, match=r"date_format=.*types="):
        build_table(write("a\n01/02/2024\n"), store=["a"])


@pytest.mark.parametrize("way", [{"store": ["k"]}, {"index": ["k"]}, {}])
def test_text_is_kept_as_written_and_compared_as_an_index_compares_it(write, way):
    table = build_table(write("k,n\n é,1\ne\u0301\t,2\nb,3\n"), **way)
    assert table.where(col("k") == "é").values("k").tolist() == [" é", "e\u0301\t"]
    assert table.where(col("k") < "c").rows() == [{"k": "b", "n": "3"}]


def test_sums_are_exact_past_64_bits_and_floats_do_not_overflow_in_silence(write):
    big = 2**63 - 1
    hits = build_table(write("i,d,f\n" + f"{big},0.01,1e308\n" * 3), store=["i", "d", "f"]).where()
    with decimal.localcontext(prec=5):
        assert hits.sum("i") == 3 * big and hits.mean("i") == float(big)
        assert hits.sum(col("i") + col("i") - 1) == 6 * big - 3
        assert (
            str(hits.sum(col("i") * col("i") * col("d"))) == f"{3 * big * big // 100}.{3 * big * big % 100}"
        )
    with pytest.raises(OverflowError):
        hits.sum("f")


def test_explain_follows_the_order_of_work(fielding):
    table = build_table(fielding, index=["teamID", "playerID"], store=["yearID", "G"], types={"E": "int"})
    condition = (
        (col("E") > 5) & (col("yearID") < 1919) & (col("teamID") == "BOS") & (col("playerID") == "ruthba01")
    )
    with mock.patch.object(Chunker, "read", side_effect=AssertionError("the file is scanned")):
        hits = table.where(condition)
    lines = hits.explain().splitlines()
    assert [line.split(": ")[1].split()[0].strip(",") for line in lines] == [
        "index",
        "index",
        "partial",
        "file",
    ]
    assert lines[0].startswith("playerID") and "1 of" in lines[2]
    assert [(row["yearID"], row["E"]) for row in hits.rows()] == [("1918", "7"), ("1918", "6")]
    assert hits.to_arrow().to_pylist() == hits.rows()
    assert "0 of" in table.where(col("yearID") > 3000).explain()
    stats = table.stats()
    assert stats.rows == 144_768 and 0 < stats.column_bytes < stats.total_bytes - stats.index_bytes


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda t: t.where(col("n") > 1 and col("n") < 5), "Use &"),
        (lambda t: t.where(1 < col("n") < 5), "between"),
        (lambda t: t.where(col("n") > 1 & col("n")), "parentheses"),
        (lambda t: t.where(col("n") == None), "is_null"),  # noqa: E711
        (lambda t: t.where(col("m") > 1), "no column 'm'"),
        (lambda t: t.where(col("n") == "1"), "n is int"),
        (lambda t: t.where(col("n").startswith("1")), "n is int"),
        (lambda t: t.where(col("k") > 1), "k is text"),
        (lambda t: t.where(col("day") > "02/01/2024"), "YYYY-MM-DD"),
        (lambda t: t.where((col("n") > 9) & (col("n") < col("day"))), "compares int with date"),
        (lambda t: t.where(col("k").isin("ab")), "one key"),
        (lambda t: t.where("n + 1"), "not a condition"),
        (lambda t: t.where().sum("k"), "no sum"),
        (lambda t: t.where().sum(col("day") * 2), "date \\* int"),
        (lambda t: t.where().sum(col("n") > 1), "a condition"),
    ],
)
def test_a_mistaken_query_is_refused(write, call, words):
    with pytest.raises(CsvIndexError, match=words):
        call(build_table(write("k,n,day\na,1,2024-01-02\n"), index=["k"], store=["n", "day"]))


def test_a_table_without_rows(write):
    path = write("k,n\n")
    hits = load_table(build_table(path, index=["k"], store=["n"]).save()).where(
        (col("k") == "a") | (col("n") > 1)
    )
    assert (hits.count(), hits.sum("n"), hits.min("k"), hits.mean("n"), hits.rows()) == (
        0,
        None,
        None,
        None,
        [],
    )
    assert hits.values("n").tolist() == hits.offsets().tolist() == []


def answers(table):
    hits = table.where((col("k") != "b") | col("x").is_null())
    return table.types, [hits.values(name).tolist() for name in ("k", "x", "day")], hits.rows()


@pytest.mark.filterwarnings("ignore:.*a text like any other")  # A row that is cut at `-` makes `x` text.
@pytest.mark.parametrize("seed", range(4))
def test_appending_at_any_byte_then_refreshing_or_loading_equals_a_new_build(write, small_pages, seed):
    rng = random.Random(seed)
    numbers = ["1", "", "-25", "3.5", "0.125", "1e-30"]
    rows = (
        f"{rng.choice('abc')},{rng.choice(numbers[: 2 + row // 25])},2024-01-{1 + row % 28:02}\n"
        for row in range(120)
    )
    unwritten, path = "".join(rows), write("k,x,day\n")
    options = {"index": ["k"], "store": ["k", "x", "day"], "on_bad_row": "skip"}
    table = build_table(path, **options)
    while unwritten:
        saved, cut = table.save(), rng.randrange(1, 150)
        append(path, unwritten[:cut])
        unwritten = unwritten[cut:]
        table = load_table(saved) if rng.random() < 0.3 else pickle.loads(pickle.dumps(table))
        table.refresh()
        assert answers(table) == answers(build_table(path, **options))


def test_small_refreshes_do_not_bloat_and_a_selection_keeps_its_rows(write):
    path = write("k,n\n" + "".join(f"a,{number}\n" for number in range(3000)))
    table = build_table(path, index=["k"], store=["n"])
    before = table.where(col("k") == "a")
    for number in range(100):
        append(path, f"a,{number}\n")
        assert (table if number % 2 else table.indexes["k"]).refresh() == 1
    assert (before.count(), len(before.rows()), table.where().count()) == (3000, 3000, 3100)
    assert table.stats().total_bytes < 1.5 * build_table(path, index=["k"], store=["n"]).stats().total_bytes


def test_a_saved_table_has_an_indexs_guarantees(fielding, write):
    path = write(fielding.read_bytes())
    table = build_table(path, index=["teamID"], store=["G", "POS"])
    saved, rng = table.save(), random.Random(0)

    def ask(table):
        hits = table.where((col("teamID") == "BOS") & (col("POS") == "C"))
        return hits.sum("G"), hits.offsets().tolist()

    assert ask(load_table(saved)) == ask(table) and load_table(saved).stats().rows == 144_768
    assert load_index(table.indexes["teamID"].save()) == table.indexes["teamID"]
    with pytest.raises(CorruptIndexError, match="load_table"):
        load_index(saved)
    content = saved.read_bytes()
    for _ in range(20):
        flipped = bytearray(content)
        flipped[rng.randrange(len(content))] ^= 1
        saved.write_bytes(flipped)
        with pytest.raises(CorruptIndexError):
            ask(load_table(saved))
    saved.write_bytes(content)
    path.write_bytes(path.read_bytes().replace(b"BOS", b"XYZ", 1))
    for call in (lambda: load_table(saved), table.refresh, lambda: table.where(col("E") > 1)):
        with pytest.raises(StaleIndexError):
            call()


def test_gzip_and_numpy_constants(write):
    path = write(gzip.compress(b"k,n,day\na,0.07,2024-01-02\nb,2,2024-01-03"), "input.csv.gz")
    table = build_table(path, store=["n"])
    condition = (np.float32(0.07) == col("n")) & (col("day") == np.datetime64("2024-01-02"))
    assert table.where(condition).values("k").tolist() == ["a"]


def test_a_selection_pickles_also_from_a_loaded_table(write):
    table = load_table(build_table(write("k,n\na,1\nb,2\na,4"), index=["k"], store=["n"]).save())
    hits = table.where(col("k") == "a")
    copy = pickle.loads(pickle.dumps(hits))
    assert (copy.sum("n"), copy.rows(), copy.explain()) == (5, hits.rows(), hits.explain())
