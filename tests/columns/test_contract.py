"""One contract for every scheme and for random cascades, on the CPU and in the array forms."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csvindex.columns import candidate_plans, compress
from csvindex.columns.cascade import encode
from csvindex.columns.convert import to_column
from csvindex.columns.gpu import decode_on, encode_on
from csvindex.columns.node import MisfitError
from csvindex.columns.page import Page, pack_pages
from csvindex.columns.plan import RAW, Plan, parse_plan, plan_of
from csvindex.columns.planner import CHECK_WINDOWS, Planner
from csvindex.columns.sample import Sample
from csvindex.columns.schemes import SCHEMES
from csvindex.errors import OptionError
from tests.columns import strict_cupy

pytestmark = pytest.mark.kernels

MIN, MAX = -(2**63), 2**63 - 1
FIXED_BYTES = 128  # Padding, the page's header and its place in the directory.


def integers(dtype):
    low, high = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
    return st.integers(low, high) | st.integers(max(low, -9), 70) | st.sampled_from([low, high, high - 1])


DECIMALS = st.integers(-(10**6), 10**6).map(lambda cents: cents / 100)
ITEMS = [
    *((dtype, integers(dtype)) for dtype in ("i1", "u1", "i2", "i4", "u4", "i8", "u8")),
    ("i8", st.integers(-50, 50).map(lambda number: 1000 * number)),
    ("?", st.booleans()),
    ("f8", st.floats() | st.sampled_from([-0.0, np.nan, np.inf])),
    ("f4", st.floats(width=32)),
    ("f8", DECIMALS),
    ("f4", DECIMALS),
    ("M8[D]", st.integers(-(10**7), 10**7)),
    ("M8[D]", integers("i8")),
    ("m8[ns]", integers("i8")),
    (object, st.text(max_size=20) | st.text("a\0", max_size=18)),
]


@st.composite
def arrays(draw):
    """A few drawn values, laid out as they are, in runs, in order or at random."""
    dtype, items = draw(st.sampled_from(ITEMS))
    values = np.array(draw(st.lists(items, max_size=20)), dtype)
    random = np.random.default_rng(draw(st.integers(0, 99)))
    layout = draw(st.sampled_from(["drawn", "runs", "sorted", "random"]))
    if layout == "drawn" or not len(values):
        return values
    if layout == "runs":
        return np.repeat(values, random.integers(1, 40, len(values)))
    values = random.choice(values, random.integers(1, 300))
    return np.sort(values) if layout == "sorted" else values


@st.composite
def plans(draw, depth=4):
    scheme = draw(st.sampled_from([*SCHEMES.values(), None, None])) if depth else None
    if scheme is None:
        return RAW
    outputs = tuple(draw(plans(depth - 1)) for _ in scheme.outputs)
    block_size = draw(st.sampled_from([None, 2, 7, 1024])) if scheme.takes_block_size else None
    return Plan(scheme, outputs, block_size, is_optional=draw(st.booleans()))


def identical(left, right):
    exact = np.ndarray.tolist if left.dtype == object else np.ndarray.tobytes
    return left.dtype == right.dtype and exact(left) == exact(right)


def check_contract(values, text):
    """Returns whether the plan fits."""
    stream, plan = to_column(values).stream, parse_plan(text)
    try:
        compressed = compress(values, text)
    except OptionError as error:
        assert "does not fit" in str(error)
        with pytest.raises(MisfitError):
            encode_on(strict_cupy, stream, plan)
        return False
    assert identical(compressed.decompress(), values)
    assert compress(values, compressed.plan).nbytes == compressed.nbytes

    pickled = pickle.dumps(compressed)
    assert compressed.nbytes <= len(pickled) <= compressed.nbytes + 600 + len(compressed.plan)
    assert identical(pickle.loads(pickled).decompress(), values)

    estimate = Planner().estimate(Sample(stream), parse_plan(compressed.plan)).nbytes
    node = encode(stream, plan)
    assert abs(compressed.nbytes - estimate) <= FIXED_BYTES + 12 * count_nodes(node)

    by_arrays = pack_pages(
        [Page(len(values), encode_on(strict_cupy, stream, plan), None, None).to_bytes()]
    ).pages()[0]
    assert np.array_equal(decode_on(strict_cupy, node), node.decode())
    if values.dtype == object:
        data, starts, ends = by_arrays.values.words()
        found = [data[starts[at] : ends[at]].tobytes().decode() for at in by_arrays.values.decode()]
        assert found == values.tolist()
    else:
        assert np.array_equal(by_arrays.values.decode(), stream.values)
    return True


def count_nodes(node):
    return 1 + sum(map(count_nodes, node.outputs))


@pytest.mark.parametrize("name", SCHEMES)
@settings(max_examples=60)
@given(values=arrays())
def test_every_scheme(name, values):
    needs_ids = values.dtype == object and not SCHEMES[name].takes_text
    fits = check_contract(values, f"DICT, {name}" if needs_ids else name)
    assert fits or name == "SCALE" or (name == "SEP" and values.dtype == "M8[D]")


@settings(max_examples=300)
@given(arrays(), plans())
def test_random_cascades(values, plan):
    assert str(parse_plan(str(plan))) == str(plan)
    check_contract(values, str(plan))


@settings(max_examples=60)
@given(arrays(), st.sampled_from(["size", "speed"]))
def test_the_planners_choice(values, goal):
    compressed = compress(values, goal=goal)
    assert check_contract(values, compressed.plan)
    assert compressed.nbytes <= compress(values, "-").nbytes + 16


@settings(max_examples=8)
@given(arrays())
def test_every_candidate_fits(values):
    for plan in candidate_plans(values)[:40]:
        assert identical(compress(values, plan).decompress(), values)


@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "SCALE"])
@pytest.mark.parametrize("items", [[], [0], [MIN], [MAX], [MIN, MAX, 0, -1, MAX, MIN], [MAX] * 99])
def test_empty_single_and_extreme(name, items):
    for plan in (name, f"FOR, {name}", f"DELTA, {name}"):
        assert check_contract(np.array(items, np.int64), plan)


@pytest.mark.parametrize("width", range(65))
def test_every_width(width):
    values = np.random.default_rng(width).integers(0, 2**width, 1003, np.uint64).view(np.int64)
    stored_width = width if width <= 56 else 64
    assert 0 < compress(values, "BITPACK").nbytes - 1003 * stored_width / 8 <= FIXED_BYTES
    values[::50] = MAX >> width % 9
    for plan in ("BITPACK", "NS", "NSV", "PFOR"):
        assert check_contract(values, plan)


def long_columns():
    random, count = np.random.default_rng(0), 400_000
    few = random.integers(0, 2**40, 3000)
    runs = np.repeat(random.integers(0, 2**20, count), random.integers(1, 20, count))[:count]
    return [
        (random.integers(5000, 9000, count), ["NS", "NSV", "FOR, BITPACK", "SEP, [BITPACK | BITPACK]"]),
        (random.geometric(0.02, count), ["PFOR", "DICT, BITPACK", "INDIRECT, BITPACK"]),
        (np.cumsum(random.integers(0, 4, count)), ["DELTA, BITPACK", "RLE, [[DELTA, BITPACK] | NS]"]),
        (random.choice(few, count), ["DICT, [BITPACK | [DELTA, PFOR]]"]),
        (random.choice(random.integers(0, 2**40, 150_000), count), ["DICT, BITPACK"]),
        (random.choice(few[:5], count), ["BITMAP"]),
        (runs, ["RLE", "CLUSTER, BITPACK", "LINEAR", "INDIRECT, BITPACK"]),
        (np.where(np.arange(count) < count // 2, 7, runs), ["PREFIX, BITPACK", "SPARSE, BITPACK"]),
        (random.integers(0, 10**6, count) / 100, ["SCALE, BITPACK"]),
    ]


def test_estimates_from_a_sample_are_near_the_real_size():
    covered = set()
    for values, texts in long_columns():
        stream = to_column(values).stream
        for plan in map(parse_plan, texts):
            estimate = Planner().estimate(Sample.of(stream, *CHECK_WINDOWS), plan)
            assert estimate.nbytes == pytest.approx(compress(values, str(plan)).nbytes, rel=0.15), str(plan)
            assert str(plan_of(encode(stream, plan))) == str(plan)
            covered |= set(str(plan).replace("[", "").replace(",", "").split())
    assert covered >= SCHEMES.keys()
