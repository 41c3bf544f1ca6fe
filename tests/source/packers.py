"""Every form of compressed file, written by Python's own modules."""

import bz2
import gzip
import importlib
import io
import lzma
import sys
import zipfile

zstd = importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def in_frames(pack, size, padding=b""):
    return lambda text: b"".join(pack(text[at : at + size]) + padding for at in range(0, len(text), size))


STREAMS = {
    "gzip": lambda text: gzip.compress(text, 1),
    "zstd": lambda text: zstd.compress(text, options={zstd.CompressionParameter.checksum_flag: 1}),
    "xz": lambda text: lzma.compress(text, preset=0),
    "bzip2": lambda text: bz2.compress(text, 1),
}
ONE_FRAME = STREAMS | {
    "zip": lambda text: zipped({"README": "About", "data/a.csv": text}),
    "stored zip": lambda text: zipped({"a.txt": text}, zipfile.ZIP_STORED),
}
MANY_FRAMES = {
    "zstd frames": in_frames(STREAMS["zstd"], 70_001),
    "padded xz frames": in_frames(STREAMS["xz"], 70_001, bytes(8)),
    "bzip2 frames": in_frames(STREAMS["bzip2"], 250_001),
}
PACKERS = ONE_FRAME | MANY_FRAMES
