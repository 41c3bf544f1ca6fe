"""A file in memory, and its head."""

from csvindex.dialect.head import read_head
from csvindex.dialect.options import Dialect, read_options


class Source:
    name = "f.csv"

    def __init__(self, content):
        self.content = content.encode() if isinstance(content, str) else content
        self.size = len(self.content)
        self.furthest = 0

    def read(self, offset, num_bytes):
        self.furthest = max(self.furthest, offset + num_bytes)
        return self.content[offset : offset + num_bytes]


def head_of(content, *wanted, **options):
    return read_head(Source(content), read_options(**options), wanted)


def dialect_of(delimiter=",", quote='"', escape=None, encoding="utf-8", spaced=False):
    return Dialect(delimiter, quote, escape, encoding, True, 0, None, spaced)
