"""`csvindex get`."""

import argparse
import codecs
import io
import sys

from csvindex.cli.opening import ask
from csvindex.cli.output import RowWriter, show, show_count
from csvindex.cli.request import key_from, names_many_files
from csvindex.errors import OptionError, file_error
from csvindex.index.api import Index, inverted_of, snapshot_of
from csvindex.native.primitives import Int64s
from csvindex.snapshot.snapshot import Snapshot


def run(args: argparse.Namespace) -> bool:
    if not args.keys and args.keys_from is None:
        raise OptionError("no key was given. Name some after COLUMN, or use --keys-from.")
    texts = [*args.keys, *(_lines_of(args.keys_from) if args.keys_from is not None else [])]
    if names_many_files(args.file):
        return _run_on_many(args, texts)
    if args.count:
        return show_count(ask(args, lambda index: _count(index, texts)))
    return show(args, *ask(args, lambda index: _offsets(index, texts)))


def _run_on_many(args: argparse.Namespace, texts: list[str]) -> bool:
    from csvindex.cli.many_files import opened_dataset
    from csvindex.dataset.api import indexes_of, key_format_of

    with opened_dataset(args) as dataset:
        indexes = indexes_of(dataset, [key_from(text, key_format_of(dataset)) for text in texts])
        if args.count:
            return show_count(sum(_count(index, texts) for index in indexes))
        writer, has_found = RowWriter(args, dataset.columns, names_files=True), False
        for index in indexes:
            snapshot, offsets = _offsets(index, texts)
            writer.write(snapshot, offsets)
            has_found |= len(offsets) > 0
        return has_found


def _distinct_keys(index: Index, texts: list[str]) -> list[bytes]:
    """A row is printed once, however its key was spelled and repeated."""
    keys = inverted_of(index).spec.keys
    return list(dict.fromkeys(keys.encode(key_from(text, keys)) for text in texts))


def _count(index: Index, texts: list[str]) -> int:
    return inverted_of(index).postings.count_many(_distinct_keys(index, texts))


def _offsets(index: Index, texts: list[str]) -> tuple[Snapshot, Int64s]:
    return snapshot_of(index), inverted_of(index).postings.many(_distinct_keys(index, texts), device="cpu")[0]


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
