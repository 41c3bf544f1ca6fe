"""The B-tree's leaves: sorted, prefix-compressed keys, each with a payload of bytes (its list).

    page     payloads, back to back | count | size of the payloads | entries
                                    ^ the page's position
    entry    bytes shared with the key before | suffix length | suffix | payload size

Every number is a varint. A page's first key shares nothing, and a page holds no position outside itself.
"""

import threading
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import brief_kernel, helper, kernel
from csvindex.native.memory import Spans, common_length, copy_bytes, with_room
from csvindex.native.primitives import PADDING, Bytes, Int64s, item, load_byte, prefetch
from csvindex.packing.varint import MAX_VARINT_BYTES, read_varint, write_varint

PAGE_KEYS = 32  # More would save little memory and lengthen the search of a page.
ABSENT = -1
_LOOKAHEAD = 4

ENTRY = np.dtype(
    [(name, np.int64) for name in ("shared", "suffix", "suffix_size", "payload", "payload_size")]
)


class Pages(NamedTuple):
    data: Bytes
    positions: Int64s


class PageStack:
    """Puts numbered runs of pages end to end, in whichever order the threads finish them."""

    def __init__(self, expected_bytes: int) -> None:
        self._data = np.empty(expected_bytes + PADDING, np.uint8)
        self._size = 0
        self._positions: list[Int64s] = []
        self._early: dict[int, Pages] = {}
        self._lock = threading.Lock()

    def put(self, number: int, pages: Pages) -> None:
        with self._lock:
            self._early[number] = pages
            while following := self._early.pop(len(self._positions), None):
                start, self._size = self._size, self._size + len(following.data)
                self._data = with_room(self._data, start, self._size + PADDING)
                self._data[start : self._size] = following.data
                self._positions.append(following.positions + start)

    def finish(self) -> Pages:
        """All of them, padded and with no slack."""
        self._data.resize(self._size + PADDING, refcheck=False)
        self._data[self._size :] = 0
        return Pages(self._data, np.concatenate(self._positions))


def write_pages(keys: Spans, payloads: Spans) -> Pages:
    """`keys` ascend, and each has the payload of the same number."""
    count = len(keys.starts)
    content_size = int(keys.ends.sum() - keys.starts.sum() + payloads.ends.sum() - payloads.starts.sum())
    positions = np.empty(-(-count // PAGE_KEYS), np.int64)
    data = np.empty(content_size + (3 * count + 2 * len(positions)) * MAX_VARINT_BYTES + PADDING, np.uint8)
    return Pages(data[: _write_pages(keys, payloads, data, positions)], positions)


@kernel
def _write_pages(keys: Spans, payloads: Spans, out: Bytes, positions: Int64s) -> int:
    count = len(keys.starts)
    position = 0
    for page in range(len(positions)):
        first, stop = page * PAGE_KEYS, min((page + 1) * PAGE_KEYS, count)
        page_start = position
        for key in range(first, stop):
            size = payloads.ends[key] - payloads.starts[key]
            position = copy_bytes(out, position, payloads.data, payloads.starts[key], size)
        positions[page] = position
        position = write_varint(out, write_varint(out, position, stop - first), position - page_start)
        last_start = last_length = 0
        for key in range(first, stop):
            start, length = keys.starts[key], keys.ends[key] - keys.starts[key]
            shared = common_length(keys.data, last_start, keys.data, start, min(length, last_length))
            position = write_varint(out, write_varint(out, position, shared), length - shared)
            position = copy_bytes(out, position, keys.data, start + shared, length - shared)
            position = write_varint(out, position, payloads.ends[key] - payloads.starts[key])
            last_start, last_length = start, length
    return position


@helper
def open_page(data: Bytes, page: int) -> tuple[int, int, int]:
    """The number of entries, and the positions of the first payload and the first entry."""
    count, position = read_varint(data, page)
    payloads_size, position = read_varint(data, position)
    return count, page - payloads_size, position


@helper
def first_key(data: Bytes, page: int) -> tuple[int, int]:
    """Its start and end."""
    length, start = read_varint(data, open_page(data, page)[2] + 1)
    return start, start + length


@kernel
def first_keys(data: Bytes, pages: Int64s, starts: Int64s, ends: Int64s) -> None:
    for page in range(len(pages)):
        starts[page], ends[page] = first_key(data, pages[page])


@helper
def find_payload(data: Bytes, page: int, key: Any, key_start: int, key_end: int) -> int:
    """The position of the payload of `key[key_start:key_end]`, or ABSENT. No key is ever put together.

    An entry that shares more with its predecessor than has matched so far is still too small.
    One that shares less is already too large.
    """
    count, payload, position = open_page(data, page)
    cursor = key_start
    for _ in range(count):
        shared, position = read_varint(data, position)
        suffix_size, suffix = read_varint(data, position)
        position = suffix + suffix_size
        if shared <= cursor - key_start:
            if shared < cursor - key_start:
                break
            while (
                suffix < position and cursor < key_end and load_byte(data, suffix) == load_byte(key, cursor)
            ):
                suffix += 1
                cursor += 1
            if suffix == position:
                if cursor == key_end:
                    return payload
            elif cursor == key_end or load_byte(data, suffix) > load_byte(key, cursor):
                break
        payload_size, position = read_varint(data, position)
        payload += payload_size
    return ABSENT


@brief_kernel
def find_one_payload(data: Bytes, page: int, key: bytes) -> int:
    return find_payload(data, page, key, 0, len(key))


@kernel
def find_payloads(data: Bytes, keys: Spans, found: Int64s) -> None:
    """`found` has the position of each key's page, and is given that of its payload."""
    for key in range(len(found)):
        coming = item(found, min(key + _LOOKAHEAD, len(found) - 1))
        for line in range(3):
            prefetch(data, coming + 64 * line)
        found[key] = find_payload(
            data, item(found, key), keys.data, item(keys.starts, key), item(keys.ends, key)
        )


@kernel
def read_entries(data: Bytes, pages: Int64s, entries: Annotated[NDArray[Any], ENTRY]) -> int:
    """Returns how many there are."""
    total = 0
    for page in pages:
        count, payload, position = open_page(data, int(page))
        for _ in range(count):
            entry = entries[total]
            entry["shared"], position = read_varint(data, position)
            suffix_size, position = read_varint(data, position)
            entry["suffix"], entry["suffix_size"] = position, suffix_size
            payload_size, position = read_varint(data, position + suffix_size)
            entry["payload"], entry["payload_size"] = payload, payload_size
            payload += payload_size
            total += 1
    return total


@kernel
def spell_keys(data: Bytes, entries: Annotated[NDArray[Any], ENTRY], keys: Spans) -> None:
    """Fill in `keys.data`."""
    last_start = 0
    for number in range(len(entries)):
        entry, start = entries[number], keys.starts[number]
        for index in range(entry["shared"]):
            keys.data[start + index] = keys.data[last_start + index]
        copy_bytes(keys.data, start + entry["shared"], data, entry["suffix"], entry["suffix_size"])
        last_start = start
