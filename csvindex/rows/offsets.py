"""The offsets of the rows that are asked for."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from csvindex.errors import OffsetError, OptionTypeError
from csvindex.native.primitives import Int64s


def checked_offsets(offsets: Any) -> Int64s:
    if isinstance(offsets, np.ndarray) and np.any(getattr(offsets, "mask", False)):
        raise OptionTypeError("the offsets have masked items. Leave those out, as with compressed().")
    try:
        given = np.asarray(offsets) if hasattr(offsets, "__array__") else list(offsets)
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.ndim == 1 and (array.dtype.kind == "i" or not len(array)):
        return np.require(array, np.int64, ["C", "A"])
    if array.ndim == 1 and all(
        isinstance(item, int | np.integer) and not isinstance(item, bool) for item in given
    ):
        if (widest := max(map(int, given), key=abs)).bit_length() > 63:
            raise OffsetError(f"offset {widest:,} is out of range. Use offsets that this index gave.")
        return np.array(list(map(int, given)), np.int64)
    raise OptionTypeError(
        f"{offsets!r:.80} is not a sequence of whole numbers. Give offsets as lookup returns them."
    )


def runs_of(sizes: Any, most: int) -> Iterator[slice]:
    """Cut items into runs whose sizes add up to no more than `most`, unless one alone is larger."""
    ends, first = np.cumsum(sizes), 0
    while first < len(ends):
        stop = max(first + 1, int(ends.searchsorted(ends[first] - sizes[first] + most, "right")))
        yield slice(first, stop)
        first = stop


class Offsets(NamedTuple):
    """Offsets that may be too many to hold at once. `pieces` gives them in order, each time it is called."""

    count: int  # type: ignore[assignment]
    pieces: Callable[[], Iterable[Int64s]]

    @classmethod
    def of(cls, given: Any) -> "Offsets":
        if isinstance(given, Offsets):
            return given
        array = checked_offsets(given)
        return cls(len(array), lambda: [array])

    def whole(self) -> Int64s:
        pieces = list(self.pieces())
        return pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0, np.int64), *pieces])

    def limited(self, limit: int | None) -> "Offsets":
        """Only the first `limit` offsets. The pieces after them are never made."""
        if limit is None or limit >= self.count:
            return self

        def pieces() -> Iterator[Int64s]:
            num_left, rest = limit, iter(self.pieces())
            while num_left:
                yield (piece := next(rest)[:num_left])
                num_left -= len(piece)

        return Offsets(limit, pieces)
