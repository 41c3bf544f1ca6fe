"""The container by itself, with no index in it."""

import numpy as np
import pytest

from csvindex import CorruptIndexError
from csvindex.storage.container import read_container, write_container

ARRAYS = {"words": np.arange(20_000), "nothing": np.empty(0, np.uint8), "odd": np.arange(3, dtype=np.uint8)}


def test_arrays_and_metadata_come_back_aligned(tmp_path):
    write_container(path := str(tmp_path / "saved"), "index", {"name": "é"}, ARRAYS)
    meta, parts = read_container(path, "index")
    assert meta == {"name": "é"} and list(parts) == list(ARRAYS)
    for name, array in ARRAYS.items():
        found = parts[name].verified()
        assert (found.dtype, found.tolist(), found.ctypes.data % 64) == (array.dtype, array.tolist(), 0)


def test_damage_is_found_when_its_block_is_first_used(tmp_path):
    write_container(str(path := tmp_path / "saved"), "index", {}, ARRAYS)
    content = bytearray(path.read_bytes())
    content[100_000] ^= 1
    path.write_bytes(content)
    words = read_container(str(path), "index")[1]["words"]
    words.verify(0, 8)
    with pytest.raises(CorruptIndexError, match="checksum"):
        words.verified()
