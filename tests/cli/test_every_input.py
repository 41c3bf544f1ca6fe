"""The same questions of every kind of input, against Python's csv module."""

import collections
import csv
import functools
import gzip
import io
import logging
import os
import subprocess
import sys
import threading

import fsspec
import pytest
import s3fs
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from tests.source.packers import ONE_FRAME, zipped

HEADER = ["user", "size", "note"]
ROWS = [[f"u{number * 7 % 11:02}", str(number % 30), f"a,\n{number}"] for number in range(90)]
COMMAND = [sys.executable, "-m", "csvindex"]


def text_of(rows):
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([HEADER, *rows])
    return out.getvalue().encode()


ARCHIVE = zipped(
    {"all.csv": text_of(ROWS), "parts/0.csv": text_of(ROWS[:40]), "parts/1.csv": text_of(ROWS[40:])}
)


def a_folder(path, monkeypatch):
    path.mkdir()
    (path / "part-0.csv").write_bytes(b"")
    (path / "part-1.csv").write_bytes(text_of(ROWS[:40]))
    (path / "part-2.csv.gz").write_bytes(gzip.compress(b""))
    (path / "part-3.csv.gz").write_bytes(gzip.compress(text_of(ROWS[40:])))
    (path / "part-4.csv").write_bytes(text_of([]))
    for marker in ("_SUCCESS", "_committed_12", "part-1.csv.crc"):
        (path / marker).write_bytes(b"crc\0\0\2")
    return path


def a_partitioned_folder(path, monkeypatch):
    """Each file has the column of its folder too, so the answers are the same."""
    for number, size in enumerate(range(0, len(ROWS), 10)):
        (path / f"size={number}").mkdir(parents=True)
        (path / f"size={number}" / "0.csv").write_bytes(text_of(ROWS[size : size + 10]))
    return path


def a_file(path, monkeypatch, content=None):
    path.write_bytes(content or text_of(ROWS))
    return path


def in_a_store(path, monkeypatch):
    """A folder in the bucket that the `s3` fixture serves."""
    url = f"s3://bucket-{os.urandom(6).hex()}/logs"
    store = fsspec.filesystem("s3")
    store.mkdir(url.removesuffix("/logs"))
    store.pipe({f"{url}/{file.name}": file.read_bytes() for file in a_folder(path, monkeypatch).iterdir()})
    store.pipe({f"{url}.csv": text_of(ROWS), f"{url}.zip": ARCHIVE})
    store.pipe(f"{url}.csv.zst", ONE_FRAME["zstd"](text_of(ROWS)))
    return url


@pytest.fixture(autouse=True)
def s3(request, monkeypatch, tmp_path):
    """The command takes its settings for a store from the environment."""
    if "s3" not in request.node.name:
        yield
        return
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    server = make_server("127.0.0.1", 0, DomainDispatcherApplication(create_backend_app), threaded=True)
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(logging.getLogger("werkzeug"), "disabled", True)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    s3fs.S3FileSystem.clear_instance_cache()
    yield
    s3fs.S3FileSystem.clear_instance_cache()
    server.shutdown()
    server.server_close()


def a_pipe(path, monkeypatch):
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=[gzip.compress(text_of(ROWS))], daemon=True).start()
    return path


def standard_input(path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text_of(ROWS))))
    return "-"


INPUTS = {
    "file": a_file,
    **{name: functools.partial(a_file, content=pack(text_of(ROWS))) for name, pack in ONE_FRAME.items()},
    "zip member": lambda *fixtures: a_file(*fixtures, ARCHIVE) / "all.csv",
    "zip glob": lambda *fixtures: a_file(*fixtures, ARCHIVE) / "parts" / "*",
    "s3 zstd": lambda *fixtures: in_a_store(*fixtures) + ".csv.zst",
    "s3 zip member": lambda *fixtures: in_a_store(*fixtures) + ".zip/all.csv",
    "s3 zip glob": lambda *fixtures: in_a_store(*fixtures) + ".zip/parts/*",
    "pipe": a_pipe,
    "stdin": standard_input,
    "folder": a_folder,
    "s3 file": lambda *fixtures: in_a_store(*fixtures) + ".csv",
    "s3 folder": in_a_store,
    "partitioned": a_partitioned_folder,
    "glob": lambda *fixtures: a_folder(*fixtures) / "*",
}
SIZES = collections.Counter(int(size) for _, size, _ in ROWS)
USERS = collections.Counter(sorted(user for user, _, _ in ROWS))
QUESTIONS = {
    "get user u03": [HEADER, *(row for row in ROWS if row[0] == "u03")],
    "range user --from u03 --to u05": [HEADER, *(row for row in ROWS if "u03" <= row[0] <= "u05")],
    "range user --prefix u1 --limit 5 --select size": [
        ["size"],
        *[row[1:2] for row in ROWS if row[0] == "u10"][:5],
    ],
    "range size --key-type int --from 9 --to 11": [HEADER, *(row for row in ROWS if 9 <= int(row[1]) <= 11)],
    "counts size --key-type int": [
        ["size", "count"],
        *([str(size), str(SIZES[size])] for size in sorted(SIZES)),
    ],
    "counts user --top 3": [["user", "count"], *([user, str(count)] for user, count in USERS.most_common(3))],
    "query --where size>27": [HEADER, *(row for row in ROWS if int(row[1]) > 27)],
    "query --limit 42": [HEADER, *ROWS[:42]],
    "query --sum size": [[str(sum(int(row[1]) for row in ROWS))]],
}


@pytest.mark.parametrize("kind", INPUTS)
@pytest.mark.parametrize("question", QUESTIONS)
def test_the_answer(run, tmp_path, monkeypatch, kind, question):
    command, *rest = question.split()
    status, out, err = run(command, INPUTS[kind](tmp_path / "input", monkeypatch), *rest)
    assert (status, err) == (0, "")
    assert list(csv.reader(io.StringIO(out, newline=""))) == QUESTIONS[question]


@pytest.mark.parametrize("kind", INPUTS)
def test_numbers_in_text_order_are_refused(run, tmp_path, monkeypatch, kind):
    status, out, err = run(
        "range", INPUTS[kind](tmp_path / "input", monkeypatch), "size", "--from", "9", "--to", "11"
    )
    assert (status, out) == (2, "") and "--key-type int" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("build - user", "standard input can be read only once"),
        ("get - user u03 --index saved", "standard input can be read only once"),
        ("get - user --keys-from -", "both the rows and the keys"),
        ("get - colour red", "standard input has no column"),
    ],
)
def test_what_a_pipe_cannot_do(run, monkeypatch, arguments, message):
    standard_input(None, monkeypatch)
    status, _, err = run(*arguments.split())
    assert status == 2 and message in err


def test_a_real_pipe_leaves_nothing_behind(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    arguments = [*COMMAND, "get", "-", "user", "u03", "--count"]
    assert int(subprocess.check_output(arguments, input=text_of(ROWS), env=environment)) == USERS["u03"]
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_named_like_standard_input(run, write, monkeypatch):
    monkeypatch.chdir(write(text_of(ROWS), "-").parent)
    assert int(run("get", "-", "user", "u03", "--count")[1]) == USERS["u03"]


@pytest.mark.parametrize("kind", INPUTS)
def test_info(run, tmp_path, monkeypatch, kind):
    status, out, _ = run("info", INPUTS[kind](tmp_path / "input", monkeypatch), "user")
    lines = [line.split() for line in out.splitlines()]
    assert status == 0 and ["rows", "90"] in lines and ["keys", "11"] in lines and ["2", "'note'"] in lines
    assert "/dev/fd" not in out


def test_files_in_different_currencies_are_not_mixed(run, write):
    write("item,price\na,$1.50\n", "us.csv")
    folder = write("item,price\nb,€1.50\n", "eu.csv").parent
    for arguments in (
        ["query", folder, "--sum", "price"],
        ["get", folder, "price", "1.5", "--key-type", "float"],
    ):
        status, out, err = run(*arguments)
        assert (status, out) == (2, "") and "one currency" in err


def test_a_column_that_is_text_in_one_file_is_text_in_all(run, write):
    write("k,n\n9,1\nNA,2\n", "a.csv")
    folder = write("k,n\nx,3\nNA,4\n", "b.csv").parent
    for _ in range(2):
        assert run("query", folder, "--where", "k is null", "--count")[1] == "0\n"
        assert run("query", folder, "--where", "k = 'NA'", "--count")[1:] == ("2\n", "")
        run("build", folder, "k")


def test_a_query_on_files_with_different_columns(run, write):
    write("k,Page,PAGE\na,1,2\n", "a.csv")
    folder = write("page,K,m\n3,b,4\n", "b.csv").parent
    assert run("query", folder, "--where", "Page > 0")[1:] == ("k,Page,PAGE,m\na,1,2,\nb,3,,4\n", "")
    assert run("query", folder, "--where", "PAGE is null", "--sum", "m")[1:] == ("4\n", "")
    assert run("query", folder, "--sum", "m", "--limit", "1")[1:] == ("0\n", "")
