"""What each scheme stores, checked against the papers' examples and plain Python."""

import datetime
import itertools

import numpy as np
import pytest

from csvindex.columns import compress
from csvindex.columns.cascade import encode
from csvindex.columns.convert import to_column
from csvindex.columns.plan import parse_plan
from csvindex.native.memory import strings_of
from csvindex.packing.bits import packed_value

pytestmark = pytest.mark.kernels


def tree(values, plan):
    return encode(to_column(values).stream, parse_plan(plan))


@pytest.mark.parametrize(
    ("plan", "values", "parameters", "outputs"),
    [
        ("RLE", [7, 7, 7, 7, 8, 8, 9, 9, 9], (), [[7, 8, 9], [4, 2, 3]]),
        ("FOR", [1005, 1000, 1127], (1000,), [[5, 0, 127]]),
        ("DELTA", [10, 12, 11], (10,), [[2, -1]]),
        ("SCALE", [9.3, 9.4], (10,), [[93, 94]]),
        ("SCALE", [3000, -1500, 0], (1500,), [[2, -1, 0]]),
        ("NSV", [0x0FFF, 9], (0,), [[0xFF, 0x0F, 9], [1, 0]]),
        ("DICT", [30, -5, 30, 2**50], (), [[1, 0, 1, 2], [-5, 30, 2**50]]),
        ("BITMAP", [255, 9, 9, 255], (), [[0b0110, 0b1001], [9, 255]]),
        ("LINEAR", [1, 2, 3, 9, 7, 5, 3, 8], (), [[1, 9, 8], [1, -2, -2], [3, 4, 1]]),
        ("PREFIX", [4, 4, 4, 1, 4], (4,), [[1, 4]]),
        ("SPARSE", [1, 4, 4, 2, 4], (4,), [[1, 2], [0, 1, 1, 0, 1]]),
        ("CLUSTER(2)", [4, 4, 4, 3, 3, 3, 3], (2,), [[4, 4, 3, 3, 3], [1, 0, 1]]),
        ("INDIRECT(4)", [900, 700, 700, 900, 1, 2, 3, 4], (4,), [[900, 700, 1, 2, 3, 4], [2, 0], [0b0110]]),
    ],
)
def test_outputs(plan, values, parameters, outputs):
    node = tree(values, plan)
    assert node.parameters == parameters
    assert [output.decode().tolist() for output in node.outputs] == outputs


def test_sep_agrees_with_the_calendar():
    dates = [datetime.date.fromordinal(day) for day in [*range(1, 3_652_059, 997), *range(729_000, 731_000)]]
    parts = [output.decode().tolist() for output in tree(dates, "SEP").outputs]
    assert list(zip(*parts, strict=True)) == [(date.year, date.month, date.day) for date in dates]


def test_dictionaries_keep_order():
    floats = np.array([2.5, -1.0, np.inf, -0.0, -np.inf, 0.0, -7.0])
    assert tree(floats, "DICT").outputs[0].decode().tolist() == [5, 2, 6, 3, 0, 4, 1]
    random = np.random.default_rng(0)
    texts = ["a shared start " + "".join(random.choice(list("ab\0é😀"), size)) for size in [*range(9)] * 900]
    assert [word.decode() for word in strings_of(tree(texts, "DICT").words())] == sorted(set(texts))


def test_ns_is_byte_aligned_and_bitpack_is_not():
    values = np.arange(4000, dtype=np.int32)
    assert [tree(values, plan).packed().width for plan in ("-", "NS", "BITPACK")] == [32, 16, 12]


@pytest.mark.parametrize("values", [[-5, 90, 3], [1000, 1003], [-(2**63), 2**63 - 1], [2**63 - 1, 2**63 - 4]])
@pytest.mark.parametrize("plan", ["-", "BITPACK", "FOR, NS", "FOR, BITPACK"])
def test_packed_values_need_only_a_base(values, plan):
    data, width, base = tree(values, plan).packed()
    assert [base + packed_value(data, 0, width, index) for index in range(len(values))] == values


def test_pfor_patches_outliers():
    values = np.random.default_rng(0).integers(0, 16, 32_000)
    values[::100] = 2**40
    assert compress(values, "PFOR").nbytes < 6 * len(values) / 8


@pytest.mark.parametrize("scheme", ["CLUSTER", "INDIRECT"])
@pytest.mark.parametrize("stretch", [5, 64, 700])
def test_no_block_size_beats_the_chosen_one(scheme, stretch):
    random = np.random.default_rng(stretch)
    values = np.repeat(random.integers(0, 4000, 20_000 // stretch), stretch)
    if scheme == "INDIRECT":
        values += random.integers(0, 3, len(values))
    sizes = [tree(values, f"{scheme}({1 << level}), BITPACK").nbytes for level in range(1, 16)]
    assert tree(values, f"{scheme}, BITPACK").nbytes <= min(sizes) + 2 < sizes[9]


def test_runs_agree_with_groupby():
    values = np.random.default_rng(1).integers(0, 2, 5000).tolist()
    runs = [(value, len(list(run))) for value, run in itertools.groupby(values)]
    assert list(zip(*(output.decode() for output in tree(values, "RLE").outputs), strict=True)) == runs
