"""Choosing columns, limits, raw rows and counts."""

import contextlib
import io
import subprocess
import sys

import pytest

from csvindex.cli import main

STOCK = "bin\tqty\t7\nB4\t3\t a,b\r\nC9\t14\t=x\nB4\t\tz\n"


@pytest.fixture
def stock(write):
    return write(STOCK)


@pytest.mark.parametrize(
    "question", [["get", "bin", "B4"], ["range", "bin", "--prefix", "B"], ["query", "--where", "bin < 'C'"]]
)
def test_select_limit_and_raw(run, stock, question):
    def answer(*flags):
        return run(question[0], stock, *question[1:], *flags)[:2]

    assert answer("--select", "7,0") == (0, '7,bin\n" a,b",B4\nz,B4\n')
    assert answer("--select", "QTY", "--format", "jsonl", "--limit", "1") == (0, '{"qty": "3"}\n')
    assert answer("--format", "raw") == (0, "bin\tqty\t7\nB4\t3\t a,b\r\nB4\t\tz\n")
    assert answer("--limit", "1", "--format", "offsets") == (0, "10\n")
    assert (answer("--limit", "1", "--count"), answer("--limit", "0")) == ((0, "1\n"), (1, "bin,qty,7\n"))
    assert answer("--select", "nothing") == answer("--select", "bin", "--format", "raw") == (2, "")
    with pytest.raises(SystemExit, match="2"):
        answer("--limit", "-1")


def test_a_limit_counts_across_the_files_of_a_folder(run, write, tmp_path):
    for name in "123":
        write(f"k,n\na,{name}\na,0\n", f"{name}.csv")
    assert run("get", tmp_path, "k", "a", "--limit", "3", "--select", "n")[1] == "n\n1\n0\n2\n"
    many = ["a", *map(str, range(600))]
    assert run("get", tmp_path, "k", *many, "--format", "raw")[1] == "k,n\na,1\na,0\na,2\na,0\na,3\na,0\n"


def test_counts(run, stock, write):
    assert run("counts", stock, "bin") == (0, "bin,count\nB4,2\nC9,1\n", "")
    assert run("counts", stock, "qty", "--key-type", "int")[1] == "qty,count\n,1\n3,1\n14,1\n"
    assert run("counts", stock, "bin,7", "--top", "1")[1] == 'bin,7,count\nB4,"a,b",1\n'
    assert "'=x,1" in run("counts", stock, "7", "--escape-formulas")[1]
    assert run("counts", write("k\n", "empty.csv"), "k")[:2] == (1, "k,count\n")


def test_a_text_buffer_may_stand_for_standard_output(stock):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(["get", str(stock), "bin", "C9"]) == 0
    assert out.getvalue() == "bin,qty,7\nC9,14,=x\n"


def test_a_full_disk_is_one_line_and_status_2(stock):
    with open("/dev/full", "wb") as full:
        command = [sys.executable, "-m", "csvindex", "get", stock, "bin", "B4"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "No space left" in done.stderr
