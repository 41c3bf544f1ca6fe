"""`csvindex get`."""

import argparse
import codecs
import contextlib
import functools
import io
import re
import shlex
import sys
from typing import Any

from csvindex.cli.messages import say
from csvindex.cli.output import show
from csvindex.cli.parser import comma_list
from csvindex.cli.request import (
    READ_OPTIONS,
    as_tuple,
    given,
    key_columns,
    keys_from,
    names_many_files,
    running,
    wanted_index,
)
from csvindex.dialect.names import loose
from csvindex.errors import CsvIndexError, OptionError, file_error
from csvindex.index.api import key_format_of, stream_keys
from csvindex.keys.codec import is_whole_day
from csvindex.keys.format import KeyFormat
from csvindex.native.memory import Spans
from csvindex.values.spelling import TIME_TYPES

_NUM_LINES_SEEN = 100


def run(args: argparse.Namespace) -> bool:
    if not args.keys and args.keys_from is None:
        raise OptionError("no key was given. Name some after COLUMN, or use --keys-from.")
    lines = [] if args.keys_from is None else _lines_of(args.keys_from)
    if fault := _sign_of_a_table(lines, comma_list(args.column)):
        say(
            f"warning: {args.keys_from} {fault}, but each line is taken whole as one key. Give only the keys."
        )
    texts = [*args.keys, *lines]
    if names_many_files(args.file):
        from csvindex.cli.many_files import saved_dataset_for

        dataset = saved_dataset_for(args)
        return _scan(args, texts) if dataset is None else _ask_dataset(args, dataset, texts)
    answer = wanted_index(args).ask_saved(
        lambda index: (index, stream_keys(index, keys_from(texts, key_format_of(index)), args.limit)),
        args.index,
    )
    if answer is None:
        return _scan(args, texts)
    index, offsets = answer
    if not offsets.count:
        _explain_miss(args, texts, key_format_of(index), has_index=True)
    return show(args, index.columns, {"": offsets}, functools.partial(index.write, offsets))


def _scan(args: argparse.Namespace, texts: list[str]) -> bool:
    from csvindex.cli.answers import show_keys
    from csvindex.index.bulk_keys import encoded_keys

    formats: list[KeyFormat] = []

    def wanted(keys: KeyFormat) -> Spans:
        formats.append(keys)
        return encoded_keys(keys, keys_from(texts, keys))

    if (found := show_keys(args, wanted, lambda spec: {}, keeps_key_order=len(set(texts)) > 1)) is None:
        from csvindex.cli.many_files import opened_dataset

        with opened_dataset(args, may_be_saved=False) as dataset:
            return _ask_dataset(args, dataset, texts)
    if not found:
        _explain_miss(args, texts, formats[-1], has_index=False)
    return found


def _ask_dataset(args: argparse.Namespace, dataset: Any, texts: list[str]) -> bool:
    from csvindex.cli.many_files import show_by_file
    from csvindex.dataset import api

    offsets = api.stream_keys_by_file(dataset, keys_from(texts, api.key_format_of(dataset)), args.limit)
    if not offsets:
        _explain_miss(args, texts, api.key_format_of(dataset), has_index=True)
    return show_by_file(args, dataset, offsets)


def _sign_of_a_table(lines: list[str], columns: list[str]) -> str | None:
    """Words for how a list of keys looks like a CSV file. The columns are those of the key."""
    some = lines[:_NUM_LINES_SEEN]
    if some and set(map(loose, columns)) <= {loose(name.strip('"')) for name in re.split("[,;\t]", some[0])}:
        return "starts with a header"
    if some and len(columns) == 1 and all(re.fullmatch('".*"', line) for line in some):
        return "has quotes around its lines"
    counts = ({line.count(mark) for line in some} for mark in ",;\t")
    has_more = len(some) > 1 and any(len(own) == 1 and min(own) >= len(columns) for own in counts)
    return "seems to have more columns" if has_more else None


def _explain_miss(args: argparse.Namespace, texts: list[str], keys: KeyFormat, *, has_index: bool) -> None:
    """Nothing was found, perhaps because the cells are written otherwise, or a whole day was meant."""
    if args.limit == 0 or not texts:
        return
    from csvindex.table.relation import explain_misses, open_csv

    by_part = zip(*keys_from(texts[:_NUM_LINES_SEEN], keys), strict=True) if keys.is_composite else [texts]
    parts = zip(as_tuple(key_columns(args)), keys.types, by_part, strict=True)
    with contextlib.suppress(CsvIndexError):  # The answer stands.
        relation = open_csv(args.file, **running(args) | given(args, READ_OPTIONS))
        for advice in explain_misses(
            relation, {column: own for column, name, own in parts if name == "text"}, has_index
        )[:1]:
            say(advice)
    if keys.types[-1] not in TIME_TYPES:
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
