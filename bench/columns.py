"""Compressed columns: sizes beside the papers', the planner beside an exhaustive search, and times."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import xxhash

from bench.common import Setup, best_seconds, section
from csvindex.columns import candidate_plans, compress
from csvindex.columns.cascade import encode, leaf_size
from csvindex.columns.convert import to_column
from csvindex.columns.cost import CPU_DECODE_RATES, LEAF
from csvindex.columns.gpu_cost import (
    DECODING,
    INDEX_BYTES,
    Device,
    Kernels,
    Shape,
    Work,
    prefix_sum,
    step_seconds,
)
from csvindex.columns.node import NODE_BYTES, MisfitError, Node
from csvindex.columns.page import PAGE_ROWS, pack_pages
from csvindex.columns.plan import RAW, Plan, parse_plan
from csvindex.columns.planner import SEARCH_DEPTH
from csvindex.columns.schemes import SCHEMES
from csvindex.columns.stream import Kind, Stream
from csvindex.columns.writer import PageWriter

Columns = dict[str, Any]

FANG_TABLE_1 = {
    "RLE": 6.68,
    "DELTA, NS": 25.0,
    "RLE, [- | NS]": 4.16,
    "RLE, [[DELTA, NS] | NS]": 1.67,
    "DELTA, RLE, [NS | NS]": 3.33,
}
FANG_TABLE_5 = {
    "l_extendedprice": ("-", 100.0),
    "l_discount": ("SCALE, NS", 25.0),
    "l_shipdate": ("FOR, NS", 50.0),
    "l_partkey": ("RLE, [[DELTA, NS] | NS]", 1.67),
    "l_quantity": ("NS", 25.0),
}
_FANG_ROWS = 60e6
# The step's statistics; then the measured and the estimated milliseconds to compress, and to decompress.
FANG_TABLE_3 = {
    "NS": (Shape(_FANG_ROWS, 4, 1), 5.09, 4.51, 4.07, 3.83),
    "NSV": (Shape(_FANG_ROWS, 4, 1.25), 20.14, 19.19, 18.36, 17.56),
    "DICT": (Shape(_FANG_ROWS, 8, 4, 7), None, None, 12.07, 11.72),
    "RLE": (Shape(_FANG_ROWS, 4, 8 / 30, _FANG_ROWS / 30), 86.70, 65.10, 53.36, 32.05),
    "BITMAP": (Shape(4 * _FANG_ROWS, 1, 3 / 8, 3), 14.78, 25.03, 12.54, 11.23),
    "FOR": (Shape(_FANG_ROWS, 4, 4), 5.35, 5.02, 5.39, 5.02),
    "DELTA": (Shape(_FANG_ROWS, 4, 4), 9.26, 8.62, 10.31, 8.72),
    "SEP": (Shape(_FANG_ROWS, 4, 8), 8.81, 7.80, 10.72, 8.13),
    "SCALE": (Shape(_FANG_ROWS, 4, 4), 5.40, 4.82, 5.58, 5.21),
}
_ENDS_CHAIN = ("NS", "BITPACK")


# One of the two processors on the paper's card, with the bandwidth measured there.
GTX_295 = Device(multiprocessors=30, active_warps=32, cores=8, clock_hertz=1.242e9, bytes_per_second=94.3e9)


def _forth(shape: Shape, operations: float) -> Work:
    return Work(shape.length, shape.value_bytes, shape.output_bytes, operations)


# The planner weighs only decoding, so the kernels that compress are listed here.
ENCODING: dict[str, Kernels] = {
    "NS": lambda shape: [_forth(shape, 6)],
    "NSV": lambda shape: [
        Work(shape.length, shape.value_bytes, 0.25, 12),
        *prefix_sum(shape.length),
        _forth(shape, 10)._replace(scatters_stores=True),
    ],
    "DICT": lambda shape: [_forth(shape, 4 + 4 * int(shape.parts).bit_length())],
    "RLE": lambda shape: [
        Work(shape.length, 2 * shape.value_bytes, INDEX_BYTES, 6),
        *prefix_sum(shape.length),
        # Every thread writes a value and an end, if only to the spare place.
        Work(shape.length, shape.value_bytes + 2 * INDEX_BYTES, 2 * INDEX_BYTES, 8, scatters_stores=True),
        Work(shape.parts, 2 * INDEX_BYTES, INDEX_BYTES, 5),
    ],
    "BITMAP": lambda shape: [_forth(shape, 4 + 3 * shape.parts)],
    "FOR": lambda shape: [_forth(shape, 5)],
    "DELTA": lambda shape: [_forth(shape, 6)._replace(loaded_bytes=2 * shape.value_bytes)],
    "SEP": lambda shape: [_forth(shape, 8)],
    "SCALE": lambda shape: [_forth(shape, 6)],
}


def report(setup: Setup) -> list[str]:
    items, players, quick = read_columns(setup.lineitem), read_columns(setup.fielding), setup.quick
    return [
        _fang_table_1(items),
        _fang_table_5(items),
        _against_exhaustive(items, players, quick),
        _peschel_series(),
        _block_sizes(items, players),
        _fang_table_3(),
        _times(items, quick),
        _decode_rates(quick),
    ]


def read_columns(path: Path) -> Columns:
    """NumPy arrays, masked where a number is missing. Text stays in Arrow until it is needed."""
    table = pyarrow.csv.read_csv(path)
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_string(column.type):
            columns[name] = column
        elif column.null_count:
            columns[name] = np.ma.MaskedArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
        else:
            columns[name] = column.to_numpy()
    return columns


def exhaustive_plan(stream: Stream, depth: int) -> Plan:
    """The smallest of all plans to `depth` in which NS, BITPACK and packed bytes end a chain.

    It uses no rule and no sample. Outputs add up independently, so it solves each distinct one once.
    """
    solved: dict[tuple[Any, ...], tuple[int, Plan]] = {}

    def smallest(stream: Stream, depth: int) -> tuple[int, Plan]:
        best = NODE_BYTES + leaf_size(stream), RAW
        if not depth or stream.is_bytes or best[0] <= 2 * NODE_BYTES:
            return best
        key = xxhash.xxh3_128_digest(np.ascontiguousarray(stream.items)), stream.kind, stream.width, depth
        if key in solved:
            return solved[key]
        for scheme in SCHEMES.values():
            if stream.kind == Kind.TEXT and not scheme.takes_text:
                continue
            with contextlib.suppress(MisfitError):
                size, plans = NODE_BYTES, []
                for output in scheme.encode(stream, None).outputs:
                    output_size, plan = smallest(output, 0 if scheme.name in _ENDS_CHAIN else depth - 1)
                    size += output_size
                    plans.append(plan)
                    if size >= best[0]:
                        break
                else:
                    best = size, Plan(scheme, tuple(plans))
        solved[key] = best
        return best

    return smallest(stream, depth)[1]


def _percent(part: float, whole: float) -> str:
    return f"{100 * part / whole:.2f}%"


def _fang_table_1(items: Columns) -> str:
    keys = np.sort(items["l_partkey"]).astype(np.int32)
    rows = [
        (f"`{plan}`", _percent(compress(keys, plan).nbytes, keys.nbytes), f"{ratio:.2f}%")
        for plan, ratio in FANG_TABLE_1.items()
    ]
    planned = compress(keys)
    rows.append((f"The planner: `{planned.plan}`", _percent(planned.nbytes, keys.nbytes), ""))
    note = f"Sorted `l_partkey` as int32, {len(keys):,} values. The ratio is compressed size over raw size."
    return section("Plans beside Fang's Table 1", note, ["Plan", "Ratio", "Fang et al."], rows)


def _fang_table_5(items: Columns) -> str:
    order = np.argsort(items["l_partkey"], kind="stable")
    rows = []
    for name, (plan, ratio) in FANG_TABLE_5.items():
        values = items[name][order]
        values = values.astype({"i": np.int32, "f": np.float32}.get(values.dtype.kind, values.dtype))
        planned = compress(values)
        ours = f"`{planned.plan}`", _percent(planned.nbytes, 4 * len(values)), len(candidate_plans(values))
        rows.append((f"`{name}`", *ours, f"`{plan}`", f"{ratio:.2f}%"))
    note = "Rows sorted by `l_partkey`. Ratios are to four bytes a value, as in the paper."
    header = ["Column", "The planner's plan", "Ratio", "Candidates", "Fang's plan", "Fang's ratio"]
    return section("The planner beside Fang's Table 5", note, header, rows)


def _against_exhaustive(items: Columns, players: Columns, quick: bool) -> str:
    depth, item_rows, player_rows = (2, 2000, 2000) if quick else (SEARCH_DEPTH, PAGE_ROWS, None)
    columns = {name: values[:item_rows] for name, values in items.items()}
    columns |= {name: values[:player_rows] for name, values in players.items()}
    rows, gaps = [], []
    for name, values in columns.items():
        planned = compress(values)
        best = compress(values, str(exhaustive_plan(to_column(values).stream, depth)))
        gaps.append(planned.nbytes / best.nbytes - 1)
        sizes = f"{planned.nbytes:,}", f"{best.nbytes:,}", f"{gaps[-1]:+.1%}"
        rows.append((f"`{name}`", *sizes, f"`{planned.plan}`"))
    note = (
        f"The first {item_rows:,} rows of lineitem, and {f'{player_rows:,} rows' if player_rows else 'all'} "
        f"of Fielding.csv. The search tries, on all those values, every plan to depth {depth} in which NS, "
        f"BITPACK and packed bytes end a chain. The planner's largest excess is {max(gaps):.1%}."
    )
    header = ["Column", "Planner, bytes", "Search, bytes", "Excess", "The planner's plan"]
    return section("The planner beside an exhaustive search", note, header, rows)


def peschel_series(count: int) -> Columns:
    places = np.arange(count)
    series = {
        "Ordered": places + 1,
        "Alternating": np.where(places % 2, 128, 42),
        "Half-range alternating": np.where(places < count // 2, 42, 128),
        "Random": np.random.Generator(np.random.MT19937(0)).integers(0, 2**32, count),
    }
    return {name: values.astype(np.uint32) for name, values in series.items()}


def _peschel_series() -> str:
    count = 30825
    plans = ["PFOR?", "RLE?", "DICT?", "DICT?, RLE?, [PFOR? | PFOR?]"]
    rows = []
    for name, values in peschel_series(count).items():
        results = [compress(values, plan) for plan in [*plans, None]]
        ratios = (_percent(result.nbytes, values.nbytes) for result in results)
        rows.append((name, *ratios, f"`{results[-1].plan}`"))
    note = f"{count:,} values of uint32, Peschel's largest page. A step with `?` is skipped unless it helps."
    header = ["Series", *(f"`{plan}`" for plan in plans), "Planner", "Its plan"]
    return section("Peschel's four series", note, header, rows)


def _least_entropy_block(ids: Any) -> int:
    """Jayanth's criterion: the block size b at which the blocks' mean entropy, to base b, is least."""

    def mean_entropy(size: int) -> float:
        blocks = np.sort(ids[: len(ids) // size * size].reshape(-1, size), axis=1)
        is_first = np.ones(blocks.shape, np.bool_)
        is_first[:, 1:] = blocks[:, 1:] != blocks[:, :-1]
        shares = np.diff(np.flatnonzero(is_first), append=blocks.size) / size
        return float(-(shares * np.log(shares)).sum() / np.log(size) / len(blocks))

    return min((1 << level for level in range(1, len(ids).bit_length() - 1)), key=mean_entropy)


def _block_sizes(items: Columns, players: Columns) -> str:
    columns = {name: players[name] for name in ("yearID", "playerID", "teamID", "lgID", "stint")}
    columns |= {name: items[name][: 4 * PAGE_ROWS] for name in ("l_orderkey", "l_linestatus")}
    rows = []
    for name, values in columns.items():
        ids = np.unique(np.asarray(values), return_inverse=True)[1]
        row = [f"`{name}`"]
        for scheme in ("CLUSTER", "INDIRECT"):
            (size,) = encode(Stream(ids, 64), parse_plan(scheme)).parameters
            fixed, optimal = (compress(ids, f"{scheme}({each}), BITPACK").nbytes for each in (1024, size))
            row += [f"{fixed:,}", f"{optimal:,} ({size})"]
        size = _least_entropy_block(ids)
        rows.append([*row, f"{compress(ids, f'INDIRECT({size}), BITPACK').nbytes:,} ({size})"])
    note = "Bytes for the column's bit-packed dictionary ids, with the block size in brackets."
    header = ["Column", "CLUSTER, 1024", "optimal", "INDIRECT, 1024", "optimal", "by least entropy"]
    return section("Optimal and fixed block sizes", note, header, rows)


def _fang_table_3() -> str:
    rows = []
    for name, (shape, *paper) in FANG_TABLE_3.items():
        forth, back = (1e3 * step_seconds(table[name], shape, GTX_295) for table in (ENCODING, DECODING))
        times = [forth, *paper[:2], back, *paper[2:]]
        rows.append([name, *("" if each is None else f"{each:.1f}" for each in times)])
    note = (
        "Milliseconds on the paper's GTX 295 for 60 million rows. The model's figures are computed from that "
        "card's parameters; nothing here ran on a GPU."
    )
    paper_columns = ["Fang, measured", "Fang, estimated"]
    header = ["Scheme", "Compress: model", *paper_columns, "Decompress: model", *paper_columns]
    return section("The GPU cost model beside Fang's Table 3", note, header, rows)


def _write_pages(values: Any) -> int:
    writer = PageWriter()
    pages = [writer.write(values[at : at + PAGE_ROWS]).to_bytes() for at in range(0, len(values), PAGE_ROWS)]
    return pack_pages(pages).data.nbytes


def _times(items: Columns, quick: bool) -> str:
    names = ["l_orderkey", "l_partkey", "l_quantity", "l_extendedprice", "l_discount", "l_shipdate"]
    columns = {f"`{name}`": items[name] for name in names}
    columns["sorted `l_partkey`"] = np.sort(items["l_partkey"])
    columns["random floats"] = np.random.default_rng(0).random(len(items["l_partkey"]))
    rows = []
    for name, values in columns.items():
        planned = compress(values, device="cpu")
        numbers = values if values.dtype.kind == "f" else values.view(np.int64)
        jobs = [
            functools.partial(compress, values, device="cpu"),
            functools.partial(planned.decompress, device="cpu"),
            functools.partial(_write_pages, numbers),
        ]
        forth, back, paged = (f"{1e3 * best_seconds(job, 1 if quick else 3):.0f}" for job in jobs)
        rows.append((name, f"`{planned.plan}`", f"{planned.nbytes:,}", forth, back, paged))
    note = f"{len(items['l_partkey']):,} values of eight bytes, on one thread."
    header = ["Column", "Plan", "Bytes", "Plan and compress, ms", "Decompress, ms", "Page by page, ms"]
    return section("Time to plan and compress", note, header, rows)


def _typical_page(name: str) -> Stream:
    random = np.random.default_rng(0)
    numbers = random.integers(0, 4096, PAGE_ROWS)
    runs = np.repeat(numbers, random.integers(1, 16, PAGE_ROWS))[:PAGE_ROWS]
    values = {
        "PFOR": random.geometric(0.05, PAGE_ROWS),
        "SCALE": numbers / 100,
        "SEP": numbers.astype("M8[D]"),
        "BITMAP": numbers % 4,
        "LINEAR": np.cumsum(runs),
        "SPARSE": numbers * (numbers % 4 == 0),
        **dict.fromkeys(["RLE", "PREFIX", "CLUSTER", "INDIRECT"], runs),
    }
    return to_column(values.get(name, numbers)).stream


def _decode_rates(quick: bool) -> str:
    def seconds(node: Node) -> float:
        return best_seconds(node.decode, 3 if quick else 200)

    rates = {}
    for name in CPU_DECODE_RATES:
        node = encode(_typical_page(name), parse_plan(name))
        # Bytes are read where they lie; any other output is unpacked first, which is the leaf's cost.
        unpacked = [
            output for output in node.outputs if output.parameters != (8, 0) or name in ("SEP", "DICT")
        ]
        own_seconds = seconds(node) - sum(map(seconds, unpacked))
        rates[name] = round(PAGE_ROWS / max(own_seconds, 1e-6) / 1e6)  # A microsecond is the timer's noise.
    note = (
        "Each scheme decodes one page, and the time to decode its outputs is left out. "
        f"`{LEAF}` is a leaf. The planner's cost model takes its rates from a run of this table."
    )
    rows = [(f"`{name}`", rate) for name, rate in rates.items()]
    return section("Decode rates on the CPU", note, ["Scheme", "Million values a second"], rows)
