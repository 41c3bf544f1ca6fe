"""Folders as DuckDB writes them, and headers that differ in spelling."""

import csv
import gzip
import io
import json
import zipfile

import duckdb
import pytest

from csvindex import ColumnNotFoundError, CsvIndexWarning, build_dataset
from csvindex.cli import main

TABLE = """select 'k' || i % 5 as key, i as n, 2023 + i % 3 as year,
    ['a b', 'é,"x"', '=1+1', 'p/q'][1 + i % 4] as place from range(60) t(i)"""


@pytest.fixture
def sales(tmp_path):
    duckdb.sql(f"copy ({TABLE}) to '{tmp_path}/sales' (format csv, partition_by (year, place))")
    (tmp_path / "sales" / "_SUCCESS").touch()
    (tmp_path / "sales" / "year=2023" / "_temporary").mkdir()
    (tmp_path / "sales" / "year=2023" / "_temporary" / "0.csv").write_text("key,n\nk1,-1\n")
    return tmp_path / "sales"


def expected(condition):
    return [
        list(map(str, row)) for row in duckdb.sql(f"from ({TABLE}) where {condition} order by n").fetchall()
    ]


def by_n(rows):
    return sorted((list(map(str, row)) for row in rows), key=lambda row: int(row[1]))


def test_every_way_to_get_rows_has_the_folders_columns(sales):
    dataset, rows = build_dataset(sales, "key"), expected("key = 'k1'")
    found, names = dataset.lookup("k1"), ["key", "n", "year", "place"]
    assert dataset.columns == names
    table = dataset.to_arrow(found, types="infer")
    assert str(table.schema.field("year").type) == "int64"
    dataset.write(found, as_csv := io.BytesIO())
    dataset.write(found, as_json := io.BytesIO(), format="jsonl")
    for dicts in (
        dataset.rows("k1"),
        dataset.read(found),
        table.to_pylist(),
        dataset.batches(found).read_all().to_pylist(),
        list(csv.DictReader(io.StringIO(as_csv.getvalue().decode()))),
        list(map(json.loads, as_json.getvalue().splitlines())),
    ):
        assert by_n([row[name] for name in names] for row in dicts) == rows
    assert sorted(row["place"] for row in dataset.rows("k1", columns="place")) == sorted(
        row[3] for row in rows
    )
    dataset.write(found, guarded := io.BytesIO(), columns="place", escape_formulas=True)
    assert b"'=1+1" in guarded.getvalue()


@pytest.mark.parametrize(
    "condition",
    [
        "year >= 2024",
        "year = 2023 and n > 20 and place <> 'a b'",
        "n < 9 or key = 'k2'",
        "year = 1",
        "year = 2023 or n > 20",
    ],
)
def test_a_query_tests_the_folders_columns(sales, capsys, condition):
    main(["query", str(sales), "--where", condition])
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert (header, by_n(rows)) == (["key", "n", "year", "place"], expected(condition))
    main(["query", str(sales), "--where", condition, "--sum", "n"])
    assert int(capsys.readouterr().out) == sum(int(row[1]) for row in rows)


def test_a_folders_column_is_refused_as_a_key(sales, capsys):
    with pytest.raises(ColumnNotFoundError, match=r"'year' comes from the folders.*--where"):
        build_dataset(sales, ("key", "year"))
    for arguments in (["get", str(sales), "year", "2023"], ["build", str(sales), "Year"]):
        assert main(arguments) == 2 and "comes from the folders" in capsys.readouterr().err


def test_empty_parts_at_the_top_do_not_stop_the_descent(sales):
    (sales / "part-0.csv").touch()
    gzip.open(sales / "part-1.csv.gz", "wb").close()  # It records its name, as the gzip command does.
    assert build_dataset(sales, "key").count("k1") == 12


def test_partitions_that_a_file_at_the_top_hides_are_named(sales):
    dataset = build_dataset(sales, "key")
    (sales / "summary.csv").write_text("key,n\nk1,0\n")
    with pytest.warns(CsvIndexWarning, match=r"left out: \S*year=2023"):
        dataset.refresh()
    assert dataset.count("k1") == 1


def test_plain_folders_inside_a_partition_are_read(sales):
    (sales / "year=2024" / "late").mkdir()
    (sales / "year=2024" / "late" / "0.csv").write_text("key,n\nnew,1\n")
    assert build_dataset(sales, "key").rows("new") == [{"key": "new", "n": "1", "year": "2024"}]


def test_a_null_and_the_text_null_stay_apart(tmp_path):
    rows = "from (values ('a', 1, 'NULL'), ('a', 2, null)) t(key, n, place)"
    duckdb.sql(f"copy ({rows}) to '{tmp_path}/t' (format csv, partition_by (place))")
    assert {row["n"]: row["place"] for row in build_dataset(tmp_path / "t", "key").rows("a")} == {
        "1": "NULL",
        "2": "",
    }


def test_folder_names_that_differ_in_case_are_one_column(sales, capsys):
    (sales / "year=2023").rename(sales / "Year=2023")
    main(["query", str(sales), "--where", "year = 2023", "--count"])
    assert capsys.readouterr().out == "20\n"


def test_a_partition_that_is_also_named_keeps_its_column(sales):
    assert all("year" in row for row in build_dataset([sales / "year=2023", sales], "key").rows("k1"))


def test_partitions_in_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("sales/year=2024/0.csv", "key,n\na,1\n")
    dataset = build_dataset(f"zip://sales/::{tmp_path}/a.zip", "key", index_dir=tmp_path / "index")
    assert dataset.rows("a") == [{"key": "a", "n": "1", "year": "2024"}]


def test_headers_that_differ_in_case_or_outer_spaces_are_one(folder):
    (folder / "a.csv").write_text("User,Page\nada,1.5\n")
    (folder / "b.csv").write_text("page ,user\n2.25,ada\n")
    (folder / "c.csv").write_text("user,PAGE,Page\nada,3,4\n")
    dataset = build_dataset(folder, "user")
    dataset.write(dataset.lookup("ada"), out := io.BytesIO())
    assert out.getvalue() == b"User,Page,PAGE\nada,1.5,\nada,2.25,\nada,4,3\n"
    assert dataset.to_arrow(dataset.lookup("ada"), types={"Page": "float"})["Page"].to_pylist() == [
        1.5,
        2.25,
        4,
    ]
    assert dataset.rows("ada")[1] == {"page ": "2.25", "user": "ada"}
    assert dataset.rows("ada", columns="user") == 3 * [{"User": "ada"}]
