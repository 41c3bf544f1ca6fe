import numpy as np
import pytest

from csvindex.btree.sort import survey_keys
from csvindex.index.word_sort import sorted_as_words
from csvindex.lists.pieces import Pieces
from csvindex.native.memory import spans_of, strings_of
from tests.btree.test_directory import random_keys
from tests.oracle import seeds

pytestmark = pytest.mark.kernels


def test_keys_and_offsets_come_out_in_order_or_are_declined():
    num_sorted = 0
    for seed in seeds(300):
        rng = np.random.default_rng(seed)
        keys = random_keys(rng, rng.choice([1, 5, 3000]))
        bounds = np.cumsum([0, *rng.choice([1, 1, 1, 1, 2, 5], len(keys))])
        offsets, spans = np.arange(bounds[-1]) * 2**40, spans_of(keys)
        pieces = Pieces(offsets, np.empty(0, np.uint8), bounds[:-1], bounds[1:])
        if (found := sorted_as_words(spans, pieces, survey_keys(spans).prefix_size)) is None:
            continue
        expected = {key: [] for key in sorted(keys)}
        for key, start, end in zip(keys, bounds, bounds[1:], strict=False):
            expected[key] += offsets[start:end].tolist()
        lists = [part.tolist() for part in np.split(found.offsets, found.bounds[1:])[:-1]]
        assert list(zip(strings_of(found.keys), lists, strict=True)) == list(expected.items())
        assert found.most_offsets == max(map(len, lists))
        num_sorted += 1
    assert num_sorted > 100
