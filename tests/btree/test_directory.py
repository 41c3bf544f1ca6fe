"""Sorting, pages and the tree, against Python's sorted bytes and without a CSV."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex.btree.directory import Directory
from csvindex.btree.pages import ABSENT, PageStack, write_pages
from csvindex.btree.sort import sort_keys
from csvindex.native.memory import spans_of, strings_of

pytestmark = pytest.mark.kernels

keys = st.lists(st.sampled_from([b"\0", b"a", b"b", b"\xff", b"shared-stem"]), max_size=5).map(b"".join)


@given(st.lists(keys, min_size=1, max_size=200))
def test_the_sort_is_stable_and_finds_the_runs_of_equal_keys(unsorted):
    order, bounds = sort_keys(spans_of(unsorted))
    assert order.tolist() == sorted(range(len(unsorted)), key=unsorted.__getitem__)
    assert [unsorted[number] for number in order[bounds[:-1]]] == sorted(set(unsorted))


@given(st.sets(keys, min_size=1, max_size=200), st.lists(keys, max_size=20), keys, keys)
def test_a_directory_finds_what_a_dict_finds(present, asked, low, high):
    payloads = {key: b"<%s>" % key for key in sorted(present)}
    stack = PageStack(0)
    stack.put(0, write_pages(spans_of(list(payloads)), spans_of(list(payloads.values()))))
    directory = Directory.of(stack.finish())
    for key in [*payloads, *asked]:
        position = directory.find_one(key)
        found = None if position == ABSENT else directory.data[position:].tobytes()[: len(key) + 2]
        assert found == payloads.get(key)
    batches = directory.between(low, high, with_keys=True)
    assert [key for batch in batches for key in strings_of(batch.keys)] == [
        key for key in payloads if low <= key < high
    ]
