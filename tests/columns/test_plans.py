import numpy as np
import pytest

from csvindex.columns import compress
from csvindex.columns.plan import MAX_DEPTH, parse_plan
from csvindex.errors import OptionError, OptionTypeError

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize(
    "text",
    [
        "-",
        "RLE",
        "RLE, [- | NS]",
        "RLE, [[DELTA, NS] | NS]",
        "DELTA, RLE, [NS | NS]",
        "SCALE, NS, DELTA, DICT",
        "DICT, [- | [FOR, NSV]]",
        "DICT, CLUSTER(1024), BITPACK",
        ", ".join(["DELTA"] * MAX_DEPTH),
    ],
)
def test_a_plan_prints_as_it_was_written(text):
    assert compress(np.arange(100) // 3 * 10, text).plan == text


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        (" rle,[ε|ns] ", "RLE, [- | NS]"),
        ("RLE, [(DELTA, NS) | [NS]]", "RLE, [[DELTA, NS] | NS]"),
        ("RLE, [- | -]", "RLE"),
        ("DICT, [NS | -]", "DICT, NS"),
    ],
)
def test_other_spellings(text, printed):
    assert str(parse_plan(text)) == printed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a scheme is missing"),
        ("DELTA,", "character 7: a scheme is missing"),
        ("GZIP", "'GZIP' is not a scheme; there are NS, "),
        ("DELTA NS", "character 7: expected the end"),
        ("RLE, [NS | NS", r"expected '\|' or '\]'"),
        ("RLE, [NS | NS], NS", "expected the end"),
        ("RLE, NS", r"one plan for each output: \[values \| lengths\]"),
        ("FOR, [NS | NS]", "one plan for each output"),
        ("[NS | NS]", "needs a scheme before it"),
        ("RLE, [[NS | NS] | NS]", "needs a scheme before it"),
        ("NS(4)", "takes no block size"),
        ("CLUSTER(1)", "block size from 2"),
        ("CLUSTER(4", r"expected '\)'"),
        ("FOR, PAGED", "whole plan"),
        (", ".join(["FOR"] * (MAX_DEPTH + 1)), "8 schemes deep"),
        pytest.param("[" * 5000, "brackets nest", id="brackets"),
    ],
)
def test_malformed(text, message):
    with pytest.raises(OptionError, match=message):
        compress([1, 2], text)


@pytest.mark.parametrize(
    ("values", "text", "message"),
    [
        *(([1.5, odd], "SCALE, NS", "SCALE .* power of ten") for odd in (np.nan, np.inf, -0.0, 1e300, 1e-30)),
        ([2, 3], "SCALE", "no common divisor"),
        (["a"], "RLE, [DELTA | NS]", "DELTA .* through DICT first"),
        (np.arange(300), "BITMAP", "256 distinct values at most, and there are 300"),
        ([1], "SEP, [NS | NS | NS]", "2 outputs for these values, not 3"),
        (np.array(["NaT"], "M8[D]"), "SEP", "NaT"),
    ],
)
def test_misfits(values, text, message):
    with pytest.raises(OptionError, match=f"does not fit these values: .*{message}"):
        compress(values, text)


def test_options_are_checked():
    with pytest.raises(OptionTypeError, match="not text"):
        compress([1], ["NS"])
    with pytest.raises(OptionError, match="goal='small'"):
        compress([1], goal="small")
    with pytest.raises(OptionError, match="device='tpu'"):
        compress([1]).decompress(device="tpu")


def test_optional_steps_are_skipped_unless_they_help():
    chain = "SCALE?, RLE?, [BITPACK? | BITPACK?]"
    assert compress(np.arange(1000), chain).plan == "BITPACK"
    assert compress(np.arange(1000) // 5, chain).plan == "RLE, [BITPACK | BITPACK]"
    assert compress(np.random.default_rng(0).normal(size=1000), chain).plan == "-"
    assert compress(np.arange(1000) // 64, "CLUSTER(999)?, CLUSTER(64), NS").plan == "CLUSTER(64), NS"
    assert compress(np.arange(1000) / 10, chain).plan == "SCALE, BITPACK"
