"""A cold disk is told of all the reads first. The tests say what is cold, and time nothing."""

import errno
import itertools
import os

import pytest

from csvindex import build_index, load_index
from csvindex.btree import directory
from csvindex.source import cold
from csvindex.storage import container

TEXT = "k,v\n" + "".join(f"{number % 1000},{number:060}\n" for number in range(50_000))


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="this system takes no such advice")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("can_tell", [True, False])
def test_rows_are_announced_only_if_reads_are_slow(write, monkeypatch, encoding, can_tell):
    index, announced = build_index(write(TEXT.encode(encoding)), "k"), []
    offsets, wanted = index.lookup("7")[::-1], [f"{number:060}" for number in range(49_007, 0, -1000)]
    monkeypatch.setattr(os, "posix_fadvise", lambda _, start, size, advice: announced.append((start, size)))
    preadv = os.preadv

    def probed(descriptor, buffers, offset, flags=0):
        if flags and not can_tell:
            raise OSError(errno.EOPNOTSUPP, "")
        if flags and read_ns > 1000:
            raise BlockingIOError
        return preadv(descriptor, buffers, offset)

    monkeypatch.setattr(os, "preadv", probed)
    for read_ns in (1000, 100_000):
        assert not announced
        monkeypatch.setattr(cold, "perf_counter_ns", itertools.count(0, read_ns).__next__)
        assert [row["v"] for row in index.read(offsets)] == wanted
    assert all(any(start < at and at + 64 < start + size for start, size in announced) for at in offsets)
    assert sum(size for _, size in announced) < len(TEXT) // 20


def test_the_pages_of_many_keys_are_announced_only_after_a_wait(write, monkeypatch):
    index, announced = build_index(write(TEXT), "v"), []
    keys = [f"{number:060}" for number in (5, *range(0, 51_000, 128), 255, 256, 257)] + ["", "z"]
    monkeypatch.setattr(container, "MAX_COPIED_BYTES", 0)
    monkeypatch.setattr(container, "_BLOCK_BYTES", 4096)
    monkeypatch.setattr(container, "advise", lambda *arguments: announced.append(arguments[2:]))
    monkeypatch.setattr(directory, "_BYTES_PER_SEARCH", 1)
    saved, wanted = index.save(), [part.tolist() for part in index.lookup_many(keys)]
    for num_waits in (0, 1):
        assert not announced
        monkeypatch.setattr(directory, "num_disk_waits", itertools.count(0, num_waits).__next__)
        assert [part.tolist() for part in load_index(saved).lookup_many(keys)] == wanted
    assert announced
