"""Which member of a zip archive is read, and where its saved files go."""

import io
import pickle
import shlex
import shutil
import zipfile

import fsspec
import pytest

from csvindex import (
    CsvFormatError,
    StaleIndexError,
    build_dataset,
    build_index,
    load_dataset,
    load_index,
    open_csv,
)
from csvindex.errors import FileError, MissingFileError
from tests.source.packers import zipped
from tests.source.test_codecs import WRITTEN

A, B, C = "k,v\nx,1\n", "k,v\nx,2\n", "k,v\nx,3\n"
NOTES = ["README.md", "readme.txt", "LICENSE", "docs/guide.pdf", "__MACOSX/data/._a.csv", ".DS_Store", "e/"]
MANY = {"a.csv": A, "data/b.txt": B, "data/c.csv": C} | dict.fromkeys(NOTES, "Words, words")


def values(paths):
    return [row["v"] for row in open_csv(paths).where().rows()]


@pytest.mark.parametrize(
    "name", ["data/a.csv", "US.txt", "licenses.txt", "notice_board.txt", "dump", "é.csv"]
)
def test_notes_are_passed_over(write, name):
    assert values(write(zipped(dict.fromkeys(NOTES, "Words, words") | {name: A}), "a.zip")) == ["1"]


def test_the_error_for_several_tables_has_commands_that_work(run, write):
    status, _, err = run("get", write(zipped(MANY), "my data.zip"), "k", "x")
    assert status == 2 and "3 tables" in err and "'a.csv', 'data/b.txt', 'data/c.csv'." in err
    one, every = shlex.split(err.partition("as in ")[2].replace(", or all of them as", "").strip(".\n"))
    assert run("get", one, "k", "x") == (0, A, "")
    assert run("get", every, "k", "x") == (0, "k,v\nx,1\nx,2\nx,3\n", "")


@pytest.mark.parametrize("place", ["local", "url"])
@pytest.mark.parametrize(
    ("path", "wanted"),
    [
        ("one.zip/data/b.txt", "2"),
        ("one.zip/*", "1"),
        ("one.zip/data/", "3"),
        ("one.zip/**/*.csv", "13"),
        ("one.zip/data/*", "23"),
        ("*.zip/data/c.csv", "33"),
        ("folder.zip/a.csv", "2"),
        ("*/*.csv", "2"),
    ],
)
def test_a_path_or_a_glob_leads_through_an_archive(write, tmp_path, place, path, wanted):
    (tmp_path / "folder.zip").mkdir()
    files = {"one.zip": zipped(MANY), "two.zip": zipped(MANY), "folder.zip/a.csv": B.encode()}
    for name, content in files.items():
        write(content, name)
        fsspec.filesystem("memory").pipe(f"{tmp_path}/{name}", content)
    assert values(f"{'memory://' * (place == 'url')}{tmp_path}/{path}") == list(wanted)


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>"])
def test_a_glob_does_not_pass_over_a_failed_download(write, tmp_path, content):
    write(zipped(MANY), "1.zip")
    write(content, "2.zip")
    with pytest.raises(CsvFormatError, match=r"2\.zip is not a zip archive"):
        values(tmp_path / "*.zip/a.csv")


def test_a_member_may_have_a_wildcard_in_its_name(write):
    assert values(write(zipped({"a[1].csv": A, "b.csv": B}), "a.zip") / "a[1].csv") == ["1"]


def test_each_member_has_its_own_saved_index_beside_the_archive(run, write, tmp_path):
    path = write(zipped(MANY), "many.zip")
    for member in ("a.csv", "data/b.txt"):
        assert run("build", path / member, "k")[0] == 0
    assert len(saved := sorted(tmp_path.glob("many.zip@*.k.csvindex"))) == 2
    status, out, err = run("query", path / "data/b.txt", "--where", "k = 'x'", "--explain")
    assert (status, out) == (0, B) and "using" in err
    moved = shutil.copytree(tmp_path, tmp_path / "moved")
    path.unlink()
    assert {load_index(moved / one.name).rows("x")[0]["v"] for one in saved} == {"1", "2"}


def test_a_member_is_stale_only_if_it_changed_itself(write):
    index = pickle.loads(pickle.dumps(build_index(write(zipped(MANY), "a.zip") / "data/b.txt", "k")))
    write(zipped({"new.csv": C * 9, "data/b.txt": B}), "a.zip")
    assert index.rows("x") == [{"k": "x", "v": "2"}]
    for more in ("y,4\n", "y,4\nz,5\n"):
        write(zipped({"data/b.txt": B + more}, zipfile.ZIP_STORED), "a.zip")
        assert index.refresh() == 1
    write(zipped({"data/b.txt": C}), "a.zip")
    with pytest.raises(StaleIndexError):
        index.rows("x")


def test_an_index_does_not_serve_another_member_of_the_same_size(write, monkeypatch):
    monkeypatch.setattr("csvindex.source.local._version", lambda status: "old enough to have one")
    path = write(zipped({"a.csv": A, "b.csv": B}, zipfile.ZIP_STORED), "twins.zip")
    with pytest.raises(StaleIndexError):
        load_index(build_index(path / "a.csv", "k").save(), source=path / "b.csv")


def test_a_dataset_of_members(write, tmp_path):
    dataset = build_dataset(write(zipped(MANY), "a.zip") / "**", "k")
    assert len(dataset.rows("x")) == 3 and str(dataset.index_dir).startswith(str(tmp_path / ".csvindex"))
    write(zipped(MANY | {"d.csv": A}), "a.zip")
    assert dataset.refresh() == 1
    assert len(load_dataset(dataset.index_dir).rows("x")) == 4


@pytest.mark.parametrize("name", ["../../out.csv", "/out.csv", "..\\out.csv", "./out.csv"])
def test_a_name_cannot_lead_out_of_the_archive(write, tmp_path, name):
    (tmp_path / "in").mkdir()
    path = write(zipped({name: A}), "in/a.zip")
    write(B, "out.csv")
    assert open_csv(path / "**").paths == [str(path / "out.csv")]
    assert values(path) == values(path / "**") == ["1"]
    assert build_index(path / "out.csv", "k").save().parent == path.parent


def test_the_archive_is_never_overwritten(write):
    index = build_index((path := write(zipped(MANY), "a.zip")) / "a.csv", "k")
    for overwrite in (index.save, lambda target: index.write(index.range(), target)):
        with pytest.raises(FileError, match="never overwritten"):
            overwrite(path)


def with_listed_byte(place, number):
    content = bytearray(zipped({"a.csv": A}))
    content[content.index(b"PK\x01\x02") + place] = number
    return bytes(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ((WRITTEN / "encrypted.zip").read_bytes(), "'data/a.csv' is encrypted"),
        (zipped({"a.csv": A}, zipfile.ZIP_LZMA), "'a.csv' is compressed with LZMA"),
        (with_listed_byte(10, 9), "Deflate64"),
        (with_listed_byte(10, 77), "method 77"),
        (with_listed_byte(41, 0xA1), "symbolic link"),
        (zipped({}), "no table. It is empty"),
        (zipped({"a.pdf": A}), "no table. It holds 'a.pdf'"),
        (zipped({"a.csv": A, "./a.csv": B}), "is there 2 times"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}), "workbook"),
        (zipped({"a.csv.zip": zipped({"a.csv": A})}), "inside compressed data"),
        (zipped({"a.csv": A}) + zipped({"b.csv": B}), "two were joined"),
        (zipped({"b.zip": zipped({"b.csv": B}), "a.csv": A * 99}, zipfile.ZIP_STORED)[:600], "cut short"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_is_refused_by_name(write, content, words):
    with pytest.raises(CsvFormatError, match=words):
        build_index(write(content, "a.zip"), "k")


def test_a_missing_member_is_named_with_those_that_are_there(write):
    with pytest.raises(MissingFileError, match=r"has no member 'b\.csv'\. It holds 'a\.csv'"):
        build_index(write(zipped(MANY), "a.zip") / "b.csv", "k")


def test_a_member_with_zip64_sizes(write):
    with (
        zipfile.ZipFile(out := io.BytesIO(), "w") as archive,
        archive.open("a", "w", force_zip64=True) as file,
    ):
        file.write(A.encode())
    assert values(write(out.getvalue())) == ["1"]
