import numpy as np
import pytest

from csvindex.native.sorting import sort_integers, sort_pairs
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


def test_pairs_are_sorted_stably_over_all_64_bits():
    for seed in seeds(200):
        rng = np.random.default_rng(seed)
        count, zero_bits = rng.choice([0, 1, 2, 18, 40, 1000, 30_000]), int(rng.choice([0, 8, 56]))
        centres = rng.integers(-(2**63), 2**63, rng.choice([1, 3, 200]))
        words = rng.choice(centres, count) ^ rng.integers(0, 2 ** rng.choice([0, 3, 20, 62]), count)
        words = words >> zero_bits << zero_bits
        pairs = np.column_stack([words, np.arange(count)])
        sort_pairs(pairs.reshape(-1), zero_bits)
        assert np.array_equal(pairs[:, 1], np.argsort(words, kind="stable"))
        assert np.array_equal(pairs[:, 0], words[pairs[:, 1]])
