"""Typed and composite keys, ranges and prefixes, against sorted Python values."""

import datetime
import operator
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csvindex import CsvFormatError, CsvIndexError, CsvIndexWarning, build_index, load_index
from tests.oracle import contents, grouped, records, small_chunks

pytestmark = pytest.mark.kernels

VALUES = {
    "text": st.text("ab\0\1é", max_size=4),
    "int": st.integers(-300, 300) | st.integers(-(2**70), 2**70),
    "float": st.floats(allow_nan=False),
    "date": st.dates(),
}
COMPARISONS = {
    "both": (operator.le, operator.le),
    "left": (operator.le, operator.lt),
    "right": (operator.lt, operator.le),
    "neither": (operator.lt, operator.lt),
}


def table_of(folder, rows):
    path = folder.mktemp("ordered") / "input.csv"
    lines = (",".join(["x", *("NA" if cell is None else str(cell) for cell in row)]) for row in rows)
    path.write_bytes("\n".join(["x,a,b", *lines, ""]).encode())
    return path, [offset for offset, _ in records(path.read_bytes())[1:]]


@pytest.mark.parametrize("key_type", VALUES)
@settings(max_examples=40)
@given(data=st.data(), inclusive=st.sampled_from(list(COMPARISONS)), is_saved=st.booleans())
def test_order_and_ranges_follow_the_values(tmp_path_factory, key_type, data, inclusive, is_saved):
    cells = VALUES[key_type] if key_type == "text" else VALUES[key_type] | st.none()
    values = data.draw(st.lists(cells, min_size=data.draw(st.sampled_from([1, 90])), max_size=120))
    path, offsets = table_of(tmp_path_factory, [(value, 0) for value in values])
    with small_chunks(256):
        index = build_index(path, "a", key_type=key_type, threads=2, encoding="utf-8")
    if is_saved:
        index = load_index(index.save())
    low, high = (data.draw(cells | st.sampled_from(values)) for _ in range(2))
    above, below = COMPARISONS[inclusive]
    assert index.range(low, high, inclusive=inclusive).tolist() == [
        offset
        for offset, value in zip(offsets, values, strict=True)
        if value is not None and (low is None or above(low, value)) and (high is None or below(value, high))
    ]
    assert list(index) == sorted(set(values), key=lambda value: (value is not None, value))
    assert contents(index) == grouped(zip(offsets, values, strict=True), lambda value: value)


@settings(max_examples=60)
@given(
    rows=st.lists(st.tuples(VALUES["text"], st.integers(-3, 3)), min_size=1, max_size=100),
    low=st.tuples(VALUES["text"], st.integers(-3, 3) | st.just(0.5)),
    high=st.tuples(VALUES["text"], st.integers(-3, 3)),
    num_parts=st.integers(1, 2),
    inclusive=st.sampled_from(list(COMPARISONS)),
)
def test_composite_keys_order_as_tuples(tmp_path_factory, rows, low, high, num_parts, inclusive):
    path, offsets = table_of(tmp_path_factory, rows)
    index = build_index(path, ("a", "b"), key_type=("text", "int"), encoding="utf-8")

    def where(holds):
        return [offset for offset, row in zip(offsets, rows, strict=True) if holds(row)]

    assert list(index) == sorted(set(rows))
    assert index.lookup(rows[0]).tolist() == where(lambda row: row == rows[0])
    low, high, (above, below) = low[:num_parts], high[:num_parts], COMPARISONS[inclusive]
    expected = where(lambda row: above(low, row[:num_parts]) and below(row[:num_parts], high))
    assert index.range(low, high, inclusive=inclusive).tolist() == expected
    assert index.range(low).tolist() == where(lambda row: low <= row[:num_parts])
    assert index.prefix(high).tolist() == where(lambda row: row[:num_parts] == high)
    assert index.prefix(high[0]).tolist() == where(lambda row: row[0].startswith(high[0]))


def test_prefixes_and_ranges_span_many_pages(fielding):
    index = build_index(fielding, "playerID")
    players = [(offset, fields[0]) for offset, fields in records(fielding.read_bytes())[1:]]
    for start in ["", "ruth", "zz", *(name[:2] for _, name in random.Random(1).sample(players, 5))]:
        assert index.prefix(start).tolist() == [offset for offset, name in players if name.startswith(start)]
    assert index.range("c", "ruthba01").tolist() == [at for at, name in players if "c" <= name <= "ruthba01"]


def test_a_space_at_the_end_of_a_prefix_counts(write):
    index = build_index(write("city,n\nNew York,1\nNewark,2\n"), "city", match="caseless")
    assert [row["n"] for row in index.read(index.prefix(" NEW "))] == ["1"]


def test_a_key_or_bound_of_the_wrong_kind_is_refused(write):
    path = write("a,b\n1,2\n")
    text, number, pair = (
        build_index(path, "a"),
        build_index(path, "a", key_type="int"),
        build_index(path, (0, 1)),
    )
    for call, words in [
        (lambda: text.range(1, 5), "key_type='int'"),
        (lambda: text.lookup(1.0), "key_type"),
        (lambda: text.range("a", inclusive="all"), "neither"),
        (lambda: text.lookup_many("abc"), "one key"),
        (lambda: number.lookup("one"), "such as 42"),
        (lambda: number.prefix(1), "text keys"),
        (lambda: pair.lookup("1"), "prefix"),
        (lambda: pair.prefix((1, 2, 3)), "up to 2"),
    ]:
        with pytest.raises(CsvIndexError, match=words):
            call()


def test_a_cell_that_does_not_parse_is_a_bad_row(write):
    with pytest.warns(CsvIndexWarning, match="line 3 has 'many' as 'a', which is no int"):
        index = build_index(write("a,b\n007,1\nmany,2\n7,3\n,4\n"), "a", key_type="int")
    assert {key: index.count(key) for key in index} == {None: 1, 7: 2}


@pytest.mark.parametrize("num_early_rows", [3, 200_000])
def test_the_whole_column_decides_how_its_first_cells_are_read(write, num_early_rows):
    path = write("d;x\n" + "01/02/2024;1.234\n" * num_early_rows + "31/01/2024;0,5\n")
    index = build_index(path, ("d", "x"), key_type=("date", "float"))
    assert list(index) == [(datetime.date(2024, 1, 31), 0.5), (datetime.date(2024, 2, 1), 1234.0)]


def test_a_doubtful_column_names_the_option_that_settles_it(write):
    path = write('d,x\n01/02/2024,"1,234"\n')
    with pytest.raises(CsvFormatError, match="date_format="):
        build_index(path, "d", key_type="date")
    with pytest.raises(CsvFormatError, match="decimal="):
        build_index(path, "x", key_type="float")
    assert list(build_index(path, "d", key_type="date", date_format="%m/%d/%Y")) == [
        datetime.date(2024, 1, 2)
    ]
    assert list(build_index(path, "x", key_type="float", decimal=",")) == [1.234]
