"""Chapter 4 of Falk Nilsson's thesis, again: the four layouts, the threshold, and the width of gaps."""

import functools
import itertools
import random
from typing import NamedTuple

import numpy as np

from bench import plots
from bench.common import Setup, best_seconds, expect, figure, in_turn, section, timed
from csvindex.btree.intern import Interner
from csvindex.index.postings import Postings
from csvindex.index.runs import run_of, sorted_pages
from csvindex.lists import LAYOUTS
from csvindex.lists.growing import GrowingLists
from csvindex.lists.join import join_lists
from csvindex.lists.layout import Layout
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, picked, spans_of
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.bits import MAX_PACKED_WIDTH
from csvindex.packing.pfor import (
    BLOCK_VALUES,
    MAX_BLOCK_BYTES,
    MAX_HIGH_BITS,
    probe_width,
    read_header,
    widest,
    write_block_at_width,
)
from csvindex.storage.budget import Budget

_COLUMNS = ["teamID", "yearID", "stint", "playerID", "POS"]
_NUM_GETS = 10_000
_BATCH = 1 << 15
_SEQUENCES = "10,000 × 512"

# Bytes a value, total and inner insert ms, and total and inner get ms, where the thesis's text gives them.
_PUBLISHED: dict[str, dict[str, tuple[float | None, ...]]] = {
    _SEQUENCES: {
        "linked-list": (16.0, 1795.0, None, None, None),
        "linked-array": (4.54, 1020.0, 180.0, 2.0, 1.25),
        "scary": (1.58, 2220.0, 1350.0, 3.25, 2.25),
        "scary+": (1.05, 1360.0, 520.0, 4.0, 3.25),
    },
    "teamID": {
        "linked-list": (16.0, 68.0, None, None, None),
        "linked-array": (4.59, 38.0, 7.0, 5.8, 4.5),
        "scary": (4.43, 115.0, None, 12.0, 11.0),
        "scary+": (2.34, 58.0, 23.0, 26.0, 25.0),
    },
}


class Case(NamedTuple):
    distinct: list[bytes]
    numbers: Int64s  # Each value's key.
    values: Int64s


def report(setup: Setup) -> list[str]:
    num_keys = 100 if setup.quick else 10_000
    sequences = Case(
        [b"%d" % key for key in range(num_keys)],
        np.arange(num_keys).repeat(512),
        np.tile(np.arange(512), num_keys),
    )
    cases = {_SEQUENCES: sequences, **_fielding(setup)}
    results = {
        name: {layout.name: _measure(setup, layout, case) for layout in LAYOUTS.values()}
        for name, case in cases.items()
    }
    rows = [
        (name, layout, *map(_beside, ours, _PUBLISHED.get(name, {}).get(layout, [None] * 5)))
        for name, by_layout in results.items()
        for layout, ours in by_layout.items()
    ]
    table = section(
        "The four layouts",
        "10,000 keys, each with the values 0 to 511, and five columns of Fielding.csv, on one thread and "
        "without reading the file. Total insert time adds interning, packing and the B-tree to the "
        "appends. Gets are 10,000 random lookups from Python, and Inner gets decodes the same lists in "
        "one compiled loop. The thesis's figures are in brackets, some derived from its ratios. They come "
        "from C on a 2011 Core i5, and from a file of 167,939 rows, not 144,768. It counts 32-bit values "
        "and pointers and 8 bytes for each `malloc`; we count 64-bit values and links, and have no "
        "allocator's overhead. So our linked array is nearly twice the size of the thesis's.",
        ["Data", "Layout", "Bytes a value", "Insert, ms", "Inner insert, ms", "Gets, ms", "Inner gets, ms"],
        rows,
    )
    canvas, all_axes = plots.panels(3, 3.2)
    for axes, (slot, title) in zip(
        all_axes, [(0, "bytes a value"), (1, "insert (ms)"), (3, "10,000 gets (ms)")], strict=True
    ):
        plots.grouped_bars(
            axes,
            title,
            _COLUMNS,
            {layout: [results[name][layout][slot] for name in _COLUMNS] for layout in LAYOUTS},
        )
    canvas.legend(
        *all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return [
        table,
        plots.saved(setup, canvas, "layouts", "The four layouts on five columns"),
        *_sweeps(setup, cases["teamID"]),
    ]


def _beside(ours: float, published: float | None) -> str:
    return figure(ours) + (f" ({figure(published)})" if published else "")


def _fielding(setup: Setup) -> dict[str, Case]:
    header, *lines = setup.fielding.read_bytes().splitlines(keepends=True)
    offsets = np.cumsum([len(header), *map(len, lines[:-1])])
    cells = dict(
        zip(
            header.decode().strip().split(","),
            zip(*(line.split(b",") for line in lines), strict=True),
            strict=True,
        )
    )
    found = {name: np.unique(cells[name], return_inverse=True) for name in _COLUMNS}
    return {name: Case(distinct.tolist(), numbers, offsets) for name, (distinct, numbers) in found.items()}


def _measure(setup: Setup, layout: Layout, case: Case) -> tuple[float, ...]:
    keys = spans_of([case.distinct[number] for number in case.numbers.tolist()])
    inner_seconds = []

    def insert() -> Postings:
        interner, lists, inner = Interner(), GrowingLists(layout, 0.1), 0.0
        for first in range(0, len(case.values), _BATCH):
            ids = interner.intern(picked(keys, slice(first, first + _BATCH)))
            inner += timed(lists.append, ids, case.values[first : first + _BATCH], interner.num_keys)[1]
        inner_seconds.append(inner)
        pages = sorted_pages(layout, 0.1, interner.keys(), lists.pack())
        return Postings(layout, 0.1, [run_of(layout, pages, len(case.values), Budget(1))])

    insert_seconds, postings = best_seconds(insert, setup.rounds(7)), insert()
    numbers = random.Random(0).choices(range(len(case.distinct)), k=100 if setup.quick else _NUM_GETS)
    asked = [case.distinct[number] for number in numbers]
    for number, key in zip(numbers[:20], asked, strict=False):
        expect(
            postings.get(key).tolist(),
            case.values[case.numbers == number].tolist(),
            f"{layout.name} list of {key!r}",
        )

    def get_each() -> None:
        for key in asked:
            postings.get(key)

    (segment,) = postings.segments
    opened, out = (
        segment.opened(segment.directory.find(spans_of(asked))),
        np.empty(len(case.values), np.int64),
    )
    decode_each = functools.partial(segment.decode, opened, np.zeros_like(opened.counts), out)
    times = (insert_seconds, min(inner_seconds), *in_turn([get_each, decode_each], setup.rounds(3)))
    return segment.sizes.list_bytes / len(case.values), *(1e3 * seconds for seconds in times)


@helper
def probe_width_naively(
    values: Int64s, first: int, count: int, threshold: float, out: Bytes, position: int
) -> int:
    """The thesis's first way to `probe_width`: write the block at each width until one is good enough."""
    for width in range(max(0, widest(values, first, count) - MAX_HIGH_BITS), MAX_PACKED_WIDTH + 1):
        write_block_at_width(values, first, count, width, out, position)
        if read_header(out, position)[1] <= int(threshold * count):
            return width
    return 64


@kernel
def _write_blocks(gaps: Int64s, threshold: float, is_naive: bool, out: Bytes) -> int:
    position = 0
    for first in range(0, len(gaps) - BLOCK_VALUES + 1, BLOCK_VALUES):
        if is_naive:
            width = probe_width_naively(gaps, first, BLOCK_VALUES, threshold, out, position)
        else:
            width = probe_width(gaps, first, BLOCK_VALUES, threshold)
        position = write_block_at_width(gaps, first, BLOCK_VALUES, width, out, position)
    return position


def _packed(layout: Layout, values: Int64s) -> Spans:
    lists = GrowingLists(layout, 0.1)
    lists.append(np.zeros_like(values), values, 1)
    return join_lists(layout, 0.1, lists.pack(), np.arange(1), np.arange(2), 0).long


def _sweeps(setup: Setup, teams: Case) -> list[str]:
    gaps = np.concatenate(
        [np.diff(teams.values[teams.numbers == number]) for number in range(len(teams.distinct))]
    )
    out = np.empty(len(gaps) // BLOCK_VALUES * MAX_BLOCK_BYTES + PADDING, np.uint8)
    by_threshold = []
    for threshold in (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1.0):
        naive, fast = (
            functools.partial(_write_blocks, gaps, threshold, is_naive, out) for is_naive in (True, False)
        )
        expect(naive(), fast(), "the two probes' bytes")
        by_threshold.append(
            (
                f"{threshold:g}",
                fast() / len(gaps),
                *(1e3 * t for t in in_turn([naive, fast], setup.rounds(30))),
            )
        )
    widths, count = [1, *range(4, 41, 4)], 33 * 32 * 4
    by_width = {
        name: [int(_packed(layout, np.arange(count) << width - 1).ends[0]) / count for width in widths]
        for name, layout in LAYOUTS.items()
    }

    canvas, (sizes, times, gap_sizes) = plots.panels(3, 3.2)
    thresholds, *series = zip(*by_threshold, strict=True)
    shares = list(map(float, thresholds))
    sizes.plot(shares, series[0], "o-")
    sizes.set(title="teamID: bytes a gap", xlabel="threshold", ylim=0)
    for label, values in zip(("naive probe", "fast probe"), series[1:], strict=True):
        times.plot(shares, values, "o-", label=label)
    times.set(title="teamID: compression (ms)", xlabel="threshold", ylim=0)
    for name, values in by_width.items():
        gap_sizes.plot(widths, values, "o-", label=name)
    gap_sizes.set(title="bytes a value", xlabel="bits in each gap", ylim=0)
    times.legend(frameon=False), gap_sizes.legend(frameon=False, loc=(0.03, 0.55), ncols=2, fontsize="small")
    return [
        section(
            "The threshold and the probe",
            "The gaps of `teamID`, compressed alone. Both probes pick the same widths. The fast one counts "
            "down from the widest value, so it does least at the low thresholds that are worth using.",
            ["Threshold", "Bytes a gap", "Naive probe, ms", "Fast probe, ms"],
            by_threshold,
        ),
        section(
            "Size against the width of gaps",
            "Bytes a value, for one list with equal gaps. The thesis loses about 1.5% of its 16-byte node, "
            "or 0.24 bytes, for each further bit.",
            ["Layout", *(f"{width} bit{'s' * (width > 1)}" for width in widths)],
            itertools.starmap(lambda name, values: (name, *values), by_width.items()),
        ),
        plots.saved(
            setup, canvas, "sweeps", "Size and time against the threshold, and size against the width of gaps"
        ),
    ]
