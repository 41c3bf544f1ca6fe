"""Naming the files that are not CSV."""

import io
import lzma
import random
import sqlite3
import tarfile
from contextlib import closing

import pytest

from csvindex.errors import CsvFormatError
from tests.dialect.heads import head_of


def tarred():
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return out.getvalue()


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table t (a)")
        return connection.serialize()


OTHER_KINDS = {
    "tar": tarred(),
    "SQLite": database(),
    "inside compressed data": lzma.compress(b"a,b\n"),
    "lz4": b"\x04\x22\x4d\x18" + bytes(20),
    "PDF": b"%PDF-1.7\n1 0 obj",
    "csvindex saved": b"\x89CSVIDX\n\x01\0\0\0",
    "JSON": '[\n  {"a": 1, "b": 2}\n]'.encode("utf-16"),
    "XML": b'<?xml version="1.0"?>\n<a/>',
    "HTML": b"\n<!DOCTYPE html>\n<html>",
    "binary": random.Random(4).randbytes(3000),
    "binary data": bytes(3000),
}


@pytest.mark.parametrize("kind", OTHER_KINDS)
def test_other_kind_of_file_is_named(kind):
    with pytest.raises(CsvFormatError, match=f"{kind}.*not a CSV file"):
        head_of(OTHER_KINDS[kind])


def test_columnar_files_are_named():
    arrow = pytest.importorskip("pyarrow")
    table = arrow.table({"a": [1, 2]})
    writers = {
        "Parquet": pytest.importorskip("pyarrow.parquet").write_table,
        "Arrow": pytest.importorskip("pyarrow.feather").write_feather,
    }
    for kind, write in writers.items():
        write(table, out := io.BytesIO())
        with pytest.raises(CsvFormatError, match=kind):
            head_of(out.getvalue())


@pytest.mark.parametrize(
    "name", ["PK", "BZh9", "PAR1", "GIF89a", "%PDF", "[id]", "{id}", "<id>", "a\0", "RIFF"]
)
@pytest.mark.parametrize("value", ["x", "x\0", "x" + "\0" * 30, "\x1b[31mx\x1b[0m"])
def test_text_that_resembles_another_kind(name, value):
    assert head_of(f"{name},qty\n" + f"{value},12\n" * 5).columns == (name, "qty")
