"""One index in use: decoding, other forms of CSV, refreshing, and other CPUs."""

import functools
import os
import shutil
from pathlib import Path

import numpy as np

from bench.common import Column, Setup, best_seconds, expect, in_new_process, in_turn, section, timed
from bench.contestants import fastpfor
from csvindex import build_index

_CPUS = {
    "This CPU": {},
    "AVX2 only (`haswell`)": {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+sse4.2,+popcnt,+pclmul,+avx,+avx2,+bmi,+bmi2,+lzcnt",
    },
    "`generic` (SSE2)": {"NUMBA_CPU_NAME": "generic"},
}


def report(setup: Setup) -> list[str]:
    return [_decoding(setup), _forms(setup), _refresh(setup), _cpus(setup)]


def _decoding(setup: Setup) -> str:
    index, peer = (
        build_index(setup.lineitem, "l_shipmode"),
        fastpfor(setup, Column(setup.lineitem, "l_shipmode")),
    )
    offsets = index.lookup("AIR")
    expect(offsets.tolist(), list(peer.lookup("AIR")), "the offsets of AIR")
    jobs = {
        "csvindex, to int64": lambda: index.lookup("AIR"),
        "SIMD-FastPFor, to uint32": lambda: peer.lookup("AIR"),
        "A bare fill of the int64 output": lambda: np.full(len(offsets), 1),
    }
    times = in_turn(list(jobs.values()), setup.rounds(1000))
    return section(
        "Decoding a long list",
        f"The {len(offsets):,} offsets of `l_shipmode` = AIR, into a new array, on one thread.",
        ["Decoder", "µs", "Billion values a second"],
        [
            (name, 1e6 * seconds, len(offsets) / seconds / 1e9)
            for name, seconds in zip(jobs, times, strict=True)
        ],
    )


def _forms(setup: Setup) -> str:
    import polars as pl

    plain, path = setup.lineitem, setup.scratch / "form.csv"
    frame = pl.scan_csv(plain, infer_schema=False)
    forms = {
        "CRLF": lambda: path.write_bytes(plain.read_bytes().replace(b"\n", b"\r\n")),
        "Semicolons": lambda: path.write_bytes(plain.read_bytes().replace(b",", b";")),
        "Every field quoted": lambda: frame.sink_csv(path, quote_style="always"),
        "A stray quote in every fourth row": lambda: path.write_bytes(
            plain.read_bytes().replace(b",NONE,", b',5" NONE,')
        ),
        "UTF-16": lambda: path.write_bytes(plain.read_text().encode("utf-16")),
    }
    build_plain, build_form = (functools.partial(build_index, file, "l_shipmode") for file in (plain, path))
    rows = []
    for name, write in forms.items():
        write()
        with path.open("rb") as file:  # So that writing it out does not slow the builds.
            os.fsync(file)
        expect(*([(key, index.count(key)) for key in index] for index in (build_form(), build_plain())), name)
        base, seconds = in_turn([build_plain, build_form], setup.rounds(2 if name == "UTF-16" else 10))
        rows.append((name, 1e3 * seconds, seconds / path.stat().st_size / (base / plain.stat().st_size)))
    path.unlink()
    note = "lineitem.csv saved in other ways, indexed on `l_shipmode`, in turn with the plain file."
    return section("Other forms of CSV", note, ["Form", "Build, ms", "Time a byte, against plain"], rows)


def _refresh(setup: Setup) -> str:
    path = Path(shutil.copy(setup.lineitem, setup.scratch))
    with path.open("rb") as file:
        more = b"".join(file.readlines(1 << 20)[1:1001])
    rows = []
    for column in ("l_shipmode", "l_orderkey"):
        index, times = build_index(path, column), []
        for _ in range(setup.rounds(10)):
            with path.open("ab") as file:
                file.write(more)
            added, seconds = timed(index.refresh)
            expect(added, 1000, "rows added")
            times.append(seconds)
        rebuild = functools.partial(build_index, path, column)
        expect(
            np.array_equal(index.range(), rebuild().range()) and len(index),
            len(rebuild()),
            "keys after refreshing",
        )
        rows.append(
            (f"`{column}`", 1e3 * float(np.median(times)), 1e3 * best_seconds(rebuild, setup.rounds(5)))
        )
    path.unlink()
    note = "1,000 rows appended to lineitem.csv; the median of 10. Most of it is checking 32 MiB of samples."
    return section("Refreshing", note, ["Column", "`refresh`, ms", "Rebuild, ms"], rows)


def on_this_cpu(path: str, rounds: int) -> tuple[int, list[float]]:
    index = build_index(path, "l_shipmode")
    build = best_seconds(functools.partial(build_index, path, "l_shipmode"), rounds)
    return int(index.lookup("AIR").sum()), [
        1e3 * build,
        1e6 * best_seconds(lambda: index.lookup("AIR"), 100 * rounds),
    ]


def _cpus(setup: Setup) -> str:
    cpus = dict(list(_CPUS.items())[: 1 if setup.quick else None])  # CI runs the tests on a generic CPU.
    results = {
        name: in_new_process(on_this_cpu, setup.lineitem, setup.rounds(10), **settings)
        for name, settings in cpus.items()
    }
    expect(len({total for total, _ in results.values()}), 1, "distinct answers")
    note = "The same machine, with Numba told to use fewer instructions. `l_shipmode`, as above."
    rows = [(name, *times) for name, (_, times) in results.items()]
    return section("Older CPUs", note, ["Compiled for", "Build, ms", "Decoding AIR, µs"], rows)
