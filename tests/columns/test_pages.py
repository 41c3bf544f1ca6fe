import json
from pathlib import Path

import numpy as np
import pytest

from csvindex.columns.cascade import make_leaf
from csvindex.columns.page import PackedPages, Page, pack_pages, read_page
from csvindex.columns.plan import plan_of
from csvindex.columns.planner import Planner
from csvindex.columns.stream import Stream
from csvindex.columns.writer import PageWriter
from csvindex.errors import CorruptIndexError
from csvindex.native.memory import padded, spans_of, strings_of
from csvindex.packing.bitmaps import spread

pytestmark = pytest.mark.kernels


def decoded(page):
    return spread(page.values.decode(), page.null_mask())


def saved(page):
    return pack_pages([page.to_bytes()]).pages()[0]


def leaves(node):
    return [leaf for output in node.outputs for leaf in leaves(output)] if node.scheme else [node]


def test_the_bytes_are_as_documented():
    page = Page(2, make_leaf(Stream(np.array([300, -1]), 64)), None, (-1, 300))
    header = [4, 4, 0, 0, 4, 4, 0x80, 1, 0, 32, 1, 0xD8, 4]
    body = np.array([300, -1], "<i8").tobytes()
    assert page.to_bytes() == bytes([len(header), 0, 0, 0, *header]) + bytes(7) + body


def test_pages_of_the_first_format_stay_readable():
    for case in json.loads(Path(__file__).with_name("pages_v1.json").read_text()):
        page = read_page(padded(bytes.fromhex(case["bytes"])), 0)
        assert str(plan_of(page.values)) == case["plan"]
        if "words" in case:
            words = strings_of(page.values.words())
            assert [words[at].decode() for at in decoded(page)] == case["words"]
        else:
            assert decoded(page).tolist() == case["integers"]


def test_mapped_pages_are_views(tmp_path):
    random, writer = np.random.default_rng(0), PageWriter()
    columns = [random.integers(900, 2000, 5000), np.arange(3000) // 100, np.empty(0, np.int64)]
    packed = pack_pages([writer.write(values).to_bytes() for values in columns])
    assert len(packed.data) == packed.starts[-1] + 64
    packed.data.tofile(tmp_path / "pages")
    mapped = np.memmap(tmp_path / "pages", np.uint8, "r")
    for page, values in zip(PackedPages(mapped, packed.starts).pages(), columns, strict=True):
        assert np.array_equal(decoded(page), values)
        assert page.bounds == ((values.min(), values.max()) if len(values) else None)
        for leaf in leaves(page.values):
            assert np.shares_memory(leaf.data, mapped)
            assert leaf.data.ctypes.data % 8 == 0


def test_nulls_are_outside_the_values_and_the_bounds():
    values, nulls = np.array([5, -99, 7, 99]), np.array([False, True, False, True])
    page = saved(PageWriter().write(values, nulls))
    assert (page.rows, page.bounds, page.values.decode().tolist()) == (4, (5, 7), [5, 7])
    assert (decoded(page).tolist(), page.null_mask().tolist()) == ([5, 0, 7, 0], nulls.tolist())
    assert saved(PageWriter().write(values, np.ones(4, bool))).bounds is None
    assert saved(PageWriter().write(values, np.zeros(4, bool))).nulls is None


def test_float_bounds():
    assert saved(PageWriter().write(np.array([-1.5, -np.inf, 2.0]))).bounds == (-np.inf, 2.0)
    low, high = saved(PageWriter().write(np.array([np.nan, 3.0, -2.0]))).bounds
    assert low == -2.0
    assert np.isnan(high)


def test_text_pages():
    texts = [b"MAIL", b"AIR", b"", b"ignored"] * 500
    page = saved(PageWriter().write(spans_of(texts), np.arange(2000) % 4 == 3))
    assert page.bounds == (b"", b"MAIL")
    assert strings_of(page.values.words()) == [b"", b"AIR", b"MAIL"]
    assert page.values.decode().tolist() == [2, 1, 0] * 500
    low, high = saved(PageWriter().write(spans_of([b"z" * 999, b"a" * 999]))).bounds
    assert low <= b"a" * 999 < b"z" * 999 <= high
    assert len(low + high) < 200


def test_a_plan_is_reused_until_the_data_changes(monkeypatch):
    searches, encode = [], Planner.encode
    monkeypatch.setattr(Planner, "encode", lambda *arguments: searches.append(1) or encode(*arguments))
    random, writer = np.random.default_rng(0), PageWriter()

    def write(values):
        searches.clear()
        page = writer.write(values)
        assert decoded(page).tobytes() == values.tobytes()
        return bool(searches), page.values.nbytes

    def prices():
        return random.integers(0, 4000, 20_000) / 100

    assert [write(prices())[0] for _ in range(3)] == [True, False, False]
    assert write(np.append(prices(), np.pi))[0]  # The plan no longer fits.
    write(prices())
    was_planned, nbytes = write(
        np.sort(prices())
    )  # It would fit at the same size, but there is a better one.
    assert was_planned
    assert nbytes < 5000


def test_a_damaged_header_is_an_error():
    content = PageWriter().write(np.arange(999) % 50).to_bytes()
    for damaged in (content[:40], content[:7] + b"\x7e" + content[8:], b"\x01" + content[1:]):
        with pytest.raises(CorruptIndexError, match="page at byte 0"):
            read_page(padded(damaged), 0)
