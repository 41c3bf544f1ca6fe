"""Joining the pieces of each list, from several threads or segments, into what one thread would have made."""

import numpy as np

from csvindex.lists import LAYOUTS
from csvindex.lists.layout import Layout
from csvindex.native.jit import Kernel, kernel, variants
from csvindex.native.memory import Spans, copy_bytes
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.varint import MAX_VARINT_BYTES, read_varint, write_varint


@variants(LAYOUTS.values())
def _joiner(layout: Layout) -> Kernel:
    node_values, write_node, read_node = layout.node_values, layout.write_node, layout.read_node
    margin = MAX_VARINT_BYTES + layout.max_node_bytes + PADDING

    @kernel
    def join(
        pieces: Spans, groups: Int64s, threshold: float, waiting: Int64s, out: Bytes, bounds: Int64s
    ) -> bool:
        """Returns whether `out` was large enough."""
        data, starts = pieces.data, pieces.starts
        position = bounds[0] = 0
        for group in range(len(groups) - 1):
            first, stop = groups[group], groups[group + 1]
            size = pieces.ends[first] - starts[first]
            if position + size + margin > len(out):
                return False
            if stop - first == 1:
                position = bounds[group + 1] = copy_bytes(out, position, data, starts[first], size)
                continue
            num_unwritten = 0
            for piece in range(first, stop):
                num_unwritten += read_varint(data, starts[piece])[0]
            position = write_varint(out, position, num_unwritten)
            piece, node, cursor = first, 0, 0
            num_unread = num_waiting = last_read = last_written = 0
            while num_unwritten:
                count = min(num_unwritten, node_values)
                while num_waiting < count:
                    if not num_unread:
                        num_unread, cursor = read_varint(data, starts[piece])
                        piece, last_read = piece + 1, 0
                    num_read = min(num_unread, node_values)
                    node = cursor
                    cursor = read_node(data, cursor, num_read, last_read, waiting, num_waiting)
                    last_read = waiting[num_waiting]
                    num_waiting += num_read
                    num_unread -= num_read
                if position + margin > len(out):
                    return False
                previous, last_written = last_written, waiting[0]
                if piece == first + 1:  # The first piece's full nodes stay as they are.
                    position = copy_bytes(out, position, data, node, cursor - node)
                else:
                    position = write_node(waiting, 0, count, previous, threshold, out, position)
                num_waiting -= count
                num_unwritten -= count
                for slot in range(num_waiting):
                    waiting[slot] = waiting[node_values + slot]
            bounds[group + 1] = position
        return True

    return join


def join_lists(layout: Layout, threshold: float, pieces: Spans, groups: Int64s) -> Spans:
    """List i is made of pieces `groups[i]` to `groups[i + 1]`, whose offsets ascend from piece to piece."""
    size = int(pieces.ends.sum() - pieces.starts.sum())
    waiting, bounds = np.empty(2 * layout.node_values, np.int64), np.empty(len(groups), np.int64)
    while True:  # Joined lists are nearly always smaller than their pieces, but a far gap can widen a block.
        size += size // 2 + layout.max_node_bytes + 2 * PADDING
        out = np.empty(size, np.uint8)
        if _joiner(layout)(pieces, groups, threshold, waiting, out, bounds):
            return Spans(out, bounds[:-1], bounds[1:])
