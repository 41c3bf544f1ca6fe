"""Against an HTTP server on loopback that has the habits and faults of real ones."""

import gzip
import http.server
import io
import queue
import re
import threading
import zipfile
from email.utils import formatdate

import fsspec
import pytest

from csvindex import StaleIndexError, build_index
from tests.source.test_remote import SECRET, TEXT, assert_fails_discreetly, assert_reads_as

CHANGED = TEXT.replace(b"k7,", b"k8,").replace(b"k9,", b"k7,")
HUGE = 1 << 30


class Handler(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        if self.server.has_head:
            self.answer(200, self.server.content)
        else:
            self.answer(403, b"")

    def do_GET(self):
        server, body = self.server, self.server.content
        server.requests.append(self.headers)
        fault = server.faults.pop(0) if server.faults else None
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if isinstance(fault, int):
            self.answer(fault, b"", {"Retry-After": server.retry_after})
        elif fault == "hang up":
            pass
        elif server.compresses(self.headers.get("Accept-Encoding", "")):
            self.answer(200, gzip.compress(body, 1), {"Content-Encoding": "gzip"})
        elif not (wanted and server.has_ranges):
            self.answer(200, body)
        elif (start := int(wanted[1]) + server.shift) >= len(body):
            self.answer(416, b"")
        else:
            part = body[start : int(wanted[2]) + 1][: server.max_reply]
            place = {"Content-Range": f"bytes {start}-{start + len(part) - 1}/{len(body)}"}
            self.answer(206, part, place, is_cut=fault == "cut")

    def answer(self, status, body, headers=(), is_cut=False):
        server = self.server
        self.send_response_only(status)
        for name, value in {
            "Content-Length": len(body) * server.repeats,
            "Date": formatdate(server.now, usegmt=True),
            "Last-Modified": formatdate(server.changed, usegmt=True),
            "ETag": f'"{server.changed:x}-{len(server.content):x}"',  # As nginx makes it.
            **dict(headers),
        }.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            server.sent.put(self.send(body[: len(body) // 2] if is_cut else body))

    def send(self, body):
        for count in range(self.server.repeats):
            try:
                self.wfile.write(body)
            except ConnectionError:
                return count * len(body)
        return self.server.repeats * len(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def web():
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    vars(server).update(
        content=TEXT,
        repeats=1,
        changed=1_000_000,
        now=2_000_000,
        has_head=True,
        has_ranges=True,
        shift=0,
        max_reply=None,
        compresses=lambda accepted: False,
        faults=[],
        retry_after="0",
        requests=[],
        sent=queue.SimpleQueue(),
        url=f"http://127.0.0.1:{server.server_port}/a.csv?sig={SECRET}",
    )
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", text)
    return buffer.getvalue()


def test_a_rewrite_within_the_second_of_the_tag_is_noticed(web):
    web.now = web.changed
    index = build_index(web.url, "key")
    web.content, web.now = CHANGED, web.changed + 60
    with pytest.raises(StaleIndexError):
        index.rows("k7")


def test_a_tag_is_trusted_once_its_second_is_over(web):
    web.now = web.changed
    index = build_index(web.url, "key")
    web.now += 60
    assert index.refresh() == 0
    web.requests.clear()
    assert index.refresh() == 0
    assert web.requests == []


@pytest.mark.parametrize("has_head", [True, False])
def test_a_server_that_would_compress_is_asked_not_to(web, has_head):
    web.compresses, web.has_head = lambda accepted: "gzip" in accepted, has_head
    options = {"headers": {"accept-encoding": "gzip", "X-Mine": "1"}}
    assert_reads_as(build_index(web.url, "key", storage_options=options), TEXT)
    assert {request["X-Mine"] for request in web.requests} == {"1"}
    assert options == {"headers": {"accept-encoding": "gzip", "X-Mine": "1"}}


def test_so_is_the_server_of_an_archive(web):
    web.compresses, web.content = lambda accepted: "gzip" in accepted, zipped(TEXT)
    assert_reads_as(build_index(f"zip://a.csv::{web.url}", "key"), TEXT)
    assert {request["Accept-Encoding"] for request in web.requests} == {"identity"}


@pytest.mark.parametrize("fault", [408, 429, 500, 502, 503, 504, "hang up", "cut"])
def test_a_passing_fault_is_outlasted(web, pauses, fault):
    web.faults = [None, fault, fault, fault]
    index = build_index(web.url, "key")
    assert pauses and pauses == sorted(pauses)
    web.faults = [fault] * 3
    assert_reads_as(index, TEXT)
    assert web.faults == []


def test_a_lasting_fault_ends_the_tries(web, pauses):
    web.faults = [503] * 100
    assert_fails_discreetly(lambda: build_index(web.url, "key"), OSError, "status 503, after 5 tries")
    assert (len(web.requests), len(pauses)) == (5, 4)


@pytest.mark.parametrize(
    ("status", "kind"), [(400, OSError), (403, PermissionError), (404, FileNotFoundError)]
)
def test_a_refusal_is_not_tried_again(web, status, kind):
    web.faults = [status] * 100
    assert_fails_discreetly(lambda: build_index(web.url, "key"), kind, "cannot read")
    assert len(web.requests) == 1


@pytest.mark.parametrize(("asked", "pause"), [("3", 3), ("86400", 10)])
def test_the_server_may_ask_for_a_longer_pause(web, pauses, asked, pause):
    web.faults, web.retry_after = [429], asked
    build_index(web.url, "key")
    assert pauses == [pause]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_rest_of_a_short_reply_is_asked_for(web, pack):
    web.content, web.max_reply = pack(TEXT), 20_000
    assert_reads_as(build_index(web.url, "key"), TEXT)


def test_a_server_without_ranges_is_refused_before_it_has_sent_much(web):
    web.has_ranges, web.repeats = False, HUGE // len(TEXT)
    assert_fails_discreetly(lambda: build_index(web.url, "key"), OSError, "ignores requests for a range")
    assert len(web.requests) == 1
    assert web.sent.get(timeout=60) < HUGE // 16


@pytest.mark.parametrize(
    ("habit", "message"),
    [({"shift": 1}, "ignores requests for a range"), ({"compresses": lambda accepted: True}, "compresses")],
)
def test_other_bytes_than_those_asked_for_are_refused(web, habit, message):
    vars(web).update(habit)
    assert_fails_discreetly(lambda: build_index(web.url, "key"), OSError, message)


@pytest.mark.parametrize(
    ("cache", "has_ranges"),
    [("filecache", True), ("filecache", False), ("simplecache", True), ("simplecache", False)],
)
def test_a_cache_does_not_hide_a_new_file(web, tmp_path, cache, has_ranges):
    web.has_ranges = has_ranges
    url, options = f"{cache}::{web.url}", {"cache_storage": str(tmp_path)}
    with fsspec.open(url, **options) as file:
        assert file.read() == TEXT
    index = build_index(url, "key", storage_options=options)
    web.requests.clear()
    assert_reads_as(index, TEXT)
    assert bool(web.requests) == has_ranges
    web.content, web.changed = CHANGED, web.changed + 1
    assert_reads_as(build_index(url, "key", storage_options=options), CHANGED)
    with pytest.raises(StaleIndexError):
        index.refresh(verify=True)


def test_an_archive_is_read_from_its_cached_copy(web, tmp_path):
    web.has_ranges, web.content = False, zipped(TEXT)
    options = {"simplecache": {"cache_storage": str(tmp_path)}}
    assert_reads_as(build_index(f"zip://a.csv::simplecache::{web.url}", "key", storage_options=options), TEXT)


def test_a_block_cache_does_not_hide_a_new_archive(web, tmp_path):
    url, options = f"zip://a.csv::blockcache::{web.url}", {"blockcache": {"cache_storage": str(tmp_path)}}
    for text in (TEXT, CHANGED):
        web.content, web.changed = zipped(text), web.changed + 1
        assert_reads_as(build_index(url, "key", storage_options=options), text)


def test_a_password_with_a_slash_is_explained_and_not_shown():
    url = f"http://127.0.0.1:pa/{SECRET}@127.0.0.1/a.csv"
    assert_fails_discreetly(lambda: build_index(url, "key"), OSError, "password that holds a slash")
