"""How long a plan takes to decode: from measured rates on the CPU, and from `gpu_cost` on a GPU."""

from collections.abc import Sequence
from typing import Protocol

from csvindex.columns.sample import Sample

LEAF = "-"

# Millions of values a second that each scheme gives back on one core, its outputs being decoded already.
# The benchmark of compressed columns prints this table.
CPU_DECODE_RATES = {
    "-": 2000,
    "NS": 100000,
    "BITPACK": 100000,
    "NSV": 700,
    "PFOR": 700,
    "FOR": 50000,
    "DELTA": 1800,
    "SCALE": 900,
    "SEP": 300,
    "DICT": 1800,
    "BITMAP": 500,
    "RLE": 1500,
    "LINEAR": 2000,
    "PREFIX": 2000,
    "SPARSE": 900,
    "CLUSTER": 700,
    "INDIRECT": 700,
}

# Stored bytes must reach the processor first; without this, raw would always be the fastest plan. It is the
# rate of the bus that Fang et al. measured, and about that of a solid-state disk.
FETCH_BYTES_PER_SECOND = 3.2e9


class CostModel(Protocol):
    def seconds(self, name: str, sample: Sample, outputs: Sequence[Sample]) -> float:
        """The time to decode one step, or one leaf, of the stream that `sample` stands for."""


class CpuModel:
    def seconds(self, name: str, sample: Sample, outputs: Sequence[Sample]) -> float:
        if sample.stream.is_bytes and name == LEAF:  # Read where they lie.
            return 0.0
        return sample.count / (1e6 * CPU_DECODE_RATES[name])


CPU = CpuModel()
