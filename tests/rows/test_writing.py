"""Where rows are written to, and what is left when that fails."""

import errno
import gzip
import io
import os
import threading
import tracemalloc
from unittest import mock

import numpy as np
import pytest

from csvindex import CsvIndexError, StaleIndexError, build_index
from csvindex.rows import writing
from tests.rows.spelling import small_batches

CONTENT = "k,n\n" + "".join(f"a,{number}\n" for number in range(20_000))


@pytest.fixture
def index(write):
    return build_index(write(CONTENT), "k", threads=2)


class Interfering(io.BytesIO):
    def __init__(self, interfere):
        super().__init__()
        self.interfere = interfere

    def write(self, content):
        if self.tell() > 1000:
            self.interfere()
        return super().write(content)


def test_a_path_a_pipe_and_a_compressed_file(index, tmp_path):
    assert index.write(index["a"], tmp_path / "out.csv") == 20_000
    assert (tmp_path / "out.csv").read_text() == CONTENT
    with gzip.open(tmp_path / "out.gz", "wb") as file:
        index.write(index["a"], file)
    assert gzip.decompress((tmp_path / "out.gz").read_bytes()).decode() == CONTENT
    os.mkfifo(pipe := tmp_path / "pipe")
    (writer := threading.Thread(target=index.write, args=(index["a"], pipe))).start()
    assert pipe.read_text() == CONTENT and pipe.is_fifo()
    writer.join()


def test_the_csv_itself_is_never_overwritten(index, tmp_path):
    path = tmp_path / "input.csv"
    (tmp_path / "soft").symlink_to(path)
    (tmp_path / "hard").hardlink_to(path)
    with open(path, "r+b") as opened:
        for target in (path, tmp_path / "soft", tmp_path / "hard", opened):
            with pytest.raises(CsvIndexError, match="never overwritten"):
                index.write(index["a"][:1], target)
    assert path.read_text() == CONTENT


def test_mistaken_targets(index, tmp_path):
    (closed := io.BytesIO()).close()
    for target, words in [
        (io.StringIO(), "'wb'"),
        (None, "Pass a path"),
        (closed, "not open"),
        (tmp_path, "Name a file"),
        (tmp_path / "none" / "out.csv", "Check the path"),
        ("memory://out.csv", "local path"),
        ("/dev/full", "Free some space"),
    ]:
        with pytest.raises(CsvIndexError, match=words):
            index.write(index["a"], target)


def test_a_failed_write_leaves_the_old_file_and_no_other(index, write, tmp_path):
    out = write("old", "out.csv")
    with small_batches(1000), pytest.raises(CsvIndexError, match="offset 5"):
        index.write(np.append(index["a"], 5), out)
    full = OSError(errno.ENOSPC, "No space left on device")
    with mock.patch("os.fsync", side_effect=full), pytest.raises(CsvIndexError, match="Free some space"):
        index.write(index["a"], out)
    assert out.read_text() == "old" and sorted(os.listdir(tmp_path)) == ["input.csv", "out.csv"]


@pytest.mark.parametrize("change", ["shrinks", "is edited"])
def test_a_file_that_changes_during_the_write_is_stale(index, tmp_path, change):
    def interfere():
        with open(tmp_path / "input.csv", "r+b") as file:
            file.truncate(50_000) if change == "shrinks" else (file.seek(-2, os.SEEK_END), file.write(b"0"))

    with small_batches(1000), pytest.raises(StaleIndexError):
        index.write(index["a"], Interfering(interfere))


@pytest.mark.parametrize("ending", [KeyboardInterrupt, BrokenPipeError])
def test_an_ended_write_and_a_dropped_stream_leave_no_thread_and_no_descriptor(index, ending):
    before = threading.active_count(), len(os.listdir("/dev/fd"))
    with small_batches(1000):
        with pytest.raises(ending):
            index.write(index["a"], Interfering(mock.Mock(side_effect=ending)))
        assert index.batches(index["a"]).read_next_batch().num_rows < 200
    assert (threading.active_count(), len(os.listdir("/dev/fd"))) <= before


def test_memory_does_not_grow_with_the_number_of_rows(write):
    index = build_index(write("k,v\n" + "b,1\n" * 50_000 + "a," + "x" * 100_000 + "\n"), "k", threads=2)
    offsets = np.repeat(index["a"], 3000)
    tracemalloc.start()
    try:
        assert index.write(offsets, os.devnull) == 3000
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


def test_a_long_write_shows_progress(index, capsys):
    index.write(index["a"][:5], os.devnull, progress=True)
    assert capsys.readouterr().err == ""
    with small_batches(1000), mock.patch.object(writing, "_QUIET_SECONDS", 0):
        index.write(index["a"], os.devnull, progress=True)
    assert "writing: 100%" in capsys.readouterr().err
