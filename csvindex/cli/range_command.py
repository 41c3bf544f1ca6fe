"""`csvindex range`."""

import argparse
import functools
import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any

from csvindex.cli.output import show
from csvindex.cli.parser import comma_list
from csvindex.cli.request import names_many_files, wanted_index
from csvindex.errors import OptionError
from csvindex.index.api import Index, check_key_order, key_format_of, stream_between
from csvindex.keys.format import ByteRange, KeyFormat
from csvindex.rows.offsets import Offsets

_NUMBER = re.compile(r"[+-]?\d*\.?\d+")
_YEAR_FIRST = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR_LAST = re.compile(r"\d\d?([/.-])(\d\d?|[A-Za-z]{3})\1\d{4}\b")
_NUM_KEYS_SEEN = 32

AllKeys = Callable[[], Iterable[Any]]


def run(args: argparse.Namespace) -> bool:
    if names_many_files(args.file):
        return _run_on_many(args)

    def streamed(index: Index) -> tuple[Index, Offsets]:
        keys = key_format_of(index)
        bounds = _checked_bounds(args, keys, lambda _: index, functools.partial(check_key_order, index))
        return index, stream_between(index, bounds, args.limit)

    index, offsets = wanted_index(args).ask(streamed, args.index, adopts_key_type=True)
    return show(args, index.columns, {"": offsets}, functools.partial(index.write, offsets))


def _run_on_many(args: argparse.Namespace) -> bool:
    from csvindex.cli.many_files import opened_dataset, show_by_file
    from csvindex.dataset import ranges
    from csvindex.dataset.api import view_of

    with opened_dataset(args) as dataset:
        view = view_of(dataset)
        all_keys, check = (
            functools.partial(step, view) for step in (ranges.keys_of_files, ranges.check_order)
        )
        bounds = _checked_bounds(args, view.manifest.keys, all_keys, check)
        return show_by_file(args, dataset, ranges.stream_between_by_file(view, bounds, args.limit))


def _checked_bounds(
    args: argparse.Namespace,
    keys: KeyFormat,
    all_keys: Callable[[ByteRange], Any],
    check_order: Callable[[Any, Any], object],
) -> ByteRange:
    """What --from, --to and --prefix allow together."""
    low, high, prefix = (
        tuple(comma_list(text)) if text is not None and keys.is_composite else text
        for text in (args.low, args.high, args.prefix)
    )
    ranges = [keys.between(low, high)] if prefix is None or (low, high) != (None, None) else []
    if prefix is not None:
        ranges.append(keys.starting_with(prefix))
    bounds = (
        max(start for start, _ in ranges),
        min((end for _, end in ranges if end is not None), default=None),
    )
    if args.key_type is None:
        if set(keys.types) == {"text"}:
            _refuse_numbers_in_text_order(args, keys, lambda: all_keys(bounds))
            _refuse_dates_in_text_order(args, keys.is_composite, lambda: all_keys(bounds))
        check_order(low, high)
    return bounds


def _refuse_numbers_in_text_order(args: argparse.Namespace, keys: KeyFormat, all_keys: AllKeys) -> None:
    """Text order is number order only where all the numbers have the same count of digits."""
    is_composite = keys.is_composite
    bounds = [
        comma_list(text) if is_composite else [text] for text in (args.low, args.high) if text is not None
    ]
    for part, texts in enumerate(zip(*bounds, strict=False)):
        if not all(map(_NUMBER.fullmatch, texts)) or part >= len(keys.types):
            continue
        cells = (key[part] if is_composite else key for key in all_keys())
        alike = re.compile(f"[0-9]{{{len(texts[0])}}}")
        if not all(map(alike.fullmatch, texts)) or not all(map(alike.fullmatch, cells)):
            raise OptionError(
                f"the bound {texts[0]} is a number, but the keys are text, where 10 sorts before 9. "
                "Pass --key-type int or --key-type float; or --key-type text to mean that order."
            )


def _refuse_dates_in_text_order(args: argparse.Namespace, is_composite: bool, all_keys: AllKeys) -> None:
    """Text order is date order only where the year comes first."""
    for text in filter(None, (args.low, args.high)):
        for part, bound in enumerate(comma_list(text) if is_composite else [text]):
            if not (_YEAR_FIRST.match(bound) or _YEAR_LAST.match(bound)):
                continue
            keys = itertools.islice(all_keys(), _NUM_KEYS_SEEN)
            cells = [cell for key in keys for cell in (key[part : part + 1] if is_composite else [key])]
            if any(map(_YEAR_LAST.match, [bound, *cells])):
                key_type = "timestamp" if any(":" in cell for cell in cells) else "date"
                raise OptionError(
                    f"the bound {bound} is a date, but the keys are text, where 1/1/2025 sorts before "
                    f"2/1/2024. Pass --key-type {key_type}, with bounds such as 2024-01-31; or --key-type "
                    "text to mean that order."
                )
