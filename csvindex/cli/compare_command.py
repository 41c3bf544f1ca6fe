"""`csvindex compare`."""

import argparse
import random
import time
import warnings
from typing import Any, NamedTuple

from csvindex.cli.request import wanted_index
from csvindex.errors import OptionError, file_error, import_extra
from csvindex.lists import LAYOUTS
from csvindex.rows.terminal import printable

_NUM_GETS = 10_000
_MAX_ROUNDS = 5
_PATIENCE_SECONDS = 1.0


class Measured(NamedTuple):
    layout: str
    list_bytes: int
    total_bytes: int
    bytes_a_row: float
    insert_ms: float
    get_us: float


def run(args: argparse.Namespace) -> bool:
    figures = import_extra("matplotlib.figure", "plot", "--plot") if args.plot else None
    keys = list(wanted_index(args).built())
    if not keys:
        raise OptionError(f"{args.file} has no rows to measure. Name a file that has.")
    asked = random.Random(0).choices(keys, k=_NUM_GETS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The build above has said it all.
        results = [_measure(args, layout, asked) for layout in LAYOUTS]
    print(
        f"{'layout':14}{'list bytes':>14}{'total bytes':>14}{'bytes/row':>11}{'insert ms':>11}{'get µs':>11}"
    )
    for result in results:
        print("{:14}{:14,}{:14,}{:11.2f}{:11.1f}{:11.2f}".format(*result))
    if figures:
        _plot(figures, results, printable(f"{args.column} in {args.file}"), args.plot)
    return True


def _measure(args: argparse.Namespace, layout: str, keys: list[Any]) -> Measured:
    """Insert time is the best whole build; get time is the mean over random keys."""
    build_seconds: list[float] = []
    while len(build_seconds) < 2 or (
        len(build_seconds) < _MAX_ROUNDS and min(build_seconds) < _PATIENCE_SECONDS
    ):
        start = time.perf_counter()
        index = wanted_index(args).built(layout=layout, progress=False)
        build_seconds.append(time.perf_counter() - start)
    index.lookup(keys[0])  # The first may compile.
    start, num_gets = time.perf_counter(), 0
    while num_gets < len(keys) and time.perf_counter() - start < _PATIENCE_SECONDS:
        for key in keys[num_gets : num_gets + 50]:
            index.lookup(key)
        num_gets += 50
    get_us = (time.perf_counter() - start) / num_gets * 1e6
    stats = index.stats()
    sizes = (stats.list_bytes, stats.total_bytes, stats.total_bytes / stats.rows)
    return Measured(layout, *sizes, min(build_seconds) * 1e3, get_us)


def _plot(figures: Any, results: list[Measured], title: str, path: str) -> None:
    figure = figures.Figure(figsize=(10, 2.8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = {"bytes_a_row": "bytes a row", "insert_ms": "insert time (ms)", "get_us": "get time (µs)"}
    for axes, (field, label) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        bars = axes.barh(
            [result.layout for result in results], [getattr(result, field) for result in results]
        )
        axes.bar_label(bars, fmt="{:,.2f}", padding=3)
        axes.set_xlabel(label)
        axes.margins(x=0.2)
        axes.spines[["top", "right"]].set_visible(False)
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise file_error(error, "write", path) from None
    except ValueError as error:
        raise OptionError(f"cannot draw {path}: {error}") from None
