import numpy as np
import pytest

from bench.columns import FANG_TABLE_1, exhaustive_plan, peschel_series, read_columns
from csvindex.columns import candidate_plans, compress
from csvindex.columns.convert import to_column
from csvindex.columns.cost import CPU_DECODE_RATES, LEAF
from csvindex.columns.plan import plan_of
from csvindex.columns.rules import FOLLOWERS, jayanth_choice
from csvindex.columns.sample import Sample
from csvindex.columns.schemes import SCHEMES
from csvindex.columns.writer import PageWriter

pytestmark = pytest.mark.kernels


@pytest.fixture
def random():
    return np.random.default_rng(0)


def planned(values, **options):
    compressed = compress(values, **options)
    assert compressed.decompress().tobytes() == values.tobytes()
    return compressed


def test_every_scheme_is_in_every_table():
    assert FOLLOWERS.keys() == CPU_DECODE_RATES.keys() - {LEAF} == SCHEMES.keys()
    assert len({scheme.code for scheme in SCHEMES.values()}) == len(SCHEMES)


def test_fangs_table_1(random):
    keys = np.sort(random.integers(1, 40_001, 1_200_000)).astype(np.int32)  # As l_partkey: 30 rows a key.
    for plan, percent in FANG_TABLE_1.items():
        assert 100 * compress(keys, plan).nbytes / keys.nbytes == pytest.approx(percent, rel=0.03)
    assert 100 * planned(keys).nbytes / keys.nbytes < min(FANG_TABLE_1.values())


def test_the_rules_prune_as_in_fangs_table_4(random):
    repeated = candidate_plans(np.sort(random.integers(1, 3000, 90_000)).astype(np.int32))
    unique = candidate_plans(np.arange(1, 90_000, dtype=np.int32))
    assert any(plan.startswith("RLE, [[DELTA, NS]") for plan in repeated)
    assert "DELTA, NS" in unique
    assert not any(plan.startswith(("RLE", "DICT", "BITMAP")) for plan in unique)


def test_the_pick_is_the_first_candidate(random):
    values = random.integers(0, 50, 20_000) / 100
    assert candidate_plans(values)[0] == compress(values).plan


def test_jayanths_flowchart(random):
    noise, places = random.integers(0, 500, 8000), np.arange(8000)
    columns = {
        "LINEAR": places[::-1] * 3,
        None: random.permutation(places),
        "RLE": np.sort(noise),
        "PREFIX": np.where(places < 2000, 7, noise),
        "SPARSE": np.where(noise % 2, 7, noise),
        "CLUSTER": np.repeat(noise[:500], 16),
        "INDIRECT": np.repeat(noise[:125], 64) * 16 + noise % 8,
    }
    assert [jayanth_choice(Sample(to_column(values).stream)) for values in columns.values()] == list(columns)


def test_raw_when_nothing_helps(random):
    assert planned(random.integers(-(2**63), 2**63, 100_000)).plan == "-"


def test_pages_get_no_deep_cascade_for_a_small_gain(random):
    prices = random.integers(1, 51, 65_536) * random.integers(90_000, 210_000, 65_536)
    assert compress(prices, "PFOR").nbytes < compress(prices, "BITPACK").nbytes
    dates = np.repeat(random.integers(8036, 10_440, 16_384), 4) + random.integers(1, 122, 65_536)
    assert compress(dates).nbytes < compress(dates, "FOR, BITPACK").nbytes
    plans = [str(plan_of(PageWriter().write(values).values)) for values in (prices, dates)]
    assert plans == ["BITPACK", "FOR, BITPACK"]


def test_speed_takes_a_simpler_plan_than_size(random):
    values = random.integers(0, 11, 100_000)
    small, fast = planned(values), planned(values, goal="speed")
    assert small.nbytes < fast.nbytes
    assert fast.plan.count(",") < small.plan.count(",")


@pytest.mark.parametrize("outlier", [2**62, -(2**62)])
def test_one_outlier_does_not_widen_every_value(random, outlier):
    values = random.integers(0, 256, 120_000)
    values[77_777] = outlier
    assert planned(values).nbytes < 1.25 * len(values)


def test_a_misfit_outside_the_samples_falls_back(random):
    values = random.integers(0, 1000, 500_000) / 100
    values[123_457] = np.nan
    assert planned(values).nbytes < 1.4 * len(values)


def test_a_column_that_changes_gets_a_plan_for_each_page(random):
    count = 3 * 65_536
    values = np.concatenate(
        [np.arange(count) * 2**30, random.integers(0, 16, count) + 2**50, random.integers(0, 2**40, count)]
    )
    compressed = planned(values)
    assert compressed.plan == "PAGED"
    assert compressed.nbytes < 1.01 * count * (4 + 40) / 8


def test_peschels_series():
    limits = {"Ordered": 200, "Alternating": 4100, "Half-range alternating": 200, "Random": 120_200}
    for name, values in peschel_series(30_000).items():
        assert planned(values).nbytes < limits[name]


def test_near_an_exhaustive_search(fielding):
    columns = read_columns(fielding)
    for name in ("playerID", "yearID", "teamID", "POS", "G", "E", "PB"):
        values = columns[name][-12_000:]
        best = compress(values, str(exhaustive_plan(to_column(values).stream, 3)))
        assert compress(values).nbytes <= 1.05 * best.nbytes, name
