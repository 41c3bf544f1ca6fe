"""The linked array: 32 slots a node, used or not.

node     link: bytes from this node to the next (8) | 32 offsets (8 each), zero where unused
"""

from csvindex.lists.layout import Layout
from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, Int64s, load_word, store_word

_SLOTS = 32
_NODE_BYTES = 8 + 8 * _SLOTS


@helper
def write_node(
    values: Int64s, first: int, count: int, previous: int, threshold: float, out: Bytes, position: int
) -> int:
    store_word(out, position, _NODE_BYTES)
    for slot in range(_SLOTS):
        store_word(out, position + 8 + 8 * slot, values[first + slot] if slot < count else 0)
    return position + _NODE_BYTES


@helper
def read_node(data: Bytes, position: int, count: int, previous: int, out: Int64s, at: int) -> int:
    slots = out[at : at + count]
    for slot in range(count):
        slots[slot] = load_word(data, position + 8 + 8 * slot)
    return position + load_word(data, position)


LINKED_ARRAY = Layout("linked-array", _SLOTS, _NODE_BYTES, False, write_node, read_node)
