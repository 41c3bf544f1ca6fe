import datetime
import gc
import gzip
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import pytest

from csvindex import (
    ColumnNotFoundError,
    CorruptIndexError,
    CsvFormatError,
    CsvIndexError,
    CsvIndexWarning,
    StaleIndexError,
    build_dataset,
    build_index,
    load_dataset,
)
from csvindex.catalog import member, opener
from csvindex.catalog.crew import Crew
from csvindex.dataset import api
from csvindex.dataset.api import stream_keys_by_file
from tests.dataset.files import KEYS, assert_right, saved_indexes, write_day

pytestmark = pytest.mark.kernels


def append(path, content):
    with open(path, "ab") as file:
        file.write(content)


@pytest.mark.parametrize("form", ["list", "glob", "folder", "deep glob", "relative", "mixed"])
def test_every_form_of_paths(folder, days, form, monkeypatch):
    monkeypatch.chdir(folder)
    build_index(days[1], "key").save()
    paths = {
        "list": iter(days[::-1]),
        "glob": folder / "*",
        "folder": folder,
        "deep glob": f"{folder.parent}/**/0*",
        "relative": "../days/00?.csv*",
        "mixed": [days[0], "*.csv", str(folder)],
    }[form]
    dataset = build_dataset(paths, "key")
    monkeypatch.chdir("/")
    assert dataset.refresh() == 0
    assert dataset.paths == list(map(str, days))
    assert dataset.columns == ["id", "key"]
    assert repr(dataset) == "<Dataset of 'key' in 8 files: 480 rows>"
    for same in (dataset, load_dataset(dataset.index_dir), pickle.loads(pickle.dumps(dataset))):
        assert_right(same, days)


def test_a_folder_gives_its_csv_files_only(tmp_path):
    folder = tmp_path / "odd[name]"
    (folder / "inner.csv").mkdir(parents=True)
    for name in ("a[1].CSV", "b.tsv", "README.md", ".hidden.csv", "notes.txt"):
        (folder / name).write_text("key\nx\n")
    assert [Path(path).name for path in build_dataset(folder, "key").paths] == ["a[1].CSV", "b.tsv"]
    assert build_dataset(folder / "a[1].CSV", "key").count("x") == 1
    assert build_dataset(folder / "*.txt", "key").count("x") == 1
    (folder / "c.csv.lz4").write_bytes(b"\x04\x22\x4d\x18" + bytes(20))
    with pytest.raises(CsvFormatError, match=r"c\.csv\.lz4 is compressed with lz4"):
        build_dataset(folder, "key")


def test_typed_and_composite_keys(write, tmp_path):
    first = write("n,day\n007,31/01/2024\nNA,01/02/2024\n", "a.csv")
    second = write("day,n\n2024-01-31,7\n2024-02-01,-3\n", "b.csv")
    write("n,day\n", "no_rows.csv")
    dataset = load_dataset(build_dataset(tmp_path, ("n", "day"), key_type=("int", "date")).index_dir)
    assert list(dataset.lookup((7, datetime.date(2024, 1, 31)))) == [str(first), str(second)]
    assert dataset.rows((None, "2024-02-01")) == [{"n": "NA", "day": "01/02/2024"}]
    assert dataset.count((7.5, "2024-01-31")) == 0
    with pytest.raises(TypeError, match="tuples of 2"):
        dataset.lookup(7)


def test_refresh_touches_only_what_changed(folder, days):
    dataset = build_dataset(folder, "key")
    before = saved_indexes(dataset.index_dir)
    append(days[0], gzip.compress(b"new,only-5\n"))
    append(days[1], b"absent;new\n")
    days[2].write_bytes(days[2].read_bytes().replace(b"only-2", b"only-5"))
    days.pop(3).unlink()
    os.utime(days[3], (0, 0))
    days.append(write_day(folder, 8))
    assert dataset.refresh() == 1 + 1 + 60 + 60
    assert_right(dataset, days)
    after = saved_indexes(dataset.index_dir)
    assert {day for day in before | after if before.get(day) != after.get(day)} == {
        "000",
        "001",
        "002",
        "003",
        "008",
    }
    assert "003" not in after
    assert dataset.refresh(verify=True) == 0
    assert_right(load_dataset(dataset.index_dir), days)
    assert saved_indexes(dataset.index_dir) == after


def test_rows_notices_a_change_in_a_file_that_is_skipped(folder, days):
    dataset = build_dataset(folder, "key")
    os.utime(days[4])
    assert len(dataset.rows("only-5")) == 1
    append(days[4], b"new,only-5\n")
    with pytest.warns(CsvIndexWarning, match=r"004\.csv has grown"):
        assert len(dataset.rows("only-5")) == 1
    days[2].write_bytes(days[2].read_bytes().replace(b"only-2", b"only-5"))
    with pytest.raises(StaleIndexError, match=r"002\.csv has changed.*refresh"):
        dataset.rows("only-5")
    assert load_dataset(dataset.index_dir).count("only-5") == 3
    with pytest.raises(StaleIndexError, match="indexed anew"):
        pickle.loads(pickle.dumps(dataset)).lookup("all")
    days[0].unlink()
    with pytest.raises(StaleIndexError, match=r"000\.csv\.gz is gone"):
        dataset.rows("only-5")
    dataset.refresh()
    assert_right(dataset, days[1:])


def test_a_named_file_is_never_dropped_in_silence(days, tmp_path):
    dataset = build_dataset(days, "key", index_dir=tmp_path / "index")
    days[0].unlink()
    with pytest.warns(CsvIndexWarning, match=r"000\.csv\.gz"):
        dataset.refresh()
    assert_right(dataset, days[1:])
    with pytest.raises(FileNotFoundError, match=r"000\.csv\.gz"):
        build_dataset(days, "key", index_dir=tmp_path / "index")


def test_bad_files_are_named_and_the_rest_is_kept(folder, days, tmp_path):
    days[2].write_text("id,other\n1,2\n")
    days[3].write_bytes(days[3].read_bytes()[:-20])
    with pytest.raises(ColumnNotFoundError, match=r"(?s)2 of 8 files.*002\.csv.*003\.csv\.gz is truncated"):
        build_dataset(folder, "key", index_dir=tmp_path / "index")
    kept = saved_indexes(tmp_path / "index")
    assert len(kept) == 6
    with pytest.raises(ColumnNotFoundError, match=r"002\.csv"):
        load_dataset(tmp_path / "index")
    write_day(folder, 2), write_day(folder, 3)
    dataset = build_dataset(folder, "key", index_dir=tmp_path / "index")
    assert kept.items() < saved_indexes(tmp_path / "index").items()

    (folder / "bad.csv").write_bytes(b" \n")
    for attempt in (dataset.refresh, lambda: dataset.count("all"), lambda: stream_keys_by_file(dataset, [])):
        with pytest.raises(CsvFormatError, match=r"bad\.csv is empty"):
            attempt()
    (folder / "bad.csv").unlink()
    dataset.refresh()
    assert_right(dataset, days)


@pytest.mark.parametrize("resume", ["build", "load"])
def test_an_interrupted_build_resumes(folder, days, tmp_path, monkeypatch, resume):
    index_dir, built, started = tmp_path / "index", member.built, []

    def interrupt_the_fifth(location, *arguments, **options):
        started.append(location.path)
        if len(started) == 5:
            raise KeyboardInterrupt
        return built(location, *arguments, **options)

    monkeypatch.setattr(member, "built", interrupt_the_fifth)
    with pytest.raises(KeyboardInterrupt):
        build_dataset(folder, "key", index_dir=index_dir, threads=1)
    dataset = (
        build_dataset(folder, "key", index_dir=index_dir) if resume == "build" else load_dataset(index_dir)
    )
    assert sorted(started[5:]) == list(map(str, days[4:]))
    assert_right(dataset, days)


def test_damaged_saved_files_are_reported_or_rebuilt(folder, days):
    index_dir = Path(build_dataset(folder, "key").index_dir)
    dataset = load_dataset(index_dir)
    first, second, *_ = sorted(index_dir.iterdir())
    first.write_bytes(first.read_bytes()[:-1])
    second.unlink()
    with pytest.raises(CorruptIndexError, match=first.name):
        dataset.count("only-0")
    with pytest.raises(StaleIndexError, match="refresh"):
        dataset.count("only-1")
    assert dataset.refresh() == 120
    assert_right(dataset, days)
    manifest = index_dir / "manifest.csvindex"
    content = bytearray(manifest.read_bytes())
    content[70] ^= 1  # In the first filter.
    manifest.write_bytes(content)
    with pytest.raises(CorruptIndexError, match="manifest"):
        load_dataset(index_dir)
    before = saved_indexes(index_dir)
    assert_right(build_dataset(folder, "key"), days)
    assert saved_indexes(index_dir) == before


def saved_dataset(paths, column, index_dir=None, **options):
    return api.saved_dataset(paths, column, index_dir, Crew(), **options)


def test_only_the_same_request_reuses_a_dataset(folder, days):
    assert saved_dataset(folder, "key") is None
    assert not (folder / ".csvindex").exists()
    index_dir = build_dataset(folder, "key").index_dir
    assert_right(saved_dataset(folder, "key", match="trimmed", delimiter=None), days)
    assert saved_dataset(folder, "key", match="caseless") is None
    assert saved_dataset(folder, "key", comment="#") is None
    assert saved_dataset(folder, "id", index_dir=index_dir) is None
    assert saved_dataset(days[:2], "key", index_dir=index_dir) is None
    assert build_dataset(folder, "key", match="caseless").count("ALL") == 8
    assert build_dataset(folder, "key").count("ALL") == 0


def test_files_and_indexes_move_together_or_apart(folder, days, tmp_path):
    index_dir = Path(build_dataset(folder, "key").index_dir)
    assert_right(load_dataset(shutil.copytree(index_dir, tmp_path / "alone")), days)
    before = saved_indexes(index_dir)
    moved = folder.rename(tmp_path / "moved")
    dataset = load_dataset(moved / index_dir.relative_to(folder))
    assert_right(dataset, [moved / day.name for day in days])
    assert saved_indexes(dataset.index_dir) == before
    assert saved_dataset(moved, "key").index_dir == dataset.index_dir


def test_datasets_share_the_limit_on_open_files(folder, days, monkeypatch):
    monkeypatch.setattr("csvindex.storage.container.MAX_COPIED_BYTES", 0)
    monkeypatch.setattr("resource.getrlimit", lambda _: (40, 40))
    datasets = [build_dataset(folder, "key") for _ in range(5)]
    before = len(os.listdir("/dev/fd"))
    assert [len(dataset.lookup("all")) for dataset in datasets] == [8] * 5
    assert len(os.listdir("/dev/fd")) <= before + 10


def test_a_lookup_skips_files_and_keeps_few_open(folder, monkeypatch):
    monkeypatch.setattr("csvindex.storage.container.MAX_COPIED_BYTES", 0)
    monkeypatch.setattr(opener, "_MAX_MAPPED", 5)
    days = [write_day(folder, day, 4) for day in range(40)]
    index_dir = build_dataset(folder, "key").index_dir
    monkeypatch.setattr(member, "_opened", opening := mock.Mock(wraps=member._opened))
    gc.collect()
    gc.disable()  # Closing must not wait for a collection.
    try:
        before = len(os.listdir("/dev/fd"))
        dataset = load_dataset(index_dir)
        opening.reset_mock()
        assert list(dataset.lookup("only-17")) == [str(days[17])]
        assert opening.call_count <= 2
        assert len(dataset.rows("all")) == 40
        assert len(os.listdir("/dev/fd")) <= before + 5
    finally:
        gc.enable()
    opened = opening.call_count
    found = stream_keys_by_file(dataset, ["only-9", "only-3"])
    assert [(path, offsets.count) for path, offsets in found.items()] == [
        (str(days[3]), 1),
        (str(days[9]), 1),
    ]
    assert opening.call_count - opened < 6
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(dataset.rows, KEYS * 2)) == list(map(dataset.rows, KEYS * 2))


def test_bad_arguments(folder, days, tmp_path):
    for work, kind, message in [
        (lambda: build_dataset([], "key"), ValueError, "paths is empty"),
        (lambda: build_dataset(3, "key"), TypeError, "a path was expected"),
        (lambda: build_dataset(folder / "*.tsv", "key"), FileNotFoundError, r"\*\.tsv"),
        (lambda: build_dataset(tmp_path / "none" / "*", "key"), FileNotFoundError, "none"),
        (lambda: build_dataset(folder, "key", sep=","), TypeError, "delimiter"),
        (lambda: build_dataset(folder, "key", threads=0), ValueError, "threads"),
        (lambda: build_dataset(folder, "key", client="tcp"), TypeError, "Client"),
        (lambda: build_dataset(folder, "key", index_dir=days[0]), OSError, "000.csv.gz"),
        (lambda: load_dataset(folder), FileNotFoundError, "holds no dataset"),
    ]:
        with pytest.raises(kind, match=message) as caught:
            work()
        assert isinstance(caught.value, CsvIndexError)
    assert not (folder / ".csvindex").exists()
    with pytest.warns(CsvIndexWarning, match=r"no CSV file in .*\*\.tsv"):
        build_dataset([folder, folder / "*.tsv"], "key")


def test_a_saved_dataset_answers_without_heavy_imports(folder, days):
    index_dir = build_dataset(folder, "key").index_dir
    script = (
        f"import sys, csvindex; assert csvindex.load_dataset({index_dir!r}).rows('all');"
        "print(*{'numba', 'fsspec', 'backports.zstd', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_a_key_in_many_small_files_opens_each_index_once_and_holds_no_file(folder):
    for day in range(150):
        write_day(folder, day, 2)
    dataset = build_dataset(folder, "key")
    gc.collect()
    before = len(os.listdir("/dev/fd"))
    with mock.patch.object(member, "_opened", wraps=member._opened) as opening:
        assert dataset.count("all") == dataset.count("all") == opening.call_count == 150
    assert len(os.listdir("/dev/fd")) <= before
