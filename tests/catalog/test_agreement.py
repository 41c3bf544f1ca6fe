"""Files decide their headers and their spellings together."""

import datetime
import pickle
import zlib

import pytest

from csvindex import CsvFormatError, CsvIndexError, CsvIndexWarning, build_dataset, load_dataset, open_csv
from csvindex.cli import main


@pytest.fixture
def files(tmp_path):
    def write_all(contents):
        for name, content in contents.items():
            (path := tmp_path / "d" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "d"

    return write_all


@pytest.mark.parametrize(
    ("one", "other", "key_type", "condition"),
    [
        ("1.5", "2,5", "float", "v > 1"),
        ("31/01/2024", "01/31/2024", "date", "v > 2024-01-01"),
        ("2024-01-01T10:00Z", "2024-01-01T10:00", "timestamp", "v > 2024-01-01"),
        ("$1.50", "€1.50", "float", "v > 1"),
    ],
)
def test_files_that_disagree_get_a_line_of_each(files, one, other, key_type, condition):
    folder = files({"1.tsv": f"k\tv\na\t{one}\n", "2.tsv": f"k\tv\na\t\na\t{other}\n"})
    text_keys = build_dataset(folder, "k")
    for ask in (
        lambda: open_csv(folder).where(condition).count(),
        lambda: open_csv(folder, types={"v": key_type}).where().values("v"),
        lambda: text_keys.to_arrow(text_keys.lookup("a"), types={"v": key_type}),
        lambda: build_dataset(folder, "v", key_type=key_type),
    ):
        with pytest.raises(CsvIndexError, match=r"line 2 of \S*1.tsv has .*line 3 of \S*2.tsv has"):
            ask()


def test_a_datasets_keys_follow_the_files_that_come_and_go(files):
    folder = files({"1.tsv": "k\tv\na\t3.000\n"})
    dataset = build_dataset(folder, "v", key_type="float")
    assert (dataset.count(3), dataset.count(3000)) == (1, 0)
    files({"2.tsv": "k\tv\nb\t1.250,50\n"})
    dataset.refresh()
    for opened in (dataset, load_dataset(dataset.index_dir)):
        assert (opened.count(3), opened.count(3000)) == (0, 1)
        assert opened.to_arrow(opened.lookup(3000), types="infer")["v"].to_pylist() == [3000]
    (folder / "2.tsv").unlink()
    dataset.refresh()
    assert (dataset.count(3), dataset.count(3000)) == (1, 0)


def test_one_file_shows_the_order_of_days_for_another(files):
    folder = files({"p=1/a.csv": "k,day\na,01/02/2024\n", "p=2/a.csv": "k,day\nb,13/02/2024\n"})
    assert build_dataset(folder, "day", key_type="date").count(datetime.date(2024, 2, 1)) == 1
    assert open_csv(folder).where("p = 1 and day = 2024-02-01").count() == 1
    assert open_csv(folder).where("day = 2024-02-01").limit(1).count() == 1


def test_a_partition_that_is_ruled_out_is_not_read(files):
    folder = files({"p=1/a.csv": 'k,v\na,junk\nb,"open\n', "p=2/a.csv": "k,v\nb,5\n"})
    hits = open_csv(folder).where("p = 2 and v > 1")
    assert hits.sum("v") == 5 and "1 of 2 files" in hits.explain()


@pytest.mark.parametrize(
    "rows", [("a,1", "b,2", "c,3", "d,4"), ("ann,Oslo", "bob,Rome", "cy,Bern", "di,Kyiv")]
)
def test_a_header_in_the_first_file_only(files, capsys, rows):
    folder = files({"0.csv": "\n".join(["k,v", *rows[:2], ""]), "1.csv": "\n".join([*rows[2:], ""])})
    with pytest.warns(CsvIndexWarning) as caught:
        relation = open_csv(folder)
        relation.where().count()
        with pytest.raises(CsvFormatError, match="header='first'"):
            relation.where("k = 'x'").count()
    assert "header='first'" in str(caught[0].message)
    key = rows[2].split(",")[0]
    assert [",".join(row.values()) for row in open_csv(folder, header="first").where().rows()] == list(rows)
    dataset = build_dataset(folder, "k", header="first")
    files({"2.csv": f"{rows[2]}\n"})
    assert load_dataset(dataset.index_dir).count(key) == 2
    assert main(["query", str(folder), "--header-in-first-file", "--where", f"k = '{key}'", "--explain"]) == 0
    out, err = capsys.readouterr()
    assert (out.split(), err.count("using")) == (["k,v", rows[2], rows[2]], 3)


def test_a_first_line_that_only_looks_like_a_header_is_a_row(files):
    folder = files(
        {"0.csv": "al,US,1234.5\nbo,UK,2345.5\n", "1.csv": "ev,FR,\nfay,US,2000.5\ngus,IT,2100.5\n"}
    )
    with pytest.warns(CsvIndexWarning, match="read as a row"):
        assert open_csv(folder).where().count() == 5
    with pytest.warns(CsvIndexWarning, match="read as a row"):
        assert build_dataset(folder, 0).count("ev") == 1


def test_a_first_line_that_is_another_files_header_is_a_header(files):
    folder = files({"0.csv": "k,1,2\na,0.5,0.25\nb,0.75,0.5\n", "1.csv": "k,1,2\n"})
    assert open_csv(folder, on_bad_row="skip").columns == ["k", "1", "2"]


@pytest.mark.parametrize("name", ["part-0.csv.deflate", "part-0.csv.snappy", "part-0.snappy.parquet"])
def test_a_part_that_cannot_be_read_is_an_error(files, name):
    content = b"PAR1\x15\x04\x15\x00" if name.endswith("parquet") else zlib.compress(b"id\n2\n")
    folder = files({"d=1/part-0.csv": "id\n1\n", f"d=2/{name}": content})
    for ask in (lambda: open_csv(folder).where().count(), lambda: build_dataset(folder, "id")):
        with pytest.raises(CsvFormatError, match=name):
            ask()


def test_parts_without_a_suffix_are_read_and_blank_ones_are_not(files):
    folder = files({"d=1/000000_0": "id\n1\n", "d=2/a.csv": "id\n2\n", "d=2/b.csv": "\ufeff\r\n"})
    assert open_csv(folder).where().sum("id") == 3


@pytest.mark.parametrize(
    "parts", [["k,v\nann,Oslo\n", "k,v\nbob,Rome\n", "cy,Bern\ndi,Kyiv\n"], ["k\nann\n", "cy\ndi\n"]]
)
def test_a_part_of_words_does_not_lose_its_first_row_in_silence(files, parts):
    folder = files({f"{number}.csv": part for number, part in enumerate(parts)})
    with pytest.warns(CsvIndexWarning), pytest.raises(CsvFormatError, match="seems to start with a header"):
        open_csv(folder).where("k = 'cy'").count()
    with pytest.warns(CsvIndexWarning), pytest.raises(CsvFormatError, match="seems to start with a header"):
        pickle.loads(pickle.dumps(open_csv(folder).where())).values("k")


def test_names_above_numbers_are_a_header_though_no_other_file_has_them(files):
    folder = files({"0.csv": "id,paid\n1,5\n2,6\n", "1.csv": "town,staff\nHull,5\nYork,7\n"})
    assert open_csv(folder).where().values("staff").tolist() == [None, None, 5, 7]


def test_a_folder_that_misfits_a_named_type_is_reported(files):
    folder = files({"n=1/a.csv": "id\n1\n", "n=many/a.csv": "id\n2\n"})
    with pytest.warns(CsvIndexWarning, match="has 'many' as 'n', which is no int"):
        assert open_csv(folder, types={"n": "int"}).where().values("n").tolist() == [1, None]
    with pytest.raises(CsvFormatError, match="has 'many' as 'n', which is no int"):
        open_csv(folder, types={"n": "int"}, on_bad_row="error").where("n = 1").count()
    assert open_csv(folder, types={"n": "int"}, on_bad_row="skip").where().sum("n") == 1


def test_the_command_counts_a_column_that_is_not_in_every_file(files, capsys):
    folder = files({"n=1/a.csv": "id\n1\n2\n", "n=2/a.csv": "id,town\n3,Hull\n"})
    assert [main(["counts", str(folder), column]) for column in ("n", "town")] == [0, 0]
    assert capsys.readouterr().out.split() == ["n,count", "1,2", "2,1", "town,count", ",2", "Hull,1"]


def test_a_limit_stops_before_a_bad_part_on_a_cluster_as_on_threads(files, client):
    folder = files({"0.csv": "id,n\na,1\n", "1.csv": "id,n\nb,many\n"})
    for own in (None, client):
        hits = open_csv(folder, types={"n": "int"}, on_bad_row="error", client=own).where("n > 0")
        assert hits.limit(1).rows() == [{"id": "a", "n": "1"}]
        with pytest.raises(CsvFormatError, match="has 'many' as 'n'"):
            hits.count()
