"""Decoding packed lists into offsets, on the CPU."""

import functools
from collections.abc import Callable

from csvindex.lists import LAYOUTS
from csvindex.lists.layout import Layout
from csvindex.native.jit import Kernel, helper, kernel, variants
from csvindex.native.primitives import Bytes, Int64s, item
from csvindex.packing.varint import read_varint


@kernel
def read_counts(data: Bytes, positions: Int64s, counts: Int64s) -> None:
    """The length of the list at each position. A negative position is an empty list."""
    for number in range(len(positions)):
        counts[number] = read_varint(data, int(positions[number]))[0] if positions[number] >= 0 else 0


@functools.cache
def nodes_reader(layout: Layout) -> Callable[[Bytes, int, int, Int64s, int], None]:
    node_values, read_node = layout.node_values, layout.read_node

    @helper
    def read_nodes(data: Bytes, position: int, count: int, out: Int64s, at: int) -> None:
        """Write the `count` offsets of the nodes at `position` to `out[at:]`."""
        previous, stop = 0, at + count
        while at <= stop - node_values:  # With a constant count, the tests on it are compiled away.
            position = read_node(data, position, node_values, previous, out, at)
            previous = item(out, at)
            at += node_values
        if at < stop:
            read_node(data, position, (stop - at) % node_values, previous, out, at)

    return read_nodes


@variants(LAYOUTS.values())
def lists_reader(layout: Layout) -> Kernel:
    read_nodes = nodes_reader(layout)

    @kernel
    def read_lists(data: Bytes, positions: Int64s, targets: Int64s, out: Int64s) -> None:
        """Write the list at each position to `out`, from its target on."""
        for number in range(len(positions)):
            if positions[number] >= 0:
                count, position = read_varint(data, int(positions[number]))
                read_nodes(data, position, count, out, targets[number])

    return read_lists


@variants(LAYOUTS.values())
def window_reader(layout: Layout) -> Kernel:
    node_values, read_node = layout.node_values, layout.read_node

    @kernel
    def read_window(
        data: Bytes, positions: Int64s, low: int, high: int, node: Int64s, out: Int64s, size: int
    ) -> int:
        """Append the lists' offsets with `low <= offset < high` to `out[:size]`.

        Returns the new size, or -1 if `out` is too small.
        """
        for number in range(len(positions)):
            num_left, position = read_varint(data, positions[number]) if positions[number] >= 0 else (0, 0)
            previous = 0
            while num_left and previous < high:
                count = min(num_left, node_values)
                position = read_node(data, position, count, previous, node, 0)
                previous, num_left = item(node, 0), num_left - count
                for slot in range(count * (item(node, count - 1) >= low)):
                    if low <= item(node, slot) < high:
                        if size == len(out):
                            return -1
                        out[size] = item(node, slot)
                        size += 1
        return size

    return read_window
