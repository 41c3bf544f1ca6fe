"""Any division of the same rows into files gives the answers of one file and of DuckDB, whatever is saved."""

import csv
import datetime
import gzip
import io
import os
import random
from decimal import Decimal

import duckdb
import pyarrow as pa
import pytest

from csvindex import CsvFormatError, build_dataset, build_index, build_table, col, open_csv
from tests.oracle import small_chunks

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*(ordered as text|row of totals|and not null)"),
]

SEEDS = range(int(os.environ.get("CSVINDEX_FUZZ_SEEDS", "12")))
WORDS = ["ash", "Ash", "birch", "cedar", "élan", "", "NA"]
PATTERNS = ["%a%", "_sh", "É%n", "%r", "a%"]
KEY_TYPES = {"n": "int", "amount": "float", "day": "date", "at": "timestamp", "code": "int"}
SUMS = ["n", "amount", "month", "extra", "n * amount", "month + n"]


def random_rows(rng):
    """True values. One cell shows the decimal mark, one the order of days, and one may make `code` text."""

    def or_null(value):
        return None if rng.random() < 0.15 else value

    start = datetime.datetime(2024, 1, 1)
    rows = [
        {
            "id": number,
            "word": rng.choice(WORDS),
            "n": or_null(rng.randrange(-5, 20)),
            "amount": or_null(Decimal(rng.choice([7, 1000, 2000, 12_000, 25]))),
            "day": or_null(datetime.date(2024, rng.randint(1, 3), rng.randint(1, 12))),
            "at": or_null(start + datetime.timedelta(hours=rng.choice([0, 24, 24, 48, 33]))),
            "code": str(rng.randrange(5, 9)),
            "extra": or_null(rng.randrange(4)) if rng.random() < 0.3 else None,
            "month": rng.choice([1, 2, 10]),
        }
        for number in range(rng.randrange(8, 70))
    ]
    rng.choice(rows)["amount"] = Decimal("1250.50")
    rng.choice(rows)["day"] = datetime.date(2024, 1, 31)
    rng.choice(rows)["at"] = start + datetime.timedelta(hours=9)
    rng.choice(rows)["code"] = "007"
    rng.choice(rows)["extra"] = 2
    return rows


def spelled(rng, rows):
    marks = rng.choice([str.maketrans("", ""), str.maketrans(",.", ".,")])
    day_format = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y"])
    spellers = {
        "amount": lambda amount: f"{amount:,}".translate(marks),
        "day": lambda day: day.strftime(day_format),
        "month": "{:02}".format,
    }
    return [
        {name: "" if value is None else spellers.get(name, str)(value) for name, value in row.items()}
        for row in rows
    ]


def write_cells(path, cells, names, delimiter=",", ending="\n"):
    text = io.StringIO()
    writer = csv.DictWriter(text, names, extrasaction="ignore", delimiter=delimiter, lineterminator="\n")
    writer.writeheader()
    writer.writerows(cells)
    content = (text.getvalue()[:-1] + ending).encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def divided(rng, cells, folder):
    """Write the rows as parts. Returns each part's path, names and rows, in the order of the paths."""
    is_partitioned, groups = rng.random() < 0.6, {}
    for row in cells:
        below = f"month={row['month']}/" if is_partitioned else ""
        groups.setdefault(f"{below}{rng.randrange(3)}", []).append(row)
    parts = []
    for stem, own in sorted(groups.items()):
        absent = {"month"} if is_partitioned else set()
        absent |= set() if any(row["extra"] for row in own) else {"extra"}
        names = rng.sample([name for name in cells[0] if name not in absent], len(cells[0]) - len(absent))
        path = folder / f"{stem}.csv{rng.choice(['', '', '.gz'])}"
        parts.append((write_cells(path, own, names, rng.choice(",\t|"), rng.choice(["\n", ""])), names, own))
    return parts


def save_something(rng, path, names):
    """A part alone may leave a spelling in doubt, and nothing is saved then."""
    for column in rng.sample(names, rng.randrange(4)):
        try:
            if (way := rng.randrange(4)) < 2:
                shape = {"match": rng.choice(["trimmed", "exact", "caseless"])} if way else {}
                build_index(path, column, layout=rng.choice(["scary+", "linked-array"]), **shape).save()
            elif way == 2:
                build_index(path, column, key_type=KEY_TYPES.get(column)).save()
            else:
                types = {column: KEY_TYPES[column]} if column in KEY_TYPES and rng.random() < 0.3 else {}
                build_table(
                    path, index=rng.sample(names, 1), store=[column, *rng.sample(names, 2)], types=types
                ).save()
        except CsvFormatError:
            pass


def random_condition(rng, depth=2):
    if depth and rng.random() < 0.6:
        left, right = (random_condition(rng, depth - 1) for _ in range(2))
        return f"{rng.choice(['', '', 'not '])}({left} {rng.choice(['and', 'and', 'or'])} {right})"
    order = rng.choice(["=", "<>", "<", "<=", ">", ">="])
    return rng.choice(
        [
            f"word {order} '{rng.choice(WORDS)}'",
            f"word {rng.choice(['', 'not '])}in ('ash', 'cedar', 'NA')",
            f"word {rng.choice(['like', 'not like', 'ilike'])} '{rng.choice(PATTERNS)}'",
            f"n {order} {rng.randrange(-2, 12)}",
            "n in (1, 2, 3, 5, 8, 13)",
            f"amount {order} {rng.choice([2, 7, 1000, 1250.5, 2000])}",
            f"day {order} date '2024-0{rng.randint(1, 3)}-02'",
            f"day {order} '2024-02-01'",
            f"\"at\" {order} timestamp '2024-01-02 09:00:00'",
            f"code = '{rng.choice(['7', '007'])}'",
            f"month {order} {rng.choice([1, 2, 10])}",
            f"extra {order} 2",
            f"{rng.choice([*SUMS[:4], 'day', 'word', 'code'])} is {rng.choice(['', 'not '])}null",
            f"n {order} extra",
            f"n + month {order} 11",
        ]
    )


def answers(hits, total, counted):
    values, counts = hits.counts(counted)
    return {
        "first": [int(row["id"]) for row in hits.limit(3).rows()],
        "count": hits.count(),
        "sum": hits.sum(total),
        "ends": (hits.min("day"), hits.max("amount")),
        "counts": list(zip(values.tolist(), counts.tolist(), strict=True)),
        "values": hits.values("amount").tolist(),
        "ids": [int(row["id"]) for row in hits.rows()],
        "first sum": hits.limit(4).sum("id"),
    }


def duckdb_answers(db, condition, total, counted):
    def ask(select, rest=""):
        return db.sql(f"select {select} from t where {condition} {rest}").fetchall()

    ids = [number for (number,) in ask("id", "order by position")]
    return {
        "first": ids[:3],
        "count": len(ids),
        "sum": ask(f"sum({total})")[0][0],
        "ends": ask("min(day), max(amount)")[0],
        "counts": ask(f"{counted}, count(*)", "group by 1 order by 1 nulls first"),
        "values": [amount for (amount,) in ask("amount", "order by position")],
        "ids": ids,
        "first sum": sum(ids[:4]) if ids else None,
    }


def check(seed, tmp_path, client, num_questions):
    rng = random.Random(seed)
    rows = random_rows(rng)
    parts = divided(rng, spelled(rng, rows), folder := tmp_path / "parts")
    cells = [row for _, _, own in parts for row in own]
    whole = write_cells(tmp_path / "whole.csv", cells, list(cells[0]))
    db = duckdb.connect()
    db.register(
        "t", pa.Table.from_pylist([rows[int(row["id"])] | {"position": at} for at, row in enumerate(cells)])
    )
    for path, names, _ in [*parts, (whole, list(cells[0]), cells)]:
        save_something(rng, path, names)
    key = rng.choice(["word", "n", "amount", "day", "id"])
    dataset = build_dataset(folder, key, key_type=rng.choice([None, KEY_TYPES.get(key)]), client=client)
    for _ in range(num_questions):
        condition, total, counted = (
            random_condition(rng),
            rng.choice(SUMS),
            rng.choice(["word", "n", "day", "amount"]),
        )
        expected = duckdb_answers(db, condition, total, counted)
        summed = eval(total, {name: col(name) for name in cells[0]})
        ways = [open_csv(whole), open_csv(folder, client=client, threads=rng.choice([1, 3])), dataset]
        found = [answers(way.where(condition), summed, counted) for way in ways]
        assert found == [expected] * 3, condition
        if "month" not in condition and "extra" not in condition:
            assert repr(found[0]) == repr(found[1]), condition


@pytest.mark.parametrize("seed", SEEDS)
def test_on_threads(seed, tmp_path):
    with small_chunks(256):
        check(seed, tmp_path, None, 8)


@pytest.mark.parametrize("seed", range(100, 103))
def test_on_a_cluster(seed, tmp_path, client):
    check(seed, tmp_path, client, 2)
