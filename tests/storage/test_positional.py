import os

import numpy as np
import pytest

from csvindex import build_index, load_index
from csvindex.storage.positional import read_into
from tests.index.test_memory_limit import LIMIT, lines_of, scarce_memory
from tests.oracle import contents, expected_index


@pytest.fixture(autouse=True, params=["short reads", "no preadv"])
def system(request, monkeypatch):
    def preadv(descriptor, buffers, offset):
        content = os.pread(descriptor, min(1000, len(buffers[0])), offset)
        buffers[0][: len(content)] = content
        return len(content)

    monkeypatch.setattr(os, "preadv", preadv, raising=False)
    if request.param == "no preadv":
        monkeypatch.delattr(os, "preadv")


def test_a_buffer_is_filled_up_to_the_end_of_the_file(write):
    content, buffer = np.random.default_rng(0).bytes(3_000_000), bytearray(2_500_000)
    with write(content).open("rb") as file:
        assert read_into(file.fileno(), memoryview(buffer), 7) == len(buffer)
        assert buffer == content[7:2_500_007]
        assert read_into(file.fileno(), memoryview(buffer), 2_999_990) == 10


def test_an_index_is_built_spilled_saved_and_loaded(write):
    path = write("id,group,price\n" + lines_of(np.random.default_rng(0).permutation(2000)))
    with scarce_memory():
        index = build_index(path, "id", memory_limit=LIMIT, encoding="cp1252")
    assert contents(load_index(index.save())) == expected_index(path, "id")
