"""Tests of text, against Python's regular expressions."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex import build_table, col
from csvindex.native.memory import spans_of
from csvindex.query.patterns import Pattern

pytestmark = pytest.mark.kernels

TEXTS = st.lists(st.text("abAé日%_\n", max_size=6) | st.text("ab", min_size=60, max_size=140), max_size=8)


@given(TEXTS, st.text("abÉé日%%_", max_size=6), st.sampled_from(["like", "ilike", "contains", "endswith"]))
def test_a_pattern_matches_as_a_regular_expression_does(texts, pattern, symbol):
    literal = re.escape(pattern)
    wild = literal.replace("%", ".*").replace("_", ".")
    regular = {"contains": f".*{literal}.*", "endswith": f".*{literal}"}.get(symbol, wild)
    flags = re.DOTALL | re.IGNORECASE * (symbol == "ilike")
    found = Pattern.of(symbol, pattern).matches(spans_of([text.encode() for text in texts]))
    assert found.tolist() == [bool(re.fullmatch(regular, text, flags)) for text in texts]


@pytest.mark.parametrize("way", [{"store": ["x"]}, {"index": ["x"]}, {}], ids=str)
def test_text_is_trimmed_and_a_null_passes_nothing(write, way):
    table = build_table(write("n,x\n0, Cafe\u0301 \n1,tea\n2\n3,\n"), on_bad_row="skip", **way)
    x = col("x")
    for test, rows in (
        (x.endswith("é"), [0]),
        (x.ilike("CAF_"), [0]),
        (~x.contains("a"), [3]),
        (x.like("%"), [0, 1, 3]),
    ):
        hits = table.where(test)
        assert hits.values("n").tolist() == rows and ("file" in hits.explain()) == (not way)
