import numpy as np
import pytest

from bench.columns import exhaustive_plan
from csvindex.columns import compress
from csvindex.columns.convert import to_column

pytestmark = pytest.mark.kernels


def test_the_exhaustive_search_finds_a_planted_cascade():
    random = np.random.default_rng(0)
    values = np.repeat(np.cumsum(random.integers(1, 4, 500)) * 1000, random.integers(1, 16, 500))
    found = str(exhaustive_plan(to_column(values).stream, 4))
    planted = compress(values, "RLE, [[SCALE, DELTA, BITPACK] | BITPACK]")
    assert compress(values, found).nbytes <= planted.nbytes + 16
