"""Padded buffers, and the byte loops that kernels share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import (
    PADDING,
    Bytes,
    Int64s,
    copy_16,
    load_byte,
    load_word,
    store_byte,
    trailing_zeros,
)

_MAX_GENEROUS_BYTES = 64 << 20  # Room that is never touched costs no memory, but the system must grant it.


class Spans(NamedTuple):
    """Many byte strings: number i is `data[starts[i]:ends[i]]`. `data` is padded."""

    data: Bytes
    starts: Int64s
    ends: Int64s


def padded(content: bytes | bytearray | memoryview | Bytes) -> Bytes:
    """A copy that kernels may read past the end of."""
    data = np.zeros(len(content) + PADDING, np.uint8)
    data[: len(content)] = np.frombuffer(content, np.uint8)
    return data


def back_to_back(data: Bytes, sizes: NDArray[Any]) -> Spans:
    """Strings of these sizes that follow each other from the start of `data`."""
    ends = sizes.cumsum(dtype=np.int64)
    return Spans(data, ends - sizes, ends)


def spans_of(strings: list[bytes]) -> Spans:
    return back_to_back(padded(b"".join(strings)), np.fromiter(map(len, strings), np.int64, len(strings)))


def strings_of(spans: Spans) -> list[bytes]:
    data = spans.data.data
    return [
        bytes(data[start:end]) for start, end in zip(spans.starts.tolist(), spans.ends.tolist(), strict=True)
    ]


def concatenated(many: Sequence[Spans]) -> Spans:
    if len(many) == 1:
        return many[0]
    bases = np.cumsum([0, *(len(spans.data) for spans in many[:-1])])
    return Spans(
        np.concatenate([spans.data for spans in many]),
        np.concatenate([spans.starts + base for spans, base in zip(many, bases, strict=True)]),
        np.concatenate([spans.ends + base for spans, base in zip(many, bases, strict=True)]),
    )


def picked(spans: Spans, numbers: Int64s | slice) -> Spans:
    return Spans(spans.data, spans.starts[numbers], spans.ends[numbers])


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view for memory that is shared. NumPy and kernels both refuse to write to it."""
    view = array.view()
    view.setflags(write=False)
    return view


def with_room(array: NDArray[Any], num_used: int, num_needed: int) -> NDArray[Any]:
    """`array`, or a longer one with the same first `num_used` items. The rest is not initialised."""
    if num_needed <= len(array):
        return array
    growth = 8 if array.nbytes < _MAX_GENEROUS_BYTES else 2
    longer = np.empty(max(num_needed, growth * len(array)), array.dtype)
    longer[:num_used].view(np.uint8)[:] = array[:num_used].view(np.uint8)  # Bytes copy faster than records.
    return longer


@helper
def copy_bytes(target: Bytes, target_position: int, data: Bytes, position: int, num_bytes: int) -> int:
    """Copy, spilling up to 16 bytes past the end. Returns that end in `target`."""
    done = 0
    while True:
        copy_16(target, target_position + done, data, position + done)
        done += 16
        if done >= num_bytes:
            return target_position + num_bytes


@helper
def copy_exactly(target: Bytes, target_position: int, data: Bytes, position: int, num_bytes: int) -> None:
    """Copy without spilling: the last piece overlaps the one before."""
    if num_bytes < 16:
        for done in range(num_bytes):
            store_byte(target, target_position + done, load_byte(data, position + done))
        return
    copy_bytes(target, target_position, data, position, num_bytes - 16)
    copy_16(target, target_position + num_bytes - 16, data, position + num_bytes - 16)


@helper
def common_length(left: Bytes, left_position: int, right: Bytes, right_position: int, limit: int) -> int:
    """How many leading bytes are equal, `limit` at most."""
    done = 0
    while done < limit:
        difference = load_word(left, left_position + done) ^ load_word(right, right_position + done)
        if difference:
            done += trailing_zeros(difference) >> 3
            break
        done += 8
    return done if done < limit else limit


@helper
def is_at_most(left: Spans, left_number: int, right: Spans, right_number: int) -> bool:
    """Whether one string sorts before another, or equals it."""
    left_start, right_start = left.starts[left_number], right.starts[right_number]
    left_length, right_length = left.ends[left_number] - left_start, right.ends[right_number] - right_start
    same = common_length(left.data, left_start, right.data, right_start, min(left_length, right_length))
    return same == left_length or (
        same < right_length
        and load_byte(left.data, left_start + same) < load_byte(right.data, right_start + same)
    )


@kernel
def join_into(spans: Spans, out: Bytes) -> None:
    position = 0
    for number in range(len(spans.starts)):
        start = spans.starts[number]
        position = copy_bytes(out, position, spans.data, start, spans.ends[number] - start)


def joined(spans: Spans) -> Bytes:
    """The strings back to back, padded."""
    out = np.empty(int(spans.ends.sum() - spans.starts.sum()) + PADDING, np.uint8)
    join_into(spans, out)
    return out


def packed(spans: Spans) -> Spans:
    """A copy in which the strings lie back to back."""
    return back_to_back(joined(spans), spans.ends - spans.starts)
