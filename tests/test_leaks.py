"""What leaves the process holds neither stale memory nor the cells of a column that was left out.

Fresh memory is filled with one marker and then with another, and so is a column that nobody asks for.
Both runs must give the same bytes, so even a leak of a single bit shows.
"""

import contextlib
import gzip
import io
import pickle
import random
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from distributed import Client, LocalCluster

from csvindex import build_dataset, build_index, build_table, col, join, open_csv
from csvindex.columns import candidate_plans, compress
from csvindex.columns.schemes import SCHEMES
from csvindex.rows import reader
from csvindex.snapshot import cluster
from csvindex.storage.container import read_container
from tests.oracle import LAYOUTS, small_chunks

pytestmark = pytest.mark.filterwarnings("ignore::csvindex.CsvIndexWarning")

MARKERS = b"Q", b"\xae"  # They differ in every bit.
TYPES = {"n": "int", "price": "decimal", "x": "float", "day": "date", "at": "timestamp"}
COLUMNS = ["id", "team", "note", *TYPES]
KEYS = [(name, TYPES.get(name, "text")) for name in COLUMNS if name != "price"]
KEYS.append((("team", "n"), ("text", "int")))


def rows_text(num_rows, secret):
    """The secret follows every other cell."""
    draw, lines = random.Random(num_rows), []
    for number in range(num_rows):
        day = f"2024-{draw.randint(1, 12):02}-{draw.randint(1, 28):02}"
        note = draw.choice(["", '"a ""b"", c"', "é" * draw.randrange(20), f"{draw.getrandbits(99):x}"])
        typed = [draw.randrange(-9, 10 ** draw.randrange(12)), f"{draw.random() * 99:.2f}", draw.random()]
        typed = [draw.choice([cell] * 9 + [""]) for cell in [*typed, day, f"{day} 10:{number % 60:02}:00"]]
        cells = [f"id-{number * 7919 % 10007}", f"t{int(draw.paretovariate(0.7))}", note, *typed]
        lines.append(",".join(f"{cell},{secret * 9}" for cell in cells) + "\n")
    return "".join(lines)


@contextlib.contextmanager
def fresh_memory_of(marker):
    def filling(allocate):
        def filled(*arguments, **options):
            memory = allocate(*arguments, **options)
            array = memory if isinstance(memory, np.ndarray) else np.frombuffer(memory, np.uint8)
            if not array.dtype.hasobject and array.dtype.kind != "T":
                array.ravel("K").view(np.uint8)[:] = marker[0]
            return memory

        return filled

    with (
        mock.patch.object(np, "empty", filling(np.empty)),
        mock.patch.object(np, "empty_like", filling(np.empty_like)),
        mock.patch.object(pa, "allocate_buffer", filling(pa.allocate_buffer)),
        mock.patch.object(reader, "_spare_buffers", []),
    ):
        yield


def contents(thing):
    """All the bytes that whoever is given `thing` can reach. Digests of the whole CSV are left out."""
    if isinstance(thing, dict):
        return [content for name, each in thing.items() if name != "digests" for content in contents(each)]
    if isinstance(thing, tuple | list):
        return [content for each in thing for content in contents(each)]
    if isinstance(thing, Path):
        kind = "table" if thing.name == "table" else "index"
        assert not any(marker * 9 in thing.read_bytes() for marker in MARKERS)
        parts = read_container(str(thing), kind)[1]
        return [part.verified().tobytes() for name, part in parts.items() if name != "digests"]
    if isinstance(thing, pa.Table):
        buffers = [buffer for column in thing for chunk in column.chunks for buffer in chunk.buffers()]
        return [(buffer.parent or buffer).to_pybytes() for buffer in buffers if buffer]
    if isinstance(thing, np.ma.MaskedArray):
        return contents([thing.data, np.ma.getmaskarray(thing)])
    if isinstance(thing, np.ndarray):
        while isinstance(thing.base, np.ndarray):
            thing = thing.base
        return [repr(thing.tolist()).encode() if thing.dtype.kind in "OT" else thing.tobytes()]
    return [thing]


def pickled(thing):
    """The arrays in its pickle."""
    arrays = []
    rest = pickle.dumps(thing, 5, buffer_callback=arrays.append)
    assert not any(marker * 9 in rest for marker in MARKERS)
    return [array.raw().tobytes() for array in arrays]


@pytest.fixture(params=[3, 700, 9000])
def check(request, write):
    """Calls `make` with a CSV under each marker. It yields things by name."""

    def check(make):
        runs = []
        for marker, secret in zip(MARKERS, "QZ", strict=True):
            header = ",".join(f"{name},after_{name}" for name in COLUMNS)
            path = write(f"{header}\n{rows_text(request.param, secret)}")
            with fresh_memory_of(marker):
                runs.append({name: contents(thing) for name, thing in make(path, secret)})
        assert runs[0]
        assert [name for name in runs[0] if runs[0][name] != runs[1][name]] == []

    return check


def without_digests(handle):
    _, *arrays = pickled(handle)
    assert arrays
    return arrays


def append(path, secret):
    with path.open("a") as file:
        file.write(rows_text(50, secret)[:-1])


def test_arrow(check, write):
    def make(path, _):
        packed = write(gzip.compress(path.read_bytes()), "packed.csv.gz")
        for source in (path, packed):
            index = build_index(source, "team", threads=1)
            for types in (None, "infer", TYPES):
                options = {"columns": COLUMNS, "types": types}
                yield (source.name, "table", str(types)), index.to_arrow(index.range(), **options)
                yield (source.name, "stream", str(types)), index.batches(index["t1"], **options).read_all()

    check(make)


def test_scans_for_other_engines_and_joins(check):
    def make(path, _):
        relation, keys = open_csv(path, threads=1), pa.table({"team": ["t1", "none"]})
        for way in ("scan", "saved"):
            rows = relation.to_dataset()
            yield (way, "all"), rows.to_table(COLUMNS)
            yield (way, "some"), rows.to_table(COLUMNS, pc.field("team") == "t1")
            yield (way, "join"), join(keys, relation, "team", how="left", columns=COLUMNS[2:], types=TYPES)
            saved = build_table(path, index=["team"], store=COLUMNS, threads=1).save()
        saved.unlink()

    check(make)


def test_arrow_of_extra_fields_misfits_and_missing_columns(write, tmp_path):
    write("a,b\n1,x,more\n2,5\n3,6,,most\n", "1.csv")
    write("a,c\n4,y\n", "2.csv")
    dataset, runs = build_dataset(tmp_path, "a", on_bad_row="skip"), []
    for marker in MARKERS:
        with fresh_memory_of(marker):
            each = (None, *({"b": kind} for kind in TYPES.values()))
            runs.append(contents([dataset.to_arrow(dataset.prefix(""), types=types) for types in each]))
    assert runs[0] == runs[1]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_index(check, tmp_path, layout):
    def make(path, secret):
        for column, key_type in KEYS if layout == "scary+" else KEYS[1:2]:
            index = build_index(path, column, key_type=key_type, layout=layout, threads=1)
            keys = list(index)
            yield (column, "saved"), index.save(tmp_path / "index")
            yield (column, "pickle"), without_digests(index)
            yield (column, "lookup"), [index.lookup(key) for key in keys[:40]]
            yield (column, "many"), [index.lookup_many(keys), index.lookup_many(keys[:2])]
            yield (column, "range"), [index.range(), index.range(keys[0], keys[len(keys) // 2])]
            yield (column, "counts"), index.counts()
        with small_chunks(1 << 16):
            merged = build_index(path, "id", layout=layout, threads=1)
        yield "merged", without_digests(merged)
        append(path, secret)
        for each in (index, merged):
            each.refresh()
            yield ("refreshed", repr(each)), [without_digests(each), each.range(), each.counts()]

    check(make)


def test_a_table(check, tmp_path):
    def make(path, secret):
        table = build_table(path, index=["team"], store=COLUMNS, types=TYPES, threads=1)
        bare = build_table(path, index=["team"], types=TYPES, threads=1)
        for moment in ("built", "refreshed"):
            if moment == "refreshed":
                append(path, secret)
                assert table.refresh() == bare.refresh() == 50
            yield (moment, "saved"), table.save(tmp_path / "table")
            yield (moment, "pickle"), without_digests(table)
            for number, condition in enumerate([None, col("team") == "t1", col("n") > 500]):
                for name, hits in (("stored", table.where(condition)), ("read", bare.where(condition))):
                    yield (moment, number, name), [without_digests(hits), hits.offsets()]
                    for value in [*COLUMNS, col("n") + 1, col("x") * 2]:
                        yield (moment, number, name, str(value)), hits.values(value)

    check(make)


def test_written_rows(check):
    def make(path, _):
        index = build_index(path, "team")
        for format in ("csv", "jsonl"):
            index.write(index.range(), out := io.BytesIO(), format=format, columns=COLUMNS)
            yield format, out.getvalue()

    check(make)


def test_a_datasets_summaries(check):
    def make(path, _):
        for column, key_type in KEYS:
            dataset = build_dataset(path, column, key_type=key_type, threads=1)
            yield (column, "pickle"), pickled(dataset)
            yield (column, "range"), dataset.range()
            for saved in Path(dataset.index_dir).iterdir():
                assert not any(marker * 9 in saved.read_bytes() for marker in MARKERS)

    check(make)


def test_what_dask_workers_send(check, tmp_path):
    def make(path, _):
        replies, gather = [], cluster._gathered

        def gathered(*arguments):
            replies.extend(results := gather(*arguments))
            return [pickle.loads(pickle.dumps(result)) for result in results]

        with mock.patch.object(cluster, "_gathered", gathered):
            for column in ("id", "team"):
                replies.clear()
                build_index(path, column, client=client)
                for reply in replies:
                    yield (column, reply.resume), pickled(reply)[:-1]  # The last array is of digests.

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path / "dask")}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
        ) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        check(make)


@pytest.mark.parametrize("count", [1, 77, 5000])
def test_compressed_columns(count):
    draw = np.random.default_rng(count)
    numbers = draw.integers(0, 50, count)
    columns = [numbers, np.sort(numbers), numbers**9, numbers / 4, draw.random(count), numbers > 9]
    columns += [np.ma.masked_less(numbers, 9), numbers.astype(np.int8), numbers.astype("M8[D]")]
    columns += [numbers.astype(str), [None if n < 5 else "ab" * n for n in numbers.tolist()]]
    for values in columns:
        is_text = isinstance(values, list) or values.dtype.kind == "U"
        plans = [f"{'DICT, ' * is_text}{name}?" for name in SCHEMES] + candidate_plans(values)[:5]
        for plan in [None, *plans]:
            runs = []
            for marker in MARKERS:
                with fresh_memory_of(marker):
                    compressed = compress(values, plan)
                    runs.append(contents([pickle.dumps(compressed), compressed.decompress()]))
            assert runs[0] == runs[1], plan
