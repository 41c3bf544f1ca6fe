"""SCARY, the stream compressed array: each full array of 32 offsets is compressed as it is.

node     a PForDelta block of the offsets themselves
"""

from csvindex.lists.layout import Layout
from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, Int64s
from csvindex.packing.pfor import BLOCK_VALUES, MAX_BLOCK_BYTES, read_block, write_block


@helper
def write_node(
    values: Int64s, first: int, count: int, previous: int, threshold: float, out: Bytes, position: int
) -> int:
    return write_block(values, first, count, threshold, out, position)


@helper
def read_node(data: Bytes, position: int, count: int, previous: int, out: Int64s, at: int) -> int:
    return read_block(data, position, count, out, at)


SCARY = Layout("scary", BLOCK_VALUES, MAX_BLOCK_BYTES, False, write_node, read_node)
