import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.thesis import probe_width_naively
from csvindex.native.jit import kernel
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing import pfor
from csvindex.packing.pfor import (
    block_end,
    probe_width,
    read_block,
    read_running_sums,
    write_block,
)
from csvindex.packing.varint import read_varint, write_varint

pytestmark = pytest.mark.kernels


@kernel
def round_trip(
    values: Int64s, threshold: float, data: Bytes, decoded: Int64s, sums: Int64s
) -> tuple[int, tuple[int, int, int], int, int]:
    count = len(values)
    naive_width = probe_width_naively(values, 0, count, threshold, data, 3)
    end = write_block(values, 0, count, threshold, data, 3)
    ends = (
        read_block(data, 3, count, decoded, 0),
        read_running_sums(data, 3, count, 2**40, sums, 0),
        block_end(data, 3, count),
    )
    return end, ends, probe_width(values, 0, count, threshold), naive_width


@kernel
def varint_round_trip(value: int, data: Bytes) -> tuple[int, tuple[int, int]]:
    return write_varint(data, 0, value), read_varint(data, 0)


@st.composite
def blocks_with_outliers(draw, width):
    count = draw(st.just(32) | st.integers(1, 32))
    random = draw(st.randoms(use_true_random=True))
    values = [random.getrandbits(width) for _ in range(count)]
    for _ in range(draw(st.integers(0, 5))):
        extra_bits = draw(st.sampled_from([1, 3, 4, 11, 12]) | st.integers(1, 64))
        values[random.randrange(count)] = random.getrandbits(min(64, width + extra_bits))
    return values


@pytest.mark.parametrize("width", range(65))
@settings(max_examples=30)
@given(data=st.data(), threshold=st.sampled_from([0.1, 0.1, 0.0, 0.3, 1.0]))
def test_a_block_round_trips_with_planted_outliers(width, data, threshold):
    numbers = data.draw(blocks_with_outliers(width))
    values = np.array(numbers, np.uint64).view(np.int64)
    buffer = np.full(3 + pfor.MAX_BLOCK_BYTES + PADDING, 0xFF, np.uint8)
    decoded, sums = np.empty_like(values), np.empty_like(values)
    end, ends, chosen, naive = round_trip(values, threshold, buffer, decoded, sums)

    assert decoded.tolist() == values.tolist()
    assert sums.tolist() == (np.cumsum(values) + 2**40).tolist()
    assert ends == (end, end, end)
    narrowest = max(0, max(numbers).bit_length() - 59)
    fitting = (
        w for w in range(narrowest, 57) if sum(n >> w > 0 for n in numbers) <= threshold * len(numbers)
    )
    assert chosen == naive == next(fitting, 64)


def test_the_plain_decoder_reads_what_the_compiled_encoder_wrote():
    values = np.array([5] * 30 + [2**40, 900], np.int64)
    buffer = np.zeros(3 + pfor.MAX_BLOCK_BYTES + PADDING, np.uint8)
    end = round_trip(values, 0.1, buffer, values.copy(), values.copy())[0]
    sums = [0] * 32
    assert read_running_sums(buffer.tobytes(), 3, 32, 7, sums, 0) == end
    assert sums == (7 + np.cumsum(values)).tolist()


@given(st.integers(0, 2**63 - 1))
def test_a_varint_round_trips_in_the_fewest_bytes(value):
    size = max(1, -(-value.bit_length() // 7))
    assert varint_round_trip(value, np.zeros(9, np.uint8)) == (size, (value, size))
