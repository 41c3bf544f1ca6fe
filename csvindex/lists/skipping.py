"""Intersecting candidates with SCARY+ lists. A node that holds no candidate is passed over undecoded."""

import numpy as np
from numpy.typing import NDArray

from csvindex.lists.scary_plus import SCARY_PLUS, read_node
from csvindex.native.jit import kernel
from csvindex.native.primitives import Bytes, Int64s, stack_words
from csvindex.packing.pfor import block_end
from csvindex.packing.varint import read_varint

_NODE_VALUES = SCARY_PLUS.node_values
_NO_NEXT_BASE = 2**63 - 1


@kernel
def mark_members(data: Bytes, lists: Int64s, candidates: Int64s, is_member: NDArray[np.bool_]) -> int:
    """Mark the ascending candidates that are in any of the lists. Returns how many nodes were decoded."""
    num_decoded, node = 0, stack_words()
    for start in lists:
        num_left, position = read_varint(data, start)
        previous = candidate = 0
        while num_left and candidate < len(candidates):
            count = min(num_left, _NODE_VALUES)
            num_left -= count
            step, block = read_varint(data, position)
            following = block_end(data, block, count - 1) if num_left else block
            next_base = previous + step + read_varint(data, following)[0] if num_left else _NO_NEXT_BASE
            if candidates[candidate] < next_base:
                read_node(data, position, count, previous, node, 0)
                num_decoded += 1
                slot = 0
                while candidate < len(candidates) and candidates[candidate] < next_base:
                    while slot < count - 1 and node[slot] < candidates[candidate]:
                        slot += 1
                    is_member[candidate] |= node[slot] == candidates[candidate]
                    candidate += 1
            previous, position = previous + step, following
    return num_decoded
