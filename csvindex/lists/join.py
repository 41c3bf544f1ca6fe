"""Joining the pieces of each list, from several threads or runs, into what one thread would have made."""

import numpy as np

from csvindex.lists import LAYOUTS
from csvindex.lists.layout import Layout
from csvindex.lists.pieces import LONG, JoinedLists, Pieces
from csvindex.native.jit import Kernel, helper, kernel, variants
from csvindex.native.memory import Spans, concatenated, copy_bytes
from csvindex.native.primitives import PADDING, Bytes, Int64s, item, prefetch, set_item, stack_words
from csvindex.native.threads import run_each
from csvindex.packing.varint import MAX_VARINT_BYTES, read_varint, write_varint

_LOOKAHEAD = 16
_BYTES_PER_THREAD = 512 << 10


@helper
def _piece_count(pieces: Pieces, piece: int) -> int:
    start = item(pieces.starts, piece)
    return read_varint(pieces.data, ~start)[0] if start < 0 else item(pieces.ends, piece) - start


@kernel
def _copy_short(pieces: Pieces, order: Int64s, most: int, values: Int64s, bounds: Int64s) -> None:
    """Copy the pieces of up to `most` offsets, in order. Any other adds LONG to the bounds after it."""
    bound, last = 0, len(order) - 1
    for member in range(len(order)):
        far = item(order, min(member + 2 * _LOOKAHEAD, last))
        prefetch(pieces.starts, far)
        prefetch(pieces.ends, far)
        prefetch(pieces.values, item(pieces.starts, item(order, min(member + _LOOKAHEAD, last))))
        start, end = item(pieces.starts, item(order, member)), item(pieces.ends, item(order, member))
        set_item(bounds, member, bound)
        if start < 0 or end - start > most:
            bound += LONG
            continue
        at = bound & LONG - 1
        set_item(values, at, item(pieces.values, start))
        set_item(values, at + 1, item(pieces.values, min(start + 1, end - 1)))  # It spares a branch.
        for index in range(2, end - start):
            set_item(values, at + index, item(pieces.values, start + index))
        bound += end - start
    set_item(bounds, len(order), bound)


@kernel
def _find_long(
    pieces: Pieces, order: Int64s, groups: Int64s, most: int, bounds: Int64s, long_groups: Int64s
) -> tuple[int, int, int]:
    """Turn the pieces' bounds into the groups', and name the groups with more than `most` offsets.

    Returns how many those are, the bytes of their packed pieces, and the offsets in their other pieces.
    """
    num_long = num_bytes = num_loose = last_bound = 0
    for group in range(len(groups) - 1):
        bound = item(bounds, item(groups, group + 1))
        set_item(bounds, group + 1, bound)
        if bound - last_bound > most:
            long_groups[num_long] = group
            num_long += 1
            for member in range(groups[group], groups[group + 1]):
                start, end = pieces.starts[order[member]], pieces.ends[order[member]]
                num_bytes += (end - ~start) * (start < 0)
                num_loose += (end - start) * (start >= 0)
        last_bound = bound
    return num_long, num_bytes, num_loose


@variants(LAYOUTS.values())
def _joiner(layout: Layout) -> Kernel:
    node_values, write_node, read_node = layout.node_values, layout.write_node, layout.read_node
    margin = MAX_VARINT_BYTES + layout.max_node_bytes + PADDING

    @helper
    def repack(pieces: Pieces, members: Int64s, threshold: float, out: Bytes, position: int) -> int:
        """Write one list from its pieces. Returns its end, or -1 if `out` is too small."""
        num_unwritten = 0
        for piece in members:
            num_unwritten += _piece_count(pieces, piece)
        position = write_varint(out, position, num_unwritten)
        member = node = cursor = num_unread = num_waiting = last_read = last_written = 0
        is_packed, waiting = False, stack_words()  # It has room for two nodes.
        while num_unwritten:
            count = min(num_unwritten, node_values)
            while num_waiting < count:
                if not num_unread:
                    cursor, num_unread = pieces.starts[members[member]], _piece_count(pieces, members[member])
                    member, last_read, is_packed = member + 1, 0, cursor < 0
                    cursor = read_varint(pieces.data, ~cursor)[1] if is_packed else cursor
                node, num_read = cursor, min(num_unread, node_values)
                if is_packed:
                    cursor = read_node(pieces.data, cursor, num_read, last_read, waiting, num_waiting)
                else:
                    for index in range(num_read):
                        set_item(waiting, num_waiting + index, item(pieces.values, cursor + index))
                    cursor += num_read
                last_read = waiting[num_waiting]
                num_waiting, num_unread = num_waiting + num_read, num_unread - num_read
            if position + margin > len(out):
                return -1
            previous, last_written = last_written, waiting[0]
            if member == 1 and is_packed:  # The first piece's full nodes stay as they are.
                position = copy_bytes(out, position, pieces.data, node, cursor - node)
            else:
                position = write_node(waiting, 0, count, previous, threshold, out, position)
            num_waiting, num_unwritten = num_waiting - count, num_unwritten - count
            for slot in range(num_waiting):
                set_item(waiting, slot, item(waiting, node_values + slot))
        return position

    @kernel
    def join(
        pieces: Pieces, order: Int64s, groups: Int64s, chosen: Int64s, threshold: float, out: Spans
    ) -> bool:
        """Returns whether `out` was large enough."""
        position = 0
        for number in range(len(chosen)):
            members = order[groups[chosen[number]] : groups[chosen[number] + 1]]
            start, out.starts[number] = ~pieces.starts[members[0]], position
            size = pieces.ends[members[0]] - start if start >= 0 and len(members) == 1 else 0
            if position + size + margin > len(out.data):
                return False
            if size:
                position = copy_bytes(out.data, position, pieces.data, start, size)
            else:
                position = repack(pieces, members, threshold, out.data, position)
            if position < 0:
                return False
            out.ends[number] = position
        return True

    return join


def join_lists(
    layout: Layout,
    threshold: float,
    pieces: Pieces,
    order: Int64s,
    groups: Int64s,
    most_short: int,
    threads: int = 1,
) -> JoinedLists:
    """List i is made of the pieces `order[groups[i]:groups[i + 1]]`, which are in file order.

    It is packed if any of them is, or if it has more than `most_short` offsets.
    """
    values = np.empty(min(len(pieces.values), most_short * len(order)) + 1, np.int64)
    bounds = np.empty(len(order) + 1, np.int64)
    _copy_short(pieces, order, most_short, values, bounds)
    long_groups = np.empty(len(groups), np.int64)
    count, size, num_loose = _find_long(pieces, order, groups, most_short, bounds, long_groups)
    bounds, long_groups = bounds[: len(groups)], long_groups[:count]
    if len(groups) > len(order) and not num_loose:  # Each long list is one piece, and is packed already.
        members = order[long_groups]
        long = Spans(pieces.data, ~pieces.starts[members], pieces.ends[members])
        return JoinedLists(values, bounds, most_short, long)
    node_bytes = min(layout.max_node_bytes, 8 * layout.node_values + 16)
    size += (num_loose // layout.node_values + count) * node_bytes

    def joined(chosen: Int64s) -> Spans:
        room, (starts, ends) = size, np.empty((2, len(chosen)), np.int64)
        while (
            True
        ):  # Joined lists are nearly always smaller than their pieces, but a far gap can widen a block.
            room += room // 2 + layout.max_node_bytes + 2 * PADDING
            long = Spans(np.empty(room, np.uint8), starts, ends)
            if not len(chosen) or _joiner(layout)(pieces, order, groups, chosen, threshold, long):
                return long._replace(data=long.data[: ends.max(initial=0) + PADDING])

    threads = max(1, min(threads, count, size // _BYTES_PER_THREAD))
    long = concatenated(
        run_each(joined, np.array_split(long_groups, threads)) if threads > 1 else [joined(long_groups)]
    )
    return JoinedLists(values, bounds, most_short, long)
