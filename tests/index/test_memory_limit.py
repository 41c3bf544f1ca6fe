"""The same answers whatever the memory limit, the threads and the order of the keys."""

import contextlib
import errno
import gc
import itertools
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tracemalloc
import warnings
import weakref
from decimal import Decimal
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from csvindex import (
    CsvIndexError,
    CsvIndexWarning,
    build_dataset,
    build_index,
    build_table,
    col,
    load_index,
    load_table,
)
from csvindex.btree import directory
from csvindex.cli import main
from csvindex.index import merge, runs
from csvindex.scan import chunks
from csvindex.storage import budget
from csvindex.storage.mappings import frugal_mapping
from tests.oracle import LAYOUTS, contents, expected_index, seeds, small_chunks

LIMIT = "1TiB"
ORDERS = {
    "sorted": lambda rng, count: np.arange(count) // rng.choice([1, 3]),
    "reversed": lambda rng, count: np.arange(count)[::-1] // rng.choice([1, 3]),
    "nearly sorted": lambda rng, count: (
        np.arange(count) + rng.integers(-9, 9, count) * (rng.random(count) < 0.2)
    ),
    "random": lambda rng, count: rng.integers(-(10**12), 10**12, count),
    "random with repeats": lambda rng, count: rng.integers(0, count // 4, count),
    "unique, then repeating": lambda rng, count: np.append(
        rng.permutation(count // 2), rng.integers(0, 5, count // 2)
    ),
    "repeating, then unique": lambda rng, count: np.append(
        rng.integers(0, 5, count // 2), rng.permutation(count // 2)
    ),
}


@contextlib.contextmanager
def scarce_memory(room=0, sink_bytes=2000, merge_bytes=1 << 20):
    """Any limit is then so tight that a tiny file spills."""

    def share_out(self, limit, num_structures):
        self.sink_bytes, self.merge_bytes, self._room = sink_bytes, merge_bytes, room
        self.page_text_bytes = sink_bytes

    with (
        small_chunks(1024),
        mock.patch.object(budget.Budget, "_share_out", share_out),
    ):
        yield


def lines_of(numbers):
    return "".join(f"{number},{number % 7},{number}.25\n" for number in numbers.tolist())


@pytest.fixture
def spill_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "spill").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


@pytest.mark.parametrize("order", ORDERS)
def test_the_same_answers(write, order):
    for seed in seeds(8):
        rng = np.random.default_rng(seed)
        numbers = ORDERS[order](rng, int(rng.choice([300, 1500])))
        cut = len(numbers) * 3 // 4
        path = write("id,group,price\n" + lines_of(numbers[:cut]))
        key_type, key_of = [("text", str), ("int", int), ("float", float)][seed % 3]
        options = {
            "layout": LAYOUTS[-1 - seed % 4 * (seed > 4)],
            "threads": 1 + seed % 4,
            "key_type": key_type,
        }
        sizes = rng.choice([0, 3000, 1 << 30]), rng.choice([500, 1 << 20]), rng.choice([1, 60_000, 1 << 30])
        with scarce_memory(*map(int, sizes)):
            index = build_index(path, "id", memory_limit=LIMIT if seed else None, **options)
            assert contents(index) == expected_index(path, "id", key_of)
            with path.open("a") as file:
                file.write(lines_of(numbers[cut:]))
            index.refresh()
            copies = [index, load_index(index.save()), pickle.loads(pickle.dumps(index))]
        expected = expected_index(path, "id", key_of)
        low, high = sorted(map(key_of, rng.choice(numbers, 2).tolist()))
        within = sorted(
            offset for key, offsets in expected.items() if low <= key <= high for offset in offsets
        )
        for copy in copies:
            assert list(copy) == sorted(expected)
            assert len(copy) == len(expected)
            assert copy.lookup_many(list(expected))[0].tolist() == list(itertools.chain(*expected.values()))
            assert copy.range(low, high).tolist() == within


def test_hashing_gives_way_to_sorting_and_comes_back(write):
    rng = np.random.default_rng(0)
    path = write("id,group,price\n" + lines_of(ORDERS["unique, then repeating"](rng, 4000)))
    kinds = []
    with small_chunks(1024), contextlib.ExitStack() as stack:
        for kind in (runs.HashedRows, runs.PairedRows):

            def entries(self, original=kind.entries):
                kinds.append(type(self))
                return original(self)

            stack.enter_context(mock.patch.object(kind, "entries", entries))
        build_index(path, "id", threads=1)
    assert kinds[0] is kinds[-1] is runs.HashedRows
    assert set(kinds[1:-1]) == {runs.PairedRows}


def test_a_table_and_a_dataset(write, tmp_path, spill_folder):
    numbers = np.random.default_rng(0).permutation(3000)
    paths = [write("id,group,price\n" + lines_of(part), f"{part[0]}.csv") for part in np.split(numbers, 2)]
    with scarce_memory(), mock.patch("csvindex.snapshot.paging.PAGE_ROWS", 128):
        table = build_table(paths[0], index=["id", "group"], store=["price"], memory_limit=LIMIT)
        dataset = build_dataset(paths, "id", index_dir=tmp_path / "saved", memory_limit=LIMIT)
        with paths[0].open("a") as file:
            file.write("-4,3,0.125\n")
        assert table.refresh() == dataset.refresh() == 1
        tables = [table, load_table(table.save())]
    expected = sum(number + Decimal("0.25") for number in numbers[:1500].tolist() if number % 7 == 3)
    assert [each.where(col("group") == "3").sum("price") for each in tables] == 2 * [
        expected + Decimal("0.125")
    ]
    assert [dataset.count(str(number)) for number in (-4, *numbers[::50], 3000)] == [1] * 61 + [0]
    assert not list(spill_folder.iterdir())


def test_a_full_sink_of_only_bad_rows(write):
    path = write("id,group\n1,2\n3")
    with scarce_memory(sink_bytes=1):  # As with hundreds of indexes in one table.
        index = build_index(path, "group", memory_limit=LIMIT, on_bad_row="skip")
    assert contents(index) == {"2": [9]}


@pytest.mark.parametrize("form", ["{:x<1000}", "{:x>1000}"], ids=["large pages", "a long prefix"])
def test_long_keys_are_read_a_few_bytes_at_a_time(write, form):
    keys = sorted(map(form.format, range(3000)))
    index = build_index(write("id\n" + "\n".join(keys) + "\n"), "id")
    (segment,) = index._holder.snapshot.structures[0].postings.segments
    with mock.patch.object(directory, "_BYTES_PER_BATCH", 300_000):
        assert max(pages[-1] - pages[0] for pages in segment.directory.batches_of_pages()) < 300_000
        assert max(len(batch.data) for batch, _ in segment.entries()) < 600_000
        assert list(index) == keys
        assert len(index.range(keys[100], keys[2900])) == 2801


def test_the_keys_of_parts_that_stay_apart_are_counted_as_streams(write):
    numbers = np.random.default_rng(0).integers(0, 400, 600)
    with scarce_memory(merge_bytes=1):
        index = build_index(write("id,group,price\n" + lines_of(numbers)), "id", memory_limit=LIMIT)
    assert len(index._holder.snapshot.structures[0].postings.segments) > 2
    with mock.patch.object(directory.Directory, "find", side_effect=AssertionError):
        assert len(index) == len(set(numbers.tolist()))


def test_the_plan_of_a_merge_grows_only_as_fast_as_its_runs(write):
    path, peaks = write("id,group,price\n" + lines_of(np.arange(40_000))), {}

    def ranges(runs, scale, original=merge._ranges):
        original(runs, scale)  # Its kernels are loaded first.
        tracemalloc.start()
        try:
            found = original(runs, scale)
            peaks[len(runs)] = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        return found

    with (
        scarce_memory(merge_bytes=1 << 30),
        mock.patch.object(merge, "_ranges", ranges),
        mock.patch.object(chunks, "EVEN_CHUNKS", 1),
    ):
        index = build_index(path, "id", key_type="int", memory_limit=LIMIT, threads=2)
    ((num_runs, peak),) = peaks.items()
    assert num_runs > 500
    assert peak < num_runs * merge._PLAN_BYTES_PER_RUN
    assert contents(index) == expected_index(path, "id", int)


def test_a_table_lets_go_of_its_runs(write):
    path = write("id,group,price\n" + lines_of(np.arange(1000)))
    spills = {}

    def spill(self, *, is_lasting, original=budget.Budget.spill):
        return spills.setdefault(is_lasting, original(self, is_lasting=is_lasting))

    with scarce_memory(), mock.patch.object(budget.Budget, "spill", spill):
        table = build_table(path, store=["price"], memory_limit=LIMIT)
    mapping = weakref.ref(frugal_mapping(spills.pop(False)._mapped))
    gc.collect()
    assert mapping() is None
    assert table.where(col("price") > 0).count() == 1000


@pytest.mark.parametrize("is_stale", [False, True])
def test_format_1_is_converted_within_the_limit(tmp_path, is_stale):
    folder = shutil.copytree(Path(__file__).parents[1] / "golden" / "1", tmp_path / "old")
    path, limits = folder / "stock.csv", []
    if is_stale:
        path.write_bytes(path.read_bytes().replace(b"B1", b"B2", 1))

    def output(given, size):
        limits.append(given.limit)
        return budget.Output(given, size)

    with scarce_memory(), mock.patch.object(runs, "Output", output):
        saved = ["--index", str(folder / "scary+.csvindex"), "--memory-limit", LIMIT]
        assert main(["get", str(path), "bin", "B1", *saved]) == 0
    assert set(limits) == {budget.checked_memory_limit(LIMIT)}
    assert contents(load_index(folder / "scary+.csvindex")) == expected_index(path, "bin")


@pytest.mark.parametrize(
    ("text", "size"), [("512MiB", 512 << 20), ("2 gb", 2 * 10**9), ("1.5GiB", 3 << 29), (2**30, 2**30)]
)
def test_sizes(text, size):
    assert budget.checked_memory_limit(text) == size


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("1MiB", "128MiB or more"),
        (0, "128MiB or more"),
        ("much", "not a size"),
        (True, "not a size"),
        (1e9, "not a size"),
    ],
)
def test_a_limit_that_cannot_work_is_refused(fielding, limit, message):
    with pytest.raises(CsvIndexError, match=message):
        build_index(fielding, "teamID", memory_limit=limit)


def test_a_process_that_is_already_past_the_limit_is_told(fielding):
    with mock.patch.object(budget, "_held_bytes", return_value=1 << 30):
        with pytest.warns(CsvIndexWarning, match="already holds 1,024 MiB"):
            index = build_index(fielding, "playerID", memory_limit="128MiB")
        with warnings.catch_warnings(action="error"):
            assert index == build_index(fielding, "playerID", memory_limit="2GiB")


@pytest.mark.parametrize(("held", "keeps"), [(40 << 20, True), (80 << 20, False)])
def test_finished_work_stays_in_memory_only_while_the_limit_has_room(held, keeps):
    with mock.patch.object(budget, "_held_bytes", return_value=held):
        assert budget.Budget(1, 128 << 20).take(1 << 20) == keeps


@pytest.mark.parametrize("good_writes", [0, 5, 60])
def test_a_full_disk_leaves_the_saved_index_whole(write, spill_folder, capsys, good_writes):
    path = write("id,group,price\n" + lines_of(np.random.default_rng(0).permutation(3000)))
    before = build_index(path, "id").save().read_bytes()
    real_write, calls = os.pwrite, iter(range(good_writes))

    def failing_write(*arguments):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real_write(*arguments)

    with scarce_memory(), mock.patch("os.pwrite", failing_write):
        assert main(["build", str(path), "id", "--memory-limit", LIMIT]) == 2
    message = capsys.readouterr().err
    assert f"{spill_folder}: No space left" in message
    assert "TMPDIR" in message and "--memory-limit" in message
    assert next(path.parent.glob("*.csvindex")).read_bytes() == before


def _add_rows(index, path):
    with path.open("a") as file:
        file.write(lines_of(np.random.default_rng(1).permutation(300)))
    index.refresh()


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
@pytest.mark.parametrize("good_writes", [0, 3])
@pytest.mark.parametrize("job", ["index", "table", "refresh", "save", "bad row"])
def test_failed_work_frees_its_temporary_files_while_its_error_is_held(write, spill_folder, job, good_writes):
    def open_spills():
        files = [os.path.realpath(path) for path in Path("/proc/self/fd").iterdir()]
        return {file for file in files if file.startswith(str(spill_folder))}

    content = "id,group,price\n" + lines_of(np.random.default_rng(0).permutation(6000))
    path, real_write, calls = write(content), os.pwrite, iter(range(good_writes))

    def failing_write(*arguments):
        if job != "bad row" and next(calls, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real_write(*arguments)

    options = {"memory_limit": LIMIT, "threads": 3}
    with scarce_memory():
        index = build_index(path, "id", **options)
        _add_rows(index, path)
        gc.collect()
        before = open_spills()
        work = {
            "index": lambda: build_index(path, "id", **options),
            "table": lambda: build_table(path, index=["id"], store=["price"], **options),
            "refresh": lambda: _add_rows(index, path),
            "save": index.save,
            "bad row": lambda: build_index(write(content + '1,"open', "bad.csv"), "id", **options),
        }[job]
        with mock.patch("os.pwrite", failing_write), pytest.raises(CsvIndexError) as held:
            work()
    assert ("never closed" if job == "bad row" else "No space left") in str(held.value)
    assert open_spills() <= before


def test_a_kill_leaves_no_temporary_file(write, spill_folder):
    path = write("id,group,price\n" + lines_of(np.arange(3000)))
    script = """
import os, signal, sys, csvindex
from csvindex.storage import budget, spill
budget.Budget.take = lambda *_: False
def mapped(*_):
    print(*(os.path.realpath(f"/proc/self/fd/{n}") for n in os.listdir("/proc/self/fd")), flush=True)
    os.kill(os.getpid(), signal.SIGKILL)
spill.Spill.mapped = mapped
csvindex.build_index(sys.argv[1], "id", memory_limit="1TiB")
"""
    result = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=False)
    assert result.returncode == -signal.SIGKILL
    assert str(spill_folder) in result.stdout
    assert not list(spill_folder.iterdir())


def test_running_out_of_memory_names_the_flag(fielding, capsys):
    with mock.patch.object(runs, "sort_keys", side_effect=MemoryError):
        assert main(["info", str(fielding), "teamID"]) == 2
    assert "--memory-limit" in capsys.readouterr().err


def test_a_table_that_is_refreshed_at_its_limit_holds_few_files(write):
    path, before = write("id,group,price\n"), len(os.listdir("/dev/fd"))
    with scarce_memory(), mock.patch("csvindex.snapshot.paging.PAGE_ROWS", 64):
        table = build_table(path, store=["id"], memory_limit=LIMIT)
        for numbers in np.arange(64 * 63).reshape(63, 64):
            with path.open("a") as file:
                file.write(lines_of(numbers))
            table.refresh()
    assert table.where().values("id").tolist() == list(range(64 * 63))
    assert len(os.listdir("/dev/fd")) < before + 40


def test_keys_that_arrive_in_order_are_copied_and_not_sorted_again(write):
    path = write("id\n" + "".join(f"{number}\n" for number in range(5000)))
    with small_chunks(1024), mock.patch.object(merge, "sorted_pages", side_effect=AssertionError("sorted")):
        index = build_index(path, "id", key_type="int", threads=2)
    assert list(index) == list(range(5000))
