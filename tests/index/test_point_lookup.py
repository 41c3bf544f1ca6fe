"""After some lookups, one native call answers each. It must agree with the first ones."""

import sys

import numpy as np
import pytest

from csvindex import CsvIndexWarning, build_index
from csvindex.btree import page_writer
from csvindex.errors import OptionTypeError
from csvindex.index.point_lookup import by_bytes
from tests.oracle import LAYOUTS, expected_index

pytestmark = pytest.mark.kernels

NUMBERS = [0, 1, -1, -2, 255, 256, -256, 2**56, 2**63 - 1, 2**63, -(2**63), -(2**63) - 1, 10**30]


def warmed(index, key):
    for _ in range(100):
        index.lookup(key)
    assert index._inverted.postings.try_get(index._key_form, key) is not None
    return index


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("num_others", [0, 1000])
def test_ints_of_every_size(write, layout, num_others):
    path = write("".join(f"{key},x\n" for key in ["k", *NUMBERS, *range(300, 300 + num_others), *NUMBERS]))
    index = warmed(build_index(path, "k", key_type="int", layout=layout), 0)
    for key, offsets in expected_index(path, "k", int).items():
        assert index.lookup(key).tolist() == index.lookup(key=str(key)).tolist() == offsets
    assert not len(index.lookup(2)) and not len(index.lookup(2**64))
    assert index.lookup(np.int64(255)).tolist() == index.lookup(255.0).tolist() != []


@pytest.mark.parametrize("match", ["trimmed", "exact"])
def test_text_that_python_has_to_normalise(write, match):
    class Word(str):
        pass

    path = write("k,v\na,1\n a,2\n,3\né,4\n7,5\n")
    cold, index = (
        (lambda: build_index(path, "k", match=match)),
        warmed(build_index(path, "k", match=match), "a"),
    )
    for key in ["a", " a", "a\t", "", " ", "é", "e\u0301", "\ud800", "a\0", "b", "a" * 2000, 7, Word("a")]:
        assert index.lookup(key).tolist() == cold().lookup(key).tolist()
    with pytest.raises(OptionTypeError):
        index.lookup(b"a")


def test_a_miss_is_still_explained_by_a_formula(write):
    index = build_index(write('k,v\n="007",1\na,2\n'), "k")
    assert all(len(index.lookup("a")) for _ in range(100))
    with pytest.warns(CsvIndexWarning, match="formula"):
        index.lookup("007")


def test_a_last_row_without_a_line_break_and_a_refresh(write):
    path = write("k,v\na,1\nb,2\nb,3")
    index = warmed(build_index(path, "k"), "a")
    lookup = index.lookup
    assert lookup("b").tolist() == [8, 12]
    with path.open("a") as file:
        file.write("\na,4\n")
    index.refresh()
    assert lookup("a").tolist() == [4, 16]


def test_no_reference_is_lost_or_kept(write):
    index = warmed(build_index(write("k\n" + "".join(f"key{n}\n" for n in range(70_000))), "k"), "key1")
    pages = index._inverted.postings.segments[0].directory.upper_levels.first_pages
    assert len(pages) > 1
    keys = [f"key{number}" for number in range(0, 90_000, 307)] + [" key1", "é"]
    objects = [*keys, *list(pages)[1:], *list(pages.values())[1:]]
    before, blocks = list(map(sys.getrefcount, objects)), sys.getallocatedblocks()
    for number in range(20_000):
        index.lookup(keys[number % len(keys)])
    assert sys.getallocatedblocks() - blocks < 200
    after = list(map(sys.getrefcount, objects))
    assert all(abs(new - old) < 10 for new, old in zip(after, before, strict=True))


@pytest.mark.parametrize("match", ["trimmed", "exact"])
def test_keys_around_the_longest_that_is_copied(write, match):
    keys = ["a" * size for size in range(900, 1100)]
    path = write("".join(f"{key},x\n" for key in ["k", *keys[::2]]))
    index, expected = warmed(build_index(path, "k", match=match), keys[0]), expected_index(path, "k")
    assert [index.lookup(key).tolist() for key in keys] == [expected.get(key, []) for key in keys]


def test_an_interrupt_in_the_tree_reaches_the_caller(write, monkeypatch):
    def interrupted(key):
        raise KeyboardInterrupt

    monkeypatch.setattr(page_writer, "PAGE_BYTES", 1)
    index = build_index(write("k\n" + "".join(f"key{n}\n" for n in range(300))), "k")
    (segment,) = index._inverted.postings.segments
    segment.directory.upper_levels = segment.directory.warm()._replace(floor=interrupted)
    with pytest.raises(KeyboardInterrupt):
        by_bytes(segment)(b"key1")
