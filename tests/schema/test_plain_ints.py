"""The record that lets a number be looked up among text keys."""

import re
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex import build_index, col, load_index, open_csv
from csvindex.index.segment import Segment
from csvindex.native.memory import spans_of
from csvindex.schema.findings import Sign
from csvindex.schema.plain_ints import plain_findings
from csvindex.values.spelling import Spelling

pytestmark = pytest.mark.kernels


@given(st.lists(st.text("-+0019. e", max_size=4) | st.integers(-(10**19), 10**19).map(str) | st.just("NA")))
def test_a_text_is_plain_if_python_prints_it_so(texts):
    values = [text for text in texts if text not in ("", "NA")]
    findings = plain_findings([spans_of([text.encode() for text in texts])], Spelling())
    if all(re.fullmatch(r"-?\d{1,18}", text) and str(int(text)) == text for text in values):
        assert findings.signs == Sign.HAS_VALUE * bool(values)
        assert findings.magnitude == max((abs(int(text)) for text in values), default=0)
    else:
        assert findings.signs == Sign.NOT_PLAIN


def test_a_number_is_one_lookup_until_a_cell_is_written_otherwise(write):
    path = write("id,n\n" + "".join(f"{number},1\n" for number in range(-500, 500)) + "NA,1\n")
    saved = build_index(path, "id").save()
    with mock.patch.object(Segment, "entries", side_effect=AssertionError("every key is read")):
        for condition, count in (
            ("id = 77", 1),
            ("id in (-3, 0, 5.0, 5.5, 9999)", 3),
            ("id between -1 and 2", 4),
        ):
            hits = open_csv(path).where(condition)
            assert hits.count() == count and ": index" in hits.explain()
    for appended, count in (("77,1\n", 2), ("77.0", 3), (",1\n+77,1\n077,1\n", 5)):
        with path.open("a") as file:
            file.write(appended)
        with mock.patch("csvindex.catalog.saved.warn"), mock.patch("csvindex.snapshot.doubts.warn"):
            assert open_csv(path).where(col("id") == 77).count() == count
            load_index(saved).save()
            assert open_csv(path).where(col("id") == 77).count() == count


def test_a_null_marker_that_looks_like_a_number_is_not_found(write):
    path = write("id\n-999\n5\n")
    build_index(path, "id", null_values=["-999"]).save()
    hits = open_csv(path, null_values=["-999"]).where("id in (-999, 5)")
    assert hits.count() == 1 and ": index" in hits.explain()
