"""Lists on their way into pages: pieces of them from threads or runs, and then each key's pieces joined."""

from typing import NamedTuple

from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes, Int64s

LONG = 1 << 32  # More than a run's short lists hold.


class Pieces(NamedTuple):
    """Piece i is `values[starts[i]:ends[i]]`. With a negative start it is `data[~starts[i]:ends[i]]`."""

    values: Int64s
    data: Bytes
    starts: Int64s
    ends: Int64s


class JoinedLists(NamedTuple):
    """List i lies in `values` from `bounds[i] % LONG` on, and has as many as that is below `bounds[i + 1]`.

    If those are more than `most_short`, it is the next packed one in `long` instead.
    """

    values: Int64s
    bounds: Int64s
    most_short: int
    long: Spans
