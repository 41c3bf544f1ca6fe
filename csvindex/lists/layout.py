"""What a layout is: a way to write and read one node of a list.

    list     count (varint) | node | node | ...

Every node but the last holds `node_values` offsets. A list holds no position outside itself, so it can be
copied anywhere. The code that grows, packs, joins and decodes lists is written once, over this interface.
"""

from collections.abc import Callable

from csvindex.native.primitives import Bytes, Int64s
from csvindex.records import record


@record(eq=False)
class Layout:
    name: str
    node_values: int
    max_node_bytes: int
    grows_tail: bool  # Whether a list's unfinished node starts small while the file streams.

    # Both are helpers and return the node's end. `previous` is the first offset of the node before, or 0.
    # write_node(values, first, count, previous, threshold, out, position) may overwrite its values.
    write_node: Callable[[Int64s, int, int, int, float, Bytes, int], int]
    # read_node(data, position, count, previous, out, at)
    read_node: Callable[[Bytes, int, int, int, Int64s, int], int]

    short_values: int = 0  # A list of up to this many offsets has no nodes, and lies in its page's columns.
