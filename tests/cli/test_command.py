import csv
import gzip
import io
import json
import os
import pty
import signal
import subprocess
import sys
from unittest import mock

import pytest

from csvindex import build_index, build_table, load_index
from csvindex.cli import main
from tests.oracle import LAYOUTS

COMMAND = [sys.executable, "-m", "csvindex"]
STOCK = 'bin,qty,note\nB4,3,"a,b"\nC9,14,"two\rlines"\nb4,5,=1+1\nB4,-9,"say ""hi"""\n'


@pytest.fixture
def stock(write):
    return write(STOCK)


def parsed(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def test_get_prints_csv_that_reads_back(run, stock):
    header, first, second, _, fourth = parsed(STOCK)
    status, out, err = run("get", stock, "bin", "B4", "C9", " B4")
    assert (status, parsed(out), err) == (0, [header, first, fourth, second], "")


def test_formats_counts_and_exit_statuses(run, stock):
    assert run("get", stock, "bin", "B4", "C9", "--count")[:2] == (0, "3\n")
    assert run("get", stock, "bin", "none", "--count")[:2] == (1, "0\n")
    assert run("get", stock, "bin", "none")[:2] == (1, "bin,qty,note\n")
    assert run("get", stock, "0", "C9", "--format", "offsets")[1] == f"{STOCK.index('C9')}\n"
    line = run("get", stock, "bin,qty", "C9,014", "--key-type", "text,int", "--format", "jsonl")[1]
    assert json.loads(line) == {"bin": "C9", "qty": "14", "note": "two\rlines"}


def test_keys_come_from_a_file_in_any_usual_form(run, stock, write):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        keys = write("C9\r\n\r\nb4".encode(encoding), "keys.txt")
        assert run("get", stock, "bin", "--keys-from", keys, "--count")[1] == "2\n"


def test_a_name_beats_a_position_and_a_list(run, write):
    path = write('x,0,"x,0"\na,b,c\n')
    assert run("get", path, "0", "b", "--count")[1] == run("get", path, "x,0", "c", "--count")[1] == "1\n"


def test_read_flags(run, write):
    path = write("title\né\t1\n".encode("cp850"))
    flags = ["--delimiter", "tab", "--encoding", "cp850", "--skip-rows", "1", "--names", "a,b"]
    assert run("get", path, "a", "é", *flags) == (0, "a,b\né,1\n", "")


def test_a_key_typed_under_an_ascii_locale_is_read_as_utf8(run, write):
    typed = "é".encode().decode("ascii", "surrogateescape")
    assert run("get", write("é,n\né,1\n"), typed, typed, "--count")[1] == "1\n"


def test_range(run, stock, write):
    assert run("range", stock, "qty", "--key-type", "int", "--from", "-9", "--to", "5", "--count")[1] == "3\n"
    assert [row[1] for row in parsed(run("range", stock, "bin", "--prefix", "B")[1])] == ["qty", "3", "-9"]
    assert run("range", stock, "bin,qty", "--prefix", "B4", "--from", "B4,0x", "--count")[1] == "1\n"
    status, _, err = run("range", stock, "qty", "--from", "4")
    assert status == 2 and "--key-type" in err
    assert run("range", write("year\n1999\n2001\n"), "year", "--from", "2000")[1] == "year\n2001\n"


def test_query(run, stock, write):
    assert parsed(run("query", stock, "--where", 'qty > 3 and note = "=1+1"')[1])[1:] == [["b4", "5", "=1+1"]]
    assert run("query", stock, "--where", "bin = 'B4'", "--sum", "qty * 0.5")[:2] == (0, "-3.0\n")
    assert run("query", stock, "--where", "qty > 99", "--sum", "qty")[:2] == (1, "0\n")
    status, out, err = run(
        "query", stock, "--where", "qty = '3'", "--type", "qty=text", "--count", "--explain"
    )
    assert (status, out) == (0, "1\n") and "file (scan of 4 candidates), 1 rows" in err
    spaced = write("unit price,and\n2,3\n", "spaced.csv")
    assert run("query", spaced, "--where", "`unit price` < `and`", "--sum", '"unit price"')[1] == "2\n"


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("__import__('os').getcwd()", "no functions"),
        ("qty >", "ends"),
        ("bin = 'B4", "character 7"),
        ("(" * 500 + "qty > 1" + ")" * 500, "nested"),
        ("not " * 500 + "qty > 1", "nested"),
        ("qty" + " + 1" * 500 + " > 1", "nested"),
        ("qty > 1e999999999", "too large"),
        ("qty", "not a condition"),
        ("1 = 1", "names no column"),
        ("bin = B4", "no column 'B4'"),
        ("bin > 3", "bin is text"),
        ("bin like 4", "takes text"),
        ("qty = 2024-02-30", "valid date"),
        ("qty = null", "is null"),
    ],
)
def test_a_bad_query_is_refused(run, stock, where, words):
    status, out, err = run("query", stock, "--where", where)
    assert (status, out) == (2, "") and words in err


def test_formulas_are_escaped_only_on_request(run, stock):
    assert parsed(run("get", stock, "bin", "b4")[1])[1] == ["b4", "5", "=1+1"]
    rows = parsed(run("get", stock, "bin", "b4", "B4", "--escape-formulas")[1])
    assert (rows[1][2], rows[3][1]) == ("'=1+1", "-9")


@pytest.mark.parametrize(
    ("content", "arguments", "words"),
    [
        (None, ["a", "1"], "No such file"),
        ("", ["a", "1"], "empty"),
        (STOCK, ["bins", "1"], "nearest name is 'bin'"),
        ('a,b\n1,2\n3,"x\n', ["a", "1"], "line 3"),
        (STOCK, ["bin"], "no key"),
        (STOCK, ["bin,qty", "B4"], "1 parts"),
        (STOCK, ["qty", "x", "--key-type", "int"], "such as 42"),
        (STOCK, ["bin", "1", "--index", "nowhere"], "nowhere"),
        (STOCK, ["bin", "--keys-from", "nowhere"], "nowhere"),
        ("a,b\n1,2\n3\n", ["b", "1", "--on-bad-row", "error"], "--on-bad-row warn"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, write, tmp_path, content, arguments, words):
    status, out, err = run("get", tmp_path / "none.csv" if content is None else write(content), *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err


def test_a_saved_index_is_used_and_follows_appends(run, stock, monkeypatch):
    assert "4 rows, 3 keys" in run("build", stock, "BIN")[2]
    monkeypatch.setattr("csvindex.catalog.indexes.build_index", None)
    stock.write_bytes(STOCK.encode() + b"B4,1,x\n")
    assert run("get", stock, "0", "B4", "--count") == (0, "3\n", "")


@pytest.mark.parametrize("kind", ["stale", "damaged"])
def test_a_stale_or_damaged_index_is_rebuilt_aloud(run, stock, kind):
    saved = build_index(stock, "bin").save()
    if kind == "stale":
        stock.write_bytes(STOCK.replace("C9", "B4").encode())
    else:
        saved.write_bytes(saved.read_bytes().replace(b"B4", b"C9", 1))  # The first key of its one page.
    status, out, err = run("get", stock, "bin", "B4", "--count")
    assert (status, int(out)) == (0, 3 if kind == "stale" else 2) and f"rebuilding the {kind} index" in err
    assert load_index(saved).count("B4") == int(out)


def test_an_index_with_other_options_is_neither_used_nor_replaced(run, stock):
    saved = build_index(stock, "bin", match="caseless").save()
    content = saved.read_bytes()
    for arguments, count, reason in [
        (["bin", "B4"], 2, "--match caseless"),
        (["bin", "B4", "--index", saved, "--match", "exact"], 2, "--match caseless"),
        (["qty", "3", "--index", saved], 1, "another column"),
    ]:
        _, out, err = run("get", stock, *arguments, "--count")
        assert int(out) == count and reason in err
    assert run("get", stock, "bin", "B4", "--count", "--match", "caseless")[1:] == ("3\n", "")
    assert run("get", stock, "bin", "B4", "--count", "--index", saved)[1:] == ("3\n", "")
    assert saved.read_bytes() == content


def test_range_takes_its_order_from_the_saved_index(run, stock):
    run("build", stock, "qty", "--key-type", "int")
    assert run("range", stock, "qty", "--from", "4", "--count") == (0, "2\n", "")


def test_a_mistaken_index_path_is_never_overwritten(run, stock, write):
    other = write("bin\nZ1\n", "other.csv")
    for path in (other, build_index(other, "bin").save()):
        content = path.read_bytes()
        assert run("get", stock, "bin", "B4", "--count", "--index", path)[:2] == (0, "2\n")
        assert path.read_bytes() == content


def test_get_and_build_take_a_folder_or_a_glob(run, write, tmp_path):
    first = write("k,n\na,1\nb,2\n", "1.csv")
    write(gzip.compress(b"n;extra;k\n3;x;a\n"), "2.csv.gz")
    assert run("get", tmp_path, "k", "a") == (0, "k,n,extra\na,1,\na,3,x\n", "")
    assert len(list(tmp_path.iterdir())) == 2
    assert run("get", tmp_path / "1.*", "k,n", "b,2", "--format", "offsets")[1] == f"{first}:8\n"
    assert "2 files" in run("build", tmp_path, "k")[2]
    write("k\na\n", "3.csv")
    with mock.patch("csvindex.cli.answers.show_keys", None):
        assert run("get", tmp_path, "k", "a", "--count")[:2] == (0, "3\n")
    assert run("get", tmp_path, "k", "A", "--count", "--match", "caseless")[:2] == (0, "3\n")
    assert run("get", tmp_path, "k", "A", "--count")[:2] == (1, "0\n")
    write('k\n"open\n', "4.csv")
    status, out, err = run("get", tmp_path, "k", "a")
    assert (status, out) == (2, "") and "4.csv" in err
    assert run("get", tmp_path / "*.none", "k", "a")[0] == 2


def test_a_gzip_file_is_read_in_place(run, write):
    path = write(gzip.compress(STOCK.encode()), "stock.csv.gz")
    assert run("build", path, "bin")[0] == 0
    assert run("get", path, "bin", "b4") == (0, "bin,qty,note\nb4,5,=1+1\n", "")
    assert "current" in run("info", path)[1]


def test_info(run, stock):
    run("build", stock, "bin")
    out = " ".join(run("info", stock, "bin")[1].split())
    for words in (
        "delimiter ','",
        "2 'note'",
        "keys 3",
        "top keys 2 'B4' 1 'C9'",
        "bin.csvindex",
        "current",
        "GPU",
    ):
        assert words in out


def test_compare_has_a_line_for_each_layout_and_draws_them(run, stock):
    plot = stock.with_name("plot.png")
    status, out, _ = run("compare", stock, "bin", "--plot", plot)
    sizes = {line.split()[0]: int(line.split()[1]) for line in out.splitlines()[1:]}
    assert status == 0
    assert sizes == {name: build_index(stock, "bin", layout=name).stats().list_bytes for name in LAYOUTS}
    assert plot.read_bytes().startswith(b"\x89PNG")


def on_a_terminal(*arguments):
    ours, theirs = pty.openpty()
    with subprocess.Popen([*COMMAND, *arguments], stdout=theirs, stderr=theirs):
        os.close(theirs)
        seen = b""
        try:
            while more := os.read(ours, 4096):
                seen += more
        except OSError:  # The other end has closed.
            pass
    os.close(ours)
    return seen.decode()


def test_control_characters_never_reach_a_terminal_but_do_reach_a_pipe(write):
    path = write("k,\x1b[1mv\na,\x1b[2J\x9b\x07\n")
    build_index(path, "k").save()
    for arguments in (
        ["get", path, "k", "a"],
        ["get", path, "k", "a", "--format=jsonl"],
        ["get", path, "x", "a"],
    ):
        seen = on_a_terminal(*arguments)
        assert "[1mv" in seen and not set(seen) & set("\x1b\x9b\x07")
    assert subprocess.check_output([*COMMAND, "get", path, "k", "a"]) == path.read_bytes()


@pytest.mark.parametrize("ending", [signal.SIGPIPE, signal.SIGINT])
def test_a_closed_pipe_and_ctrl_c_end_quietly(fielding, tmp_path, ending):
    saved = build_index(fielding, "teamID").save(tmp_path / "teams")
    with subprocess.Popen(
        [*COMMAND, "get", fielding, "teamID", "BOS", "NYA", "--index", saved],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A test runner may ignore it.
    ) as process:
        assert process.stdout.readline().startswith(b"playerID")
        if ending == signal.SIGINT:
            process.send_signal(ending)
            process.stdout.read()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 128 + ending)


def test_keys_and_the_column_may_follow_flags(run, stock):
    assert run("get", stock, "bin", "--count", "B4")[:2] == (0, "2\n")
    assert run("get", stock, "qty", "3", "--count", "-9", "--", "-x", "14")[:2] == (0, "3\n")
    assert "top keys" in run("info", stock, "--delimiter", ",", "bin")[1]
    for arguments in (["get", stock, "bin", "B4", "--cuont"], ["counts", stock, "bin", "qty"]):
        with pytest.raises(SystemExit, match="2"):
            run(*arguments)


@pytest.mark.parametrize("stream", ["stdin", "stdout", "stderr"])
def test_a_closed_stream_leaves_the_exit_status_true(stock, stream):
    with (
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO())),
        mock.patch.object(sys, stream, None),
    ):
        assert main(["get", str(stock), "bin", "B4", "--keys-from", "-"]) == 0
        getattr(sys, stream).close()


def test_dates_are_not_ranged_in_text_order(run, write):
    path = write("day,iso\n1/13/2024,2024-01-13\n12/1/2023,2023-12-01\n")
    for bound in ("1/1/2024", "2024-01-01"):
        status, out, err = run("range", path, "day", "--from", bound)
        assert (status, out) == (2, "") and "--key-type date" in err
    assert run("range", path, "day", "--from", "2024-01-01", "--key-type", "date", "--count")[1] == "1\n"
    assert run("range", path, "iso", "--from", "2024-01-01", "--count")[1] == "1\n"


def test_a_saved_table_is_not_rebuilt_as_an_index(run, stock, tmp_path):
    saved = build_table(stock, index=["bin"]).save(tmp_path / "table.csvindex")
    before = saved.read_bytes()
    status, _, err = run("get", stock, "bin", "B4", "--index", saved)
    assert status == 2 and "saved table" in err and saved.read_bytes() == before


def test_columns_of_one_name_are_saved_apart(run, write):
    path = write("a,a\n1,2\n")
    assert len({build_index(path, column).save() for column in (0, 1)}) == 2
    assert run("get", path, "0", "1", "--count") == run("get", path, "1", "2", "--count") == (0, "1\n", "")


def test_a_path_that_names_no_file_is_not_saved_to(run, stock, tmp_path):
    for output in (f"{tmp_path}/new/", tmp_path, "", "a\0b"):
        status, _, err = run("build", stock, "bin", "-o", output)
        assert status == 2 and "Name a file" in err
    assert list(tmp_path.iterdir()) == [stock]


@pytest.mark.parametrize(
    ("spelling", "delimiter"),
    [
        (r"\x01", "\x01"),
        (r"\001", "\x01"),
        (r"\u0001", "\x01"),
        ("^A", "\x01"),
        ("space", " "),
        (r"\t|", "\t|"),
    ],
)
def test_a_delimiter_can_be_spelled_out(write, capsys, spelling, delimiter):
    path = write(f"7{delimiter}8\n5{delimiter}6\n")
    assert main(["get", str(path), "0", "5", "--delimiter", spelling, "--header"]) == 0
    assert capsys.readouterr().out == "7,8\n5,6\n"


@pytest.mark.parametrize("is_folder", [False, True])
def test_a_day_that_finds_no_timestamp_points_to_range(run, write, tmp_path, is_folder):
    path = write("at,n\n2025-03-02T10:00:00,1\n2025-03-03T00:00:00,2\n")
    where = [tmp_path if is_folder else path, "at", "--key-type", "timestamp", "--count"]
    status, out, err = run("get", *where[:2], "2025-03-02", *where[2:])
    assert (status, out) == (1, "0\n") and "range with --from 2025-03-02 --to 2025-03-02" in err
    assert run("range", *where, "--from", "2025-03-02", "--to", "2025-03-02") == (0, "1\n", "")
    assert run("get", *where[:2], "2025-03-03", *where[2:]) == (0, "1\n", "")
    assert run("get", *where[:2], "2025-03-02T09:00", "NA", *where[2:]) == (1, "0\n", "")


def test_seconds_since_1970_are_times_in_utc(run, write):
    path = write("at,n\n1709294400,1\n1709423999.5,2\n1709424000,4\n")
    for key_type in ("timestamp", "date"):
        flags = ["--key-type", key_type, "--date-format", "%s", "--to", "2024-03-02", "--count"]
        assert run("range", path, "at", *flags) == (0, "2\n", "")
    flags = ["--type", "at=timestamp", "--date-format", "%s", "--sum", "n"]
    assert run("query", path, "--where", "at > 2024-03-01T14:00+02:00", *flags) == (0, "6\n", "")
