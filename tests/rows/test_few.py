"""`rows` of a rare key, which keeps the file open between calls."""

import csv
import gc
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from csvindex import CsvIndexError, CsvIndexWarning, StaleIndexError, build_index
from csvindex.rows import few
from csvindex.source import local

pytestmark = pytest.mark.kernels


def settle():
    """A file that has just been written has no version yet, and is not kept open."""
    time.sleep(1.5 * local._FINE_TICK_NS / 1e9)


def held_index(path, **options):
    settle()
    index = build_index(path, "k", **options)
    assert index.rows("1") and index._holder.snapshot.few_rows._held
    return index


def num_open():
    gc.collect()
    return len(os.listdir("/dev/fd"))


@pytest.mark.parametrize("form", [{}, {"delimiter": "|"}, {"escapechar": "\\", "doublequote": False}])
def test_rows_equal_the_csv_modules_without_the_batch_reader(tmp_path, form):
    rng, path = random.Random(0), tmp_path / "a.csv"
    pieces = ["a", " ", ",", "|", '"', "\n", "\r\n", "é", "😀", "\\"]
    rows = [
        [str(key), *("".join(rng.choices(pieces, k=rng.randrange(7))) for _ in "ab")] for key in range(500)
    ]
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, **form).writerows([["k", "a", "b"], *rows])
    options = {
        "delimiter": form.get("delimiter", ","),
        "escape": form.get("escapechar"),
        "on_bad_row": "skip",
    }
    index = held_index(path, **options)
    with mock.patch("csvindex.index.api.row_dicts", side_effect=AssertionError):
        assert [list(index.rows(row[0])[0].values()) for row in rows] == rows


def test_unusual_rows_are_read_as_in_a_batch(write):
    content = b"k,v\n1,a\n2,a,extra\n3\n4,caf\xe9\n5," + b"x" * 3000 + b"\n" + b"9,z\n" * 50 + b"6,last"
    with pytest.warns(CsvIndexWarning):
        index = held_index(write(content))
        assert [index.rows(key) for key in "234567"] == [index.read(index.lookup(key)) for key in "234567"]


def rewritten(path):
    status = path.stat()
    path.write_text("k,v\n2,b\n1,c\n")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def replaced(path):
    path.with_name("new").write_text("k,v\n2,b\n1,c\n")
    path.with_name("new").replace(path)


def in_another_folder(path):
    path.parent.rename(path.parent.with_name("old"))
    path.parent.mkdir()
    path.write_text("k,v\n2,b\n1,c\n")


@pytest.mark.parametrize("change", [rewritten, replaced, in_another_folder, os.unlink])
def test_a_change_is_noticed_at_the_next_call(tmp_path, change):
    (tmp_path / "data").mkdir()
    (path := tmp_path / "data/a.csv").write_text("k,v\n1,a\n2,b\n")
    index = held_index(path)
    change(path)
    with pytest.raises(CsvIndexError if change is os.unlink else StaleIndexError):
        index.rows("1")


def test_a_last_row_that_grows_reads_as_it_was(write):
    index = held_index(path := write("k,v\n1,a\n2,b"))
    with open(path, "a") as file:
        file.write("c\n")
    settle()
    assert index.rows("2") == index.rows("2") == [{"k": "2", "v": "b"}]


def test_few_files_stay_open_whatever_threads_ask(write, monkeypatch):
    monkeypatch.setattr(few, "_MOST_HELD", 3)
    few._let_go_of_all_but()
    paths, before = [write(f"k,v\n1,{number}\n", f"{number}.csv") for number in range(12)], num_open()
    settle()
    indexes = [build_index(path, "k") for path in paths]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda number: indexes[number % 12].rows("1")[0]["v"], range(3000)))
    assert found == [str(number % 12) for number in range(3000)]
    for index in indexes:
        index.rows("1")
    assert num_open() == before + 3
    indexes.clear()
    del index
    assert num_open() == before


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_forked_child_may_close_what_it_inherits(write):
    index, other = held_index(write("k,v\n1,a\n")), write("k,v\n1,z\n", "other.csv")
    descriptor = index._holder.snapshot.few_rows._held.descriptor
    if not (child := os.fork()):
        try:
            os.dup2(os.open(other, os.O_RDONLY), descriptor)
            os._exit(index.rows("1") != [{"k": "1", "v": "a"}])
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
