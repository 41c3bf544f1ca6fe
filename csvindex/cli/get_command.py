"""`csvindex get`."""

import argparse
import codecs
import io
import sys

from csvindex.cli.opening import ask
from csvindex.cli.output import show, show_count
from csvindex.cli.request import key_from
from csvindex.errors import OptionError, file_error
from csvindex.index.api import Index, edition_of, indexed_of
from csvindex.index.edition import Edition
from csvindex.native.primitives import Int64s


def run(args: argparse.Namespace) -> bool:
    if not args.keys and args.keys_from is None:
        raise OptionError("no key was given. Name some after COLUMN, or use --keys-from.")
    texts = [*args.keys, *(_lines_of(args.keys_from) if args.keys_from is not None else [])]
    if args.count:
        return show_count(ask(args, lambda index: _count(index, texts)))
    return show(args, *ask(args, lambda index: _offsets(index, texts)))


def _distinct_keys(index: Index, texts: list[str]) -> list[bytes]:
    """A row is printed once, however its key was spelled and repeated."""
    keys = indexed_of(index).spec.keys
    return list(dict.fromkeys(keys.encode(key_from(text, keys)) for text in texts))


def _count(index: Index, texts: list[str]) -> int:
    return sum(map(indexed_of(index).postings.count, _distinct_keys(index, texts)))


def _offsets(index: Index, texts: list[str]) -> tuple[Edition, Int64s]:
    return edition_of(index), indexed_of(index).postings.many(_distinct_keys(index, texts))[0]


def _lines_of(path: str) -> list[str]:
    try:
        if path == "-":
            raw = sys.stdin.buffer.read()
        else:
            with open(path, "rb") as file:
                raw = file.read()
        text = raw.decode(
            "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except OSError as error:
        raise file_error(error, "read", path) from None
    except UnicodeDecodeError as error:
        raise OptionError(
            f"the keys in {path} are not UTF-8 (byte {error.start}). Save them as UTF-8."
        ) from None
    return [line for line in io.StringIO(text, newline=None).read().split("\n") if line.strip()]
