"""Seeded random expressions, over every way of answering, against DuckDB."""

import datetime
import math
import random
from decimal import Decimal
from unittest import mock

import duckdb
import pytest

from csvindex import build_table, col
from csvindex.query import from_file
from csvindex.query.language import parse
from csvindex.schema.vectors import ARITHMETIC, COMPARISONS
from csvindex.snapshot import paging
from tests.oracle import records, small_chunks

pytestmark = [pytest.mark.kernels, pytest.mark.filterwarnings("ignore:.*and not null")]

NUM_ROWS = 2500
DAY = datetime.date(2024, 1, 1)
WORDS = ["", "NA", "air", "air mail", "rail", "é", "ship", "it's", "z" * 70, "z" * 71]
COLUMNS = {  # The SQL type, our type, and the value of a row.
    "small": ("hugeint", "int", lambda rng, row: rng.randrange(-5, 40)),
    "rising": ("hugeint", "int", lambda rng, row: 10**9 + 7 * row + rng.randrange(3)),
    "runs": ("hugeint", "int", lambda rng, row: row // 70 * 7919**3 % 10**9),
    "few": ("hugeint", "int", lambda rng, row: rng.choice([-(2**40), 3, 17, 2**35 + 1])),
    "spiky": ("hugeint", "int", lambda rng, row: rng.randrange(2**30 if rng.random() < 0.03 else 8)),
    "tens": ("hugeint", "int", lambda rng, row: 1000 * rng.randrange(-200, 200)),
    "price": ("decimal(12, 2)", "decimal", lambda rng, row: Decimal(rng.randrange(-500, 9000)) / 100),
    "ratio": (
        "double",
        "float",
        lambda rng, row: rng.choice([rng.random(), 1e-30, -0.0, math.inf, math.nan]),
    ),
    "tenths": ("double", "float", lambda rng, row: rng.randrange(-900, 900) / 10 if row else 1e-25),
    "day": ("date", "date", lambda rng, row: DAY + datetime.timedelta(rng.randrange(60) + row // 50)),
    "word": ("varchar", "text", lambda rng, row: rng.choice(WORDS)),
    "name": ("varchar", "text", lambda rng, row: f"n{row // 3:05}{rng.choice(WORDS[:5])}"),
}
TYPES = {name: ours for name, (_, ours, _) in COLUMNS.items()}
EXACT = [name for name, kind in TYPES.items() if kind in ("int", "decimal")]
WAYS = {
    "stored": {"store": COLUMNS},
    "typed indexes": {"index": COLUMNS, "types": TYPES},
    "text indexes": {"index": COLUMNS},
    "file": {},
    "mixed": {
        "index": ["small", "word", "runs", "day"],
        "store": ["small", "price", "rising", "name", "ratio"],
    },
}


def null_share(name, row):
    return 1 if name == "small" and 900 < row < 1600 else 0.15 if 600 < row < 1900 else 0


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    rng = random.Random(0)
    rows = [
        {
            name: None if kind != "text" and rng.random() < null_share(name, row) else make(rng, row)
            for name, (_, kind, make) in COLUMNS.items()
        }
        for row in range(NUM_ROWS)
    ]
    path = tmp_path_factory.mktemp("queries") / "input.csv"
    lines = (",".join(rng.choice(["", "NA"]) if v is None else str(v) for v in row.values()) for row in rows)
    path.write_bytes("\n".join([",".join(COLUMNS), *lines]).encode())
    db = duckdb.connect()
    definitions = ", ".join(f"{name} {sql}" for name, (sql, _, _) in COLUMNS.items())
    db.execute(f"create table t ({definitions}, place bigint)")
    offsets = [offset for offset, _ in records(path.read_bytes())[1:]]
    tuples = (
        f"({', '.join(map(sql_of, [*row.values(), offset]))})"
        for row, offset in zip(rows, offsets, strict=True)
    )
    db.execute(f"insert into t values {', '.join(tuples)}")
    return path, rows, db


def sql_of(value):
    if isinstance(value, float):
        return f"'{value!r}'::double"
    if isinstance(value, str | datetime.date):
        return "date " * isinstance(value, datetime.date) + "'" + str(value).replace("'", "''") + "'"
    return "null" if value is None else f"({value})"


def random_number(rng, depth=2):
    """An expression and its SQL, as all that follow."""
    if not depth or rng.random() < 0.3:
        return col(name := rng.choice(EXACT)), name
    left, left_sql = random_number(rng, depth - 1)
    right, right_sql = (
        random_number(rng, 0) if rng.random() < 0.6 else (number := rng.choice([2, -3]), f"({number})")
    )
    symbol = rng.choice("+-*")
    return ARITHMETIC[symbol](left, right), f"({left_sql} {symbol} {right_sql})"


def random_condition(rng, rows, depth=3):
    if depth and rng.random() < 0.6:
        (left, left_sql), (right, right_sql) = (random_condition(rng, rows, depth - 1) for _ in range(2))
        return rng.choice(
            [
                (left & right, f"({left_sql} and {right_sql})"),
                (left | right, f"({left_sql} or {right_sql})"),
                (~(left & right), f"(not ({left_sql} and {right_sql}))"),
                (~left, f"(not {left_sql})"),
            ]
        )
    name, symbol, roll = rng.choice(list(COLUMNS)), rng.choice(list(COMPARISONS)), rng.random()

    def value():
        while (found := rng.choice(rows)[name]) is None:
            pass
        return found + rng.choice([0, 0, 1, Decimal("0.005")]) if name in EXACT else found

    if roll < 0.1:
        return col(name).is_null(), f"({name} is null)"
    if roll < 0.25:
        low, high = value(), value()
        return col(name).between(low, high), f"({name} between {sql_of(low)} and {sql_of(high)})"
    if roll < 0.4:
        listed = [value() for _ in range(rng.choice([1, 3, 30]))] + [None] * (rng.random() < 0.15)
        return col(name).isin(listed), f"({name} in ({', '.join(map(sql_of, listed))}))"
    if roll < 0.55 and TYPES[name] == "text":
        start = value()[: rng.randrange(6)]
        return col(name).startswith(start), f"starts_with({name}, {sql_of(start)})"
    if roll > 0.85:
        left, left_sql = random_number(rng, 1)
        right, right_sql = rng.choice([random_number(rng, 0), (12.5, "12.5"), (col("ratio"), "ratio")])
        if rng.random() < 0.3:
            left, left_sql, right, right_sql = col("word"), "word", col("name"), "name"
        return COMPARISONS[symbol](left, right), f"({left_sql} {symbol} {right_sql})"
    constant = value()
    return COMPARISONS[symbol](col(name), constant), f"({name} {symbol} {sql_of(constant)})"


def check_queries(table, data, seeds):
    _, rows, db = data
    explained = ""
    for seed in seeds:
        rng = random.Random(seed)
        condition, sql = random_condition(rng, rows)
        number, number_sql = random_number(rng)
        name = rng.choice(list(COLUMNS))
        hits = table.where(condition)
        expected = db.execute(f"select place, {name} from t where {sql} order by place").fetchall()
        assert hits.offsets().tolist() == [place for place, _ in expected], (seed, sql, hits.explain())
        assert hits.count() == len(expected)
        total, mean, *extremes = db.execute(
            f"select sum({number_sql}), avg({number_sql}), min({name}), max({name}) from t where {sql}"
        ).fetchone()
        assert hits.sum(number) == total, (seed, number_sql)
        assert hits.mean(number) == (None if mean is None else pytest.approx(mean))
        ours, theirs = (
            [*hits.values(name).tolist(), hits.min(name), hits.max(name)],
            [*(v for _, v in expected), *extremes],
        )
        assert all(a == b or (a != a and b != b) for a, b in zip(ours, theirs, strict=True)), (seed, name)
        explained += hits.explain()
    return explained


def small_table(data, **options):
    with mock.patch.object(paging, "PAGE_ROWS", 300), small_chunks(20_000):
        return build_table(data[0], threads=2, **options)


@pytest.mark.parametrize(
    ("way", "words"),
    [
        ("stored", ["no decompression", "full decompression"]),
        ("typed indexes", ["index"]),
        ("text indexes", ["index"]),
        ("file", ["file"]),
        ("mixed", ["index", "no decompression", "file"]),
    ],
)
def test_random_queries_agree_with_duckdb(data, way, words):
    table = small_table(data, **WAYS[way])
    with mock.patch.object(from_file, "_MIN_SCANNED_ROWS", 600):
        explained = check_queries(table, data, range(300 if way == "stored" else 100))
    assert all(f": {word}" in explained for word in words)


def test_the_types_are_found_and_the_pages_use_many_schemes(data):
    table = small_table(data, store=COLUMNS)
    assert table.types == TYPES
    pages = [page for stored in table._scope.held.stored.values() for page in stored.pages]
    assert {"DICT", "RLE", "DELTA", "SCALE"} <= {
        page.page.values.scheme.name for page in pages if page.page.values.scheme
    }


def test_new_queries_compile_nothing(data):
    table = small_table(data, **WAYS["mixed"])
    check_queries(table, data, range(60))
    with mock.patch("csvindex.native.loader.stored", side_effect=AssertionError("a new kernel")):
        check_queries(table, data, range(1000, 1040))


@pytest.mark.parametrize(
    "text",
    [
        "small >= 3 and small < 9 or not word = 'air'",
        "price between -1.5 and 20 and \"word\" not in ('it''s', 'NA', null)",
        "word not like 'air%' and day > date '2024-02-01' and tens is not null",
        "-small * (2 + price) / 4 <> 1e1 - runs",
        "day - date '2024-01-15' > small",
        "day + 3 <= '2024-02-02'",
    ],
)
def test_the_language_means_what_sql_means(data, text):
    expected = data[2].execute(f"select place from t where {text} order by place").fetchall()
    hits = small_table(data, store=COLUMNS).where(parse(text, list(COLUMNS)))
    assert hits.offsets().tolist() == [place for (place,) in expected]
