"""`csvindex range`."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

from csvindex.cli.output import show
from csvindex.cli.parser import comma_list
from csvindex.cli.request import names_many_files, wanted_index
from csvindex.errors import OptionError, held_warnings, warn
from csvindex.index.api import Index, check_key_order, key_format_of, stream_between
from csvindex.keys.format import ByteRange, KeyFormat
from csvindex.rows.offsets import Offsets


def run(args: argparse.Namespace) -> bool:
    if names_many_files(args.file):
        return _run_on_many(args)

    def streamed(index: Index) -> tuple[Index, Offsets]:
        keys = key_format_of(index)
        bounds = _checked_bounds(args, keys, functools.partial(check_key_order, index))
        return index, stream_between(index, bounds, args.limit)

    index, offsets = wanted_index(args).ask(streamed, args.index, adopts_key_type=True)
    return show(args, index.columns, {"": offsets}, functools.partial(index.write, offsets))


def _run_on_many(args: argparse.Namespace) -> bool:
    from csvindex.cli.many_files import opened_dataset, show_by_file
    from csvindex.dataset import ranges
    from csvindex.dataset.api import view_of

    with opened_dataset(args) as dataset:
        view = view_of(dataset)
        bounds = _checked_bounds(args, view.manifest.keys, functools.partial(ranges.check_order, view))
        return show_by_file(args, dataset, ranges.stream_between_by_file(view, bounds, args.limit))


def _checked_bounds(
    args: argparse.Namespace,
    keys: KeyFormat,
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
        with held_warnings() as warnings:
            check_order(low, high)
        for warning in warnings:
            from csvindex.keys.text_order import PlainMistake

            if isinstance(warning, PlainMistake):
                raise OptionError(warning)
            warn(warning)
    return bounds
