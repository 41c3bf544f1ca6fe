"""One file of named arrays and a JSON catalogue, mapped into memory. docs/format.md specifies the bytes."""

import itertools
import json
import mmap
import os
import stat
import struct
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64, xxh3_64_intdigest

from csvindex.errors import CorruptIndexError, FileError, FolderError, either, file_error
from csvindex.storage.atomic import write_atomically
from csvindex.storage.mappings import Copy, FrugalMapping, advise, forget

MAGIC = b"\x89CSVIDX\n"
FORMAT_VERSION = 3
SUFFIX = ".csvindex"
MAX_COPIED_BYTES = 256 << 10  # A file this small is read whole, as a mapping would hold a descriptor.

_HEADER = struct.Struct("<8s6Q")  # Magic, version, file size, body size, catalogue size, trailer checksum, 0.
_CHECKSUM = struct.Struct("<Q")
_BODY_START = _HEADER.size + _CHECKSUM.size
_ALIGNMENT = 64
_BLOCK_BYTES = 64 << 10
_STEP_BYTES = 4 << 20  # Under a memory limit, mapped pages are released after each step of this size.


class Part:
    """A read-only array. This class is for one in memory; `_MappedPart` verifies one from a saved file."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.unverified = array.view()
        self.unverified.flags.writeable = False  # So that it behaves like a mapped array.

    def verify(self, start: int, end: int) -> None:
        """Verify the checksums of the bytes from `start` to `end`. Call it before using those bytes."""

    def expect(self, start: int, end: int) -> None:
        """Have the system start to read bytes that are soon to be verified, and do not wait for them."""

    def verified(self) -> NDArray[Any]:
        self.verify(0, self.unverified.nbytes)
        return self.unverified


class _MappedPart(Part):
    def __init__(self, array: NDArray[Any], body: "_Body", offset: int) -> None:
        super().__init__(array)
        self._body = body
        self._offset = offset

    def verify(self, start: int, end: int) -> None:
        self._body.verify(self._offset + start, self._offset + min(end, self.unverified.nbytes))

    def expect(self, start: int, end: int) -> None:
        self._body.expect(self._offset + start, self._offset + min(end, self.unverified.nbytes))


class _Body:
    def __init__(self, name: str, mapping: mmap.mmap, size: int, checksums: list[int]) -> None:
        self._name = name
        self._mapping = mapping
        self.bytes = np.frombuffer(mapping, np.uint8, size, _BODY_START)
        self._checksums = checksums
        self._is_verified = bytearray(len(checksums))

    def expect(self, start: int, end: int) -> None:
        for block in range(start // _BLOCK_BYTES, -(-end // _BLOCK_BYTES)):
            if not self._is_verified[block]:  # A block starts a little after a page of the file.
                advise(self._mapping, "MADV_WILLNEED", block * _BLOCK_BYTES, _BODY_START + _BLOCK_BYTES)

    def verify(self, start: int, end: int) -> None:
        stop = -(-end // _BLOCK_BYTES)
        block = self._is_verified.find(0, start // _BLOCK_BYTES, stop)
        if block >= 0 and not isinstance(self._mapping, Copy) and self._mapping.size() < len(self._mapping):
            raise _damaged(self._name, "it was cut short while open")
        while block >= 0:
            content = self.bytes[block * _BLOCK_BYTES : (block + 1) * _BLOCK_BYTES]
            if xxh3_64_intdigest(content.data) != self._checksums[block]:
                raise _damaged(
                    self._name, f"a checksum fails after byte {_BODY_START + block * _BLOCK_BYTES:,}"
                )
            self._is_verified[block] = 1
            if not (block + 1) * _BLOCK_BYTES % _STEP_BYTES:
                forget(self.bytes)
            block = self._is_verified.find(0, block, stop)


def fields_of(record: Any) -> dict[str, Any]:
    """A dataclass for `meta`. `dataclasses.asdict` copies every value, which slows a small file's save."""
    values = ((name, getattr(record, name)) for name in record.__dataclass_fields__)
    return {name: fields_of(one) if hasattr(one, "__dataclass_fields__") else one for name, one in values}


def write_container(
    path: str, kind: str, meta: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]], *, syncs: bool = True
) -> None:
    """Save atomically. An existing file is replaced only if it is one of ours."""
    _check_replaceable(path)
    contents: list[NDArray[np.uint8]] = []
    parts = {}
    body_size = 0
    for name, array in arrays.items():
        array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        parts[name] = {"offset": body_size, "dtype": array.dtype.str, "length": len(array)}
        padding = -array.nbytes % _ALIGNMENT
        contents += [array.view(np.uint8), np.zeros(padding, np.uint8)]
        body_size += array.nbytes + padding
    catalogue = json.dumps({"kind": kind, "meta": meta, "parts": parts}).encode()
    trailer = catalogue + b"".join(map(_CHECKSUM.pack, _block_checksums(_in_steps(contents))))
    file_size = _BODY_START + body_size + len(trailer)
    header = _HEADER.pack(
        MAGIC, FORMAT_VERSION, file_size, body_size, len(catalogue), xxh3_64_intdigest(trailer), 0
    )
    header += _CHECKSUM.pack(xxh3_64_intdigest(header))
    write_atomically(path, itertools.chain([header], _in_steps(contents), [trailer]), syncs=syncs)


def _in_steps(contents: list[NDArray[np.uint8]]) -> Iterator[memoryview]:
    for content in contents:
        for start in range(0, len(content), _STEP_BYTES):
            yield content[start : start + _STEP_BYTES].data
            forget(content)


def _block_checksums(pieces: Iterator[memoryview]) -> Iterator[int]:
    hasher, room = xxh3_64(), _BLOCK_BYTES
    for piece in pieces:
        while piece:
            taken, piece = piece[:room], piece[room:]
            hasher.update(taken)
            room -= len(taken)
            if not room:
                yield hasher.intdigest()
                hasher, room = xxh3_64(), _BLOCK_BYTES
    if room < _BLOCK_BYTES:
        yield hasher.intdigest()


def _check_replaceable(path: str) -> None:
    if path.endswith(os.sep) or os.path.isdir(path):
        raise FolderError(f"{path} names a folder. Name a file, such as {os.path.join(path, 'my' + SUFFIX)}.")
    try:
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode):
            with open(path, "rb") as file:
                start = file.read(len(MAGIC))
            num_wrong = sum(found != expected for found, expected in zip(start, MAGIC, strict=False))
            if path.endswith(SUFFIX) or num_wrong <= len(start) // 4:  # Even with a damaged magic.
                return
    except FileNotFoundError:
        return
    except OSError as error:
        raise file_error(error, "write", path) from None
    raise FileError(f"{path} exists and is not a saved index, so it is left alone. Choose another path.")


class NewerFormatError(CorruptIndexError):
    """The file is sound, but a later release wrote it."""


class OtherKindError(CorruptIndexError):
    """The file is sound, but holds something else."""


def read_container(
    path: str, kind: str, *, is_frugal: bool = False
) -> tuple[dict[str, Any], dict[str, Part]]:
    """The metadata and the parts of a saved file. Only its header and trailer are read here."""
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            body_size, catalogue_size, checksum = _read_header(path, file.read(_BODY_START), file.fileno())
            mapping = _content_of(file.fileno(), is_frugal)
    except OSError as error:
        raise file_error(error, "open", path) from None
    trailer = mapping[_BODY_START + body_size :]
    if xxh3_64_intdigest(trailer) != checksum:
        raise _damaged(path, "the checksum of its catalogue fails")
    catalogue = json.loads(trailer[:catalogue_size])
    if (found := catalogue["kind"]) != kind:
        remedy = either(f"Open it with load_{found}.", f"Name a saved {kind}.")
        raise OtherKindError(f"{path} is a saved {found}, not a saved {kind}. " + remedy)
    body = _Body(path, mapping, body_size, np.frombuffer(trailer[catalogue_size:], "<u8").tolist())
    parts: dict[str, Part] = {}
    for name, entry in catalogue["parts"].items():
        array = np.frombuffer(body.bytes, entry["dtype"], entry["length"], entry["offset"])
        parts[name] = _MappedPart(array, body, entry["offset"])
    return catalogue["meta"], parts


def _content_of(descriptor: int, is_frugal: bool) -> mmap.mmap:
    if (size := os.fstat(descriptor).st_size) <= MAX_COPIED_BYTES:
        return Copy.of(descriptor, size)
    return FrugalMapping.of(descriptor, 0) if is_frugal else mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)


def _read_header(path: str, start: bytes, descriptor: int) -> tuple[int, int, int]:
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise CorruptIndexError(
            f"{path} is not a saved index, or its start is damaged. Name a file that save wrote."
        )
    if len(start) < _BODY_START:
        raise _damaged(path, "it is cut short")
    header = start[: _HEADER.size]
    if _CHECKSUM.pack(xxh3_64_intdigest(header)) != start[_HEADER.size :]:
        version = _HEADER.unpack(header)[1]
        raise _damaged(path, f"the checksum of its header (format version {version}) fails")
    _, version, file_size, body_size, catalogue_size, checksum, _ = _HEADER.unpack(header)
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path} has format version {version}, newer than this release's {FORMAT_VERSION}. "
            "Upgrade csvindex."
        )
    if (found := os.fstat(descriptor).st_size) != file_size:
        raise _damaged(path, f"it has {found:,} bytes and should have {file_size:,}")
    return body_size, catalogue_size, checksum


def _damaged(path: str, how: str) -> CorruptIndexError:
    return CorruptIndexError(f"{path} is damaged: {how}. Build it again from the CSV.")
