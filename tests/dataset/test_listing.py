"""Globs match as the standard library's do, and a listing that fails raises and deletes nothing."""

import errno
import functools
import glob
import http.server
import os
import shutil
import threading
from pathlib import Path
from urllib.parse import parse_qs

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from moto.server import DomainDispatcherApplication, create_backend_app
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer
from werkzeug.serving import make_server

from csvindex import CsvIndexError, CsvIndexWarning, StaleIndexError, build_dataset, load_dataset
from csvindex.catalog.globbing import matching_files
from csvindex.source.location import Location

TEXT = b"key\nx\n"
NAMES = ["top.csv", "a/1.csv", "b/1.csv", "b/2.txt", "b/.3.csv", "b/c/4.csv", ".d/5.csv", "e.csv/b/6.csv"]
GLOBS = ["*", "**", "*/*", "*/1.csv", "**/*.csv", "**/b/**", "**/**/[14].csv", "?/c/*", ".*/*", "*/.*", "**v"]


@pytest.fixture(autouse=True)
def no_pauses_between_tries(monkeypatch):
    monkeypatch.setattr("csvindex.source.faults._PAUSES_SECONDS", (0,))


@pytest.fixture
def logs(tmp_path):
    for name in NAMES:
        (path := tmp_path / "logs" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(TEXT)
    return tmp_path / "logs"


def serving(server):
    server.refusals = {}
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def web(logs):
    """Serves index pages. `refusals` maps a path to its status."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def send_head(self):
            if status := server.refusals.get(self.path.strip("/")):
                return self.send_error(status)
            return super().send_head()

        def log_message(self, *arguments):
            pass

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=logs))
    server.url = f"http://127.0.0.1:{server.server_port}"
    yield from serving(server)


@pytest.fixture
def s3(monkeypatch, tmp_path):
    """moto, with the files in a bucket. `refusals` maps a prefix to the status and code of its listing."""
    moto = DomainDispatcherApplication(create_backend_app)

    def app(request, respond):
        (prefix,) = parse_qs(request["QUERY_STRING"]).get("prefix", [None])
        if prefix not in server.refusals:
            return moto(request, respond)
        status, code = server.refusals[prefix]
        respond(f"{status} Refused", [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>No.</Message></Error>".encode()]

    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "none"))
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "none"))
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
    server = make_server("127.0.0.1", 0, app, threaded=True)
    server.options = {
        "key": "dummy",
        "secret": "dummy",
        "endpoint_url": f"http://127.0.0.1:{server.server_port}",
        "client_kwargs": {"region_name": "eu-west-1"},
        "config_kwargs": {"retries": {"max_attempts": 0}},
    }
    for _ in serving(server):
        server.store = fsspec.filesystem("s3", skip_instance_cache=True, **server.options)
        server.url = f"s3://bucket-{os.urandom(6).hex()}"
        server.store.mkdir(server.url)
        server.store.pipe({f"{server.url}/logs/{name}": TEXT for name in NAMES})
        yield server


@pytest.fixture(params=["MLSD", "LIST"])
def ftp(logs, request):
    """`refusals` maps a folder to the replies that its next listings get."""

    class Handler(FTPHandler):
        authorizer = DummyAuthorizer()

        def pre_process_command(self, line, command, argument):
            if command == "MLSD" and request.param == "LIST":
                self.respond("500 Unknown command.")
            elif command in ("MLSD", "LIST") and (replies := server.refusals.get(argument.strip("/"))):
                self.respond(replies.pop())
            else:
                super().pre_process_command(line, command, argument)

    def serve():
        while not done.is_set():
            server.ioloop.loop(0.01, blocking=False)
        server.close_all()

    Handler.authorizer.add_user("me", "pw", str(logs.parent))
    server, done = FTPServer(("127.0.0.1", 0), Handler, IOLoop()), threading.Event()
    server.refusals, server.options = {}, {"username": "me", "password": "pw"}
    server.url = f"ftp://127.0.0.1:{server.address[1]}/logs"
    (thread := threading.Thread(target=serve, daemon=True)).start()
    yield server
    done.set()
    thread.join()


@pytest.fixture
def memory():
    store, url = fsspec.filesystem("memory"), f"memory://{os.urandom(6).hex()}"
    store.pipe({f"{url}/{name}": TEXT for name in NAMES})
    yield url
    store.rm(url, recursive=True)


def refuse(monkeypatch, function, path):
    """Permissions do not bind root, so the system's refusal is made up."""
    real = getattr(os, function)

    def refusing(target, *arguments, **options):
        if target == str(path):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(target, *arguments, **options)

    monkeypatch.setattr(os, function, refusing)


def saved(dataset):
    return {name: Path(dataset.index_dir, name).read_bytes() for name in os.listdir(dataset.index_dir)}


def assert_raises_and_keeps(dataset, paths, message, options=None):
    before = saved(dataset)
    for attempt in (
        dataset.refresh,
        lambda: dataset.count("x"),
        lambda: load_dataset(dataset.index_dir, storage_options=options),
        lambda: build_dataset(paths, "key", index_dir=dataset.index_dir, storage_options=options),
    ):
        with pytest.raises(CsvIndexError, match=message):
            attempt()
    assert saved(dataset) == before


def test_every_store_matches_as_the_standard_library_does(logs, web, s3, memory, tmp_path):
    archive = shutil.make_archive(tmp_path / "logs", "zip", logs)
    for wanted in GLOBS:
        names = glob.glob(wanted, root_dir=logs, recursive=True)
        right = sorted({name for name in names if (logs / name).is_file()})
        assert right
        for base in [
            *map(Location.of, [logs, f"{web.url}/", f"{memory}/", f"zip://::{archive}"]),
            Location.of(f"{s3.url}/logs/", s3.options),
        ]:
            assert sorted(set(matching_files(base, [wanted]))) == right, (base, wanted)


def test_a_link_to_a_folder_above_is_not_followed_round(logs):
    (logs / "b" / "c" / "up").symlink_to(logs / "b")
    (logs / "b" / "c" / "root").symlink_to(logs)
    (logs / "b" / "itself").symlink_to("itself")
    (logs / "other").symlink_to(logs / "a")
    found = matching_files(Location.of(logs), ["**/1.csv"])
    assert sorted(found) == ["a/1.csv", "b/1.csv", "other/1.csv"]


@pytest.mark.parametrize("function", ["scandir", "stat"])
@pytest.mark.parametrize("wanted", ["?/*.csv", "**/1.csv"])
def test_an_unreadable_local_subfolder(logs, tmp_path, monkeypatch, wanted, function):
    dataset = build_dataset(logs / wanted, "key", index_dir=tmp_path / "index")
    with monkeypatch.context() as patch:
        refuse(patch, function, logs / "b")
        assert_raises_and_keeps(dataset, logs / wanted, "logs/b: Permission denied")
        assert build_dataset(logs / "[a]/*.csv", "key").count("x") == 1
    assert (dataset.refresh(), dataset.count("x")) == (0, 2)


def test_an_unreadable_local_folder_is_not_taken_for_a_file(logs, tmp_path, monkeypatch):
    dataset = build_dataset(logs / "b", "key", index_dir=tmp_path / "index")
    before = saved(dataset)
    refuse(monkeypatch, "stat", logs / "b")
    with pytest.raises(PermissionError, match="logs/b"):
        build_dataset(logs / "b", "key", index_dir=tmp_path / "index")
    assert saved(dataset) == before


def test_an_unreadable_index_dir(logs, tmp_path, monkeypatch):
    dataset = build_dataset(logs / "?/*.csv", "key", index_dir=tmp_path / "index")
    refuse(monkeypatch, "scandir", tmp_path / "index")
    assert_raises_and_keeps(dataset, logs / "a", "cannot list .*index")


@pytest.mark.parametrize(
    ("wanted", "prefix", "refusal"),
    [
        ("*/*.csv", "logs/b/", (403, "AccessDenied")),
        ("*/*.csv", "logs/b/", (500, "InternalError")),
        ("*/*.csv", "logs/b/", (400, "ExpiredToken")),
        ("*/*.csv", "logs/b/", (404, "NoSuchKey")),
        ("*/**/1.csv", "logs/b/", (403, "AccessDenied")),
        ("**/1.csv", "logs/", (403, "AccessDenied")),
    ],
)
def test_a_refused_prefix(s3, tmp_path, wanted, prefix, refusal):
    paths = f"{s3.url}/logs/{wanted}"
    dataset = build_dataset(paths, "key", index_dir=tmp_path / "index", storage_options=s3.options)
    s3.refusals[prefix] = refusal
    place = "b/ in " if prefix == "logs/b/" else ""
    assert_raises_and_keeps(dataset, paths, f"cannot list {place}{s3.url}/logs/", s3.options)
    s3.refusals.clear()
    assert (dataset.refresh(), dataset.count("x")) == (0, 2)
    s3.store.rm(f"{s3.url}/logs/b", recursive=True)
    dataset.refresh()
    assert dataset.paths == [f"{s3.url}/logs/a/1.csv"]


def test_a_refused_index_dir_in_a_bucket(s3):
    index_dir = f"{s3.url}/index"
    dataset = build_dataset(f"{s3.url}/logs/a", "key", index_dir=index_dir, storage_options=s3.options)
    before = s3.store.cat(s3.store.find(index_dir))
    s3.refusals["index/"] = 403, "AccessDenied"
    with pytest.raises(PermissionError, match=r"cannot list .*index"):
        dataset.refresh()
    with pytest.raises(PermissionError, match=r"cannot list .*index"):
        build_dataset(f"{s3.url}/logs/b", "key", index_dir=index_dir, storage_options=s3.options)
    s3.refusals.clear()
    assert s3.store.cat(s3.store.find(index_dir)) == before


@pytest.mark.parametrize("status", [403, 404, 500])
def test_a_refused_index_page(web, status):
    web.refusals["b"] = status
    for wanted in ("*/*.csv", "**"):
        with pytest.raises(CsvIndexError, match="cannot list b/ in http"):
            matching_files(Location.of(f"{web.url}/"), [wanted])


def test_a_subfolder_removed_between_two_listings_is_gone(memory, monkeypatch):
    ls = MemoryFileSystem.ls

    def remove_and_list(store, path, **options):
        if path.endswith("/a"):
            store.rm_file(f"{path}/1.csv")
        return ls(store, path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(MemoryFileSystem, "ls", remove_and_list)
        assert matching_files(Location.of(f"{memory}/"), ["*/1.csv"]) == ["b/1.csv"]


def test_a_remote_folder_that_fails_is_not_taken_for_a_file(memory, tmp_path, monkeypatch):
    dataset = build_dataset(f"{memory}/b", "key", index_dir=tmp_path / "index")
    before = saved(dataset)

    def fail(*_, **__):
        raise PermissionError

    with monkeypatch.context() as patch, pytest.raises(PermissionError, match="/b: access is denied"):
        patch.setattr(MemoryFileSystem, "info", fail)
        build_dataset(f"{memory}/b", "key", index_dir=tmp_path / "index")
    assert saved(dataset) == before


@pytest.mark.parametrize("names", [["*/1.csv"], ["a/1.csv", "b/1.csv"]])
@pytest.mark.parametrize(("reply", "message"), [("550 No.", "denied"), ("450 Busy.", "error_temp")])
def test_a_refused_ftp_folder(ftp, tmp_path, names, reply, message):
    paths = [f"{ftp.url}/{name}" for name in names]
    dataset = build_dataset(paths, "key", index_dir=tmp_path / "indexes", storage_options=ftp.options)
    before = saved(dataset).keys()
    ftp.refusals["logs/b"] = [reply] * 100
    with pytest.raises(CsvIndexError, match=message):
        dataset.refresh()
    assert saved(dataset).keys() == before
    ftp.refusals["logs/b"] = ["450 Busy."]
    dataset.refresh()
    assert dataset.count("x") == 2


def test_what_is_gone_from_an_ftp_server_is_left_out(ftp, logs, tmp_path):
    paths = [f"{ftp.url}/{name}" for name in ("top.csv", "?/1.csv", "b/c/4.csv")]
    dataset = build_dataset(paths, "key", index_dir=tmp_path / "indexes", storage_options=ftp.options)
    (logs / "a/1.csv").unlink()
    shutil.rmtree(logs / "b")
    with pytest.warns(CsvIndexWarning, match="4.csv"):
        dataset.refresh()
    assert dataset.paths == paths[:1]


@pytest.mark.parametrize("path", ["/logs/top.csv", "logs/top.csv"])
def test_an_old_listing_in_the_users_ftp_connection_hides_no_change(ftp, logs, tmp_path, path):
    os.utime(logs / "top.csv", (1e9, 1e9))
    store = fsspec.filesystem("ftp", host="127.0.0.1", port=ftp.address[1], **ftp.options)
    options = {"index_dir": tmp_path / "indexes", "storage_options": {"fs": store}}
    dataset = build_dataset(f"filecache://{path}", "key", **options)
    (logs / "top.csv").write_bytes(TEXT.replace(b"x", b"y"))
    with pytest.raises(StaleIndexError):
        dataset.rows("x")


@pytest.mark.parametrize(("wanted", "names"), [("?/1.csv", ["a/1.csv", "b/1.csv"]), ("b/", ["b/1.csv"])])
def test_members_of_an_archive_that_is_named_by_a_plain_path(logs, tmp_path, wanted, names):
    archive = shutil.make_archive(tmp_path / "logs", "zip", logs)
    dataset = build_dataset(f"zip://{wanted}::{archive}", "key", index_dir=tmp_path / "indexes")
    assert dataset.paths == [f"zip://{name}::{archive}" for name in names]
    assert len(load_dataset(dataset.index_dir).rows("x")) == len(names)


def test_an_empty_object_that_marks_a_folder_is_no_file(s3, tmp_path):
    s3.store.pipe(f"{s3.url}/logs/b/c", b"")
    dataset = build_dataset(
        f"{s3.url}/logs/b/**", "key", index_dir=tmp_path / "ix", storage_options=s3.options
    )
    assert dataset.paths == [f"{s3.url}/logs/b/{name}" for name in ("1.csv", "2.txt", "c/4.csv")]


def test_a_folder_may_hold_something_else_that_cannot_be_looked_at(logs, monkeypatch):
    refuse(monkeypatch, "stat", logs / "b/2.txt")
    assert build_dataset(logs / "b", "key").paths == [str(logs / "b/1.csv")]


def test_an_archive_in_a_refused_ftp_folder_is_not_gone(ftp, logs, tmp_path):
    archive = shutil.make_archive(logs / "b/old", "zip", logs / "a")
    paths = [logs / "top.csv", f"zip://1.csv::{ftp.url}/b/old.zip"]
    dataset = build_dataset(paths, "key", index_dir=tmp_path / "ix", storage_options={"ftp": ftp.options})
    ftp.refusals["logs/b"] = ["550 No."] * 100
    with pytest.raises(CsvIndexError, match="denied"):
        dataset.refresh()
    ftp.refusals.clear()
    os.unlink(archive)
    with pytest.warns(CsvIndexWarning, match="old.zip"):
        dataset.refresh()


def test_an_ftp_server_that_allows_few_connections(ftp, logs, tmp_path):
    for number in range(12):
        (logs / f"a/more-{number}.csv").write_bytes(TEXT)
    ftp.max_cons_per_ip = 4
    options = {"index_dir": tmp_path / "indexes", "storage_options": ftp.options, "threads": 1}
    assert len(build_dataset(f"{ftp.url}/a/*.csv", "key", **options).rows("x")) == 13
