"""`csvindex range`."""

import argparse
import re

from csvindex.cli.opening import ask
from csvindex.cli.output import show, show_count
from csvindex.cli.parser import comma_list
from csvindex.errors import OptionError
from csvindex.index.api import Index, edition_of, indexed_of
from csvindex.keys.format import ByteRange

_NUMBER = re.compile(r"[+-]?\d*\.?\d+")


def run(args: argparse.Namespace) -> bool:
    if args.count:
        return show_count(
            ask(
                args,
                lambda index: indexed_of(index).postings.count_between(*_range(args, index)),
                adopts_key_type=True,
            )
        )
    edition, offsets = ask(
        args,
        lambda index: (edition_of(index), indexed_of(index).postings.between(*_range(args, index))),
        adopts_key_type=True,
    )
    return show(args, edition, offsets)


def _range(args: argparse.Namespace, index: Index) -> ByteRange:
    keys = indexed_of(index).spec.keys
    if args.key_type is None and set(keys.types) == {"text"}:
        _refuse_numbers_in_text_order(args, index)
    low, high, prefix = (
        tuple(comma_list(text)) if text is not None and keys.is_composite else text
        for text in (args.low, args.high, args.prefix)
    )
    ranges = [keys.between(low, high)] if prefix is None or (low, high) != (None, None) else []
    if prefix is not None:
        ranges.append(keys.starting_with(prefix))
    return max(start for start, _ in ranges), min((end for _, end in ranges if end is not None), default=None)


def _refuse_numbers_in_text_order(args: argparse.Namespace, index: Index) -> None:
    """Text order is number order only where all the numbers have the same count of digits."""
    is_composite = indexed_of(index).spec.keys.is_composite
    bounds = [
        comma_list(text) if is_composite else [text] for text in (args.low, args.high) if text is not None
    ]
    for part, texts in enumerate(zip(*bounds, strict=False)):
        if not all(map(_NUMBER.fullmatch, texts)) or part >= len(indexed_of(index).columns):
            continue
        cells = (key[part] if is_composite else key for key in index)
        alike = re.compile(f"[0-9]{{{len(texts[0])}}}")
        if not all(map(alike.fullmatch, texts)) or not all(map(alike.fullmatch, cells)):
            raise OptionError(
                f"the bound {texts[0]} is a number, but the keys are text, where 10 sorts before 9. "
                "Pass --key-type int or --key-type float; or --key-type text to mean that order."
            )
