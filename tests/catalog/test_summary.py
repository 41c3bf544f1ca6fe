import random

import numpy as np
import pytest

from csvindex import build_index
from csvindex.catalog import summary
from csvindex.catalog.summary import Summaries, summarised

pytestmark = pytest.mark.kernels


def summary_of(write, keys):
    path = write("n,key\n" + "\n".join(f"0,{key}" for key in keys))  # The last row gets a segment of its own.
    return summarised(build_index(path, "key")._inverted.postings)


def documented_filter(keys):
    """As docs/many-files.md specifies it. Manifests are saved, so this never changes."""

    def fold(value):
        product = value * 0x2545F4914F6CDD1D
        return (product ^ product >> 64) % 2**64

    words = [0] * (1 + 12 * len(keys) // 64)
    for key in keys:
        state = 0x2545F4914F6CDD1D + len(key)
        for at in range(0, len(key), 8):
            state = fold(state ^ int.from_bytes(key[at : at + 8], "little"))
        hashed = fold(state)
        for number in range(5):
            words[(hashed >> 32) * len(words) >> 32] |= 1 << 63 - (hashed >> 6 * number) % 64
    return words


def test_the_filter_is_the_documented_one_and_passes_every_key(write):
    chance = random.Random(1)
    keys = sorted({"".join(chance.choices("abé", k=chance.randrange(45))) for _ in range(600)})
    made = summary_of(write, keys)
    encoded = [key.encode() for key in keys]
    assert made.words.view(np.uint64).tolist() == documented_filter(encoded)
    assert all(Summaries.of([made]).candidates(key) == [0] for key in encoded)


def test_few_absent_keys_pass(write):
    summaries = Summaries.of([summary_of(write, range(0, 10_000, 2))])
    assert sum(len(summaries.candidates(b"%d" % key)) for key in range(1, 10_000, 2)) < 100


def test_bounds_remain_when_keys_outgrow_the_filter(write, monkeypatch):
    monkeypatch.setattr(summary, "_MAX_WORDS", 2)
    summaries = Summaries.of([summary_of(write, range(first, first + 100)) for first in (100, 200)])
    assert summaries.sizes.tolist() == [1, 1]
    assert [summaries.candidates(key) for key in (b"100", b"199", b"200", b"299", b"3")] == [
        [0],
        [0],
        [1],
        [1],
        [],
    ]
