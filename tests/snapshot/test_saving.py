import errno
import os
import random
import shutil
import signal
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
import xxhash

from csvindex import CorruptIndexError, CsvIndexError, build_index, load_index
from tests.oracle import LAYOUTS, contents, expected_index

pytestmark = pytest.mark.kernels


@pytest.fixture
def stock(write):
    return write("bin,qty\n" + "".join(f"B{number % 7},{number}\n" for number in range(300)) + "B1,last")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_saved_index_answers_the_same_cold_and_warm(stock, layout):
    index = build_index(stock, "bin", layout=layout)
    saved, expected = index.save(), expected_index(stock, "bin")
    assert saved == stock.with_name("input.csv.bin.csvindex")
    assert load_index(saved).lookup("B1").tolist() == expected["B1"]
    loaded = load_index(saved)
    assert (loaded.stats(), loaded.dialect, loaded.columns) == (index.stats(), index.dialect, index.columns)
    for _ in range(10):
        assert contents(loaded) == expected


def test_a_lookup_in_a_fresh_process_loads_nothing_heavy(stock):
    saved = build_index(stock, "bin").save()
    script = (
        "import sys, csvindex; index = csvindex.load_index(sys.argv[1]);"
        "print(len(index.rows('B1')), len(index.prefix('B')), len(index),"
        " *{'numba', 'BTrees', 'cupy', 'fsspec', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, saved]).split() == [b"44", b"301", b"7"]


def test_every_flipped_byte_and_every_truncation_is_refused(stock):
    saved = build_index(stock, "bin").save()
    content, rng = saved.read_bytes(), random.Random(0)
    os.utime(stock, (1, 1))  # So that the saved hashes of the CSV are used too.
    for position in range(len(content)):
        flipped = bytearray(content)
        flipped[position] ^= 1 << rng.randrange(8)
        for damaged in (flipped, content[:position]):
            saved.write_bytes(damaged)
            with pytest.raises(CorruptIndexError):
                contents(load_index(saved))


def test_damage_in_a_large_index_is_found_when_its_part_is_first_used(fielding, tmp_path):
    index = build_index(fielding, "playerID")
    saved, rng = index.save(tmp_path / "players"), random.Random(1)
    content, keys, outcomes = saved.read_bytes(), list(index), set()
    for _ in range(60):
        flipped = bytearray(content)
        flipped[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
        saved.write_bytes(flipped)
        key = rng.choice(keys)
        try:
            assert load_index(saved).lookup(key).tolist() == index.lookup(key).tolist()
            outcomes.add("right")
        except CorruptIndexError:
            outcomes.add("refused")
        with pytest.raises(CorruptIndexError):
            loaded = load_index(saved)
            loaded.refresh(verify=True), loaded.lookup_many(keys)
    assert outcomes == {"right", "refused"}


def test_a_newer_format_and_a_foreign_file_are_named(stock):
    saved = build_index(stock, "bin").save()
    content = bytearray(saved.read_bytes())
    struct.pack_into("<Q", content, 8, 4)
    struct.pack_into("<Q", content, 56, xxhash.xxh3_64_intdigest(content[:56]))
    saved.write_bytes(content)
    with pytest.raises(CorruptIndexError, match="format version 4, newer"):
        load_index(saved)
    with pytest.raises(CorruptIndexError, match="not a saved index"):
        load_index(stock)
    with pytest.raises(FileNotFoundError):
        load_index(stock.with_name("nothing"))


def test_a_save_never_overwrites_the_csv_or_any_other_file(stock, write):
    index, content = build_index(stock, "bin"), stock.read_bytes()
    stock.with_name("link.csvindex").symlink_to(stock)
    for path in (stock, stock.with_name("link.csvindex"), write(content, "other.csv")):
        with pytest.raises(CsvIndexError, match="another path"):
            index.save(path)
        assert path.read_bytes() == content


def test_a_killed_save_leaves_the_old_index(stock):
    saved = build_index(stock, "bin").save()
    other = build_index(stock, "qty").save()
    script = (
        "import os, signal, sys, csvindex; os.fsync = lambda fd: os.kill(os.getpid(), signal.SIGKILL);"
        "csvindex.load_index(sys.argv[1]).save(sys.argv[2])"
    )
    assert subprocess.run([sys.executable, "-c", script, other, saved]).returncode == -signal.SIGKILL
    assert contents(load_index(saved)) == expected_index(stock, "bin")


def test_a_full_disk_leaves_the_old_index_and_no_draft(stock):
    saved = build_index(stock, "bin").save()
    full = OSError(errno.ENOSPC, "No space left on device")
    with mock.patch("os.fsync", side_effect=full), pytest.raises(CsvIndexError, match="Free some space"):
        build_index(stock, "qty").save(saved)
    assert len(load_index(saved)) == 7
    assert set(stock.parent.iterdir()) == {stock, saved}


def test_two_writers_leave_one_whole_index(stock):
    indexes, path = [build_index(stock, column) for column in ("bin", "qty")], stock.with_name("shared")
    with ThreadPoolExecutor(2) as pool:
        loaded = list(pool.map(lambda index: load_index(index.save(path)), indexes * 15))
    assert all(index in indexes for index in loaded)


def test_awkward_column_names_get_distinct_files_beside_the_csv(write):
    names = ["../up", "a/b", "a_b", "a+b", "a", "b", "é" * 300, "\x1b[2J"]
    path = write(",".join(names) + "\n" + ",".join("1" * len(names)) + "\n")
    saved = [build_index(path, column).save() for column in [*names, ("a", "b")]]
    assert len(set(saved)) == len(saved)
    assert all(
        file.parent == path.parent and file.name.isascii() and file.name.isprintable() for file in saved
    )


def test_an_index_moves_with_its_csv_or_alone(stock, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(stock.parent)
    index = build_index(stock.name, "bin")
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    monkeypatch.chdir(elsewhere)
    rows, moved = index.rows("B1"), shutil.move(index.save(), elsewhere)
    assert load_index(moved).rows("B1") == rows
    shutil.move(stock, elsewhere)
    assert load_index(moved).rows("B1") == rows
    os.rename(stock.name, "renamed.csv")
    with pytest.raises(FileNotFoundError, match="source="):
        load_index(moved)
    assert load_index(moved, source="renamed.csv").rows("B1") == rows
