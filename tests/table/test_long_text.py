"""Under a memory limit, stored text ends a table's pages early, and what cannot be held is refused."""

import pickle
import re
from unittest import mock

import numpy as np
import pytest

from csvindex import CsvIndexError, build_table, col, load_table
from csvindex.catalog.saved import RESTORERS
from csvindex.snapshot.refresh import refreshed
from csvindex.snapshot.saving import open_snapshot, save_snapshot
from csvindex.storage import budget
from tests.index.test_memory_limit import LIMIT, scarce_memory

HEADER, COLUMNS = "id,price,body,note\n", ["id", "price", "body", "note"]


def rows_of(numbers, scale=1):
    rng = np.random.default_rng(numbers[0])
    return "".join(
        f"{n},{n}.{'5' * scale},{'é' * rng.integers(200)}{n % 9},{' ' * (n % 50 == 0)}n{n % 3}\n"
        for n in numbers
    )


def append(path, text):
    with path.open("a", encoding="utf-8") as file:
        file.write(text)


def page_rows(snapshot):
    (shared,) = {tuple(page.rows for page in column.pages) for column in snapshot.structures}
    return shared


def answers(table):
    chosen = table.where((col("note") == "n1") & (col("body") > "é" * 90))
    return [chosen.values(name).tolist() for name in COLUMNS], table.where().sum("price")


@pytest.fixture
def little_held():
    with mock.patch.object(budget, "_held_bytes", return_value=30 << 20):
        yield


@pytest.mark.parametrize("threads", [1, 3])
def test_pages_end_early_and_together(write, threads):
    path = write(HEADER + rows_of(range(400)))
    with scarce_memory(sink_bytes=5000):
        table = build_table(path, store=COLUMNS, memory_limit=LIMIT, threads=threads)
        for more in (rows_of([400]), rows_of(range(401, 500), scale=2), rows_of([500]).rstrip()):
            append(path, more)
            table.refresh()
        copies = [table, load_table(table.save()), pickle.loads(pickle.dumps(table))]
    assert max(page_rows(table._holder.snapshot)) < 60
    assert [answers(copy) for copy in copies] == 3 * [answers(build_table(path, store=COLUMNS))]


@pytest.mark.parametrize(("first_limit", "expected"), [(LIMIT, (9,)), (None, (5, 4))])
def test_a_saved_page_grows_only_if_its_text_was_counted(write, first_limit, expected):
    path = write(HEADER + rows_of(range(5)))
    with scarce_memory(sink_bytes=5000):
        saved = build_table(path, store=COLUMNS, memory_limit=first_limit).save()
        for number in range(5, 9):
            append(path, rows_of([number]))
            snapshot = refreshed(open_snapshot(saved, "table", None, RESTORERS, None, 1 << 40), verify=False)
            save_snapshot(snapshot, "table", saved)
    assert page_rows(snapshot) == expected


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize(("letter", "count"), [("x", 8_000_000), ("é", 2_000_000)])
def test_a_row_that_cannot_be_held_names_a_limit_that_holds_it(write, little_held, letter, count, threads):
    path = write(f"id,body\n1,a\n2,{letter * count}\n3,b\n")
    with pytest.raises(CsvIndexError, match="row at byte 12 cannot be held") as refusal:
        build_table(path, store=["body"], memory_limit="130MiB", threads=threads)
    least = int(re.search(r"(\d+)MiB or more", str(refusal.value))[1]) << 20
    with pytest.raises(CsvIndexError, match="cannot be held"):
        build_table(path, store=["body"], memory_limit=least * 9 // 10, threads=threads)
    for limit in (least, least * 3 // 2):
        table = build_table(path, store=["body"], memory_limit=limit, threads=threads)
        assert table.where().values("body").tolist() == ["a", letter * count, "b"]
        assert table._holder.snapshot.threads == threads


def test_too_many_pages_are_refused(write, little_held):
    path = write(HEADER + rows_of(range(5)))
    with mock.patch.object(budget, "_BYTES_PER_PAGE", 50 << 20):
        with pytest.raises(CsvIndexError, match="pages cannot be held") as refusal:
            build_table(path, store=["id"], memory_limit="130MiB")
        least = re.search(r"(\d+MiB) or more", str(refusal.value))[1]
        assert build_table(path, store=["id"], memory_limit=least).where().count() == 5


def test_rows_between_stray_quotes_are_not_refused_as_one_long_row(write, little_held):
    titles = ["plain"] * 10_000 + ['"up', *["x" * 1000] * 6000, 'do"wn', "last"]
    path = write("id\ttitle\n" + "".join(f"{number}\t{title}\n" for number, title in enumerate(titles)))
    table = build_table(path, store=["title"], memory_limit="130MiB")
    assert table.where().values("title").tolist() == titles
