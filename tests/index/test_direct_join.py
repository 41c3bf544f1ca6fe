"""The threads of a small file make no runs. Their lists are joined into what one thread would have made."""

import numpy as np
import pytest

from csvindex import build_index
from csvindex.index import merge
from csvindex.scan import ranges
from tests.oracle import LAYOUTS, contents, expected_index

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_pages_do_not_depend_on_the_threads(write, monkeypatch, layout):
    monkeypatch.setattr(ranges, "MIN_RANGE_BYTES", 256)
    monkeypatch.delattr(merge, "merge")
    path = write("k,v\n" + "".join(f"key{n},x\n" for n in np.random.default_rng(0).zipf(1.3, 5000)))
    pages = set()
    for threads in (1, 2, 7):
        index = build_index(path, "k", layout=layout, threads=threads)
        assert contents(index) == expected_index(path, "k")
        (segment,) = index._inverted.postings.segments
        pages.add(tuple(map(bytes, segment.directory.arrays())))
    assert len(pages) == 1
