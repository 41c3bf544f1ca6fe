"""The known lists that a GPU must decode as the CPU does before it is trusted."""

from typing import Any

import numpy as np

from csvindex.lists.decode import lists_reader
from csvindex.lists.gpu import KERNELS, DeviceLists, Request, decode_on
from csvindex.lists.layout import Layout
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.varint import MAX_VARINT_BYTES, write_varint

_THRESHOLD = 0.25
# Both headers, exceptions of several sizes, all 64 bits, short last blocks, and bases without a block.
_GAPS = [
    [7],
    [1 + row * row % 13 for row in range(100)],
    [3 if row % 15 else 200 << row // 15 * 3 for row in range(70)],
    [5 if row % 5 else 1 << 40 for row in range(67)],
    [(1 << 57) + row for row in range(20)],
    [1] * 29 + [900, 900, 900],
]


def self_test(cupy: Any) -> bool:
    counts = np.array([len(gaps) for gaps in _GAPS], np.int64)
    targets = np.cumsum(counts) - counts
    for layout in KERNELS:
        data, positions = _sample(layout)
        expected = np.empty(counts.sum(), np.int64)
        lists_reader(layout).plain(data, positions, targets, expected)
        requests = [Request(DeviceLists(layout, data, positions), positions, counts, targets)]
        for sort in (False, True):
            found = decode_on(cupy, requests, to_host=True, sort=sort)
            if not np.array_equal(found, np.sort(expected) if sort else expected):
                return False
    return True


def _sample(layout: Layout) -> tuple[Bytes, Int64s]:
    """Pack the sample lists in plain Python, so that no kernel is compiled for a layout not in use."""
    num_nodes = sum(len(gaps) // layout.node_values + 1 for gaps in _GAPS)
    data = np.zeros(num_nodes * (MAX_VARINT_BYTES + layout.max_node_bytes) + PADDING, np.uint8)
    positions, position = [], 0
    for gaps in _GAPS:
        positions.append(position)
        position = write_varint(data, position, len(gaps))
        offsets, previous = np.cumsum(gaps).astype(object), 0
        for first in range(0, len(gaps), layout.node_values):
            count = min(layout.node_values, len(gaps) - first)
            position = layout.write_node(offsets.copy(), first, count, previous, _THRESHOLD, data, position)
            previous = offsets[first]
    return data, np.array(positions, np.int64)
