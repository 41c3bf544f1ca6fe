"""`open_csv` and its selections."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from csvindex import (
    ColumnNotFoundError,
    CsvFormatError,
    CsvIndexError,
    CsvIndexWarning,
    StaleIndexError,
    build_dataset,
    build_index,
    build_table,
    col,
    open_csv,
)
from csvindex.cli import main
from csvindex.query import hits as hit_sets
from csvindex.query import search

FIRMS = "id,town,staff\nA1,Leeds,4\nA2,York,9\nA3, Leeds,30\nA4,Hull,\n"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_each_query_sees_the_files_as_they_are_and_a_selection_keeps_its_rows(write, tmp_path):
    path = write(FIRMS, "a.csv")
    build_index(path, "town").save()
    firms = open_csv(tmp_path)
    before = firms.where("town = 'Leeds'")
    assert before.count() == 2
    with path.open("a") as file:
        file.write("A5,Leeds,100\n")
    other = write("town,id\nLeeds,B1\n", "b.csv")
    assert (before.sum("staff"), len(before.rows())) == (34, 2)
    now = firms.where("town = 'Leeds'")
    assert (now.count(), now.sum("staff"), firms.paths) == (4, 134, [str(path), str(other)])
    assert {name: own.tolist() for name, own in now.offsets().items()} == {
        str(path): [14, 35, 57],
        str(other): [8],
    }
    path.write_text(FIRMS.replace("Leeds", "Derby"))
    with pytest.raises(StaleIndexError):
        before.sum("staff")


def test_it_writes_nothing_and_passes_over_what_is_stale_or_damaged(write, tmp_path):
    path = write(FIRMS)
    index, table = build_index(path, "town").save(), build_table(path, store=["staff"]).save()
    path.write_text(FIRMS.replace("York", "Bath"))
    table.write_bytes(table.read_bytes()[:-9])
    before = contents(tmp_path)
    hits = open_csv(path).where("town = 'Bath' and staff > 1")
    assert hits.count() == 1 and contents(tmp_path) == before
    assert f"{index} is not used" in hits.explain() and f"{table} is not used" in hits.explain()


def test_a_saved_table_brings_no_types(write):
    path = write("zip,n\n10,1\n9,2\n")
    build_table(path, store=["zip"], types={"zip": "text"}).save()
    assert open_csv(path).where().max("zip") == 10


@pytest.mark.parametrize("saved", [[], ["index"], ["table"]])
def test_many_offsets_are_found_again_when_they_are_wanted(write, monkeypatch, saved):
    for module in (hit_sets, search):
        monkeypatch.setattr(module, "FEW_OFFSETS", 5)
    path = write("k,n\n" + "".join(f"{'ab'[number % 2]},{number}\n" for number in range(100)))
    for kind in saved:
        (build_index(path, "k") if kind == "index" else build_table(path, store=["k"])).save()
    hits = open_csv([path]).where(col("k") == "b")
    assert hits.count() == 50
    with path.open("a") as file:
        file.write("b,1000\n")
    assert hits.limit(7).limit(60).values("n").tolist() == list(range(1, 15, 2))
    assert hits.sum("n") == 2500 and [int(row["n"]) for row in hits.rows()] == list(range(1, 100, 2))


def test_limits(write):
    for where in (open_csv(path := write(FIRMS)).where, build_table(path, store=["staff"]).where):
        hits = where("staff > 4")
        assert [hits.limit(n).count() for n in (0, 1, np.int64(5))] == [0, 1, 2]
        assert (hits.limit(0).rows(), hits.limit(1).sum("staff"), hits.count()) == ([], 9, 2)
        for wrong in (-1, 1.5, None, True):
            with pytest.raises(CsvIndexError, match="limit"):
                hits.limit(wrong)


def test_counts_are_as_an_index_gives_them(write):
    path = write(FIRMS)
    for name, key_type in (("town", None), ("staff", "int")):
        expected = build_index(path, name, key_type=key_type).counts()
        for _ in range(2):
            for found, wanted in zip(open_csv(path).where().counts(name), expected, strict=True):
                assert (type(found), found.dtype, found.tolist()) == (
                    type(wanted),
                    wanted.dtype,
                    wanted.tolist(),
                )
            build_index(path, name).save()


def test_the_source_column_is_a_column(write):
    paths = [str(write(FIRMS, name)) for name in ("a.csv", "b.csv")]
    firms = open_csv(paths, source_column="file")
    assert firms.columns == ["id", "town", "staff", "file"]
    assert [part.tolist() for part in firms.where("staff < 5").counts("file")] == [paths, [1, 1]]
    assert firms.where(col("file") == paths[1]).to_arrow()["file"].to_pylist() == [paths[1]] * 4
    assert open_csv(paths[0], source_column="file").where().limit(1).rows()[0]["file"] == paths[0]
    with pytest.raises(CsvIndexError, match="another name"):
        open_csv(paths, source_column="ID").where()


def test_mistakes_are_refused_before_anything_is_read(write, tmp_path):
    path = write("a,a,b\n1,2,3\n")
    with pytest.raises(FileNotFoundError):
        open_csv(tmp_path / "none.csv")
    for relation in (open_csv(path), open_csv([path])):
        with pytest.raises(ColumnNotFoundError, match="no column 'c'"):
            relation.where("c = 1")
        with pytest.raises(ColumnNotFoundError, match="duplicate"):
            relation.where("a = 1")
        assert relation.where(col(1) == 2).count() == 1


def test_it_pickles_serves_threads_and_survives_a_change_of_folder(write, tmp_path, monkeypatch):
    build_index(write(FIRMS, "a.csv"), "town").save()
    monkeypatch.chdir(tmp_path)
    firms = open_csv("a.csv")
    monkeypatch.chdir(os.sep)
    hits = pickle.loads(pickle.dumps(firms)).where("town = 'Leeds'")
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(hits.sum, ["staff"] * 16)) == {34}
    assert ": index" in hits.explain() and pickle.loads(pickle.dumps(hits)).rows() == hits.rows()


def test_a_dataset_answers_for_the_rows_that_it_has_indexed(write, tmp_path):
    path = write("id,n\n7,1\n8,2\n", "a.csv")
    dataset = build_dataset([path], "id", index_dir=tmp_path / "elsewhere")
    with path.open("a") as file:
        file.write("7,4\n")
    for total in (1, 5):
        for condition in ("id = 7", "id = '7'", "n <> 2"):
            assert dataset.where(condition).sum("n") == total
        dataset.refresh()
    assert ": index" in dataset.where("id = 7").explain()


def test_the_command(write, tmp_path, capsys, monkeypatch):
    def run(*arguments):
        return main(list(arguments)), *capsys.readouterr()

    write(FIRMS, "a.csv"), write("town,staff\nLEEDS,2\n", "b.csv")
    monkeypatch.chdir(tmp_path)
    assert run("query", "a.csv", "--sum", "staff", "b.csv")[1] == "45\n"
    assert run("query", "b.csv", "--source-column", "f")[1] == f"town,staff,f\nLEEDS,2,{tmp_path}/b.csv\n"
    where = ["--where", "staff < 10"]
    assert (
        run("counts", ".", "town", *where, "--match", "caseless", "--top", "1")[1] == "town,count\nleeds,2\n"
    )
    assert run("counts", "a.csv", "staff,town", *where)[1] == "staff,town,count\n4,Leeds,1\n9,York,1\n"
    assert run("counts", "a.csv", "staff", "--where", "staff > 4", "--key-type", "int")[1].split()[1:] == [
        "9,1",
        "30,1",
    ]
    status, _, err = run("get", "a.csv", "b.csv", "town", "York")
    assert status == 2 and "glob in quotes" in err
    with pytest.raises(SystemExit):
        run("counts", "a.csv", "b.csv", "town")
    assert "glob in quotes" in capsys.readouterr().err
    run("build", "a.csv", "town"), run("build", ".", "town")
    for file, rows in (("a.csv", "4"), (".", "5")):
        lines = [line.split() for line in run("info", file)[1].splitlines()]
        assert ["rows", rows] in lines and ["'staff'", "int,", "in", "the", "first", "rows"] in lines
    assert lines[-2][:2] == ["saved", "datasets"] and lines[-2][-1] == "current"


@pytest.mark.parametrize("first", ["id,day\n", "id,day\n1,\n"])
def test_a_column_that_is_blank_in_the_first_file_is_not_taken_for_blank_in_all(write, tmp_path, first):
    write(first, "a.csv")
    write("id,day\n2,2024-01-31\n3,2024-03-01\n", "b.csv")
    assert open_csv(tmp_path).where("day + 1 = 2024-02-01").values("id").tolist() == [2]
    with pytest.raises(CsvIndexError, match="day is date"):
        open_csv(tmp_path).where("day > 7").count()


@pytest.mark.parametrize(
    "build",
    [
        lambda path, **options: build_index(path, "n", **options),
        lambda path, **options: build_table(path, store=["n"], **options),
    ],
)
def test_saved_text_does_not_hide_the_cells_that_misfit_a_named_type(write, build):
    path = write("id,n\na,2\nb,many\nc,6\n")
    build(path, on_bad_row="error").save()
    with pytest.raises(CsvFormatError, match="has 'many' as 'n'"):
        open_csv(path, types={"n": "int"}, on_bad_row="error").where("n > 1").count()


def test_a_saved_table_says_that_its_type_made_nulls(write):
    path = write("id,n\na,2\nb,many\nc,6\n")
    with pytest.warns(CsvIndexWarning, match="given a null"):
        build_table(path, store=["n"], types={"n": "int"}).save()
    hits = open_csv(path, types={"n": "int"}).where()
    assert hits.count() == 3
    with pytest.warns(CsvIndexWarning, match="column 'n' of .* has nulls for cells that are no int"):
        assert hits.sum("n") == 8


def test_a_saved_file_that_cannot_take_in_new_rows_is_passed_over(write):
    path = write("id,n\n1,2.5\n2,7\n")
    build_table(path, store=["id", "n"], types={"n": "float"}).save()
    with path.open("a") as file:
        file.write('3,"1,5"\n')
    hits = open_csv(path).where("id > 1")
    assert hits.sum("id") == 5 and "is not used: column 'n'" in hits.explain()


def test_a_column_whose_only_value_is_in_doubt_is_not_blank(write):
    path = write("name,day\nann,01/02/2024")
    build_index(path, "name").save()
    with pytest.raises(CsvIndexError):
        open_csv(path).where("name = day").count()
