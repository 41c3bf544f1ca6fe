"""Files that a release saved must open, whole, in every later one. Never write these again; add new ones."""

import datetime
import importlib.util
import pickle
import pickletools
import shutil
from contextlib import nullcontext
from decimal import Decimal
from pathlib import Path

import fsspec
import numpy as np
import pytest

import csvindex
from csvindex import build_dataset, build_index, col, columns, load_dataset, load_index, load_table
from csvindex.cli import main
from tests.oracle import LAYOUTS, contents, expected_index, records

pytestmark = pytest.mark.kernels

PICKLED_IN = "/tmp/csvindex-golden-"  # With the version, the folder that the pickles name.
READERS = {"bin": str, "qty": int, "price": Decimal, "day": datetime.date.fromisoformat, "ratio": float}


def copy_of(version, tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "golden" / version, tmp_path / "moved"))


@pytest.fixture
def version_1(tmp_path):
    return copy_of("1", tmp_path)


@pytest.fixture(params=["1", "2", "3"])
def golden(request, tmp_path):
    return copy_of(request.param, tmp_path)


@pytest.mark.parametrize("name", [*LAYOUTS, "gzip"])
def test_an_index_of_text(golden, name):
    index = load_index(golden / f"{name}.csvindex")
    assert contents(index) == expected_index(golden / "stock.csv", "bin")
    rows = dict(records((golden / "stock.csv").read_bytes()))
    assert [list(row.values()) for row in index.rows("é")] == [rows[offset] for offset in index["é"]]


def test_an_index_of_typed_tuples_takes_in_appended_rows(golden):
    with open(golden / "stock.csv", "ab") as file:
        file.write(b"9\nB1,-5,0.5,2024-03-01,1e-9\n")
    index = load_index(golden / "typed.csvindex")
    types = ("text", "int", "date", "float")
    assert index == build_index(golden / "stock.csv", (0, 1, 3, 4), key_type=types, match="caseless")
    assert index.count(("b1", -5, datetime.date(2024, 3, 1), 1e-9)) == 1


def test_a_table(golden):
    table = load_table(golden / "table.csvindex")
    header, *rows = (fields for _, fields in records((golden / "stock.csv").read_bytes()))
    readers = [str, int, Decimal, datetime.date.fromisoformat, float]
    hits = table.where(col("bin") != "B1")
    for field, (name, read) in enumerate(zip(header, readers, strict=True)):
        assert hits.values(name).tolist() == [
            read(row[field]) if row[field] else None for row in rows if row[0] != "B1"
        ]
    assert list(table.types.values()) == ["text", "int", "decimal", "date", "float"]


def test_a_dataset(golden, monkeypatch):
    monkeypatch.setattr("csvindex.catalog.member.built", None)  # It would mend what it could not open.
    dataset = load_dataset(golden / "dataset")
    paths = [str(golden / name) for name in ("stock.csv", "stock.csv.gz")]
    for key, offsets in expected_index(golden / "stock.csv", "bin").items():
        assert {path: found.tolist() for path, found in dataset.lookup(key).items()} == dict.fromkeys(
            paths, offsets
        )


def test_the_header_that_was_left_out_is_still_left_out(version_1, monkeypatch, capsys):
    paths = load_dataset(version_1 / "dataset").paths
    monkeypatch.setattr("csvindex.catalog.member.built", None)
    assert build_dataset(paths, "bin", index_dir=version_1 / "dataset").count("é") > 0
    monkeypatch.setattr("csvindex.catalog.indexes.build_index", None)
    shutil.copy(version_1 / "scary+.csvindex", version_1 / "stock.csv.bin.csvindex")
    assert main(["get", paths[0], "bin", "é", "--count"]) == 0
    assert capsys.readouterr().err == ""


def test_appended_rows_are_checked_against_the_usual_width(version_1):
    with open(version_1 / "stock.csv", "ab") as file:
        file.write(b"9\nB1,-5,0,5,2024-03-01,1e-9\n")
    with pytest.warns(csvindex.CsvIndexWarning, match="has 6 fields, where the usual number is 5"):
        assert load_index(version_1 / "scary.csvindex").stats().doubtful_rows == 1


def unpickled(folder, name):
    """Only the paths in the pickle are changed, so its classes are found as they are for any user."""
    data, moved = (folder / "pickles" / f"{name}.pickle").read_bytes(), b""
    steps = list(pickletools.genops(data))
    ends = [start for _, _, start in steps[1:]] + [len(data)]
    for (opcode, argument, start), end in zip(steps, ends, strict=True):
        if isinstance(argument, str) and argument.startswith(PICKLED_IN):
            path = (str(folder) + argument[len(PICKLED_IN) + 1 :]).encode()
            moved += pickle.BINUNICODE + len(path).to_bytes(4, "little") + path
        elif opcode.name != "FRAME":  # Frames are optional, and their sizes no longer hold.
            moved += data[start:end]
    return pickle.loads(moved)


def text_rows(folder):
    (_, header), *rows = records((folder / "stock.csv").read_bytes())
    return {offset: dict(zip(header, fields, strict=True)) for offset, fields in rows}


def typed_rows(folder):
    return {
        offset: {name: READERS[name](cell) if cell else None for name, cell in row.items()}
        for offset, row in text_rows(folder).items()
    }


def append_a_row(folder):
    with open(folder / "stock.csv", "ab") as file:
        file.write(b"\nnew,5,0.25,2024-03-01,2\n")


def check_index(index, folder):
    expected, rows = expected_index(folder / "stock.csv", "bin"), text_rows(folder)
    assert contents(index) == expected
    assert index.rows("é") == [rows[offset] for offset in expected["é"]]


def check_selection(selection, folder, meets):
    rows = {offset: row for offset, row in typed_rows(folder).items() if meets(row)}
    assert selection.offsets().tolist() == list(rows) != []
    assert selection.rows() == list(map(text_rows(folder).get, rows))
    assert selection.sum("price") == sum(row["price"] for row in rows.values())
    for name in READERS:
        assert selection.values(name).tolist() == [row[name] for row in rows.values()]


def check_dataset(dataset, folder):
    paths, rows = [str(folder / name) for name in ("stock.csv", "stock.csv.gz")], text_rows(folder)
    assert dataset.paths == paths
    for key, offsets in expected_index(folder / "stock.csv", "bin").items():
        found = {path: each.tolist() for path, each in dataset.lookup(key).items()}
        assert found == dict.fromkeys(paths, offsets)
        assert dataset.rows(key) == 2 * [rows[offset] for offset in offsets]


def test_a_pickled_index(golden):
    index = unpickled(golden, "index")
    check_index(index, golden)
    append_a_row(golden)
    assert index.refresh() == 1
    check_index(index, golden)


def test_a_pickled_index_of_a_gzip_file(golden):
    check_index(unpickled(golden, "gzip-index"), golden)


def test_a_pickled_index_of_a_url(version_1):
    store, path = fsspec.filesystem("memory"), "/csvindex-golden-1/stock.csv"
    store.pipe(path, (version_1 / "stock.csv").read_bytes())
    try:
        check_index(unpickled(version_1, "url-index"), version_1)
    finally:
        store.rm(path)


def test_a_pickled_index_of_typed_tuples(golden):
    expected = {}
    for offset, row in typed_rows(golden).items():
        expected.setdefault((row["bin"].casefold(), row["qty"], row["day"], row["ratio"]), []).append(offset)
    assert contents(unpickled(golden, "typed-index")) == expected


def test_a_pickled_table(golden):
    table = unpickled(golden, "table")
    assert list(table.types.values()) == ["text", "int", "decimal", "date", "float"]
    for num_new_rows in (0, 1):
        if num_new_rows:
            append_a_row(golden)
        assert table.refresh() == num_new_rows
        check_index(table.indexes["bin"], golden)
        check_selection(table.where(col("bin") != "B1"), golden, lambda row: row["bin"] != "B1")


def test_a_pickled_selection(golden):
    check_selection(unpickled(golden, "selection"), golden, lambda row: (row["qty"] or 0) > 0)


def test_pickled_expressions(version_1):
    meanings = {
        "logic": lambda row: row["bin"] in ("B1", "é") and row["qty"] is not None,
        "isin": lambda row: row["bin"] in ("K3", "a,b"),
        "startswith": lambda row: row["bin"].startswith("K"),
        "between": lambda row: datetime.date(2024, 1, 2) <= row["day"] <= datetime.date(2024, 1, 4),
        "arithmetic": lambda row: -(row["price"] * 2 + 1) < Decimal("-100.5"),
        "infinity": lambda row: row["ratio"] < float("inf"),
    }
    table, expressions = load_table(version_1 / "table.csvindex"), unpickled(version_1, "expressions")
    assert expressions.keys() == meanings.keys()
    for name, meets in meanings.items():
        check_selection(table.where(expressions[name]), version_1, meets)
        combined = (expressions[name] | (col("qty") == 3)) & expressions[name]
        check_selection(table.where(combined), version_1, meets)


def test_a_pickled_dataset(golden):
    dataset = unpickled(golden, "dataset")
    check_dataset(dataset, golden)
    append_a_row(golden)
    dataset.refresh()
    assert dataset.count("new") == 1


def test_a_dataset_pickled_after_a_failed_refresh(version_1):
    dataset = unpickled(version_1, "failed-dataset")
    with pytest.raises(csvindex.ColumnNotFoundError, match="no column 'bin'"):
        dataset.count("B1")
    dataset.refresh()
    check_dataset(dataset, version_1)


def test_pickled_compressed_columns(version_1):
    rows = typed_rows(version_1).values()
    bins, quantities, prices, days, ratios = ([row[name] for row in rows] for name in READERS)
    expected = {
        "ints": ("i4", [number for number in quantities if number is not None]),
        "ints with nulls": ("i8", quantities),
        "floats": ("f8", list(map(float, prices))),
        "paged floats": ("f8", ratios),
        "floats with nulls": ("f8", [None if number is None else number / 8 for number in quantities]),
        "dates": ("M8[D]", days),
        "text": (np.array(bins).dtype, bins),
        "text with nulls": (object, [None if number is None else str(number) for number in quantities]),
        "bytes": (object, [text.encode() for text in bins]),
    }
    found = unpickled(version_1, "compressed")
    assert found.keys() == expected.keys()
    for name, (dtype, items) in expected.items():
        restored = found[name].decompress()
        assert (len(found[name]), restored.dtype, restored.tolist()) == (len(items), np.dtype(dtype), items)
    assert found["floats"].plan == "SCALE, BITPACK"


def test_a_pickled_dialect_and_statistics(version_1):
    facts, table = unpickled(version_1, "facts"), load_table(version_1 / "table.csvindex")
    of_index, of_table = facts["index_stats"], facts["table_stats"]
    lists = expected_index(version_1 / "stock.csv", "bin")
    assert facts["dialect"] == table.dialect
    assert (type(of_index), type(of_table)) == (type(table.indexes["bin"].stats()), type(table.stats()))
    assert of_index.rows == of_table.rows == len(text_rows(version_1))
    assert (of_index.keys, of_index.total_bytes, of_table.total_bytes) == (len(lists), 802, 3450)


def test_pickled_errors(version_1):
    errors = unpickled(version_1, "errors")
    assert len(errors) == 19
    for name, error in errors.items():
        assert isinstance(error, csvindex.CsvIndexError | csvindex.CsvIndexWarning)
        assert (type(error).__name__, error.args) == (name, ("the message",))


def test_pickled_functions_and_classes(version_1):
    names = unpickled(version_1, "names")
    assert len(names) == 19
    for name, found in names.items():
        assert found is getattr(columns if name in columns.__all__ else csvindex, name)


@pytest.mark.parametrize(
    "name", ["index.edition Edition", "index.product Reading", "index.indexed Indexed", "table.stored Stored"]
)
def test_the_parts_of_a_selection_in_the_oldest_protocols(name):
    kind = "\n".join(f"ccsvindex.{name}".split())
    data = f"ccopy_reg\n_reconstructor\n({kind}\nc__builtin__\nobject\nNtR(dVsize\nI1\nsb."
    assert vars(pickle.loads(data.encode())) == {"size": 1}


def test_an_old_module_can_be_looked_up():
    assert importlib.util.find_spec("csvindex.reader").name == "csvindex.reader"


@pytest.mark.parametrize("name", ["id", "token", "group", "at"])
def test_pages_of_every_form(tmp_path, name):
    """Numbers, front coding, short lists beside long ones, and zoned times."""
    folder, key_of = copy_of("2", tmp_path), {"id": int, "at": datetime.datetime.fromisoformat}.get(name, str)
    assert contents(load_index(folder / f"ids.csv.{name}.csvindex")) == expected_index(
        folder / "ids.csv", name, key_of
    )


def version_of(path):
    return int.from_bytes(path.read_bytes()[8:16], "little")


def test_version_1_is_saved_again_in_the_current_version(version_1):
    index = load_index(version_1 / "scary+.csvindex")
    append_a_row(version_1)
    index.refresh()
    saved = index.save(version_1 / "again.csvindex")
    assert version_of(saved) == 3
    check_index(load_index(saved), version_1)
    assert (
        main(["get", str(version_1 / "stock.csv"), "bin", "B1", "--index", str(version_1 / "scary.csvindex")])
        == 0
    )
    load_dataset(version_1 / "dataset").refresh(verify=True)
    assert set(map(version_of, [version_1 / "scary.csvindex", *(version_1 / "dataset").iterdir()])) == {3}


@pytest.fixture
def ledger(tmp_path):
    """Release 0.2.0 saved these, and took the 300.50- in each CSV for a bad cell."""
    return copy_of("2", tmp_path) / "ledger"


def reading_again(name):
    return pytest.warns(csvindex.CsvIndexWarning, match="read again") if name == "inner" else nullcontext()


@pytest.mark.parametrize("name", ["inner", "last"])
def test_a_trailing_minus_that_was_left_out_is_read_now(ledger, name, monkeypatch):
    with reading_again(name):
        index = load_index(ledger / f"{name}.csv.amount.csvindex")
    with reading_again(name):
        table = load_table(ledger / f"{name}.csv.amount.table.csvindex")
    monkeypatch.setattr("csvindex.snapshot.passes.advanced", None)  # Once is enough.
    for found in (index, load_index(index.save())):
        assert list(found) == [-300.5, 75.25, 1250]
    for found in (table, load_table(table.save())):
        assert found.where().sum("amount") == Decimal("1024.75")


def test_a_dataset_finds_a_trailing_minus_that_its_summaries_lacked(ledger, monkeypatch):
    with reading_again("inner"):
        assert load_dataset(ledger / "dataset").count(-300.5) == 2
    monkeypatch.setattr("csvindex.snapshot.passes.advanced", None)
    assert load_dataset(ledger / "dataset").count(-300.5) == 2


@pytest.mark.parametrize(
    ("line", "answer"),
    [("query --sum amount", "1024.75\n"), ("range amount --key-type float --to 0 --count", "1\n")],
)
def test_the_command_saves_what_it_had_to_read_again(ledger, capsys, line, answer):
    command, *rest = line.split()
    for is_first in (True, False):
        assert main([command, str(ledger / "inner.csv"), *rest]) == 0
        out, err = capsys.readouterr()
        assert (out, err.count("warning"), "read again" in err) == (answer, is_first, is_first)


def test_a_log_that_was_split_at_its_colons_is_reported(ledger, capsys):
    main(["get", str(ledger / "access.txt"), "2", "200"])
    assert "--delimiter :, which is a guess" in capsys.readouterr().err


def test_a_pickled_relation_and_its_selection(tmp_path):
    folder = copy_of("3", tmp_path)
    relation, hits = unpickled(folder, "relation"), unpickled(folder, "relation-selection")
    wanted = [row[1] for _, row in records((folder / "stock.csv").read_bytes()) if row[0] == "B1"]
    for found in (hits, relation.where("bin = 'B1'")):
        assert [row["qty"] for row in found.rows()] == 2 * wanted
        assert found.sum("qty") == 2 * sum(int(qty) for qty in wanted if qty)
        assert {row["file"] for row in found.rows()} == set(relation.paths)


def test_a_dataset_whose_files_settle_each_others_spelling(tmp_path, monkeypatch):
    monkeypatch.setattr("csvindex.catalog.member.built", None)
    assert load_dataset(copy_of("3", tmp_path) / "amounts" / "dataset").count(3000) == 1


def test_a_dataset_that_read_each_file_by_itself_is_read_as_one_column(tmp_path):
    dataset = load_dataset(copy_of("2", tmp_path) / "amounts" / "dataset")
    assert (dataset.count(3000), dataset.count(3)) == (1, 0)


def test_a_dataset_with_two_decimal_marks_still_opens(tmp_path):
    folder = copy_of("2", tmp_path) / "marks"
    for _ in range(2):
        assert load_dataset(folder / "dataset").count(1.5) == 2


def test_text_keys_without_a_record_are_still_read_as_numbers(tmp_path):
    path = copy_of("2", tmp_path) / "stock.csv"
    shutil.copy(path.with_name("scary.csvindex"), path.with_name("stock.csv.bin.csvindex"))
    with pytest.raises(TypeError, match="bin is text"):
        csvindex.open_csv(path).where("bin = 1").count()
    hits = csvindex.open_csv(path.parent / "amounts" / "ids.csv").where("id = 7")
    assert hits.count() == 2 and ": index" in hits.explain()
