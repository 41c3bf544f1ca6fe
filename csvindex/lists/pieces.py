"""Lists on their way into pages: pieces of them from threads or runs, and then each key's pieces joined."""

from typing import NamedTuple

from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes, Int64s


class Pieces(NamedTuple):
    """Piece i is `values[starts[i]:ends[i]]`. With a negative start it is `data[~starts[i]:ends[i]]`."""

    values: Int64s
    data: Bytes
    starts: Int64s
    ends: Int64s


class JoinedLists(NamedTuple):
    """List i is `values[bounds[i]:bounds[i + 1]]`. If that is empty, it is the next packed one in `long`."""

    values: Int64s
    bounds: Int64s
    long: Spans
