"""Work and memory follow the size of the job. Calls and bytes are counted, never seconds."""

import functools
import operator
import pickle
import sys
import tracemalloc

import pytest

from csvindex import build_index, build_table, col, load_table


def num_calls(job):
    calls = [0]

    def count(frame, event, argument):
        calls[0] += 1

    sys.setprofile(count)
    try:
        job()
    finally:
        sys.setprofile(None)
    return calls[0]


def is_linear(job):
    job(20)
    return num_calls(lambda: job(400)) < 12 * num_calls(lambda: job(40))


def test_a_wide_table_is_built_saved_and_loaded_in_linear_work(write):
    def job(width):
        names = [f"c{number}" for number in range(width)]
        path = write(",".join(names) + "\n" + ",".join("1" * width) + "\n")
        types = dict.fromkeys(map(str.upper, names), "decimal")
        saved = build_table(path, store=names, types=types, threads=1).save()
        assert load_table(saved).types == dict.fromkeys(names, "decimal")
        assert saved.stat().st_size < 2000 + 1000 * width

    assert is_linear(job)


@pytest.mark.parametrize("way", [{"store": ["i"]}, {"index": ["i"]}, {}], ids=str)
def test_long_chains_take_linear_work(write, way):
    table, i = build_table(write("i\n" + "".join(f"{number}\n" for number in range(1000))), **way), col("i")

    def job(length):
        either = functools.reduce(operator.or_, [i == 2 * number for number in range(length)])
        both = functools.reduce(lambda rest, number: (i != number) & rest, range(length), i >= 0)
        assert table.where(either).count() == length
        assert table.where(both).count() == 1000 - length
        assert table.where(~either | ~both).count() == 1000 - length // 2

    assert is_linear(job)


def test_a_long_chain_pickles_and_its_beginnings_keep_their_meaning():
    short = (col("i") == 0) | (col("i") == 1)
    long = functools.reduce(operator.or_, [col("i") == number for number in range(2, 5000)], short)
    assert repr(pickle.loads(pickle.dumps(long))) == " | ".join(f"(i == {number})" for number in range(5000))
    assert repr(short) == "(i == 0) | (i == 1)"


def test_an_or_holds_no_bitmap_for_each_term(write):
    num_rows, num_terms = 200_000, 200
    table = build_table(write("i,j\n" + "".join(f"{i},1\n" for i in range(num_rows))), store=["i", "j"])
    terms = [(col("i") == 999 * number) & (col("j") == 1) for number in range(num_terms)]
    table.where(terms[1])
    tracemalloc.start()
    try:
        assert table.where(functools.reduce(operator.or_, terms)).count() == num_terms
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < num_terms * num_rows // 8 // 2


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("\n", {}),
        (" \t\r\n", {}),
        ("// note\n", {"comment": "//"}),
        ("note\n", {"skip_rows": 100_000}),
        ("#\n\n", {"comment": "#"}),
    ],
)
def test_a_top_of_many_lines_is_not_read_line_by_line(write, line, options):
    path = write(line * 100_000 + "k,v\na,1\n")
    assert build_index(path, "k", **options).lookup("a").tolist() == [100_000 * len(line) + 4]
    assert num_calls(lambda: build_index(path, "k", **options)) < 20_000


def test_the_middle_of_a_top_of_many_remarks_is_passed_over(write):
    def job(num_lines):
        path = write("## remark\n" * num_lines + "#k,v\na,1\n")
        assert build_index(path, "#k").lookup("a").tolist() == [10 * num_lines + 5]

    job(10)
    assert num_calls(lambda: job(100_000)) < 3 * num_calls(lambda: job(10_000))
