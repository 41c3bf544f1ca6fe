"""The linked list: a node for each offset.

node     link: bytes from this node to the next (8) | offset (8)
"""

from csvindex.lists.layout import Layout
from csvindex.native.jit import helper
from csvindex.native.primitives import Bytes, Int64s, load_word, store_word

_NODE_BYTES = 16


@helper
def write_node(
    values: Int64s, first: int, count: int, previous: int, threshold: float, out: Bytes, position: int
) -> int:
    store_word(out, position, _NODE_BYTES)
    store_word(out, position + 8, values[first])
    return position + _NODE_BYTES


@helper
def read_node(data: Bytes, position: int, count: int, previous: int, out: Int64s, at: int) -> int:
    out[at] = load_word(data, position + 8)
    return position + load_word(data, position)


LINKED_LIST = Layout("linked-list", 1, _NODE_BYTES, False, write_node, read_node)
