"""Lists on their way into pages: pieces of them from threads or runs, and then each key's pieces joined."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes, Int64s

LONG = 1 << 32  # More than a run's short lists hold.


class Pieces(NamedTuple):
    """Piece i is `values[starts[i]:ends[i]]`. With a negative start it is `data[~starts[i]:ends[i]]`."""

    values: Int64s
    data: Bytes
    starts: Int64s
    ends: Int64s


def together(many: Sequence[Pieces]) -> Pieces:
    """Concatenate them, so that the pieces of each follow those of the one before."""
    starts, ends, num_values, num_bytes = [], [], 0, 0
    for pieces in many:
        is_packed = pieces.starts < 0
        starts.append(pieces.starts + np.where(is_packed, -num_bytes, num_values))
        ends.append(pieces.ends + np.where(is_packed, num_bytes, num_values))
        num_values, num_bytes = num_values + len(pieces.values), num_bytes + len(pieces.data)
    values, data = [pieces.values for pieces in many], [pieces.data for pieces in many]
    return Pieces(np.concatenate(values), np.concatenate(data), np.concatenate(starts), np.concatenate(ends))


class JoinedLists(NamedTuple):
    """List i lies in `values` from `bounds[i] % LONG` on, and has as many as that is below `bounds[i + 1]`.

    If those are more than `most_short`, it is the next packed one in `long` instead.
    """

    values: Int64s
    bounds: Int64s
    most_short: int
    long: Spans
