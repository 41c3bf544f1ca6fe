"""`csvindex range`."""

import argparse
import functools
import itertools
import re
from collections.abc import Iterable
from typing import Any, cast

from csvindex.cli.opening import ask
from csvindex.cli.output import show
from csvindex.cli.parser import comma_list
from csvindex.errors import OptionError
from csvindex.index.api import Index, check_key_order, key_format_of, stream_range
from csvindex.rows.offsets import Offsets

_NUMBER = re.compile(r"[+-]?\d*\.?\d+")
_YEAR_FIRST = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR_LAST = re.compile(r"\d\d?([/.-])(\d\d?|[A-Za-z]{3})\1\d{4}\b")
_NUM_KEYS_SEEN = 32


def run(args: argparse.Namespace) -> bool:
    index, offsets = ask(args, lambda index: (index, _offsets(args, index)), adopts_key_type=True)
    return show(args, index.columns, {"": offsets}, functools.partial(index.write, offsets))


def _offsets(args: argparse.Namespace, index: Index) -> Offsets:
    keys = key_format_of(index)
    if args.key_type is None and set(keys.types) == {"text"}:
        _refuse_numbers_in_text_order(args, index)
        _refuse_dates_in_text_order(args, index)
    low, high, prefix = (
        tuple(comma_list(text)) if text is not None and keys.is_composite else text
        for text in (args.low, args.high, args.prefix)
    )
    offsets = stream_range(index, low, high, prefix, args.limit)
    if args.key_type is None:
        check_key_order(index, low, high)
    return offsets


def _refuse_numbers_in_text_order(args: argparse.Namespace, index: Index) -> None:
    """Text order is number order only where all the numbers have the same count of digits."""
    is_composite = key_format_of(index).is_composite
    bounds = [
        comma_list(text) if is_composite else [text] for text in (args.low, args.high) if text is not None
    ]
    for part, texts in enumerate(zip(*bounds, strict=False)):
        if not all(map(_NUMBER.fullmatch, texts)) or part >= len(key_format_of(index).types):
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
    is_composite = key_format_of(index).is_composite
    for text in filter(None, (args.low, args.high)):
        for part, bound in enumerate(comma_list(text) if is_composite else [text]):
            if not (_YEAR_FIRST.match(bound) or _YEAR_LAST.match(bound)):
                continue
            keys = itertools.islice(cast(Iterable[Any], index), _NUM_KEYS_SEEN)
            cells = [cell for key in keys for cell in (key[part : part + 1] if is_composite else [key])]
            if any(map(_YEAR_LAST.match, [bound, *cells])):
                key_type = "timestamp" if any(":" in cell for cell in cells) else "date"
                raise OptionError(
                    f"the bound {bound} is a date, but the keys are text, where 1/1/2025 sorts before "
                    f"2/1/2024. Pass --key-type {key_type}, with bounds such as 2024-01-31; or --key-type "
                    "text to mean that order."
                )
