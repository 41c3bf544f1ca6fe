"""Files that a release saved must open, whole, in every later one. Never write these again; add new ones."""

import datetime
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

from csvindex import build_index, col, load_dataset, load_index, load_table
from tests.oracle import LAYOUTS, contents, expected_index, records

pytestmark = pytest.mark.kernels


@pytest.fixture
def version_1(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "golden" / "1", tmp_path / "moved"))


@pytest.mark.parametrize("name", [*LAYOUTS, "gzip"])
def test_an_index_of_text(version_1, name):
    index = load_index(version_1 / f"{name}.csvindex")
    assert contents(index) == expected_index(version_1 / "stock.csv", "bin")
    rows = dict(records((version_1 / "stock.csv").read_bytes()))
    assert [list(row.values()) for row in index.rows("é")] == [rows[offset] for offset in index["é"]]


def test_an_index_of_typed_tuples_takes_in_appended_rows(version_1):
    with open(version_1 / "stock.csv", "ab") as file:
        file.write(b"9\nB1,-5,0.5,2024-03-01,1e-9\n")
    index = load_index(version_1 / "typed.csvindex")
    types = ("text", "int", "date", "float")
    assert index == build_index(version_1 / "stock.csv", (0, 1, 3, 4), key_type=types, match="caseless")
    assert index.count(("b1", -5, datetime.date(2024, 3, 1), 1e-9)) == 1


def test_a_table(version_1):
    table = load_table(version_1 / "table.csvindex")
    header, *rows = (fields for _, fields in records((version_1 / "stock.csv").read_bytes()))
    readers = [str, int, Decimal, datetime.date.fromisoformat, float]
    hits = table.where(col("bin") != "B1")
    for field, (name, read) in enumerate(zip(header, readers, strict=True)):
        assert hits.values(name).tolist() == [
            read(row[field]) if row[field] else None for row in rows if row[0] != "B1"
        ]
    assert list(table.types.values()) == ["text", "int", "decimal", "date", "float"]


def test_a_dataset(version_1, monkeypatch):
    monkeypatch.setattr("csvindex.dataset.member.built", None)  # It would mend what it could not open.
    dataset = load_dataset(version_1 / "dataset")
    paths = [str(version_1 / name) for name in ("stock.csv", "stock.csv.gz")]
    for key, offsets in expected_index(version_1 / "stock.csv", "bin").items():
        assert {path: found.tolist() for path, found in dataset.lookup(key).items()} == dict.fromkeys(
            paths, offsets
        )
