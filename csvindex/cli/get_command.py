"""`csvindex get`."""

import argparse
import codecs
import functools
import io
import shlex
import sys

from csvindex.cli.messages import say
from csvindex.cli.output import show
from csvindex.cli.request import keys_from, names_many_files, wanted_index
from csvindex.errors import OptionError, file_error
from csvindex.index.api import key_format_of, stream_keys
from csvindex.keys.codec import is_whole_day
from csvindex.keys.format import KeyFormat
from csvindex.values.spelling import TIME_TYPES


def run(args: argparse.Namespace) -> bool:
    if not args.keys and args.keys_from is None:
        raise OptionError("no key was given. Name some after COLUMN, or use --keys-from.")
    texts = [*args.keys, *(_lines_of(args.keys_from) if args.keys_from is not None else [])]
    if names_many_files(args.file):
        return _run_on_many(args, texts)
    index, offsets = wanted_index(args).ask(
        lambda index: (index, stream_keys(index, keys_from(texts, key_format_of(index)), args.limit)),
        args.index,
    )
    if not offsets.count:
        _explain_days(args, texts, key_format_of(index))
    return show(args, index.columns, {"": offsets}, functools.partial(index.write, offsets))


def _run_on_many(args: argparse.Namespace, texts: list[str]) -> bool:
    from csvindex.cli.many_files import opened_dataset, show_by_file
    from csvindex.dataset import api

    with opened_dataset(args) as dataset:
        offsets = api.stream_keys_by_file(dataset, keys_from(texts, api.key_format_of(dataset)), args.limit)
        if not offsets:
            _explain_days(args, texts, api.key_format_of(dataset))
        return show_by_file(args, dataset, offsets)


def _explain_days(args: argparse.Namespace, texts: list[str], keys: KeyFormat) -> None:
    """Nothing was found, perhaps because a whole day was meant."""
    if args.limit == 0 or keys.types[-1] not in TIME_TYPES:
        return
    for text, key in zip(texts, keys_from(texts, keys), strict=True):
        if is_whole_day(day := key[-1] if keys.is_composite else key, keys.types[-1]):
            bound = shlex.quote(text.strip())
            say(
                f"as a timestamp, {day.strip()} is only that day's midnight. "
                f"For the whole day, use range with --from {bound} --to {bound}."
            )
            return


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
    return list(filter(str.strip, io.StringIO(text, newline=None).read().split("\n")))
