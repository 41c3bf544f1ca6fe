"""Sorting, pages and the tree, against Python's sorted bytes and without a CSV."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex.btree import page_writer
from csvindex.btree.pages import ABSENT
from csvindex.btree.sort import sort_keys
from csvindex.index.point_lookup import by_bytes
from csvindex.index.runs import run_of, sorted_pages
from csvindex.lists import LAYOUTS
from csvindex.native.memory import spans_of, strings_of
from csvindex.storage.budget import Budget
from tests.lists.packed import grown
from tests.oracle import seeds

pytestmark = pytest.mark.kernels

keys = st.lists(st.sampled_from([b"\0", b"a", b"b", b"\xff", b"shared-stem"]), max_size=5).map(b"".join)
ALPHABETS = [
    b"\0",
    b"\0\1",
    b"0",
    b"01",
    b"0123456789",
    b"0123456789abcdef",
    b"\x7f\x80",
    b"\xfe\xff",
    bytes(range(256)),
]


def random_keys(rng, count):
    """Of every shape that a page tells apart: few bits or many in a byte, one length or several."""
    alphabet = np.frombuffer(ALPHABETS[rng.integers(len(ALPHABETS))], np.uint8)
    stem, longest = rng.bytes(rng.choice([0, 1, 7, 40])), rng.choice([1, 3, 7, 8, 9, 30])
    lengths = rng.integers(rng.choice([0, longest - 1, longest]), longest, count, endpoint=True)
    return [stem + rng.choice(alphabet, length).tobytes() for length in lengths]


def check_sort(unsorted):
    order, bounds = sort_keys(spans_of(unsorted))
    assert order.tolist() == sorted(range(len(unsorted)), key=unsorted.__getitem__)
    assert [unsorted[number] for number in order[bounds[:-1]]] == sorted(set(unsorted))


@given(st.lists(keys, max_size=200))
def test_the_sort_is_stable_and_finds_the_runs_of_equal_keys(unsorted):
    check_sort(unsorted)


def test_the_sort_on_keys_of_every_shape_and_order():
    for seed in seeds(150):
        rng = np.random.default_rng(seed)
        unsorted = random_keys(rng, rng.choice([2, 50, 700]))
        for arranged in (unsorted, sorted(unsorted), [*sorted(unsorted), unsorted[0]]):
            check_sort(arranged)


def check_segment(layout, lists, asked, low, high):
    pieces = grown(layout, 0.1, list(lists.values()))
    segment = run_of(layout, sorted_pages(layout, 0.1, spans_of(list(lists)), pieces), 0, Budget(1))
    asked = [*lists, *asked]
    expected = [lists[key].tolist() if key in lists else [] for key in asked]
    places = segment.directory.find(spans_of(asked))
    assert (places != ABSENT).tolist() == [key in lists for key in asked]
    opened, out = segment.opened(places), np.empty(sum(map(len, expected)), np.int64)
    segment.decode(opened, np.cumsum(opened.counts) - opened.counts, out)
    assert out.tolist() == [offset for offsets in expected for offset in offsets]
    get = by_bytes(segment)
    assert [get(key).tolist() for key in asked] == expected
    assert list(map(segment.count, asked)) == list(map(len, expected))
    for bounds in ((low, high), (low, None), (b"", high)):
        batches = segment.directory.between(*bounds, with_keys=True)
        assert [key for batch in batches for key in strings_of(batch.keys)] == sorted(
            key for key in lists if bounds[0] <= key and (bounds[1] is None or key < bounds[1])
        )


@given(st.sets(keys, min_size=1, max_size=200), st.lists(keys, max_size=20), keys, keys)
def test_a_directory_finds_what_a_dict_finds(present, asked, low, high):
    lists = {key: np.arange(1 + len(key)) * 7 + number for number, key in enumerate(sorted(present))}
    check_segment(LAYOUTS["scary+"], lists, asked, low, high)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_pages_of_every_shape(layout):
    for seed in seeds(150 if layout.short_values else 20):
        rng = np.random.default_rng(seed)
        drawn = random_keys(rng, rng.choice([3, 300, 900]))
        longest, gap_bits = rng.choice([1, 2, 33, 34, 70]), rng.choice([1, 9, 50], 2)
        lists = {
            key: np.cumsum(rng.integers(1, 2 ** rng.choice(gap_bits, count, p=[0.9, 0.1]), endpoint=True))
            for key, count in zip(
                drawn[::2], rng.integers(1, longest, len(drawn), endpoint=True), strict=False
            )
        }
        near = [
            changed
            for key in drawn[:40]
            for changed in (key + b"\0", key + b"0", key[:-1], key[:-1] + rng.bytes(1), key + bytes(9))
        ]
        low, high = sorted(near[number] for number in rng.integers(len(near), size=2))
        with mock.patch.object(page_writer, "PAGE_BYTES", int(rng.choice([100, 1 << 18]))):
            check_segment(layout, lists, drawn + near, low, high)


@pytest.mark.parametrize("stem", [b"", b"a stem that every key has/"])
def test_keys_in_many_branches(stem):
    drawn = [stem + b"%d" % number for number in np.random.default_rng(0).permutation(3000)]
    lists = {key: np.array([number]) for number, key in enumerate(drawn[:2000])}
    with mock.patch.object(page_writer, "PAGE_BYTES", 8):
        check_segment(LAYOUTS["scary+"], lists, [b"", b"\xff", *drawn], drawn[0], drawn[0] + b"9")
