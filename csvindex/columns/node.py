"""The encoded tree. An inner node is a scheme with its parameters; a leaf is a buffer of packed values."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from csvindex.columns.sample import Sample
from csvindex.columns.stream import Kind, Stream
from csvindex.errors import OptionError
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, back_to_back, padded, read_only
from csvindex.native.primitives import PADDING, Bytes, Int64s, load_word
from csvindex.packing.bits import low_mask, packed_size, packed_value

NODE_BYTES = 12  # About what a node adds to its page: its header, and a leaf's alignment.
NO_DATA = read_only(np.zeros(PADDING, np.uint8))


class Packed(NamedTuple):
    """Value i is `base + packed_value(data, 0, width, i)`, and that sum never overflows."""

    data: Bytes
    width: int
    base: int


class Node(NamedTuple):
    """Any node decodes on its own. A leaf has no scheme, and its parameters are its width and base."""

    scheme: "Scheme | None"
    kind: Kind
    length: int
    parameters: tuple[int, ...]
    outputs: tuple["Node", ...] = ()
    data: Bytes = NO_DATA  # Read-only, and followed by PADDING bytes that mean nothing.

    @property
    def nbytes(self) -> int:
        """An estimate that is close enough to compare plans. Only the page knows the exact size."""
        return NODE_BYTES + len(self.data) - PADDING + sum(output.nbytes for output in self.outputs)

    def packed(self) -> Packed | None:
        """The buffer behind a leaf of numbers, or behind any chain of FOR, NS and BITPACK over one."""
        if self.scheme is None:
            return None if self.kind == Kind.TEXT else Packed(self.data, *self.parameters)
        return self.scheme.packed(self)

    def decode(self) -> Int64s:
        """A new array of the stream's integers: for floats their bits, for text indexes into `words()`."""
        if packed := self.packed():
            return unpack(packed, self.length)
        return np.arange(self.length) if self.scheme is None else self.scheme.decode(self)

    def decode_bytes(self) -> Bytes:
        """Decode a stream of bytes into a padded array. Bytes that are stored raw are not copied."""
        if self.scheme is None and self.parameters == (8, 0):
            return self.data
        return padded(self.decode().astype(np.uint8))

    def words(self) -> Spans:
        """The strings in the one leaf of text below this node. Under DICT they are distinct and sorted."""
        if self.scheme is not None:
            return next(output for output in self.outputs if output.kind == Kind.TEXT).words()
        width = self.parameters[0]
        sizes = unpack(Packed(self.data, width, 0), self.length)
        return back_to_back(self.data[packed_size(self.length, width) :], sizes)


class Split(NamedTuple):
    """What a scheme makes of a stream. Each output may be encoded further."""

    parameters: tuple[int, ...]
    outputs: tuple[Stream, ...]


class MisfitError(OptionError):
    """A scheme cannot hold these values."""


class Scheme(ABC):
    """The one interface of all schemes."""

    name: str
    code: int  # Part of the saved format.
    outputs: tuple[str, ...]  # Their names.
    needs_brackets = False  # Otherwise the next step of a chain applies to the first output.
    takes_text = False
    takes_block_size = False
    keeps_order = False  # Whether a comparison can be answered from the outputs, without decoding this step.

    @abstractmethod
    def encode(self, stream: Stream, block_size: int | None) -> Split:
        """Raises MisfitError if any value would be lost."""

    @abstractmethod
    def decode(self, node: Node) -> Int64s:
        """A new array, which the caller may overwrite."""

    def packed(self, node: Node) -> Packed | None:
        """See `Node.packed`."""
        return None

    def extrapolate(self, sample: Sample, split: Split) -> list[Sample]:
        """Turn the outputs that a sample gave into samples of the outputs that the whole would give."""
        return [Sample(output, sample.growth, sample.num_seams) for output in split.outputs]

    def __repr__(self) -> str:
        return self.name


@kernel
def unpack_values(data: Bytes, width: int, base: int, out: Int64s) -> None:
    """Eight values fill `width` bytes exactly, so their offsets and shifts are the same in every group."""
    mask = low_mask(width)
    num_groups = len(out) >> 3
    for group in range(num_groups):
        for lane in range(8):
            word = load_word(data, group * width + (lane * width >> 3))
            out[8 * group + lane] = base + (word >> (lane * width & 7) & mask)
    for index in range(8 * num_groups, len(out)):
        out[index] = base + packed_value(data, 0, width, index)


def unpack(packed: Packed, count: int) -> Int64s:
    out = np.empty(count, np.int64)
    unpack_values(*packed, out)
    return out
