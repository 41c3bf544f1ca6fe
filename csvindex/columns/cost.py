"""How long a plan takes to decode: from measured rates on the CPU, and from `gpu_cost` on a GPU."""

from collections.abc import Sequence

from csvindex.columns.sample import Sample
from csvindex.columns.schemes import SCHEMES

LEAF = "-"

# Millions of values a second that each scheme decodes on one core, not counting the decoding of its outputs.
# The benchmark of compressed columns prints this table.
CPU_DECODE_RATES = {
    "-": 1544,
    "NS": 65536,
    "BITPACK": 57387,
    "NSV": 989,
    "PFOR": 2099,
    "FOR": 65536,
    "DELTA": 2937,
    "SCALE": 1220,
    "SEP": 135,
    "DICT": 1908,
    "BITMAP": 948,
    "RLE": 2805,
    "LINEAR": 1757,
    "PREFIX": 3517,
    "SPARSE": 538,
    "CLUSTER": 414,
    "INDIRECT": 756,
}

# Stored bytes must reach the processor first; without this, raw would always be the fastest plan. It is the
# rate of the bus that Fang et al. measured, and about that of a solid-state disk.
FETCH_BYTES_PER_SECOND = 3.2e9


class CostModel:
    """The cost of decoding on the CPU."""

    def seconds(self, name: str, sample: Sample, outputs: Sequence[Sample]) -> float:
        """The time to decode one step, or one leaf, of the stream that `sample` stands for."""
        if sample.stream.is_bytes and name == LEAF:  # Plain bytes are read in place, without decoding.
            return 0.0
        return sample.count / (1e6 * CPU_DECODE_RATES[name])


class ScanModel(CostModel):
    """The cost of filtering. A step that does not keep order must be decoded, and its values read again."""

    def seconds(self, name: str, sample: Sample, outputs: Sequence[Sample]) -> float:
        is_read_again = name != LEAF and not SCHEMES[name].keeps_order
        return super().seconds(name, sample, outputs) + is_read_again * super().seconds(LEAF, sample, ())
