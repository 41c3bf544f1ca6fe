"""A page of a column, and its bytes. They are a saved format, and little-endian throughout.

    page     header size (4 bytes) | header | each leaf's bytes, in the header's order
    header   rows, flags, the values' node, [the nulls' node], [low bound, high bound]
    flags    1: it has nulls; 2: it has bounds
    bound    a number (for floats, the bits of a float64); for text its size and then its bytes, one by one
    node     scheme code, kind, length, number of parameters, the parameters, and then
             for a leaf (code 0) its size in bytes; otherwise the number of outputs, and their nodes

Everything in the header is an int64, zigzagged, in seven bits a byte with the top bit for "more follows".
The header and each leaf are filled with zeros to a multiple of 8 bytes.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.columns.node import Node
from csvindex.columns.schemes import SCHEMES
from csvindex.columns.stream import FLOAT_TYPES, Kind
from csvindex.errors import CorruptIndexError
from csvindex.native.memory import read_only
from csvindex.native.primitives import PADDING, Bytes, Int64s

PAGE_ROWS = 65536

Bound = int | float | bytes

_HAS_NULLS, _HAS_BOUNDS = 1, 2
_SIZE_BYTES = 4
_BY_CODE = {scheme.code: scheme for scheme in SCHEMES.values()}


class Page(NamedTuple):
    """`values` holds only the rows that are not null. `nulls` has a 1 for each row that is.

    No value lies outside `bounds`, which is None if there are no values. Among floats NaN is the greatest.
    The bounds of text are UTF-8, and of long text they are shortened, so they need not occur in the page.
    """

    rows: int
    values: Node
    nulls: Node | None
    bounds: tuple[Any, Any] | None

    def null_mask(self) -> NDArray[np.bool_] | None:
        return None if self.nulls is None else self.nulls.decode().astype(np.bool_)

    def to_bytes(self) -> bytes:
        numbers = [self.rows, _HAS_NULLS * (self.nulls is not None) + _HAS_BOUNDS * (self.bounds is not None)]
        leaves: list[Any] = []
        for node in (self.values, self.nulls):
            if node is not None:
                _describe(node, numbers, leaves)
        for bound in self.bounds or ():
            numbers += _bound_numbers(bound)
        header = _write_numbers(numbers)
        size = len(header).to_bytes(_SIZE_BYTES, "little")
        return b"".join([size, header, bytes(-(_SIZE_BYTES + len(header)) % 8), *leaves])


class PackedPages(NamedTuple):
    """Pages in one padded allocation with no slack. Page i is `data[starts[i]:starts[i + 1]]`."""

    data: Bytes
    starts: Int64s

    def pages(self) -> list[Page]:
        return [read_page(self.data, start) for start in self.starts[:-1].tolist()]


def pack_pages(pages: Sequence[bytes]) -> PackedPages:
    """Once the caller drops `pages`, their memory goes back to the allocator."""
    starts = np.cumsum([0, *map(len, pages)], dtype=np.int64)
    return PackedPages(np.frombuffer(b"".join([*pages, bytes(PADDING)]), np.uint8), starts)


def read_page(data: Bytes, position: int) -> Page:
    """The leaves are views of `data`, which must go on for PADDING bytes after the page.

    Kernels trust what the leaves hold, so bytes from a file must have passed their checksum.
    """
    start = position + _SIZE_BYTES
    end = start + int.from_bytes(data[position:start].tobytes(), "little")
    reader = _Reader(
        read_only(np.asarray(data)), _read_numbers(data[start:end].tobytes()), end + (position - end) % 8
    )
    try:
        return reader.page()
    except (StopIteration, KeyError, ValueError, RecursionError, struct.error):
        raise CorruptIndexError(
            f"the compressed page at byte {position} is damaged, or is from a later release. Build it again."
        ) from None


class _Reader:
    def __init__(self, data: Bytes, numbers: Iterator[int], position: int) -> None:
        self.data = data
        self.take = numbers.__next__
        self.position = position

    def page(self) -> Page:
        rows, flags = self.take(), self.take()
        if flags & ~(_HAS_NULLS | _HAS_BOUNDS):
            raise ValueError
        values = self.node()
        nulls = self.node() if flags & _HAS_NULLS else None
        bounds = (self.bound(values.kind), self.bound(values.kind)) if flags & _HAS_BOUNDS else None
        return Page(rows, values, nulls, bounds)

    def several(self) -> list[int]:
        return [self.take() for _ in range(self.take())]

    def bound(self, kind: Kind) -> Bound:
        if kind == Kind.TEXT:
            return bytes(self.several())
        return struct.unpack("<d", struct.pack("<q", self.take()))[0] if kind in FLOAT_TYPES else self.take()

    def node(self) -> Node:
        code, kind, length, parameters = self.take(), Kind(self.take()), self.take(), tuple(self.several())
        if code:
            return Node(
                _BY_CODE[code], kind, length, parameters, tuple([self.node() for _ in range(self.take())])
            )
        size = self.take()
        data = self.data[self.position : self.position + size + PADDING]
        if len(data) != size + PADDING:
            raise ValueError
        self.position += size + -size % 8
        return Node(None, kind, length, parameters, data=data)


def _bound_numbers(bound: Bound) -> Sequence[int]:
    if isinstance(bound, bytes):
        return [len(bound), *bound]
    return struct.unpack("<q", struct.pack("<d", bound)) if isinstance(bound, float) else [bound]


def _describe(node: Node, numbers: list[int], leaves: list[Any]) -> None:
    code = node.scheme.code if node.scheme else 0
    numbers += [code, node.kind, node.length, len(node.parameters), *node.parameters]
    if node.scheme is None:
        size = len(node.data) - PADDING
        numbers.append(size)
        leaves += [node.data[:size], bytes(-size % 8)]
    else:
        numbers.append(len(node.outputs))
        for output in node.outputs:
            _describe(output, numbers, leaves)


def _write_numbers(numbers: list[int]) -> bytearray:
    out = bytearray()
    for number in numbers:
        number = number << 1 ^ number >> 63
        while number > 0x7F:
            out.append(number & 0x7F | 0x80)
            number >>= 7
        out.append(number)
    return out


def _read_numbers(header: bytes) -> Iterator[int]:
    number = shift = 0
    for byte in header:
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            yield number >> 1 ^ -(number & 1)
            number = shift = 0
