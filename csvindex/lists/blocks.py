"""Where each block of some SCARY or SCARY+ lists lies, so that all can be decoded side by side.

In a list, a block is found only by reading the header of the one before. That walk is made once, here.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.lists.decode import read_counts
from csvindex.lists.layout import Layout
from csvindex.native.jit import kernel
from csvindex.native.memory import copy_bytes
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.pfor import BLOCK_VALUES, block_end
from csvindex.packing.varint import read_varint


class BlockTable(NamedTuple):
    """An entry for each node. A SCARY+ node that is only a base has a block of no bytes."""

    positions: Int64s
    sizes: NDArray[np.int16]
    bases: Int64s  # Empty for SCARY.


def has_bases(layout: Layout) -> bool:
    return layout.node_values > BLOCK_VALUES


@kernel
def _walk(data: Bytes, list_positions: Int64s, node_values: int, table: BlockTable) -> None:
    num_bases = node_values - BLOCK_VALUES
    block = 0
    for number in range(len(list_positions)):
        num_left, position = read_varint(data, list_positions[number])
        base = 0
        while num_left > 0:
            if num_bases:
                step, position = read_varint(data, position)
                base += step
                table.bases[block] = base
            count = min(num_left, node_values) - num_bases
            end = block_end(data, position, count) if count else position
            table.positions[block], table.sizes[block] = position, end - position
            position, block, num_left = end, block + 1, num_left - node_values


def block_table(layout: Layout, data: Bytes, list_positions: Int64s) -> BlockTable:
    """Find every block of the lists at `list_positions`, which must ascend."""
    counts = np.empty_like(list_positions)
    read_counts(data, list_positions, counts)
    num_blocks = int((-(-counts // layout.node_values)).sum())
    bases = np.empty(num_blocks if has_bases(layout) else 0, np.int64)
    table = BlockTable(np.empty(num_blocks, np.int64), np.empty(num_blocks, np.int16), bases)
    _walk(data, list_positions, layout.node_values, table)
    return table


def first_blocks(table: BlockTable, list_positions: Int64s) -> Int64s:
    # Search on the right side, because an empty block lies at the very position of the next list.
    return np.searchsorted(table.positions, list_positions, side="right")


@kernel
def _gather(data: Bytes, positions: Int64s, sizes: NDArray[np.int16], out: Bytes, starts: Int64s) -> None:
    end = 0
    for block in range(len(positions)):
        starts[block] = end
        end = copy_bytes(out, end, data, positions[block], np.int64(sizes[block]))  # type: ignore[arg-type]


def gathered(layout: Layout, data: Bytes, table: BlockTable, blocks: Int64s | slice) -> list[NDArray[Any]]:
    """Copy some blocks for the GPU. Returns their bytes as padded words, their starts, and any bases."""
    positions, sizes = table.positions[blocks], table.sizes[blocks]
    words, starts = np.zeros((int(sizes.sum()) + PADDING) // 8, np.uint64), np.empty_like(positions)
    _gather(data, positions, sizes, words.view(np.uint8), starts)
    return [words, starts, table.bases[blocks]] if has_bases(layout) else [words, starts]


def gathered_bytes(table: BlockTable) -> int:
    """The size of all the blocks, gathered."""
    return int(table.sizes.sum()) + PADDING + table.positions.nbytes + table.bases.nbytes
