"""A pipe is answered a piece at a time, as the same bytes are in a file."""

import contextlib
import gc
import gzip
import io
import random
import subprocess
import sys
import tempfile
import threading
from unittest import mock

import pytest

from csvindex.source import pipe


@pytest.fixture
def piped(run, monkeypatch):
    def piped(content, command, *arguments, piece_bytes=200):
        monkeypatch.setattr(pipe, "_FIRST_BYTES", piece_bytes)
        monkeypatch.setattr(pipe, "_MOST_BYTES", piece_bytes)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        return run(command, "-", *arguments)

    return piped


QUESTIONS = [
    ("get", "k", "a"),
    ("get", "k", "a", "--format", "offsets"),
    ("get", "k", "b", "--format", "raw"),
    ("get", "k", "c", "a", "--limit", "70"),
    ("get", "k", "c", "a", "--count"),
    ("get", "k", "missing"),
    ("range", "n", "--key-type", "int", "--from", "90", "--to", "150", "--format", "jsonl"),
    ("query", "--where", "n > 20 and note like '%x%'", "--limit", "40", "--select", "note"),
    ("query", "--where", "k != 'a'", "--sum", "amount"),
    ("query", "--where", "amount is null", "--count"),
    ("query", "--where", "amount > n"),
    ("counts", "k"),
]


@pytest.mark.parametrize("seed", range(8))
def test_pieces_answer_as_a_file_does(run, piped, write, seed):
    rng = random.Random(seed)
    ending, encoding = rng.choice(["\n", "\r\n", "\r"]), rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    notes = ["x", '"x,\ny"', "é", '"' + "long " * 90 + '"', '"say ""x"""']
    lines, amounts = ["k,n,note,amount"], ["4", "", "2.25"]
    for row in range(200):  # Later pieces have what the first one lacks.
        note, amount = rng.choice(notes[: 1 + row // 20]), rng.choice(amounts[: 1 + row // 60])
        lines.append(f"{rng.choice('abc')},{row},{note},{amount}")
    content = (ending.join(lines) + rng.choice(["", ending])).encode(encoding)
    for command, *arguments in QUESTIONS:
        if "raw" in arguments and encoding == "utf-16":  # The captured output has to be UTF-8.
            continue
        expected = run(command, write(content), *arguments)
        assert piped(content, command, *arguments, piece_bytes=rng.randrange(150, 900)) == expected, arguments


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_no_piece_ends_inside_a_line_break(monkeypatch, encoding):
    content = ("ab\r\n" * 9).encode(encoding)
    monkeypatch.setattr(pipe.Pipe, "_stored_blocks", lambda self: (bytes([byte]) for byte in content))
    monkeypatch.setattr(pipe.Pipe, "_is_late", lambda self, deadline: False)
    for size in range(10, len(content)):
        monkeypatch.setattr(pipe, "_FIRST_BYTES", size)
        piece = pipe.Pipe("-").first().content
        assert size <= len(piece) < size + 8 and not piece.decode(encoding, "ignore").endswith("\r")


def test_a_pipe_is_decompressed_only_once(piped):
    status, _, err = piped(gzip.compress(gzip.compress(b"k,v\na,1\n")), "get", "k", "a")
    assert status == 2 and "inside compressed data" in err


def test_a_message_counts_the_lines_of_earlier_pieces(piped):
    content = b"k,v\n" + b'a,"1\n2"\n' * 200 + b"b,1,2\n" + b"a,1\n" * 50
    status, out, err = piped(content, "get", "k", "a", "--count")
    assert (status, out) == (0, "250\n") and "line 402" in err


@pytest.mark.parametrize(("last", "total"), [("0,5", "125000.5"), ("0.5", "125.500")])
def test_a_cell_with_two_readings_waits_for_the_rest(piped, last, total):
    content = b"k,v\n" + b"a,1.250\n" * 100 + f'a,"{last}"\n'.encode()
    assert piped(content, "query", "--sum", "v") == (0, total + "\n", "")


def test_pieces_that_disagree_are_refused(piped):
    content = b"k,v\n" + b"a,1.5\n" * 100 + b"a,7\n" * 100 + b'a,"2,5"\n'
    status, out, err = piped(content, "query", "--sum", "v")
    assert (status, out) == (2, "") and "spelling" in err


def test_a_later_piece_may_turn_a_sum_into_floats(run, piped, write):
    content = b"k,v\n" + b"a,0.1\n" * 100 + b"a,1e-30\n" + b"a,0.1\n" * 100
    assert piped(content, "query", "--sum", "v") == run("query", write(content), "--sum", "v")


def test_a_miss_is_explained(piped):
    assert "007" in piped(b"k,v\n" + b"007,1\n" * 200, "get", "k", "7")[2]


def test_a_key_that_only_some_pieces_lack_is_no_miss(piped):
    content = b"k,v\n" + b"Abc,1\n" * 200
    assert piped(content + b"abc,1\n", "query", "--where", "k = 'abc'", "--count") == (0, "1\n", "")
    assert piped(content, "query", "--where", "k = 'abc'", "--count")[2].count("'Abc'") == 1


def test_advice_does_not_wait_for_a_cell_with_two_readings(piped):
    assert piped(b"k,v\n" + b"1.250,1\n" * 200, "get", "k", "1.25")[:2] == (1, "k,v\n")


def test_a_row_of_totals_adds_up_all_the_pieces(piped):
    status, out, err = piped(b"k,v\n" + b"a,2\n" * 220 + b"Total,440\n", "query", "--sum", "v")
    assert (status, out) == (0, "880\n") and "line 222 looks like a row of totals" in err


def test_stray_quotes_in_a_later_piece_turn_earlier_ones_into_text(piped):
    content = b'k\tv\nb\t"Heat"\n' + b"a\ttitle\n" * 200 + b'c\t"open\n' * 3
    assert piped(content, "get", "v", '"Heat"', "--count") == (0, "1\n", "")


def test_a_first_row_may_be_longer_than_a_piece(piped):
    content = b"1," + b"x" * 700_000 + b"\n2,y\n"
    assert piped(content, "get", "0", "2", "--no-header", "--count", piece_bytes=300_000) == (0, "1\n", "")


@pytest.mark.parametrize("question", QUESTIONS)
def test_answered_pieces_are_freed_without_the_garbage_collector(piped, question):
    """The command seldom lets that run."""
    gc.collect()
    gc.disable()
    try:
        piped(b"k,n,note,amount\n" + b"a,1,x,2.25\nb,95,y,\nb,1,2,3,4\n" * 200, *question)
        assert sum(type(one) is pipe.Piece for one in gc.get_objects()) < 5
    finally:
        gc.enable()


def test_a_stream_needs_no_disk(piped):
    with mock.patch.object(tempfile, "TemporaryFile", side_effect=AssertionError):
        assert (
            piped(b"k,v\n" + b"a,1\nb,2\n" * 500, "query", "--where", "k = 'b'", "--sum", "v")[1] == "1000\n"
        )


def test_a_slow_pipe_is_answered_as_its_rows_come():
    command = [sys.executable, "-m", "csvindex", "get", "-", "k", "b", "--limit", "2"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(b"k,v\nb,1\na,2\nb,3")
        assert [process.stdout.readline() for _ in range(2)] == [b"k,v\n", b"b,1\n"]
        process.stdin.write(b"4\n")
        assert (process.stdout.read(), process.wait()) == (b"b,34\n", 0)


@pytest.mark.parametrize(
    "banner", [b"Monthly sales report\nMade by the exporter\n", b"# tool, version 2\n# host, port\n"]
)
def test_a_pause_after_a_banner_does_not_make_it_the_header(piped, monkeypatch, banner):
    monkeypatch.setattr(pipe.Pipe, "_is_late", lambda *_: True)
    monkeypatch.setattr(
        pipe.Pipe, "_stored_blocks", lambda _: iter([banner, b"k,v,w\n" + b"a,1,x\nb,2,y\n" * 4])
    )
    assert piped(b"", "get", "0", "b")[:2] == (0, "k,v,w\n" + "b,2,y\n" * 4)


def test_a_warning_counts_the_bytes_of_earlier_pieces(piped):
    content = b"k,v\n" + b"a,1\n" * 200 + b"b,caf\xe9\n"
    assert f"the row at byte {content.index(b'b')}:" in piped(content, "get", "k", "b")[2]


def test_an_endless_pipe_ends_at_the_limit():
    command = [sys.executable, "-m", "csvindex", "get", "-", "k", "b", "--limit", "2"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:

        def feed():
            with contextlib.suppress(BrokenPipeError, ValueError):
                process.stdin.write(b"k,v\n")
                while True:
                    process.stdin.write(b"a,1\nb,2\n" * 512)

        threading.Thread(target=feed, daemon=True).start()
        assert (process.stdout.read(), process.wait()) == (b"k,v\nb,2\nb,2\n", 0)
