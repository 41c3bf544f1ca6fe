"""Against moto's S3 server and a small HTTP server, both started here on loopback."""

import contextlib
import gzip
import http.server
import multiprocessing
import os
import pickle
import re
import threading
import traceback
from pathlib import Path

import fsspec
import pytest
from moto.server import ThreadedMotoServer

from csvindex import CsvIndexError, StaleIndexError, build_dataset, build_index, load_dataset, load_index
from csvindex.source.remote import RemoteFile
from tests.oracle import contents, grouped, records

SECRET = "hunter2-very-secret"
TEXT = b"id,key,note\n" + b"".join(b"%d,k%d,%x\n" % (row, row % 50, 7**row % 2**200) for row in range(3000))


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    nowhere = str(tmp_path_factory.mktemp("aws") / "none")
    with pytest.MonkeyPatch.context() as patch:
        for name in [
            name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")
        ]:
            patch.delenv(name)
        server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
        for name, value in {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "eu-west-1",
            "AWS_CONFIG_FILE": nowhere,
            "AWS_SHARED_CREDENTIALS_FILE": nowhere,
        }.items():
            patch.setenv(name, value)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)  # Even code that lost the options stays on loopback.
        yield {
            "key": "dummy-key-id",
            "secret": SECRET,
            "endpoint_url": endpoint,
            "client_kwargs": {"region_name": "eu-west-1"},
        }
        server.stop()


@pytest.fixture
def put(options):
    """Uploads to a new bucket through a client of its own, so that no shared cache hides a change."""
    store = fsspec.filesystem("s3", skip_instance_cache=True, **options)
    bucket = f"bucket-{os.urandom(6).hex()}"
    store.mkdir(bucket)

    def put(name, content):
        store.pipe(f"{bucket}/{name}", content)
        return f"s3://{bucket}/{name}"

    put.store, put.root = store, f"s3://{bucket}"
    return put


@pytest.fixture
def web():
    """Serves `web.content` to those who know the secret, and notes the ranges that they ask for."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.answer(has_body=False)

        def do_GET(self):
            self.answer(has_body=True)

        def answer(self, has_body):
            status, body = server.status if SECRET in self.path else 403, server.content
            wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            if wanted and status == 200:
                status, body = 206, body[int(wanted[1]) : int(wanted[2]) + 1]
                server.sizes.append(len(body))
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("ETag", f'"{hash(server.content)}"')
            self.end_headers()
            with contextlib.suppress(ConnectionError):
                self.wfile.write(body * has_body)

        def log_message(self, *arguments):
            pass

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.content, server.status, server.sizes = TEXT, 200, []
    server.bare = f"http://127.0.0.1:{server.server_port}/a.csv"
    server.url = server.bare.replace("//", f"//me:{SECRET}@") + f"?Signature={SECRET}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def assert_reads_as(index, text):
    (_, header), *rows = records(text)
    assert contents(index) == grouped(rows, lambda fields: fields[1])
    assert index.rows("k7") == [dict(zip(header, row, strict=True)) for _, row in rows if row[1] == "k7"]


def assert_fails_discreetly(work, kind, message):
    with pytest.raises(kind, match=message) as caught:
        work()
    error = caught.value
    assert isinstance(error, CsvIndexError)
    assert SECRET not in "".join(traceback.format_exception(error))
    while error:
        assert SECRET not in f"{error} {error!r}"
        error = error.__cause__ or error.__context__


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_object_is_built_saved_refreshed_and_found_stale(put, options, tmp_path, pack):
    url = put("a.csv", pack(TEXT))
    index = build_index(url, "key", storage_options=options)
    assert_reads_as(index, TEXT)
    assert_reads_as(pickle.loads(pickle.dumps(index)), TEXT)
    saved = index.save(tmp_path / "a.csvindex")
    assert not any(options[name].encode() in saved.read_bytes() for name in ("key", "secret", "endpoint_url"))
    put("a.csv", pack(TEXT) + pack(b"3000,k7,new\n"))
    assert index.refresh() == 1
    assert_reads_as(load_index(saved, storage_options=options), TEXT + b"3000,k7,new\n")
    put("a.csv", pack(TEXT) + pack(b"3000,k8,new\n"))
    with pytest.raises(StaleIndexError, match=url):
        index.rows("k7")


def test_an_object_replaced_during_a_fetch_is_noticed(put, options, monkeypatch):
    index = build_index(put("a.csv", TEXT), "key", storage_options=options)
    read_ranges = RemoteFile.read_ranges

    def replace_first(*arguments):
        put("a.csv", TEXT.replace(b"k7,", b"k8,"))
        return read_ranges(*arguments)

    monkeypatch.setattr(RemoteFile, "read_ranges", replace_first)
    with pytest.raises(StaleIndexError):
        index.rows("k7")


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_fetches_rows(put, options):
    index = build_index(put("a.csv", TEXT), "key", storage_options=options)
    expected = index.rows("k7")
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(index.rows("k7") != expected), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_mistakes_are_named(put, options):
    index = build_index(put("folder/a.csv", TEXT), "key", storage_options=options)
    for work, kind, message in [
        (index.save, ValueError, "is remote.*local path"),
        (lambda: index.save(f"{put.root}/a.csvindex"), ValueError, "is a URL"),
        (lambda: load_index(f"{put.root}/a.csvindex?sig={SECRET}"), ValueError, "is a URL"),
        (lambda: build_index(f"{put.root}/b.csv", 0, storage_options=options), FileNotFoundError, "b.csv"),
        (lambda: build_index(f"{put.root}/folder", 0, storage_options=options), OSError, "is a folder"),
        (lambda: build_index(f"{put.root}/b.csv", 0, storage_options=SECRET), TypeError, "Pass a dict"),
        (lambda: build_index(f"nosuch://me:{SECRET}@a/b.csv", 0), ValueError, "knows no nosuch://"),
    ]:
        assert_fails_discreetly(work, kind, message)


def test_near_rows_share_a_request_and_far_ones_do_not(web):
    web.content = TEXT + (b"3000,filler," + b"x" * 50 + b"\n") * 40_000 + b"3001,k7,last\n"
    index = build_index(web.url, "key", threads=1)
    assert len(web.sizes) < 10
    assert sum(web.sizes) < 1.2 * len(web.content)
    web.sizes.clear()
    assert len(index.rows("k7")) == 61
    assert len(web.sizes) == 2
    assert sum(web.sizes) < len(TEXT)


def test_a_signed_url_is_neither_saved_nor_shown(web, tmp_path, monkeypatch):
    monkeypatch.setattr("csvindex.source.faults._MAX_PAUSE_SECONDS", 0)
    index = build_index(web.url, "key")
    saved = index.save(tmp_path / "a.csvindex")
    dataset = build_dataset([web.url], "key", index_dir=tmp_path / "set")
    assert list(dataset.lookup("k7")) == [web.bare]
    assert dataset.rows("k7") == index.rows("k7")
    assert SECRET not in f"{index!r} {dataset!r} {index._holder.snapshot!r} {dataset._view.members!r}"
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        assert SECRET.encode() not in path.read_bytes() + os.fsencode(path)
    assert_fails_discreetly(lambda: load_index(saved), PermissionError, "source=")
    assert_fails_discreetly(lambda: load_dataset(tmp_path / "set"), PermissionError, web.bare)
    assert_reads_as(load_index(saved, source=web.url), TEXT)
    assert_fails_discreetly(lambda: build_index(web.url, "nope"), KeyError, "nope")
    assert_fails_discreetly(
        lambda: build_dataset([web.url, f"{web.url}2"], 0, index_dir=tmp_path), ValueError, "both"
    )
    for web.status, kind, message in [(404, FileNotFoundError, "not there"), (500, OSError, "status 500")]:
        assert_fails_discreetly(lambda: index.rows("k7"), kind, message)


@pytest.mark.parametrize("cache", ["filecache", "simplecache", "blockcache"])
def test_a_cache_does_not_hide_a_new_object(put, options, tmp_path, cache):
    url = f"{cache}::{put('a.csv', TEXT)}"
    both = {"s3": options, cache: {"cache_storage": str(tmp_path)}}
    with fsspec.open(url, **both) as file:
        assert file.read() == TEXT
    index = build_index(url, "key", storage_options=both)
    put("a.csv", changed := TEXT.replace(b"k7,", b"k8,").replace(b"k9,", b"k7,"))
    assert_reads_as(build_index(url, "key", storage_options=both), changed)
    with pytest.raises(StaleIndexError):
        index.refresh(verify=True)


def test_an_old_listing_does_not_hide_a_new_object_in_a_chain(put, options):
    put("folder/a.csv", TEXT)
    url, nested = f"dir://a.csv::{put.root}/folder", {"s3": options}
    fsspec.core.url_to_fs(url, **nested)[0].ls("")
    index = build_index(url, "key", storage_options=nested)
    put("folder/a.csv", TEXT.replace(b"k7,", b"k8,"))
    with pytest.raises(StaleIndexError):
        index.rows("k7")


def test_an_object_cut_short_during_a_fetch_is_stale(put, options, monkeypatch):
    index = build_index(put("a.csv", TEXT), "key", storage_options=options)
    read_ranges = RemoteFile.read_ranges

    def cut_first(*arguments):
        put("a.csv", TEXT[:1000])
        return read_ranges(*arguments)

    monkeypatch.setattr(RemoteFile, "read_ranges", cut_first)
    with pytest.raises(StaleIndexError, match="cut short"):
        index.rows("k7")


def test_a_question_mark_in_a_glob_is_a_wildcard(put, options, tmp_path):
    urls = [put(f"logs/{name}=1/a.csv", b"key\nk\n") for name in ("day", "way")]
    dataset = build_dataset(f"{put.root}/logs/?ay=1/*.csv", 0, index_dir=tmp_path, storage_options=options)
    assert list(dataset.lookup("k")) == urls
    assert list(load_dataset(tmp_path, storage_options=options).lookup("k")) == urls


def test_file_and_memory_urls(write):
    assert build_index(write(TEXT).as_uri(), "key").save().exists()
    fsspec.filesystem("memory").pipe("/remote-test/a.csv", TEXT)
    assert_reads_as(build_index("memory://remote-test/a.csv", "key"), TEXT)


@pytest.mark.parametrize(("paths", "is_index_remote"), [("days/*.csv*", False), ("days", True)])
def test_a_dataset_in_a_bucket(put, options, tmp_path, monkeypatch, paths, is_index_remote):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    urls = [put(f"days/{day:02}.csv", b"day,key\n%d,all\n%d,k%d\n" % (day, day, day)) for day in range(18)]
    put("days/_SUCCESS", b"")
    index_dir = f"{put.root}/index" if is_index_remote else None
    dataset = build_dataset(f"{put.root}/{paths}", "key", index_dir=index_dir, storage_options=options)
    assert dataset.index_dir.startswith(index_dir or str(tmp_path))
    assert list(dataset.lookup("all")) == urls
    assert dataset.rows("k3") == [{"day": "3", "key": "k3"}]
    assert dataset.refresh() == 0

    put("days/04.csv", b"day,key\n4,all\n4,k3\n")
    with pytest.raises(StaleIndexError, match=r"04\.csv has changed"):
        dataset.rows("k3")
    put("days/18.csv.gz", gzip.compress(b"key;day\nk3;18\n"))
    put.store.rm(urls[3])
    loaded = load_dataset(dataset.index_dir, storage_options=options)
    assert [row["day"] for row in loaded.rows("k3")] == ["4", "18"]
    store = put.store if is_index_remote else fsspec.filesystem("file")
    store.invalidate_cache()
    saved = store.cat(store.find(dataset.index_dir))
    assert len(saved) == 18 + 1
    assert not any(SECRET.encode() in content for content in saved.values())


@pytest.mark.parametrize("marker", [None, "out.csv", "out.csv/"])
def test_a_folder_may_be_named_as_a_file(put, options, tmp_path, marker):
    parts = [put(f"out.csv/part-{number}.csv", TEXT) for number in range(2)]
    put("out.csv/_SUCCESS", b"")
    if marker:
        put.store.call_s3("put_object", Bucket=put.root.removeprefix("s3://"), Key=marker)
    for num_others in (0, 17):  # Many neighbours are listed, and not asked about one by one.
        others = [put(f"z{number:02}.csv", b"key\nk1\n") for number in range(num_others)]
        paths = [f"{put.root}/out.csv", *others]
        dataset = build_dataset(paths, "key", index_dir=tmp_path / "index", storage_options=options)
        assert (dataset.paths, dataset.count("k1")) == (parts + others, 120 + num_others)


@pytest.mark.parametrize("name", ["a::b.csv", "std::io::read.csv", "at=a::b/c.csv"])
def test_a_key_may_hold_two_colons(put, options, tmp_path, name):
    url = put(f"logs/{name}", TEXT)
    for source in (url, f"simplecache::{url}"):
        assert len(build_index(source, "key", storage_options=options).rows("k1")) == 60
    for paths in (url, f"{put.root}/logs", f"{put.root}/logs/**"):
        dataset = build_dataset(paths, "key", index_dir=f"{put.root}/by::key", storage_options=options)
        assert (dataset.paths, len(dataset.rows("k1"))) == ([url], 60)
