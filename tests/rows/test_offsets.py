"""Which offsets give rows."""

import pytest

from csvindex import CsvIndexError, build_index

pytestmark = pytest.mark.kernels


def test_offsets_come_in_any_order_and_may_repeat(write):
    index = build_index(write("k,v\na,1\nb,2\nc,3"), "k")
    assert [row["v"] for row in index.read([12, 4, 12, 8])] == ["3", "1", "3", "2"]


@pytest.mark.parametrize(
    ("offset", "words"), [(0, "out of range"), (5, "no row"), (8, "no row"), (99, "out of range")]
)
def test_an_offset_that_starts_no_row_is_refused(write, offset, words):
    with pytest.raises(CsvIndexError, match=words):
        build_index(write("k,v\na,1\n\nb,2\n"), "k").read([4, offset])
