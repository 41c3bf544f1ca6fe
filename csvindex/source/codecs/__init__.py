"""Which codec some bytes are in. A codec's code and library are imported when it is first met."""

import importlib
from typing import TYPE_CHECKING, NamedTuple

from csvindex.regexes import regex
from csvindex.source.readable import Readable

if TYPE_CHECKING:
    from csvindex.source.codecs.decoder import Decoder

SIGNATURE_BYTES = 10
ZIP = regex(rb"PK(?:\x03\x04|\x05\x06|\x07\x08|00PK\x03\x04)")
SUFFIXES = (".gz", ".gzip", ".bgz", ".bz2", ".xz", ".zst", ".zstd", ".zip")
_STREAMS = (
    (rb"\x1f\x8b\x08", "deflate", "Gzip"),
    (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", "frames", "Zstd"),  # pzstd starts with a skippable frame.
    (rb"\xfd7zXZ\x00", "frames", "Xz"),
    (rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", "frames", "Bzip2"),
)
_SIGNATURE = regex(b"|".join(b"(%s)" % stream[0] for stream in _STREAMS))


class Packing(NamedTuple):
    """How a text lies in a stored file."""

    codec: "type[Decoder]"
    start: int
    end: int
    listed: tuple[int, int] | None = None  # For a member of a zip archive, the text's size and its CRC.


def is_packed(top: bytes) -> bool:
    return bool(ZIP.match(top) or _SIGNATURE.match(top))


def codec_of(top: bytes) -> "type[Decoder] | None":
    """The codec of a stream that starts with these bytes."""
    if not (match := _SIGNATURE.match(top)):
        return None
    _, module, name = _STREAMS[(match.lastindex or 0) - 1]
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def packing_of(stored: Readable) -> Packing | None:
    """None if the file is not compressed."""
    if packing := getattr(stored, "packing", None):
        return packing
    if ZIP.match(top := stored.read(0, SIGNATURE_BYTES)):
        return Packing(*importlib.import_module(f"{__name__}.zip").only_table(stored))
    codec = codec_of(top)
    return Packing(codec, 0, stored.size) if codec else None
