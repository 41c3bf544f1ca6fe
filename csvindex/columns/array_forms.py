"""Fang's nine schemes and BITPACK as Map, Scatter and Prefix Sum over an array module such as CuPy.

Every element-wise expression is a Map, an assignment through an index array is a Scatter, and `cumsum` is
the Prefix Sum. No thread's work depends on the data. The results are those of the CPU's schemes, bit for bit.
"""

from collections.abc import Callable
from typing import Any

from csvindex.columns.distinct import float_order
from csvindex.columns.node import MisfitError, Node, Split
from csvindex.columns.schemes import transforms
from csvindex.columns.schemes.dictionaries import check_bitmaps, id_width
from csvindex.columns.schemes.widths import size_width
from csvindex.columns.stream import FLOAT_TYPES, Kind, Stream, count_width
from csvindex.packing.bits import low_mask, packed_size, unzigzag, zigzag

Array = Any
Module = Any


def _bytes_of(xp: Module, values: Array) -> Array:
    return xp.ascontiguousarray(values).view(xp.uint8).reshape(len(values), 8)


def _words_of(xp: Module, rows: Array) -> Array:
    """Rows of 8 bytes as int64s. It copies, as a view might be unaligned, and a GPU faults on that."""
    return rows.copy().reshape(8 * len(rows)).view(xp.int64)


def _in_rows(xp: Module, items: Array, num_rows: int, row_length: int) -> Array:
    flat = xp.zeros(num_rows * row_length, items.dtype)
    flat[: len(items)] = items
    return flat.reshape(num_rows, row_length)


def pack(xp: Module, values: Array, width: int) -> Array:
    """Eight values fill `width` bytes, so each of the eight lanes is a Map with a fixed shift."""
    num_groups = (len(values) + 7) // 8
    groups = _in_rows(xp, values & low_mask(width), num_groups, 8)
    out = xp.zeros((num_groups, width + 8), xp.uint8)
    for lane in range(8):
        byte, bit = divmod(lane * width, 8)
        out[:, byte : byte + 8] |= _bytes_of(xp, groups[:, lane] << bit)
    return out[:, :width].ravel()[: packed_size(len(values), width)]


def unpack(xp: Module, data: Array, width: int, count: int) -> Array:
    num_groups = (count + 7) // 8
    groups = xp.zeros((num_groups, width + 8), xp.uint8)
    groups[:, :width] = _in_rows(xp, data, num_groups, width)
    out = xp.empty((num_groups, 8), xp.int64)
    for lane in range(8):
        byte, bit = divmod(lane * width, 8)
        out[:, lane] = _words_of(xp, groups[:, byte : byte + 8]) >> bit & low_mask(width)
    return out.ravel()[:count]


def _encode_nsv(xp: Module, stream: Stream) -> Split:
    low, high = stream.bounds
    values = zigzag(stream.values) if low < 0 else stream.values
    sizes = xp.zeros(stream.count, xp.int64)
    for byte in range(1, 8):
        sizes += values >> 8 * byte != 0
    starts = xp.cumsum(sizes + 1) - sizes - 1
    total = int(sizes.sum()) + stream.count
    out = xp.zeros(total + 1, xp.int64)
    for byte in range(8):  # Threads with no such byte write to the spare place at the end.
        out[xp.where(byte <= sizes, starts + byte, total)] = values >> 8 * byte & 0xFF
    return Split((int(low < 0),), (Stream(out[:total], 8), Stream(sizes, size_width(low, high))))


def _decode_nsv(xp: Module, node: Node, data: Array, sizes: Array) -> Array:
    starts = xp.cumsum(sizes + 1) - sizes - 1
    values = xp.zeros(node.length, xp.int64)
    for byte in range(8):
        values |= xp.where(byte <= sizes, data[starts + xp.minimum(sizes, byte)], 0) << 8 * byte
    return unzigzag(values) if node.parameters[0] else values


def _dictionary(xp: Module, stream: Stream) -> tuple[Array, Stream]:
    are_floats = stream.kind in FLOAT_TYPES
    keys = float_order(stream.values) if are_floats else stream.values
    entries = _runs(xp, xp.sort(keys))[0]
    ids = xp.searchsorted(entries, keys).astype(xp.int64)
    return ids, stream.like(float_order(entries) if are_floats else entries)


def _encode_dict(xp: Module, stream: Stream) -> Split:
    ids, entries = _dictionary(xp, stream)
    return Split((), (Stream(ids, id_width(entries.count)), entries))


def _encode_bitmap(xp: Module, stream: Stream) -> Split:
    ids, entries = _dictionary(xp, stream)
    check_bitmaps(entries.count)
    bitmaps = xp.zeros((entries.count, (stream.count + 7) // 8), xp.int64)
    for lane in range(8):  # No two threads of one Scatter share a byte.
        in_lane = ids[lane::8]
        bitmaps[in_lane, xp.arange(len(in_lane))] |= 1 << lane
    return Split((), (Stream(bitmaps.ravel(), 8), entries))


def _decode_bitmap(xp: Module, node: Node, data: Array, entries: Array) -> Array:
    bitmaps = data.reshape(len(entries), (node.length + 7) // 8)
    places = xp.arange(node.length)
    ids = xp.zeros(node.length, xp.int64)
    for entry in range(1, len(entries)):
        ids += entry * (bitmaps[entry][places >> 3] >> (places & 7) & 1)
    return entries[ids]


def _runs(xp: Module, values: Array) -> tuple[Array, Array]:
    """The value of each run of equal values, and the position at which it ends."""
    is_last = xp.ones(len(values), xp.int64)
    is_last[:-1] = values[:-1] != values[1:]
    num_runs = int(is_last.sum())
    places = xp.where(is_last == 1, xp.cumsum(is_last) - 1, num_runs)  # The rest go to a spare place.
    run_values, ends = xp.empty(num_runs + 1, xp.int64), xp.empty(num_runs + 1, xp.int64)
    run_values[places] = values
    ends[places] = xp.arange(1, len(values) + 1)
    return run_values[:num_runs], ends[:num_runs]


def _encode_rle(xp: Module, stream: Stream) -> Split:
    values, ends = _runs(xp, stream.values)
    lengths = ends.copy()
    lengths[1:] -= ends[:-1]
    return Split((), (stream.like(values), Stream(lengths, count_width(stream.count))))


def _decode_rle(xp: Module, node: Node, values: Array, lengths: Array) -> Array:
    """Uses a thread for each value, not for each run, so that one long run does not delay the rest."""
    is_first = xp.zeros(node.length, xp.int64)
    is_first[xp.cumsum(lengths)[:-1]] = 1
    return values[xp.cumsum(is_first)]


def _decode_delta(xp: Module, node: Node, differences: Array) -> Array:
    steps = xp.full(node.length, node.parameters[0], xp.int64)
    steps[1:] = differences
    return xp.cumsum(steps)


def _decode_sep(xp: Module, node: Node, *parts: Array) -> Array:
    if node.kind == Kind.DATE:
        return transforms.join_date(*parts)
    return parts[0] << node.parameters[0] | parts[1]


def _common_divisor(xp: Module, values: Array) -> int:
    while len(values) > 1:  # The halves overlap if the count is odd.
        half = (len(values) + 1) // 2
        values = xp.gcd(values[:half], values[-half:])
    return abs(int(values[0])) if len(values) else 0


def _encode_scale(xp: Module, stream: Stream) -> Split:
    if stream.kind not in FLOAT_TYPES:
        divisor = _common_divisor(xp, stream.values) if stream.bounds[0] > -(2**63) else 1
        if divisor == 1:
            raise MisfitError(transforms.NO_DIVISOR)
        return Split((divisor or 1,), (Stream(stream.values // (divisor or 1), stream.width),))
    floats = transforms.as_floats(stream.values, stream.kind)
    if bool((xp.abs(floats) <= transforms.MAX_EXACT).all()):
        for decimals in range(transforms.MAX_DECIMALS + 1):
            scaled = xp.rint(floats.astype(xp.float64) * 10.0**decimals)
            if not bool((xp.abs(scaled) <= transforms.MAX_EXACT).all()):
                break
            integers = scaled.astype(xp.int64)
            if bool((transforms.unscale(integers, 10**decimals, stream.kind) == stream.values).all()):
                return Split((10**decimals,), (Stream(integers, stream.width),))
    raise MisfitError(transforms.NO_DECIMALS)


# The other schemes in DECODERS encode by Maps alone, so their own `encode` serves any device.
ENCODERS: dict[str, Callable[[Module, Stream], Split]] = {
    "NSV": _encode_nsv,
    "DICT": _encode_dict,
    "BITMAP": _encode_bitmap,
    "RLE": _encode_rle,
    "SCALE": _encode_scale,
}

# Each takes the module, the node and its decoded outputs.
DECODERS: dict[str, Callable[..., Array]] = {
    "NS": lambda xp, node, values: values,
    "BITPACK": lambda xp, node, values: values,
    "NSV": _decode_nsv,
    "DICT": lambda xp, node, ids, entries: entries[ids],
    "BITMAP": _decode_bitmap,
    "RLE": _decode_rle,
    "FOR": lambda xp, node, offsets: offsets + node.parameters[0],
    "DELTA": _decode_delta,
    "SEP": _decode_sep,
    "SCALE": lambda xp, node, integers: transforms.unscale(integers, node.parameters[0], node.kind),
}
