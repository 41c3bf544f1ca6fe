"""SCARY+: a base and the 32 gaps that follow it.

    node     base - the previous node's base (varint) | a PForDelta block of the gaps, unless there are none

The bases can be followed without decoding a gap, so a reader can skip nodes or decode them side by side.
"""

from csvindex.lists.layout import Layout
from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, Int64s
from csvindex.packing.pfor import BLOCK_VALUES, MAX_BLOCK_BYTES, read_running_sums, write_block
from csvindex.packing.varint import MAX_VARINT_BYTES, read_varint, write_varint


@helper
def write_node(
    values: Int64s, first: int, count: int, previous: int, threshold: float, out: Bytes, position: int
) -> int:
    position = write_varint(out, position, values[first] - previous)
    if count == 1:
        return position
    node = values[first : first + count]
    for lane in range(count - 1):
        node[lane] = node[lane + 1] - node[lane]
    return write_block(values, first, count - 1, threshold, out, position)


@helper
def read_node(data: Bytes, position: int, count: int, previous: int, out: Int64s, at: int) -> int:
    step, position = read_varint(data, position)
    out[at] = previous + step
    if count == 1:
        return position
    return read_running_sums(data, position, count - 1, previous + step, out, at + 1)


_NODE_VALUES = 1 + BLOCK_VALUES
SCARY_PLUS = Layout(
    "scary+", _NODE_VALUES, MAX_VARINT_BYTES + MAX_BLOCK_BYTES, True, write_node, read_node, _NODE_VALUES
)
