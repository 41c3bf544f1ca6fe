"""DuckDB, Polars and pyarrow get from a pushed filter what they get from the whole table."""

import csv
import datetime
import gzip
import operator
import os
import random
import signal
import subprocess
import sys
import threading
import time
from decimal import Decimal
from pathlib import Path
from unittest import mock

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

from csvindex import CsvFormatError, CsvIndexError, CsvIndexWarning, build_index, build_table, open_csv
from csvindex.errors import CorruptIndexError
from csvindex.query import arrow_dataset, frames, from_pages, stream
from csvindex.scan import ranges
from csvindex.schema.cell_types import TEXT, CellType

NOON = datetime.datetime(2024, 1, 2, 12)
TIMES = [NOON + datetime.timedelta(hours=hours) for hours in (-36, -12, 0, 0.5, 12)]
VALUES = {
    "s": ["a", " a", "a ", "\tz", "ab", "abe", "abe\u0301", "ab\u00e9", "\u212a", "K", "", "B", "NA", "it's"],
    "n": [-3, 0, 1, 2, 7, 2**62, None],
    "m": [Decimal("-1.25"), Decimal("0.00"), Decimal("0.07"), Decimal("2.00"), None],
    "f": [-0.0, 0.0, 0.1, 2.0, 1e9, float("inf"), float("-inf"), float("nan"), None],
    "d": [datetime.date(2024, 1, day) for day in (1, 2, 31)] + [None],
    "t": [*TIMES, None],
    "z": [time.replace(tzinfo=datetime.UTC) for time in TIMES] + [None],
}
TYPES = [pa.string(), pa.int64(), pa.decimal128(38, 2), pa.float64(), pa.date32(), pa.timestamp("us")]
SCHEMA = pa.schema(zip([*VALUES, "id"], [*TYPES, pa.timestamp("us", "UTC"), pa.int64()], strict=True))
SYMBOLS = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt}
SYMBOLS[">="] = operator.ge


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(stream, "_SMALL_FILE_BYTES", 0)
    monkeypatch.setattr(ranges, "_FIRST_STRETCH_BYTES", 4096)
    monkeypatch.setattr(ranges, "_LONGEST_STRETCH_BYTES", 16384)


def save(path, rows):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def stocked(way, draw):
    """The relation, and the same rows as a table that csvindex had no part in."""
    rows = [[*map(draw.choice, VALUES.values()), number] for number in range(600)]
    whole = pa.table(list(map(list, zip(*rows, strict=True))), SCHEMA)
    if way == "folder":
        for number in range(3):
            save(f"all/{number}.csv", [SCHEMA.names, *rows[200 * number : 200 * number + 200]])
        build_index("all/1.csv", "s").save()
        return open_csv("all"), whole
    path = save("all.csv", [SCHEMA.names, *rows])
    key_types = {"n": "int", "m": "float", "f": "float", "d": "date", "t": "timestamp", "z": "timestamp"}
    for name in VALUES if way.endswith("keys") else ():
        build_index(path, name, key_type=key_types.get(name) if way == "typed keys" else None).save()
    if way == "pages":
        build_table(path, store=SCHEMA.names).save()
    return open_csv(path), whole


def literal(value):
    kinds = {float: "double", datetime.date: "date", datetime.datetime: "timestamp"}
    kind = "timestamptz" if getattr(value, "tzinfo", None) else kinds.get(type(value))
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "null" if value is None else f"'{value}'::{kind}" if kind else str(value)


def random_filter(draw, depth=2):
    """The same filter in SQL, for Polars and for Arrow."""
    if depth and draw.random() < 0.6:
        one, other, word = random_filter(draw, depth - 1), random_filter(draw, depth - 1), draw.randrange(3)
        if word == 2:
            return f"not ({one[0]})", ~one[1], ~one[2]
        joined = map((operator.and_, operator.or_)[word], one[1:], other[1:])
        return f"({one[0]}) {('and', 'or')[word]} ({other[0]})", *joined
    name = draw.choice(["s", *VALUES])
    known, column, field = [one for one in VALUES[name] if one is not None], pl.col(name), pc.field(name)
    value, other, kind = draw.choice(known), draw.choice(known), draw.randrange(8)
    if kind == 0:
        return f"{name} is null", column.is_null(), field.is_null(nan_is_null=draw.random() < 0.5)
    if kind in (1, 2):
        listed = pa.array(draw.sample(VALUES[name], 3), SCHEMA.field(name).type)
        in_sql = f"{name} in ({', '.join(map(literal, listed.to_pylist()))})"
        return in_sql, column.is_in(pl.lit(pl.from_arrow(listed)).implode()), field.isin(listed)
    if kind == 3 and name == "s":
        return f"s like {literal(value + '%')}", column.str.starts_with(value), pc.starts_with(field, value)
    if kind == 3:
        in_polars = column.is_between(value, other, draw.choice(["both", "left", "right", "none"]))
        return (
            f"{name} between {literal(value)} and {literal(other)}",
            in_polars,
            (field >= value) & (field <= other),
        )
    symbol, compare = draw.choice(list(SYMBOLS.items()))
    if kind == 4:
        in_arrow = compare(pc.scalar(value), field)
        return f"{literal(value)} {symbol} {name}", compare(pl.lit(value), column), in_arrow
    return f"{name} {symbol} {literal(value)}", compare(column, value), compare(field, value)


@pytest.mark.parametrize("way", ["scan", "large", "text keys", "typed keys", "pages", "folder"])
def test_random_filters_give_what_the_engine_gets_from_the_whole_table(way, request):
    if way in ("large", "pages", "text keys"):
        request.getfixturevalue("as_if_large")
    draw = random.Random(way + os.environ.get("CSVINDEX_FUZZ_SEED", ""))
    relation, whole = stocked(way, draw)
    ours, lazy = relation.to_dataset(), relation.to_polars()
    assert ours.schema == SCHEMA and repr(ours.to_table().to_pylist()) == repr(whole.to_pylist())
    with duckdb.connect() as db:
        db.register("ours", ours).register("whole", whole)
        for _ in range(40):
            in_sql, in_polars, in_arrow = random_filter(draw)
            key = draw.choice(list(VALUES))
            for query in (
                f"select id, s from {{0}} where {in_sql} order by id",
                f"select sum(a.id * b.id) from (from {{0}} where {in_sql}) a join {{0}} b using ({key})",
            ):
                answers = [db.sql(query.format(table)).fetchall() for table in ("ours", "whole")]
                assert answers[0] == answers[1], query
            answers = [
                one.filter(in_polars).select("id").collect() for one in (lazy, pl.from_arrow(whole).lazy())
            ]
            assert answers[0].equals(answers[1]), in_polars
            assert ours.to_table(["id"], in_arrow) == whole.filter(in_arrow).select(["id"]), in_arrow


@pytest.fixture
def notes():
    """What the scans say that they used."""
    said, real = [], frames.streamed
    with mock.patch.object(frames, "streamed", lambda *question: real(*question[:3], said.append)):
        yield said


@pytest.mark.parametrize("way", ["text keys", "typed keys", "pages"])
def test_filters_reach_what_is_saved(way, notes):
    relation, whole = stocked(way, random.Random(0))
    ours, lazy = relation.to_dataset(), relation.to_polars()
    for name, values in VALUES.items():
        for ask in (
            lambda name, value: duckdb.from_arrow(ours).filter(f"{name} = {literal(value)}").fetchall(),
            lambda name, value: lazy.filter(pl.col(name) == value).collect(),
            lambda name, value: ours.to_table(filter=pc.field(name).isin(whole[name][:1].fill_null(value))),
        ):
            notes.clear()
            ask(name, values[2])
            is_known = name != "z" or pl.__version__ >= "2"  # Earlier, a time with a zone is no constant.
            assert any(note.startswith("using all.csv.") for note in notes) or not is_known, (name, notes)
    for condition in (
        pl.col("n").is_in([1, 7]),
        pl.col("s").str.starts_with("abe"),
        pl.col("n").is_between(1, 2),
    ):
        notes.clear()
        lazy.filter(condition).collect()
        assert any(note.startswith("using all.csv.") for note in notes), (condition, notes)


def test_folders_are_columns_and_rule_files_out(notes):
    save("v/month=1/a.csv", [["k", "n"], ["a", 1]])
    save("v/month=2/a.csv", [["k", "extra"], ["b", "x"]])
    ours = open_csv("v", source_column="file").to_dataset()
    assert duckdb.sql("select k, n, extra, file[-5:] from ours where month = 2").fetchall() == [
        ("b", None, "x", "a.csv")
    ]
    assert "month == 2: folders and headers, 1 of 2 files" in notes
    save("v/month=late/a.csv", [["k"], ["c"]])
    with pytest.raises(CsvFormatError, match=r"a folder above .* has 'late' as 'month'"):
        ours.to_table()


def test_a_filter_in_an_unknown_form_is_only_slower(notes):
    relation, whole = stocked("text keys", random.Random(1))
    wanted = whole.filter(pc.field("n") == 7)["id"].to_pylist()
    with (
        mock.patch.object(arrow_dataset, "of_arrow", side_effect=KeyError),
        mock.patch.object(frames, "of_polars", side_effect=TypeError),
    ):
        assert relation.to_dataset().to_table(["id"], pc.field("n") == 7)["id"].to_pylist() == wanted
        assert relation.to_polars().filter(n=7).collect()["id"].to_list() == wanted
    assert [note for note in notes if "using" not in note] == ["all rows"] * 2


def test_a_choice_of_a_column_or_null_is_not_that_column():
    relation, whole = stocked("scan", random.Random(1))
    wanted = pc.if_else(pc.field("id") > 9, pc.field("n"), pa.scalar(None, pa.int64())).is_null()
    assert relation.to_dataset().to_table(["id"], wanted) == whole.filter(wanted).select(["id"])


def test_a_polars_that_can_lose_filters_is_refused(monkeypatch):
    monkeypatch.setattr(pl, "__version__", "1.20.0")
    with pytest.raises(CsvIndexError, match=r"Polars 1\.20\.0 is too old"):
        open_csv(save("a.csv", [["k"], ["a"]])).to_polars()


@pytest.mark.parametrize("name", ["two\nlines", "it's", "x'\nfield_ref: 'k", "long" * 99, "a.b", "", "^k.*$"])
def test_any_name_can_be_filtered_on(name):
    relation = open_csv(save("a.csv", [["k", name, "k"], ["a", 1, 5], ["b", 2, 6]]), header=True)
    ours = relation.to_dataset()
    assert ours.to_table(["k_2"], pc.field(relation.columns[1]) == 2).to_pylist() == [{"k_2": 6}]
    assert ours.to_table(["k_2"], pc.field("k") == "a").to_pylist() == [{"k_2": 5}]
    assert relation.to_polars().filter(k="b").collect().rows() == [("b", 2, 6)]


def test_the_rest_of_a_dataset_works():
    ours = open_csv(save("a.csv", [["k", "n"], *([f"k{n % 3}", n] for n in range(10))])).to_dataset()
    whole, large = ours.to_table(), pc.field("n") > 6
    assert (
        ours.count_rows(),
        ours.count_rows(large),
        ours.filter(large).count_rows(pc.field("k") == "k0"),
    ) == (10, 3, 1)
    assert ours.files == [os.path.abspath("a.csv")]
    assert ours.head(2) == whole[:2] and ours.take([3]) == whole[3:4] and ours.head(0) == whole[:0]
    assert [len(batch) for batch in ours.to_batches(batch_size=4)] == [4, 4, 2]
    assert ours.to_table({"twice": pc.field("n") * 2}, large)["twice"].to_pylist() == [14, 16, 18]
    assert pa.table(ours.scanner(["n"], large)) == whole[7:].select(["n"])
    assert pl.scan_pyarrow_dataset(ours).filter(pl.col("n") > 6).collect().equals(pl.from_arrow(whole[7:]))
    assert ours.filter(large).sort_by([("n", "descending")]).to_table()["n"].to_pylist() == [9, 8, 7]
    assert ours.join(ours, "n", right_suffix="2").count_rows() == 10
    assert ds.Scanner.from_dataset(ours.filter(large)).to_table() == whole[7:]
    assert ds.dataset([ours, ours]).count_rows() == 20
    ds.write_dataset(ours.filter(large), "out", format="parquet")
    assert pq.read_table("out") == whole[7:]
    with pytest.raises(pa.ArrowInvalid, match="nothing"):
        ours.to_table(filter=pc.field("nothing") == 1)


def test_polars_limits_counts_and_empty_answers():
    relation = open_csv(save("a.csv", [["k", "n"], *([f"k{n % 3}", n] for n in range(10))]))
    lazy, whole = relation.to_polars(), pl.from_arrow(relation.to_dataset().to_table()).lazy()
    for ask in (
        lambda rows: rows.head(4).filter(k="k0"),
        lambda rows: rows.filter(k="k0").head(2),
        lambda rows: rows.filter(k="k0").select(pl.len()),
        lambda rows: rows.select(pl.len()),
        lambda rows: rows.filter(k="none").select("n"),
        lambda rows: rows.filter(pl.col("n") > pl.col("n").mean()),
        lambda rows: rows.select("n", "k").head(0),
        lambda rows: rows.join(rows.filter(n=1), on="k").sort("n"),
    ):
        assert ask(lazy).collect().equals(ask(whole).collect())
    assert open_csv(save("b.csv", [["k", "n"]])).to_polars().collect().shape == (0, 2)


def late(first, cell):
    return save("a.csv", [["k", "v"], *(["a", first] for _ in range(20_000)), ["b", cell], ["c", first]])


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("first", "cell", "wider", "value"),
    [
        (1, "1.5", "decimal", Decimal("1.5")),
        ("1.5", "1.25", "decimal", Decimal("1.25")),
        (1, "1e400", "float", float("inf")),
        (1, "007", "text", "007"),
        (1, "$4", "text", "$4"),
        (1, "9" * 20, "text", "9" * 20),
        ("0.25", str(2**62), "text", str(2**62)),
        ("2024-01-01", "2024-01-02 12:00", "timestamp", NOON),
        ("2024-01-01 10:00", "soon", "text", "soon"),
    ],
)
def test_a_late_misfit_names_its_line_and_a_remedy_that_works(first, cell, wider, value):
    path = late(first, cell)
    ours = open_csv(path).to_dataset()
    assert ours.count_rows(pc.field("k") == "b") == 1
    with pytest.raises(CsvFormatError, match=rf"line 20002 of a.csv has .* types=\{{'v': '{wider}'\}}"):
        ours.to_table()
    with pytest.raises(duckdb.Error, match="line 20002"):
        duckdb.sql("select count(*) from ours where v is null").fetchall()
    with pytest.raises(Exception, match="line 20002"):
        open_csv(path).to_polars().filter(k="b").collect()
    assert open_csv(path, types={"v": wider}).to_dataset().to_table()["v"][20_000].as_py() == value


def test_a_late_zone_is_an_error():
    with pytest.raises(CsvFormatError, match="line 20002 has '2024-01-01 10:00Z'"):
        open_csv(late("2024-01-01 10:00", "2024-01-01 10:00Z")).to_dataset().to_table()


def test_a_named_type_makes_nulls_only_on_request():
    path = late(1, "x")
    with pytest.raises(CsvFormatError, match=r"line 20002 of a.csv has 'x' as 'v', which is no int"):
        open_csv(path, types={"v": "int"}).to_dataset().to_table()
    assert open_csv(path, types={"v": "int"}, on_bad_row="skip").to_dataset().to_table()["v"].null_count == 1


@pytest.mark.parametrize(("cell", "kind"), [("1.25", pa.decimal128(38, 2)), ("007", pa.string())])
def test_saved_files_know_the_whole_column(cell, kind):
    path = late(1, cell)
    for build in (lambda: build_index(path, "v"), lambda: build_table(path, store=["v"])):
        saved = build().save()
        assert open_csv(path).to_dataset().to_table().schema.types == [pa.string(), kind]
        os.remove(saved)
    build_table(path, store=["v"], types={"v": "float"}).save()
    assert open_csv(path).to_dataset().schema.types == [pa.string(), pa.float64()]


def test_a_column_that_is_blank_at_the_top_is_sampled_further():
    assert open_csv(late(" " * 9, "x")).to_dataset().to_table()["v"][20_000].as_py() == "x"


@pytest.mark.parametrize(
    ("first", "cell", "value"),
    [
        ("01/02/2024", "31/01/2024", datetime.date(2024, 2, 1)),
        ("1.250", "1.250,5", 1250),
        ("1.250", "2.5", 1.25),
    ],
)
def test_the_whole_column_decides_between_two_readings(first, cell, value):
    build_index(path := late(first, cell), "k").save()
    assert open_csv(path).to_dataset().to_table(filter=pc.field("k") == "c")["v"].to_pylist() == [value]


@pytest.mark.usefixtures("as_if_large")
def test_cells_are_parsed_once_and_a_lookup_reads_few():
    path, sizes, parse = late(1, 2), [], CellType.parse
    build_index(path, "k").save()
    ours = open_csv(path).to_dataset()

    def counted(cell_type, cells):
        sizes.append(len(cells.starts) * (cell_type.kind != TEXT))
        return parse(cell_type, cells)

    with mock.patch.object(CellType, "parse", counted):
        assert duckdb.sql("select sum(v) from ours").fetchall() == [(20_003,)] and sum(sizes) == 20_002
        assert duckdb.sql("select v from ours where k = 'b'").fetchall() == [(2,)] and sum(sizes) == 20_003
    assert ours.count_rows() == 20_002


@pytest.mark.usefixtures("as_if_large")
def test_a_scan_stays_near_its_reader_and_ends_with_it():
    ours, threads = open_csv(late(1, 2)).to_dataset(), threading.active_count()
    with mock.patch.object(ranges, "scan", wraps=ranges.scan) as stretches:
        batches = ours.to_batches()
        next(batches)
        time.sleep(0.2)
        del batches
        assert stretches.call_count <= 4 and threading.active_count() == threads
        stretches.reset_mock()
        assert ours.count_rows() == 20_002 and stretches.call_count > 6


@pytest.mark.usefixtures("as_if_large")
def test_a_compressed_file_streams():
    Path("a.csv.gz").write_bytes(gzip.compress(Path(late(1, 2)).read_bytes()))
    batches = list(open_csv("a.csv.gz").to_dataset().to_batches())
    assert len(batches) > 3 and pa.Table.from_batches(batches) == open_csv("a.csv").to_dataset().to_table()


@pytest.mark.usefixtures("as_if_large")
def test_each_scan_sees_appended_rows_and_warns():
    ours = open_csv(path := save("a.csv", [["k", "n"], *[["a", 1]] * 9])).to_dataset()
    with open(path, "a") as file:
        file.write("short\n" + "a,1\n" * 50_000)
    with pytest.warns(CsvIndexWarning, match="line 11"):
        assert ours.to_table()["n"].null_count == 1
    with pytest.warns(CsvIndexWarning, match="line 11"):
        assert ours.head(10)["n"].null_count == 1


@pytest.mark.usefixtures("as_if_large")
def test_quotes_that_turn_out_to_be_text_change_no_row_that_has_left():
    rows = ["k\tv", 'a\t"Moon"', *["b\tplain"] * 150_000, 'c\t"open', "d\tplain", 'e\t"open', 'f\t5" disk']
    Path("a.tsv").write_text("\n".join(rows) + "\n")
    table = open_csv("a.tsv").to_dataset().to_table()
    assert table["v"].to_pylist() == [row.split("\t")[1] for row in rows[1:]]


@pytest.mark.usefixtures("as_if_large")
def test_damage_that_shows_half_way_repeats_no_row():
    path = save("a.csv", [["n"], *([number] for number in range(150_000))])
    build_table(path, store=["n"]).save()
    calls, real = iter(range(99)), from_pages.values_at

    def failing_once(*arguments):
        if next(calls) == 1:
            raise CorruptIndexError("damaged")
        return real(*arguments)

    with mock.patch.object(from_pages, "values_at", failing_once):
        assert open_csv(path).to_dataset().to_table()["n"].to_pylist() == list(range(150_000))
    assert next(calls) > 3


PRELUDE = """
import time, duckdb, polars as pl, csvindex
from csvindex.query import stream
from csvindex.scan import ranges
stream._SMALL_FILE_BYTES, ranges._FIRST_STRETCH_BYTES, ranges._LONGEST_STRETCH_BYTES = 0, 512, 512
relation = csvindex.open_csv("a.csv")
rows, lazy = relation.to_dataset(), relation.to_polars()
"""


@pytest.mark.parametrize(
    "code",
    [
        "reader = rows.scanner().to_reader(); reader.read_next_batch()",
        "answer = duckdb.execute('from rows'); answer.fetchone()",
        "duckdb.sql('from rows a, rows b limit 1').fetchall()",
        "batches = iter(lazy.collect_batches(chunk_size=1)); next(batches)",
        "lazy.head(1).collect(); lazy.filter(k='a').head(1).collect()",
    ],
)
def test_python_ends_with_a_scan_open(code):
    if "collect_batches" in code and pl.__version__ < "2":
        pytest.skip("Polars 1.34 never ends after that, even on a scan of its own")
    late(1, 2)
    done = subprocess.run([sys.executable, "-c", PRELUDE + code], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    "code", ["rows.to_table()", "duckdb.sql('select sum(v) from rows').fetchall()", "lazy.collect()"]
)
def test_ctrl_c_ends_a_scan(code):
    late(1, 2)
    slowed = (
        "scan = ranges.scan\nranges.scan = lambda *all: (print(flush=True), time.sleep(0.3), scan(*all))[2]\n"
    )
    command = [sys.executable, "-c", PRELUDE + "rows.head(1)\n" + slowed + code]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        printed, said = process.communicate(timeout=300)
    assert process.returncode in (1, -signal.SIGINT) and "nterrupt" in said and len(printed) < 100, said
