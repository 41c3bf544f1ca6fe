"""The one interface of all schemes."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from csvindex.columns.node import Node, Packed
from csvindex.columns.sample import Sample
from csvindex.columns.stream import Stream
from csvindex.errors import OptionError
from csvindex.native.primitives import Int64s


class MisfitError(OptionError):
    """A scheme cannot hold these values."""


class Split(NamedTuple):
    """What a scheme makes of a stream. Each output may be encoded further."""

    parameters: tuple[int, ...]
    outputs: tuple[Stream, ...]


class Scheme(ABC):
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
        """The outputs for a sample, as samples of the outputs for the whole stream."""
        return [Sample(output, sample.growth, sample.num_seams) for output in split.outputs]

    def __repr__(self) -> str:
        return self.name


def count_width(count: int) -> int:
    """The raw width of run lengths."""
    return 32 if count < 2**32 else 64
