"""`csvindex range`."""

import argparse
import itertools
import re
from collections.abc import Iterable
from typing import Any, cast

from csvindex.cli.opening import ask
from csvindex.cli.output import show, show_count
from csvindex.cli.parser import comma_list
from csvindex.errors import OptionError
from csvindex.index.api import Index, inverted_of, snapshot_of
from csvindex.keys.format import ByteRange

_NUMBER = re.compile(r"[+-]?\d*\.?\d+")
_YEAR_FIRST = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR_LAST = re.compile(r"\d\d?([/.-])(\d\d?|[A-Za-z]{3})\1\d{4}\b")
_NUM_KEYS_SEEN = 32


def run(args: argparse.Namespace) -> bool:
    if args.count:
        return show_count(
            ask(
                args,
                lambda index: inverted_of(index).postings.count_between(*_range(args, index)),
                adopts_key_type=True,
            )
        )
    snapshot, offsets = ask(
        args,
        lambda index: (snapshot_of(index), inverted_of(index).postings.between(*_range(args, index))),
        adopts_key_type=True,
    )
    return show(args, snapshot, offsets)


def _range(args: argparse.Namespace, index: Index) -> ByteRange:
    keys = inverted_of(index).spec.keys
    if args.key_type is None and set(keys.types) == {"text"}:
        _refuse_numbers_in_text_order(args, index)
        _refuse_dates_in_text_order(args, index)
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
    is_composite = inverted_of(index).spec.keys.is_composite
    bounds = [
        comma_list(text) if is_composite else [text] for text in (args.low, args.high) if text is not None
    ]
    for part, texts in enumerate(zip(*bounds, strict=False)):
        if not all(map(_NUMBER.fullmatch, texts)) or part >= len(inverted_of(index).columns):
            continue
        cells = (key[part] if is_composite else key for key in cast(Iterable[Any], index))
        alike = re.compile(f"[0-9]{{{len(texts[0])}}}")
        if not all(map(alike.fullmatch, texts)) or not all(map(alike.fullmatch, cells)):
            raise OptionError(
                f"the bound {texts[0]} is a number, but the keys are text, where 10 sorts before 9. "
                "Pass --key-type int or --key-type float; or --key-type text to mean that order."
            )


def _refuse_dates_in_text_order(args: argparse.Namespace, index: Index) -> None:
    """Text order is date order only where the year comes first."""
    is_composite = inverted_of(index).spec.keys.is_composite
    for text in filter(None, (args.low, args.high)):
        for part, bound in enumerate(comma_list(text) if is_composite else [text]):
            if not (_YEAR_FIRST.match(bound) or _YEAR_LAST.match(bound)):
                continue
            keys = itertools.islice(cast(Iterable[Any], index), _NUM_KEYS_SEEN)
            cells = [cell for key in keys for cell in (key[part : part + 1] if is_composite else [key])]
            if any(map(_YEAR_LAST.match, [bound, *cells])):
                raise OptionError(
                    f"the bound {bound} is a date, but the keys are text, where 1/1/2025 sorts before "
                    "2/1/2024. Pass --key-type date, with bounds such as 2024-01-31; or --key-type text to "
                    "mean that order."
                )
