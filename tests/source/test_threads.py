"""File systems that hold one socket or one file position, read by many threads."""

import os
import sys
import tarfile
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

from csvindex import build_index
from csvindex.source.location import Location
from tests.oracle import contents

LONG_AGO = 1_000_000_000


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """Large enough for a scan to start several threads."""
    path = tmp_path_factory.mktemp("served") / "a.csv"
    rows = (b"%d,k%d,%s\n" % (row, row % 997, b"x" * (100 + row % 200)) for row in range(100_000))
    path.write_bytes(b"id,key,note\n" + b"".join(rows))
    os.utime(path, (LONG_AGO, LONG_AGO))
    with tarfile.open(path.with_suffix(".tar"), "w") as tar:
        tar.add(path, "a.csv")
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.write(path, "a.csv")
    return path


@pytest.fixture
def ftp(plain):
    class Handler(FTPHandler):
        authorizer = DummyAuthorizer()

        def ftp_RETR(self, file):
            if server.num_faults:
                server.num_faults -= 1
                self.close()
            else:
                super().ftp_RETR(file)

    def serve():
        while not done.is_set():
            server.ioloop.loop(0.01, blocking=False)
        server.close_all()

    Handler.authorizer.add_user("me", "pw", str(plain.parent.parent))
    server, done = FTPServer(("127.0.0.1", 0), Handler, IOLoop()), threading.Event()
    server.max_cons_per_ip, server.num_faults = 4, 0
    server.root = f"ftp://me:pw@127.0.0.1:{server.address[1]}/{plain.parent.name}"
    (thread := threading.Thread(target=serve, daemon=True)).start()
    yield server
    done.set()
    thread.join()


@pytest.fixture(autouse=True)
def eager_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def assert_builds_as(plain, url, threads=8):
    index, expected = build_index(url, "key", threads=threads), build_index(plain, "key")
    assert contents(index) == contents(expected)
    assert index.rows("k7") == expected.rows("k7")


def assert_threads_read_as(plain, location, *, is_one_open):
    text, starts = plain.read_bytes(), range(0, 16_000_000, 250_000)
    with location.open_stored() as shared, ThreadPoolExecutor(8) as pool:

        def read(start):
            return (shared if is_one_open else location.open_stored()).read(start, 100_000)

        wrong = [
            start
            for start, content in zip(starts, pool.map(read, starts), strict=True)
            if content != text[start : start + 100_000]
        ]
    assert wrong == []


@pytest.mark.parametrize("threads", [4, 8])
@pytest.mark.parametrize("kind", ["tar", "zip"])
def test_a_member_of_an_archive(plain, kind, threads):
    url = f"{kind}://a.csv::{plain.with_suffix('.' + kind).as_uri()}"
    assert_builds_as(plain, url, threads)
    assert_threads_read_as(plain, Location.of(url), is_one_open=True)


def test_separate_opens_of_an_archive_in_memory(plain):
    memory = fsspec.filesystem("memory")
    memory.pipe("/threads/a.tar", plain.with_suffix(".tar").read_bytes())
    assert_threads_read_as(plain, Location.of("tar://a.csv::memory://threads/a.tar"), is_one_open=False)
    memory.rm("/threads", recursive=True)


@pytest.mark.parametrize("form", ["file", "OpenFile", "memory"])
def test_an_archive_given_in_the_options(plain, form):
    path, store = plain.with_suffix(".zip"), fsspec.filesystem("memory")
    store.pipe("/given.zip", path.read_bytes())
    try:
        with open(path, "rb") as file:
            archive = {"file": file, "OpenFile": fsspec.open(path), "memory": "memory://given.zip"}[form]
            index = build_index("zip://a.csv", "key", threads=8, storage_options={"fo": archive})
        assert contents(index) == contents(build_index(plain, "key"))
    finally:
        store.rm("/given.zip")


def test_separate_opens_of_a_file_system_that_the_user_gave(plain, ftp):
    fs, folder = fsspec.core.url_to_fs(ftp.root)
    location = Location.of("dir://a.csv", {"fs": fs, "path": folder})
    assert_threads_read_as(plain, location, is_one_open=False)


@pytest.mark.parametrize("form", ["{}/a.csv", "dir://a.csv::{}", "simplecache::{}/a.csv"])
def test_a_file_on_an_ftp_server(plain, ftp, form):
    assert_builds_as(plain, form.format(ftp.root))


def test_a_lost_ftp_connection_is_opened_again(plain, ftp, pauses):
    ftp.num_faults = 2
    assert_builds_as(plain, f"{ftp.root}/a.csv")
    assert len(pauses) == 2
