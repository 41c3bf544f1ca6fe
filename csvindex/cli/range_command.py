"""`csvindex range`."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

from csvindex.cli.output import show
from csvindex.cli.parser import comma_list
from csvindex.cli.request import names_many_files, stopping_at_plain_mistakes, wanted_index
from csvindex.index.api import Index, check_key_order, key_format_of, stream_between
from csvindex.keys.format import ByteRange, KeyFormat
from csvindex.rows.offsets import Offsets


def run(args: argparse.Namespace) -> bool:
    if names_many_files(args.file):
        from csvindex.cli.many_files import saved_dataset_for

        dataset = saved_dataset_for(args)
        return _scan(args) if dataset is None else _ask_dataset(args, dataset)

    def streamed(index: Index) -> tuple[Index, Offsets]:
        bounds = _bounds(args, key_format_of(index))
        _check_order(args, key_format_of(index), functools.partial(check_key_order, index))
        return index, stream_between(index, bounds, args.limit)

    if (answer := wanted_index(args).ask_saved(streamed, args.index, adopts_key_type=True)) is None:
        return _scan(args)
    index, offsets = answer
    return show(args, index.columns, {"": offsets}, functools.partial(index.write, offsets))


def _scan(args: argparse.Namespace) -> bool:
    from csvindex.cli.answers import show_keys
    from csvindex.index.key_order import text_bounds

    def bounds_of(spec: Any) -> Any:
        low, high, _ = _ends(args, spec.keys)
        return text_bounds(spec, low, high, "both")

    if (found := show_keys(args, functools.partial(_bounds, args), bounds_of)) is not None:
        return found
    from csvindex.cli.many_files import opened_dataset

    with opened_dataset(args, may_be_saved=False) as dataset:
        return _ask_dataset(args, dataset)


def _ask_dataset(args: argparse.Namespace, dataset: Any) -> bool:
    from csvindex.cli.many_files import show_by_file
    from csvindex.dataset import ranges
    from csvindex.dataset.api import view_of

    view = view_of(dataset)
    bounds = _bounds(args, view.manifest.keys)
    _check_order(args, view.manifest.keys, functools.partial(ranges.check_order, view))
    return show_by_file(args, dataset, ranges.stream_between_by_file(view, bounds, args.limit))


def _ends(args: argparse.Namespace, keys: KeyFormat) -> list[Any]:
    texts = args.low, args.high, args.prefix
    return [tuple(comma_list(text)) if text is not None and keys.is_composite else text for text in texts]


def _bounds(args: argparse.Namespace, keys: KeyFormat) -> ByteRange:
    """What --from, --to and --prefix allow together."""
    low, high, prefix = _ends(args, keys)
    ranges = [keys.between(low, high)] if prefix is None or (low, high) != (None, None) else []
    if prefix is not None:
        ranges.append(keys.starting_with(prefix))
    return max(start for start, _ in ranges), min((end for _, end in ranges if end is not None), default=None)


def _check_order(args: argparse.Namespace, keys: KeyFormat, check: Callable[[Any, Any], object]) -> None:
    if args.key_type is None:
        with stopping_at_plain_mistakes():
            check(*_ends(args, keys)[:2])
