import numpy as np
import pytest

from csvindex.native.sorting import sort_integers
from tests.oracle import seeds

pytestmark = pytest.mark.kernels


def test_integers_of_any_spread_are_sorted_as_numpy_sorts_them():
    for seed in seeds(300):
        rng = np.random.default_rng(seed)
        count, sorted_bits = rng.choice([0, 1, 2, 18, 40, 1000, 30_000]), int(rng.choice([0, 15]))
        centres = rng.integers(0, 2 ** (62 - sorted_bits), rng.choice([1, 3, 200]))
        spreads = 2 ** rng.integers(0, rng.choice([1, 10, 63 - sorted_bits]), count)
        values = rng.choice(centres, count) + rng.integers(0, spreads) << sorted_bits
        values |= np.arange(count) * bool(sorted_bits)
        expected = np.sort(values)
        sort_integers(values, sorted_bits)
        assert np.array_equal(values, expected)
